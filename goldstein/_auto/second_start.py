"""One more descent, where a constraint that is not convex may hold x in a poor minimum."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.driver import Driver, Outcome
from goldstein._auto.outer import OuterLoop
from goldstein._auto.problem import Problem
from goldstein._auto.units import DOUBTFUL
from goldstein._evaluation.evaluator import BadStart
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.choice import Hulls
from goldstein._hull.hull import Hull
from goldstein._status import Status, Stop

# A row meets a limit, or keeps to its tangent, if it is within this many units of x of doing so.
_SLIGHT = 1e-4
# The descent is dropped once it is back within this share of its distance from the first minimum.
_RETURNED = 0.1
# It has twice the calls of the first, and this many more, for the first may have been very short.
_SPARE_CALLS = 30


class Finish(NamedTuple):
    run: Driver
    outcome: Outcome
    remark: str = ""  # for the result's message


def with_second_start(first: Driver) -> Finish:
    """Run to the end. Only a lower point that meets the same goal replaces that answer."""
    problem, evaluator, start = first.problem, first.problem.evaluator, first.loop.point
    finish = Finish(first, first.run())
    if not isinstance(finish.outcome, Hull) or problem.constraints.linear.all():
        return finish
    end = first.loop.point
    lower = end.value - first.goal.relative(problem, end).eps
    try:
        if not _is_held_by_a_concave_row(problem, start, end):
            return finish
        second = _descend_again(first, start, end)
        if isinstance(second.outcome, Hull) and second.run.loop.point.value < lower:
            remark = f" A second start found this point; the first ended at f = {end.value:.6g}."
            return second._replace(remark=remark)
    except (Stop, BadStart):
        pass
    except (ValueError, ArithmeticError) as error:  # the user did not ask to leave f's domain
        return finish._replace(remark=f" A second start was dropped on {error!r}.")
    if (least := evaluator.best.value) < lower:
        remark = f" But a feasible point elsewhere has f = {least:.6g}: try multistart."
        return finish._replace(remark=remark)
    return finish


def _is_held_by_a_concave_row(problem: Problem, start: Point, end: Point) -> bool:
    """Whether a row that is active at the end bends, toward the start, as no convex set would."""
    if problem.evaluator.gradient(end) is None:
        return False
    bend = start.rows - end.rows - end.jacobian @ (start.x - end.x)
    limits = np.where(bend < 0, problem.constraints.high, problem.constraints.low)
    slight = _SLIGHT * problem.merit.slopes
    is_held = (np.abs(bend) > slight) & (np.abs(end.rows - limits) < slight)
    return bool((is_held & ~problem.constraints.linear).any())


def _descend_again(first: Driver, start: Point, end: Point) -> Finish:
    """From a random point as far from the end as the start was, so a warm start stays local."""
    evaluator, sizes = first.problem.evaluator, _ranges(first.problem, start, end)

    def distance(x: Array) -> float:
        return float(np.linalg.norm((x - end.x) / sizes))

    way = evaluator.rng.standard_normal(evaluator.dim) * ~evaluator.constraints.fixed
    x = evaluator.constraints.reflect(end.x + distance(start.x) / np.linalg.norm(way) * way * sizes)

    def stop_on_return(point: Point, _: Tolerance) -> None:
        if distance(point.x) < _RETURNED * distance(x):
            raise Stop(Status.CALLBACK)

    problem = Problem(evaluator, first.problem.x_scale)
    inner = replace(first.loop.inner, problem=problem, hulls=Hulls(problem))
    with evaluator.starting_at(x, 2 * evaluator.nfev + _SPARE_CALLS):
        loop = OuterLoop(inner, first.goal, True, True, stop_on_return)
        run = Driver(loop, first.goal, first.remedies)
        return Finish(run, run.run())


def _ranges(problem: Problem, start: Point, end: Point) -> Array:
    """The variables' sizes. Guessed units follow the slopes, which say little of other minima."""
    sizes, extents = problem.units.sizes, np.maximum(np.abs(start.x), np.abs(end.x))
    is_guessed = problem.x_scale is None
    return np.where(is_guessed & (extents > DOUBTFUL * sizes), extents, sizes)
