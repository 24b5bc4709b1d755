"""After a run that fell short: the best hull that its known gradients give."""

import math
from contextlib import suppress

import numpy as np

from goldstein._certificate.building import evidence_from
from goldstein._evaluation.point import Point
from goldstein._hull.hull import Hull
from goldstein._run.context import Context
from goldstein._status import Stop

# In high dimension, at most this many gradients are searched.
_SEARCHED = 100
_BALLS = 24
# The budget may be spent by now, so all the hulls together take only about this many vectors.
_VECTORS = 5000


def tightest_hull(context: Context, centre: Point, last: Hull | None = None) -> Hull | None:
    """Of the hulls in ever wider balls about a point, the nearest to the goal."""
    evaluator, tolerance = context.evaluator, context.goal.target(context.merit, centre)

    def looseness(hull: Hull) -> float:
        if not hull.is_kkt():
            return math.inf
        radius = evidence_from(evaluator.problem, hull, centre).radius()
        return max(radius / tolerance.delta, hull.norm / tolerance.eps)

    tightest, least, vectors = last, math.inf if last is None else looseness(last), 0
    known = evaluator.store.within(centre.x, tolerance._replace(delta=math.inf))
    known = known[-_SEARCHED:] if evaluator.dim > _SEARCHED else known
    distances = np.array([tolerance.lengths(point.x - centre.x) + 1e-300 for point in known])
    order = np.argsort(distances)
    for count in _counts(distances[order]):
        radius = 1.01 * distances[order[count - 1]]
        if radius > least * tolerance.delta or vectors > _VECTORS:
            break
        hull = context.hull([], centre, tolerance._replace(delta=radius))
        with suppress(Stop):  # too many gradients to store
            for k in order[:count]:
                hull.take(known[k])
                if vectors + hull.vectors_added > _VECTORS:
                    break
            if (loose := looseness(hull)) < least or (tightest is None and hull.is_kkt()):
                tightest, least = hull, loose
        vectors += hull.vectors_added
    return tightest if tightest is not None and tightest.is_kkt() else None


def _counts(distances: np.ndarray) -> list[int]:
    """How many of the sorted distances lie in each ball."""
    if not len(distances):
        return []
    radii = np.geomspace(distances[0], 1.01 * distances[-1], _BALLS)
    return np.unique(np.searchsorted(distances, radii, side="right").clip(1)).tolist()
