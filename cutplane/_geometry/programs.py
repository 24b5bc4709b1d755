"""Linear and least-distance programs on A x <= b."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog, nnls

from cutplane._checks import EPS, Array
from cutplane._errors import PrecisionError
from cutplane._geometry.constraints import Sphere


class Solution(NamedTuple):
    x: Array
    multipliers: Array


def solve_lp(
    cost: Array, A: Array, b: Array, lower: Array | float = -np.inf, upper: Array | float = np.inf
) -> Solution:
    """Minimise cost . x over A x <= b and the bounds; the caller knows that a solution exists."""
    # linprog would assume x >= 0 if the bounds were left out.
    bounds = np.column_stack(np.broadcast_arrays(lower, upper, cost)[:2])
    limit = 1000 + 50 * sum(A.shape)
    for method, presolve in (("highs-ds", False), ("highs-ipm", True)):
        options = {"presolve": presolve, "maxiter": limit}
        result = linprog(cost, A_ub=A, b_ub=b, bounds=bounds, method=method, options=options)
        if result.status == 0:
            return Solution(result.x, np.maximum(-result.ineqlin.marginals, 0.0))
    raise PrecisionError(f"a linear program failed ({result.message}); rescale the variables")


def deepest_point(A: Array, b: Array, lengths: Array, cap: float = np.inf) -> Solution:
    """Maximise r <= cap over A x + r lengths <= b. The last entry of the solution is r."""
    cost = np.append(np.zeros(A.shape[1]), -1.0)
    upper = np.append(np.full(A.shape[1], np.inf), cap)
    return solve_lp(cost, np.column_stack([A, lengths]), b, upper=upper)


def always_tight(A: Array) -> NDArray[np.bool_]:
    """Which rows are zero throughout the cone A x <= 0."""
    rows, dim = A.shape
    # The cone is scale-free, so every row that can be slack can be slack by 1 at the same time.
    solution = solve_lp(
        np.append(np.zeros(dim), -np.ones(rows)),
        sparse.hstack([sparse.csr_array(A), sparse.identity(rows)]),
        np.zeros(rows),
        lower=np.append(np.full(dim, -np.inf), np.zeros(rows)),
        upper=np.append(np.full(dim, np.inf), np.ones(rows)),
    )
    return solution.x[dim:] < 0.5


def _shortest_point(A: Array, b: Array) -> Array | None:
    """The shortest x with A x <= b, by Lawson and Hanson's reduction to NNLS; None if |x| >> 1."""
    if np.all(b >= 0):
        return np.zeros(A.shape[1])
    target = np.append(np.zeros(A.shape[1]), 1.0)
    matrix = -np.column_stack([A, b]).T
    weights, distance = nnls(matrix, target, maxiter=30 * sum(A.shape))
    if distance < 0.1:
        return None
    residual = matrix @ weights - target
    return -residual[:-1] / residual[-1]


def largest_ball(A: Array, b: Array, sphere: Sphere) -> Sphere | None:
    """The Chebyshev ball of `sphere` cut by unit rows A x <= b; None if nothing is left."""
    offsets = np.minimum((b - A @ sphere.center) / sphere.radius, 2.0)

    def fit(radius: float) -> Array | None:
        point = _shortest_point(A, offsets - radius)
        fits = point is not None and np.linalg.norm(point) <= 1 - radius + 8 * EPS
        return point if fits else None

    low, high, center = 0.0, 1.0, fit(0.0)
    if center is None:
        return None
    while high - low > EPS:
        middle = (low + high) / 2
        if (point := fit(middle)) is None:
            high = middle
        else:
            low, center = middle, point
    return Sphere(sphere.center + sphere.radius * center, sphere.radius * low)
