"""Minimise c . x subject to the linear matrix inequality I + sum_k x_k F_k >= 0."""

import numpy as np

import cutplane

rng = np.random.default_rng(0)
F = rng.standard_normal((5, 8, 8))
F += F.transpose(0, 2, 1)
c = rng.standard_normal(5)


def violation(x: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus the least eigenvalue, which is convex in x."""
    values, vectors = np.linalg.eigh(np.eye(8) + np.tensordot(x, F, 1))
    least = vectors[:, 0]
    return -values[0], -(least @ F @ least)


box = cutplane.Polytope.box(np.full(5, -10), 10)
result = cutplane.minimize(lambda x: (c @ x, c), box, constraints=[violation], rng=rng)
print(result)
