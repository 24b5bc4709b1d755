"""Why no gradient on a segment accounts for the lack of descent along it."""

import math

import numpy as np

from cutplane._support.checks import EPS
from goldstein import _paper as paper
from goldstein._auto.ball import MeritInBall
from goldstein._auto.merit import Merit
from goldstein._auto.stall import Stall
from goldstein._hull.hull import Hull

# A value may carry this many roundings of the largest terms that could have gone into it.
_ROUNDINGS = 1e3
# A discrepancy is blamed on the gradient only if it is this many times the values' own scatter.
_SIGNIFICANT = 12.0


def diagnose(segment: paper.Segment, ball: MeritInBall, hull: Hull, merit: Merit) -> Stall:
    rise = segment.value(1) - segment.value(0)
    if not (segment.is_finite and rise < math.inf):
        return Stall.NOT_FINITE
    unexplained = rise + segment.delta * segment.least_slope - 4 * ball.value_uncertainty
    size = float(hull.tolerance.lengths(ball.centre.x))
    terms = abs(merit.units.first_value) + abs(ball.centre.value) + hull.steepest * size
    if unexplained <= _ROUNDINGS * EPS * terms:
        return Stall.ROUNDING
    values = np.array([ball.point(segment.point(t)).value for t in np.linspace(0, 1, 12)[1:]])
    scatter = _scatter(values, unexplained)
    merit.allow_for_noise(scatter)
    return Stall.BAD_GRADIENT if unexplained > _SIGNIFICANT * scatter else Stall.ROUNDING


def _scatter(values: np.ndarray, unexplained: float) -> float:
    """The noise in evenly spaced values: what their third differences show, kinks aside."""
    if not np.isfinite(values).all():
        return 0.0
    steps = np.abs(np.diff(values))
    if np.count_nonzero(steps) < len(steps) / 2:  # rounded to a grid, as in single precision
        return min(unexplained, 1e-6 * abs(values[0])) if not steps.any() else float(steps.max())
    return float(np.median(np.abs(np.diff(values, 3)))) / 2
