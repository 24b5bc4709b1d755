"""A linear program over the permutohedron, whose 2^12 - 2 inequalities are never written down.

Any k of the coordinates must sum to at least 1 + 2 + ... + k. Sorting finds the worst such set.
"""

import numpy as np

import cutplane

size = 12
rng = np.random.default_rng(0)
cost = rng.standard_normal(size)
least_sums = np.cumsum(np.arange(1, size + 1))


def shortfall(x: np.ndarray) -> tuple[float, np.ndarray]:
    order = np.argsort(x)
    deficits = (least_sums - np.cumsum(x[order]))[:-1]
    normal = np.zeros(size)
    normal[order[: deficits.argmax() + 1]] = -1
    return deficits.max(), normal


box = cutplane.Polytope.box(np.ones(size), size)
plane = cutplane.Polytope(box.A, box.b, A_eq=np.ones((1, size)), b_eq=least_sums[-1])
result = cutplane.minimize(lambda x: (cost @ x, cost), plane, constraints=[shortfall], rng=rng)
print(result)
