"""One more run, where a constraint that is not convex may hold x in a poor minimum."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult

from cutplane._support.checks import Array
from cutplane._support.progress import SILENT
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._run.context import Context
from goldstein._run.results import Result, build_result
from goldstein._run.units import DOUBTFUL
from goldstein._solvers.solve import solve
from goldstein._status import Status, Stop

# A row meets a limit, or keeps to its tangent, if it is within this many units of x of doing so.
_SLIGHT = 1e-4
# The run is dropped once it is back within this share of its distance from the first minimum.
_RETURNED = 0.1
# It has twice the calls of the first, and this many more, for the first may have been very short.
_SPARE_CALLS = 30


def with_second_start(first: Context, result: Result) -> Result:
    """Only a lower point that meets the same goal replaces the first run's successful `result`."""
    budget, end = first.call.budget, result.x.ravel()
    lower = result.fun - first.goal.relative(first.merit, Point(end, result.fun, False)).eps
    try:
        if not _is_held_by_a_concave_row(first, end):
            return result
        budget.allow_at_most(2 * budget.nfev + _SPARE_CALLS)
        other = _second_run(first, end)
    except Stop:
        other = result
    except KeyboardInterrupt:
        other = build_result(Status.INTERRUPTED, result.x, math.inf, maxcv=0.0)
    except (ValueError, ArithmeticError) as error:  # the user did not ask to leave f's domain
        result.message += f" A second start was dropped on {error!r}."
        other = result
    except Exception as error:
        failed = build_result(Status.FAILED, result.x, result.fun)
        vars(error)["partial_result"] = Result(result, **failed)
        raise
    if other.status == Status.INTERRUPTED:
        result.update(build_result(other.status, result.x, result.fun))
    elif other.success and other.fun < lower:
        first.record(
            Point(other.x.ravel(), other.fun - first.problem.objective.offset, False),
            Tolerance(*other.history[-1][3:]),
        )
        other.message += (
            f" A second start found this point; the first ended at f = {result.fun:.6g}."
        )
        return Result(other, history=first.record.history, nit=first.record.steps)
    elif other.fun < lower and other.maxcv <= first.options.constraint_tol:
        result.message += (
            f" But a feasible point elsewhere has f = {other.fun:.6g}: try multistart."
        )
    return Result(result, nfev=budget.nfev, njev=budget.njev)


def _is_held_by_a_concave_row(first: Context, end: Array) -> bool:
    """Whether a row that is active at the end bends, toward the start, as no convex set would."""
    constraints, start = first.problem.constraints, first.evaluator.x0
    if constraints.linear.all():
        return False
    rows, jacobian = constraints.values(end), constraints.jacobian(end, first.merit.units.sizes)
    bend = constraints.values(start) - rows - jacobian @ (start - end)
    limits = np.where(bend < 0, constraints.high, constraints.low)
    slight = _SLIGHT * first.merit.penalty.slopes
    is_held = (np.abs(bend) > slight) & (np.abs(rows - limits) < slight)
    return bool((is_held & ~constraints.linear).any())


def _second_run(first: Context, end: Array) -> Result:
    """From a random point as far from the end as the start was, so a warm start stays local."""
    constraints = first.problem.constraints
    start = first.evaluator.x0
    sizes = first.merit.units.sizes
    # Guessed units follow the slopes, which say little of other minima.
    if first.options.x_scale is None:
        extents = np.maximum(np.abs(start), np.abs(end))
        sizes = np.where(extents > DOUBTFUL * sizes, extents, sizes)

    def distance(x: Array) -> float:
        return float(np.linalg.norm((x.ravel() - end) / sizes))

    def stop_on_return(intermediate_result: OptimizeResult) -> None:
        if distance(intermediate_result.x) < _RETURNED * distance(x0):
            raise StopIteration

    way = first.rng.standard_normal(len(sizes)) * ~constraints.fixed
    x0 = constraints.reflect(end + distance(start) / np.linalg.norm(way) * way * sizes)
    options = replace(first.options, callback=stop_on_return)
    return solve(Context(replace(first.call, options=options, progress=SILENT), first.problem, x0))
