"""The inner loop alone, at a point that came from elsewhere."""

import numpy as np

from goldstein._auto import kkt
from goldstein._auto.inner import InnerLoop
from goldstein._auto.problem import Problem
from goldstein._auto.stall import Stall
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, least_delta
from goldstein._hull.hull import Hull
from goldstein._status import Status

# A step runs along the constraints if it crosses them by at most this share of its length.
_ALONG = 1e-2
_CAUSES = {Stall.BAD_GRADIENT: Status.BAD_GRADIENT, Stall.NOT_FINITE: Status.NOT_FINITE}


def examine(inner: InnerLoop, centre: Point, target: Tolerance) -> Point | Hull | Status:
    """A lower feasible point or a short hull. Under constraints, that may take a smaller ball."""
    problem, tolerance = inner.problem, target
    while tolerance.delta >= least_delta(centre.x, tolerance):
        outcome = inner(centre, tolerance)
        if isinstance(outcome, Stall):
            return _CAUSES.get(outcome, Status.PRECISION_LIMIT)
        if isinstance(outcome, Hull):
            if (flaw := kkt.flaw(problem, outcome, centre)) in (None, Stall.VANISHING_NORMAL):
                return Status.DEGENERATE if flaw else outcome
        elif _improves(problem, centre, outcome):
            return outcome
        elif outcome.value < centre.value and problem.merit.stiffen():
            continue
        tolerance = tolerance._replace(delta=tolerance.delta / 10)
    return Status.PRECISION_LIMIT if tolerance is target else Status.DEGENERATE


def _improves(problem: Problem, centre: Point, point: Point) -> bool:
    """Whether a point is lower, and not by grace of the slack in `constraint_tol`."""
    beyond = problem.merit.depth(point) - problem.merit.depth(centre)
    along = beyond <= _ALONG * np.linalg.norm((point.x - centre.x) / problem.units.sizes)
    return bool(along and problem.evaluator.is_feasible(point) and point.value < centre.value)
