"""The inner loop alone, at a point that came from elsewhere."""

import numpy as np

from goldstein._auto import kkt
from goldstein._auto.inner import InnerLoop
from goldstein._auto.merit import Merit
from goldstein._auto.method import Method
from goldstein._auto.stall import Stall
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, least_delta
from goldstein._hull.hull import Hull
from goldstein._status import Status

# A step runs along the constraints if it crosses them by at most this share of its length.
_ALONG = 1e-2
_CAUSES = {Stall.BAD_GRADIENT: Status.BAD_GRADIENT, Stall.NOT_FINITE: Status.NOT_FINITE}


def examine(
    evaluator: Evaluator, merit: Merit, method: Method, centre: Point, target: Tolerance
) -> Point | Hull | Status:
    """A lower feasible point or a short hull. Under constraints, that may take a smaller ball."""
    inner, tolerance = InnerLoop(evaluator, merit, method), target
    while tolerance.delta >= least_delta(centre.x, tolerance):
        outcome = inner(centre, tolerance)
        if isinstance(outcome, Stall):
            return _CAUSES.get(outcome, Status.PRECISION_LIMIT)
        if isinstance(outcome, Hull):
            if (flaw := kkt.flaw(evaluator, merit, outcome, centre)) in (
                None,
                Stall.VANISHING_NORMAL,
            ):
                return Status.DEGENERATE if flaw else outcome
        elif evaluator.is_feasible(outcome) and _improves(merit, centre, outcome):
            return outcome
        elif outcome.value < centre.value and merit.penalty.increase():
            continue
        tolerance = tolerance._replace(delta=tolerance.delta / 10)
    return Status.PRECISION_LIMIT if tolerance is target else Status.DEGENERATE


def _improves(merit: Merit, centre: Point, point: Point) -> bool:
    """Whether a point is lower, and not thanks to the slack in `constraint_tol`."""
    beyond = merit.penalty.depth(point) - merit.penalty.depth(centre)
    along = beyond <= _ALONG * np.linalg.norm((point.x - centre.x) / merit.units.sizes)
    return bool(along and point.value < centre.value)
