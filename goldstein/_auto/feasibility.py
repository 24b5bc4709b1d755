"""Restoring feasibility: the violation is minimised with f switched off."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares, linprog

from cutplane._support.checks import Array
from goldstein._auto.driver import Driver, Outcome, Remedy
from goldstein._auto.goal import DEFAULT_LEVEL, Goal
from goldstein._auto.outer import OuterLoop
from goldstein._auto.problem import Problem
from goldstein._auto.stall import Stall
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.evaluator import BadStart, Evaluator, Setting
from goldstein._evaluation.jacobians import dense
from goldstein._evaluation.point import Point
from goldstein._hull.choice import Hulls

_LP_INFEASIBLE = 2
_LEAST_SQUARES_CALLS = 100
# Least squares begin about this many units away, since the violation may be stuck at a saddle.
_SHIFT = 0.01


class _Restored(Exception):
    pass


def by_least_squares(problem: Problem, near: Point) -> Point:
    """Gauss-Newton steps on the rows' violations, within the bounds. It may end anywhere."""
    evaluator, box = problem.evaluator, problem.constraints
    shift = _SHIFT * problem.units.sizes * problem.rng.uniform(-1, 1, problem.dim)
    start, free = box.reflect(near.x + shift), ~box.fixed
    if not free.any():
        return evaluator.best
    # With fewer rows than variables, "exact" always steps to its trust radius. LSMR needs a plane.
    solver = "lsmr" if np.count_nonzero(free) > 1 else "exact"

    def at(y: Array) -> Point:
        x = start.copy()
        x[free] = y
        return evaluator.at(x)

    def residuals(y: Array) -> Array:
        point = at(y)
        if evaluator.is_feasible(evaluator.best) or evaluator.gradient(point) is None:
            raise _Restored
        return point.rows - point.rows.clip(box.low, box.high)

    def jacobian(y: Array) -> Array:
        point = at(y)
        rows = sparse.diags_array(1.0 * (point.excess >= 0)) @ point.jacobian[:, free]
        return dense(rows) if solver == "exact" else rows

    with suppress(_Restored):
        options = {"x_scale": problem.units.sizes[free], "max_nfev": _LEAST_SQUARES_CALLS}
        bounds = box.lower[free], box.upper[free]
        found = least_squares(residuals, start[free], jacobian, bounds, tr_solver=solver, **options)
        return at(found.x)
    return evaluator.best


def restore(loop: OuterLoop, remedies: Sequence[Remedy]) -> Stall:
    """The evaluator's best point is the result. Returns why it stopped, if that is infeasible."""
    evaluator, constraints = loop.problem.evaluator, loop.problem.constraints
    if not constraints.linear.all():
        by_least_squares(loop.problem, evaluator.best)
    start = _onto_linear_rows(constraints, evaluator.best.x, evaluator.constraint_tol)
    if start is None:
        return Stall.INFEASIBLE
    if evaluator.at(start).value == math.inf:
        start = evaluator.best.x
    try:
        outcome = _least_violation(loop, remedies, start, in_user_units=False)
        if outcome is Stall.WEAK_PENALTY and not constraints.linear.all():
            # The run returns the point of least `maxcv`, so the claim must hold for that too.
            _least_violation(loop, remedies, evaluator.best.x, in_user_units=True)
            return Stall.INFEASIBLE
    except BadStart:
        return Stall.NOT_FINITE
    except _Restored:
        pass
    return Stall.SLIGHT_VIOLATION


def _least_violation(
    loop: OuterLoop, remedies: Sequence[Remedy], start: Array, in_user_units: bool
) -> Outcome:
    """Run a solver on f = 0. Raises _Restored at the first feasible point."""
    evaluator = loop.problem.evaluator

    def nothing(x: Array) -> tuple[float, Array]:
        point = evaluator.at(x.ravel())  # counts the call, and keeps the best point
        if evaluator.is_feasible(evaluator.best):
            raise _Restored
        return 0.0 if point.value < math.inf else math.inf, np.zeros(x.shape)

    setting = Setting(None, evaluator.constraints, evaluator.constraint_tol)
    start, goal = start.reshape(evaluator.shape), Goal(None, DEFAULT_LEVEL)
    problem = Problem(Evaluator(nothing, True, (), start, evaluator.rng, setting=setting))
    problem.merit.in_user_units = in_user_units
    inner = replace(loop.inner, problem=problem, hulls=Hulls(problem))
    return Driver(OuterLoop(inner, goal, True, True, lambda *_: None), goal, remedies).run()


def _onto_linear_rows(constraints: Constraints, x: Array, tol: float) -> Array | None:
    """A point near x that is within the bounds and linear rows; None if there is none."""
    matrix, linear = constraints.linear_matrix(), constraints.linear
    values = matrix @ x
    room = np.append(constraints.high[linear] - values, values - constraints.low[linear]) + tol
    if room.min(initial=0.0) >= 0:
        return x
    sides = sparse.vstack([matrix, -matrix], format="csr")[room < math.inf]
    room, columns = room[room < math.inf], np.ones(len(x))
    # HiGHS drops small entries and has absolute tolerances, so the entries are brought near 1.
    for _ in range(8):
        rows = _inverse_roots(sides, 1)
        sides, room = sparse.diags_array(rows) @ sides, room * rows
        factors = _inverse_roots(sides, 0)
        sides, columns = sides @ sparse.diags_array(factors), columns * factors
    columns, room = columns * -room.min(), room / -room.min()
    most = np.append(constraints.upper - x, x - constraints.lower) / np.tile(columns, 2)
    bounds = np.column_stack([np.zeros(len(most)), most])
    found = linprog(np.ones(len(most)), sparse.hstack([sides, -sides]), room, bounds=bounds)
    if found.x is None:
        return None if found.status == _LP_INFEASIBLE else x
    return constraints.clip(x + columns * (found.x[: len(x)] - found.x[len(x) :]))


def _inverse_roots(matrix: sparse.csr_array, axis: int) -> Array:
    largest = abs(matrix).max(axis=axis).toarray().ravel()
    return np.where(largest > 0, largest, 1.0) ** -0.5
