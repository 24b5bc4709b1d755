"""The merit function in a ball about one point, in the plain form that `_paper` works on."""

import math
from collections import OrderedDict

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein import _paper as paper
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import perturbation_at
from goldstein._hull.hull import Hull
from goldstein._run.context import Context
from goldstein._run.stall import Stall

# Segments stop short of delta by this many perturbations: one, and the rounding of both.
_PERTURBATIONS = 1.25
# The paper's loops come back only to the points of their latest segment.
_KEPT_POINTS = 64
# A value may carry this many roundings of the largest terms that could have gone into it.
_ROUNDINGS = 1e3
# A discrepancy is blamed on the gradient only if it is this many times the noise.
_SIGNIFICANT = 12.0


class MeritInBall:
    """A `paper.Oracle`. Its x is the offset from the centre, in the units of the hull.

    Departure 8: each offset stands for a perturbed point, so that no gradient is taken on a kink.
    """

    def __init__(self, context: Context, hull: Hull, centre: Point) -> None:
        evaluator, merit, lipschitz = context.evaluator, context.merit, context.options.lipschitz
        self._evaluator, self._merit, self._hull = evaluator, merit, hull
        self._stated_lipschitz, self._tolerance = lipschitz or 0.0, hull.tolerance
        self.centre = centre
        self.origin, self._centre_value = np.zeros(evaluator.dim), merit(centre)
        self._widths = perturbation_at(centre.x, hull.tolerance)
        margin = _PERTURBATIONS * float(hull.tolerance.lengths(self._widths))
        self._shrinkage = 1 - 1e-9 - margin / hull.tolerance.delta
        self._points: OrderedDict[bytes, Point] = OrderedDict()

    @property
    def lipschitz(self) -> float:
        # Departure 11: L is the longest gradient seen, or a stated constant if that is larger.
        known = max(self._stated_lipschitz, self._evaluator.store.steepest)
        return max(known if self._tolerance.scale is None else 0.0, self._hull.steepest, 1e-300)

    @property
    def noise(self) -> float:
        return 2 * self._merit.difference_error

    @property
    def value_uncertainty(self) -> float:
        perturbation = self._hull.steepest * float(self._tolerance.lengths(self._widths))
        return 2 * self._merit.rounding(self.centre) + perturbation

    def value(self, x: Array) -> float:
        return self._centre_value if x is self.origin else self._merit(self.point(x))

    def has_gradient(self, x: Array) -> bool:
        return self.point(x).gradient is not None

    def add_gradient(self, x: Array, hull: Hull) -> Array | None:
        point = self.point(x)
        if self._evaluator.gradient(point) is None or not point.perturbed:
            return None
        hull.take(point)
        return hull.merit_gradient(point)

    def point(self, x: Array) -> Point:
        if (point := self._points.get(key := x.tobytes())) is None:
            point = self._points[key] = self._evaluator.near(self._target(x), self._widths)
            if len(self._points) > _KEPT_POINTS:
                self._points.popitem(last=False)
        return point

    def descends_unperturbed(self, segment: paper.Segment, level: float) -> bool:
        """Whether only the perturbation has spoilt a descent to the segment's far end.

        If so, that end now stands for the exact point. A slope within `level` is another cause.
        """
        end, fall = segment.point(1), self._tolerance.delta * self._tolerance.eps / 3
        point, ceiling = self.point(end), self._centre_value - max(fall, self.noise)
        if not self.value(end) < ceiling + self.value_uncertainty:
            return False
        if point.steepness < math.inf and self._hull.merit_gradient(point) @ segment.v <= level:
            return False
        exact = self._evaluator.at(self._target(end))
        if descends := self._merit(exact) < ceiling:
            self._points[end.tobytes()] = exact
        return descends

    def cause_of(self, stall: paper.Stall) -> Stall:
        """Why no gradient on a segment accounts for the lack of descent along it."""
        if (segment := stall.segment) is None:
            return Stall.ROUNDING if len(self._hull) else Stall.NOT_FINITE
        rise = segment.value(1) - segment.value(0)
        if not (segment.is_finite and rise < math.inf):
            return Stall.NOT_FINITE
        unexplained = rise + segment.delta * segment.least_slope - 4 * self.value_uncertainty
        terms = abs(self._merit.units.first_value) + abs(self.centre.value)
        terms += self._hull.steepest * float(self._tolerance.lengths(self.centre.x))
        if unexplained <= _ROUNDINGS * EPS * terms:
            return Stall.ROUNDING
        is_significant = unexplained > _SIGNIFICANT * self._evaluator.measure_noise(self.centre)
        return Stall.BAD_GRADIENT if is_significant else Stall.ROUNDING

    def shrink_perturbations(self) -> None:
        self._widths = perturbation_at(self.centre.x, self._tolerance, 0.0)
        self._points.clear()

    def _target(self, x: Array) -> Array:
        return self.centre.x + self._tolerance.scaled(self._shrinkage * x)
