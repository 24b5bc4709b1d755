"""Why no gradient on a segment accounts for the lack of descent along it."""

import numpy as np

from cutplane._support.checks import EPS
from goldstein._auto.oracles import Segment
from goldstein._auto.stall import Stall
from goldstein._evaluation.point import Point

# A value may carry this many roundings of the largest terms that could have gone into it.
_ROUNDINGS = 1e3
# A discrepancy is laid to the gradient only if it is this many times the values' own scatter.
_SIGNIFICANT = 12.0


def diagnose(segment: Segment, far: Point) -> Stall:
    if not segment.finite:
        return Stall.NOT_FINITE
    problem, centre = segment.problem, segment.centre
    rise = segment.merit(far) - segment.merit(centre)
    unexplained = rise + segment.length * segment.least_slope - 4 * segment.blur
    size = float(segment.hull.tolerance.lengths(centre.x))
    terms = abs(problem.units.first_value) + abs(centre.value) + segment.hull.steepest * size
    if unexplained <= _ROUNDINGS * EPS * terms:
        return Stall.ROUNDING
    scatter = _scatter(segment, unexplained)
    problem.merit.noise = max(problem.merit.noise, scatter)
    return Stall.BAD_GRADIENT if unexplained > _SIGNIFICANT * scatter else Stall.ROUNDING


def _scatter(segment: Segment, unexplained: float) -> float:
    """The noise in the values: what third differences show along the segment, kinks aside."""
    values = np.array([segment.at(t).value for t in np.linspace(0, 1, 12)[1:]])
    if not np.isfinite(values).all():
        return 0.0
    steps = np.abs(np.diff(values))
    if np.count_nonzero(steps) < len(steps) / 2:  # rounded to a grid, as in single precision
        return min(unexplained, 1e-6 * abs(values[0])) if not steps.any() else float(steps.max())
    return float(np.median(np.abs(np.diff(values, 3)))) / 2
