"""The inner loop alone, at a point that came from elsewhere."""

import math

import numpy as np

from goldstein._auto.inner import inner_loop
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, least_delta
from goldstein._hull.hull import Hull
from goldstein._run import kkt
from goldstein._run.context import Context
from goldstein._run.merit import Merit
from goldstein._run.stall import Stall

# A step runs along the constraints if it crosses them by at most this share of its length.
_ALONG = 1e-2


def examine(
    context: Context, centre: Point, target: Tolerance, calls: float = math.inf
) -> Point | Hull | Stall:
    """A lower feasible point or a short hull. Under constraints, that may take a smaller ball."""
    evaluator, merit, tolerance = context.evaluator, context.merit, target
    while tolerance.delta >= least_delta(centre.x, tolerance):
        outcome = inner_loop(context, centre, tolerance, calls)
        if isinstance(outcome, Stall):
            return outcome
        if isinstance(outcome, Hull):
            flaw = kkt.flaw(evaluator, merit, outcome, centre)
            if flaw in (None, Stall.VANISHING_NORMAL):
                return flaw or outcome
        elif evaluator.is_feasible(outcome) and _improves(merit, centre, outcome):
            return outcome
        elif outcome.value < centre.value and merit.penalty.increase():
            continue
        tolerance = tolerance._replace(delta=tolerance.delta / 10)
    return Stall.TOO_FINE if tolerance is target else Stall.HUGE_MULTIPLIERS


def _improves(merit: Merit, centre: Point, point: Point) -> bool:
    """Whether a point is lower, and not thanks to the slack in `constraint_tol`."""
    beyond = merit.penalty.depth(point) - merit.penalty.depth(centre)
    along = beyond <= _ALONG * np.linalg.norm((point.x - centre.x) / merit.units.sizes)
    return bool(along and point.value < centre.value)
