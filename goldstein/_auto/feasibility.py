"""Restoring feasibility: the violation is minimised with f switched off."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from cutplane._support.checks import Array
from goldstein._auto.driver import Driver, Remedy
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.jacobians import dense
from goldstein._evaluation.objective import Objective
from goldstein._evaluation.point import Point
from goldstein._evaluation.problem import Problem
from goldstein._hull.hull import Hull
from goldstein._run.candidate import Start
from goldstein._run.context import Context
from goldstein._run.goal import DEFAULT_LEVEL, Goal
from goldstein._run.linear_rows import onto_linear_rows
from goldstein._run.stall import Stall

_LEAST_SQUARES_CALLS = 100
# Least squares begin about this many units away, since the violation may be stuck at a saddle.
_SHIFT = 0.01


def by_least_squares(evaluator: Evaluator, sizes: Array, near: Point) -> Point:
    """Gauss-Newton steps on the rows' violations, within the bounds. It may end anywhere."""
    constraints = evaluator.constraints
    shift = _SHIFT * sizes * evaluator.rng.uniform(-1, 1, evaluator.dim)
    start, free = constraints.reflect(near.x + shift), ~constraints.fixed
    # With fewer rows than variables, "exact" always steps to its trust radius. LSMR needs a plane.
    solver = "lsmr" if np.count_nonzero(free) > 1 else "exact"
    latest: dict[bytes, Point] = {}  # a point that has failed would get another neighbour each time

    def at(y: Array) -> Point:
        if (key := y.tobytes()) not in latest:
            x = start.copy()
            x[free] = y
            latest.clear()
            latest[key] = evaluator.at(x)
        return latest[key]

    if not free.any() or evaluator.gradient(at(start[free])) is None:
        return evaluator.best

    def residuals(y: Array) -> Array:
        if evaluator.gradient(point := at(y)) is None:
            return np.full(len(constraints), np.inf)
        return point.rows - point.rows.clip(constraints.low, constraints.high)

    def jacobian(y: Array) -> Array:
        point = at(y)
        rows = sparse.diags_array(1.0 * (point.excess >= 0)) @ point.jacobian[:, free]
        return dense(rows) if solver == "exact" else rows

    def stop_if_feasible(_: Array) -> None:
        if evaluator.is_feasible(evaluator.best):
            raise StopIteration

    if not evaluator.is_feasible(evaluator.best):
        options: dict[str, Any] = {"x_scale": sizes[free], "max_nfev": _LEAST_SQUARES_CALLS}
        options |= {"tr_solver": solver, "callback": stop_if_feasible}
        bounds = constraints.lower[free], constraints.upper[free]
        found = least_squares(residuals, start[free], jacobian, bounds, **options)
    return evaluator.best if evaluator.is_feasible(evaluator.best) else at(found.x)


def restore(context: Context, remedies: Sequence[Remedy]) -> Stall:
    """The evaluator's best point is the result. Returns why it stopped, if that is infeasible."""
    evaluator, constraints = context.evaluator, context.problem.constraints
    if not constraints.linear.all():
        by_least_squares(evaluator, context.merit.units.sizes, evaluator.best)
    start = onto_linear_rows(constraints, evaluator.best.x, evaluator.problem.constraint_tol)
    if start is None:
        return Stall.INFEASIBLE
    if evaluator.at(start).value == math.inf:
        start = evaluator.best.x
    if evaluator.is_feasible(evaluator.best):
        return Stall.FEASIBLE
    outcome = _least_violation(context, remedies, start, in_user_units=False)
    if outcome is Stall.WEAK_PENALTY and not constraints.linear.all():
        # The run returns the point of least `maxcv`, so the claim must hold for that too.
        _least_violation(context, remedies, evaluator.best.x, in_user_units=True)
        return Stall.INFEASIBLE
    return Stall.NOT_FINITE if outcome is Stall.NOT_FINITE else Stall.SLIGHT_VIOLATION


class _Domain(Objective):
    """The objective of the feasibility problem: 0 where f is finite, and else inf.

    The main run's evaluator is asked, so it counts each point and keeps the best.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self.budget = evaluator, Budget()

    def __call__(self, x: Array) -> tuple[float, Array]:
        self.budget.spend_evaluation()
        self.budget.njev += 1
        return 0.0 if self._evaluator.at(x).value < math.inf else math.inf, 0 * x


def _least_violation(
    main: Context, remedies: Sequence[Remedy], start: Array, in_user_units: bool
) -> Hull | Stall:
    """Solve the feasibility problem, by the same loops."""
    given = main.problem
    problem = Problem(_Domain(main.evaluator), given.constraints, given.constraint_tol, given.shape)
    goal = Goal(None, DEFAULT_LEVEL, is_differenced=given.constraints.inexact, is_feasibility=True)
    context = Context(main.call.quietly(), problem, start, goal)
    context.merit.penalty.in_user_units = in_user_units
    point = context.evaluator.at(start)
    if context.evaluator.gradient(point) is None or not context.merit.start(point):
        return Stall.NOT_FINITE
    return Driver(context, is_restart=False).run(Start(point), remedies).outcome
