"""One more run, where a constraint that is not convex may hold x in a poor minimum."""

import math

import numpy as np
from scipy.optimize import OptimizeResult

from cutplane._support.checks import Array
from cutplane._support.progress import SILENT
from goldstein._auto.units import DOUBTFUL
from goldstein._evaluation.evaluator import BadStart
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._solvers.options import Options
from goldstein._solvers.results import Recorder, Result, build_result
from goldstein._solvers.run import Run
from goldstein._status import Status, Stop

# A row meets a limit, or keeps to its tangent, if it is within this many units of x of doing so.
_SLIGHT = 1e-4
# The run is dropped once it is back within this share of its distance from the first minimum.
_RETURNED = 0.1
# It has twice the calls of the first, and this many more, for the first may have been very short.
_SPARE_CALLS = 30


def with_second_start(first: Run, result: Result, options: Options) -> Result:
    """Only a lower point that meets the same goal replaces the first run's successful `result`."""
    assert first.driver is not None
    budget, start, end = first.evaluator.budget, first.driver.start, first.driver.loop.point
    lower = end.value - first.goal.relative(first.merit, end).eps
    try:
        if not _is_held_by_a_concave_row(first, start, end):
            return result
        budget.allow_at_most(2 * budget.nfev + _SPARE_CALLS)
        second = _second_run(first, start, end, options)
        other = second.solve()
    except (Stop, BadStart):
        other = result
    except KeyboardInterrupt:
        other = build_result(Status.INTERRUPTED, result.x, math.inf, maxcv=0.0)
    except (ValueError, ArithmeticError) as error:  # the user did not ask to leave f's domain
        result.message += f" A second start was dropped on {error!r}."
        other = result
    except Exception as error:
        vars(error)["partial_result"] = Result(
            result, **build_result(Status.FAILED, result.x, result.fun)
        )
        raise
    if other.status == Status.INTERRUPTED:
        result.update(build_result(other.status, result.x, result.fun))
    elif other.success and other.fun < lower:
        assert second.driver is not None
        first.record(second.driver.loop.point, Tolerance(*other.history[-1][3:]))
        other.message += (
            f" A second start found this point; the first ended at f = {end.value:.6g}."
        )
        return Result(other, history=first.record.history, nit=first.record.steps)
    elif other.fun < lower and other.maxcv <= options.constraint_tol:
        result.message += (
            f" But a feasible point elsewhere has f = {other.fun:.6g}: try multistart."
        )
    return Result(result, nfev=budget.nfev, njev=budget.njev)


def _is_held_by_a_concave_row(run: Run, start: Point, end: Point) -> bool:
    """Whether a row that is active at the end bends, toward the start, as no convex set would."""
    constraints = run.evaluator.constraints
    if constraints.linear.all() or run.evaluator.gradient(end) is None:
        return False
    bend = start.rows - end.rows - end.jacobian @ (start.x - end.x)
    limits = np.where(bend < 0, constraints.high, constraints.low)
    slight = _SLIGHT * run.merit.penalty.slopes
    is_held = (np.abs(bend) > slight) & (np.abs(end.rows - limits) < slight)
    return bool((is_held & ~constraints.linear).any())


def _second_run(first: Run, start: Point, end: Point, options: Options) -> Run:
    """From a random point as far from the end as the start was, so a warm start stays local."""
    problem, rng, sizes = first.evaluator.problem, first.evaluator.rng, first.merit.units.sizes
    if options.x_scale is None:  # guessed units follow the slopes, which say little of other minima
        extents = np.maximum(np.abs(start.x), np.abs(end.x))
        sizes = np.where(extents > DOUBTFUL * sizes, extents, sizes)

    def distance(x: Array) -> float:
        return float(np.linalg.norm((x.ravel() - end.x) / sizes))

    def stop_on_return(intermediate_result: OptimizeResult) -> None:
        if distance(intermediate_result.x) < _RETURNED * distance(x0):
            raise StopIteration

    way = rng.standard_normal(len(sizes)) * ~problem.constraints.fixed
    x0 = problem.constraints.reflect(end.x + distance(start.x) / np.linalg.norm(way) * way * sizes)
    return Run(
        problem,
        x0,
        options,
        rng,
        Recorder(problem.shape, problem.objective.budget, stop_on_return, SILENT),
    )
