"""A short descent in other coordinates, in which a narrow valley is round."""

from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from cutplane._support.checks import Array
from goldstein._auto.driver import Driver
from goldstein._auto.remedies import increase_penalty, shrink_the_ball
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.objective import Objective
from goldstein._evaluation.point import Point
from goldstein._evaluation.problem import Problem
from goldstein._run.candidate import Start
from goldstein._run.context import Context
from goldstein._status import Stop

# It has this many calls for each direction, and this many more.
_CALLS_A_DIRECTION, _MORE_CALLS = 60, 100


def descend_along(main: Context, centre: Point, basis: Array, size: float) -> None:
    """Over centre + basis @ z, where a unit of z changes f by about `size`.

    The main run's evaluator is asked, so it counts each point and keeps the best.
    """
    origin = np.zeros(basis.shape[1])
    objective = _Whitened(main.evaluator, centre, basis, size)
    constraints = Constraints(None, _rows(main.problem.constraints, centre.x, basis), origin)
    problem = Problem(objective, constraints, main.problem.constraint_tol, origin.shape)
    context = Context(main.call.quietly(x_scale=1.0, delta=1e-6, eps=1e-6), problem, origin)
    try:
        start = context.evaluator.at(origin)
        if context.evaluator.gradient(start) is not None and context.merit.start(start):
            Driver(context, is_restart=False).run(Start(start), (shrink_the_ball, increase_penalty))
    except Stop as stop:
        if stop is objective.main_stop:
            raise


class _Whitened(Objective):
    def __init__(self, evaluator: Evaluator, centre: Point, basis: Array, size: float) -> None:
        self._evaluator, self._centre, self._basis, self._size = evaluator, centre, basis, size
        self.budget = Budget(_CALLS_A_DIRECTION * basis.shape[1] + _MORE_CALLS)
        self.main_stop: Stop | None = None

    def __call__(self, z: Array) -> tuple[float, Array]:
        self.budget.spend_evaluation()
        self.budget.njev += 1
        try:
            point = self._evaluator.at(self._centre.x + self._basis @ z)
            gradient = self._evaluator.gradient(point)
        except Stop as stop:
            self.main_stop = stop
            raise
        slopes = np.full(len(z), np.nan) if gradient is None else gradient @ self._basis
        return point.value / self._size, slopes / self._size


def _rows(constraints: Constraints, origin: Array, basis: Array) -> list[Any]:
    """The bounds and constraints, as rows in z."""
    bounded = (np.isfinite(constraints.lower) | np.isfinite(constraints.upper)) & basis.any(axis=1)
    linear, curved = constraints.linear, ~constraints.linear
    matrix = np.vstack([np.eye(len(origin))[bounded], constraints.linear_matrix().toarray()])
    low = np.r_[constraints.lower[bounded], constraints.low[linear]]
    high = np.r_[constraints.upper[bounded], constraints.high[linear]]
    rows: list[Any] = []
    if len(matrix):
        rows.append(LinearConstraint(matrix @ basis, low - matrix @ origin, high - matrix @ origin))

    def values(z: Array) -> Array:
        return constraints.values(constraints.clip(origin + basis @ z))[curved]

    def jacobian(z: Array) -> Array:
        return constraints.jacobian(constraints.clip(origin + basis @ z))[curved] @ basis

    if curved.any():
        rows.append(
            NonlinearConstraint(values, constraints.low[curved], constraints.high[curved], jacobian)
        )
    return rows
