"""Linear and least-distance programs on A x <= b."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from cutplane._errors import PrecisionError
from cutplane._geometry.constraints import Sphere
from cutplane._geometry.matrices import Matrix
from cutplane._support import highs
from cutplane._support.checks import EPS, Array


class Solution(NamedTuple):
    x: Array
    multipliers: Array


_OPTIONS = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
# Tried in turn from a cold start, when the warm dual simplex fails.
_FALLBACKS: tuple[dict[str, Any], ...] = (
    {"simplex_strategy": 4},
    {"solver": "ipm", "presolve": "on", "primal_feasibility_tolerance": 1e-7},
)


class Program:
    """Minimise cost . x over A x <= b and bounds, by HiGHS. Each solve starts from the last."""

    def __init__(
        self, cost: Array, A: Matrix, b: Array, lower: Array | float, upper: Array | float
    ) -> None:
        self._highs = highs.linear_program(cost, A, b, lower, upper)
        limit = 1000 + 50 * sum(A.shape)
        self._options = _OPTIONS | {"simplex_iteration_limit": limit, "ipm_iteration_limit": 200}
        self._set({})

    def change_row(self, row: int, column: int, entry: float, offset: float) -> None:
        self._highs.changeCoeff(int(row), column, entry)
        self.change_offset(row, offset)

    def change_offset(self, row: int, offset: float) -> None:
        self._highs.changeRowBounds(int(row), -np.inf, offset)

    def change_cost(self, cost: Array) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    @property
    def basis(self) -> tuple[Array, Array]:
        """The simplex method's codes for the columns and the rows. 1 is basic."""
        basis = self._highs.getBasis()
        columns, rows = (
            [code.value for code in part] for part in (basis.col_status, basis.row_status)
        )
        return np.array(columns), np.array(rows)

    def start_from(self, columns: Array, rows: Array) -> None:
        """Take the `basis` of a similar program."""
        import highspy

        basis, codes = highspy.HighsBasis(), [highspy.HighsBasisStatus(code) for code in range(5)]
        basis.col_status = [codes[code] for code in columns.tolist()]
        basis.row_status = [codes[code] for code in rows.tolist()]
        self._highs.setBasis(basis)

    def solve(self, *, primal: bool = False) -> Solution:
        """The caller knows that a solution exists. By default the simplex method is the dual."""
        status = self._run(_FALLBACKS[0] if primal else {})
        for options in _FALLBACKS:
            if status != "kOptimal":
                self._highs.clearSolver()
                status = self._run(options)
        if status != "kOptimal":
            raise PrecisionError(f"a linear program failed ({status[1:]})")
        solution = self._highs.getSolution()
        return Solution(np.array(solution.col_value), np.maximum(-np.array(solution.row_dual), 0.0))

    def _run(self, changes: dict[str, Any]) -> str:
        if not changes:
            return highs.run(self._highs)
        self._set(changes)
        status = highs.run(self._highs)
        self._set({})
        return status

    def _set(self, changes: dict[str, Any]) -> None:
        for name, value in (self._options | {"simplex_strategy": 1} | changes).items():
            self._highs.setOptionValue(name, value)


def solve_lp(
    cost: Array, A: Array, b: Array, lower: Array | float = -np.inf, upper: Array | float = np.inf
) -> Solution:
    return Program(cost, A, b, lower, upper).solve()


def deepest_point(A: Array, b: Array, lengths: Array, limit: float) -> Array:
    """The x, with no entry beyond `limit`, that maximises r over A x + r lengths <= b."""
    cost = np.append(np.zeros(A.shape[1]), -1.0)
    limits = np.append(np.full(A.shape[1], limit), 1e15)
    return solve_lp(cost, np.column_stack([A, lengths]), b, -limits, limits).x[:-1]


def shortest_point(A: Array, b: Array) -> Solution | None:
    """The shortest x with A x <= b, by Lawson and Hanson's reduction to NNLS; None if |x| > 10."""
    if np.all(b >= 0):
        return Solution(np.zeros(A.shape[1]), np.zeros(len(b)))
    target = np.append(np.zeros(A.shape[1]), 1.0)
    matrix = -np.column_stack([A, b]).T
    weights, distance = nnls(matrix, target, maxiter=30 * sum(A.shape))
    if distance < 0.1:
        return None
    residual = matrix @ weights - target
    return Solution(-residual[:-1] / residual[-1], -weights / residual[-1])


def largest_ball(A: Array, b: Array, sphere: Sphere) -> Sphere | None:
    """The Chebyshev ball of `sphere` cut by unit rows A x <= b; None if nothing is left."""
    offsets = np.minimum((b - A @ sphere.center) / sphere.radius, 2.0)

    def fit(radius: float) -> Array | None:
        found = shortest_point(A, offsets - radius)
        return found.x if found and np.linalg.norm(found.x) <= 1 - radius + 8 * EPS else None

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
