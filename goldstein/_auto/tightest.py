"""After a run that fell short: the best hull that its known gradients give."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from goldstein._auto.treatment import Treatment
from goldstein._certificate.building import evidence_from
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.hull import Hull
from goldstein._status import Stop

# In high dimension, at most this many gradients are searched.
_SEARCHED = 100
_BALLS = 24


def tightest_hull(
    evaluator: Evaluator, treatment: Treatment, tolerance: Tolerance, last: Hull | None
) -> Hull | None:
    """Of the hulls about the best point, the nearest to `tolerance`."""
    centre = evaluator.best

    def looseness(hull: Hull) -> float:
        radius = evidence_from(evaluator.problem, hull, centre).radius()
        ratios = np.log([radius + 1e-300, hull.norm + 1e-300]) - np.log(tolerance[:2])
        return float(ratios.max())

    known = evaluator.store.within(centre.x, tolerance._replace(delta=math.inf))
    known = known[-_SEARCHED:] if evaluator.dim > _SEARCHED else known
    candidates = list(_nested(treatment, known, centre, tolerance)) if known else []
    if last is not None and last.tolerance.scale is tolerance.scale:
        candidates.append(last)
    return min((hull for hull in candidates if hull.is_kkt()), key=looseness, default=None)


def _nested(
    treatment: Treatment, known: list[Point], centre: Point, tolerance: Tolerance
) -> Iterator[Hull]:
    """The hulls of the known gradients in ever wider balls."""
    distances = tolerance.lengths(np.array([point.x for point in known]) - centre.x) + 1e-300
    radii = np.geomspace(distances.min(), 1.01 * distances.max(), _BALLS)
    order = np.argsort(distances)
    for size in np.unique(np.searchsorted(distances[order], radii, side="right").clip(1)):
        ball = tolerance._replace(delta=1.01 * distances[order[size - 1]])
        with suppress(Stop):  # too many gradients to store
            yield treatment.hull((known[k] for k in order[:size]), centre, ball)
