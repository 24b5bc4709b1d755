"""What the loops lower: f, plus a weight times the largest violation of a row over its slope."""

import math

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.jacobians import row_norms
from goldstein._evaluation.point import Point

# The weight stays this far above the multipliers' sum, which is what makes the penalty exact.
_MARGIN = 1.5
# It falls quickly while it is this many times too high, and else so slowly that it cannot cycle.
_EXCESSIVE, _EASING = 3.0, 0.995
# With a weight this many times the slope of f, f no longer has a say.
_OVERWHELMING = 1e7
# A row's slope is measured afresh once it is off by this factor.
_STALE = 10.0
# It is not followed below this share of its largest, or a vanishing gradient would pass for 1.
_VANISHING = 1e-4


class Merit:
    def __init__(self, rows: int, pardoned: float) -> None:
        self._pardoned = pardoned  # within this of a limit, a row is charged only its multiplier
        self._prices: tuple[Array, Array] | None = None
        self.slopes = np.ones(rows)  # each row's change over one unit of x
        self.steepest = np.zeros(rows)
        self.weight = self.f_slope = 1.0  # `f_slope` is the same change for f
        self.noise = 0.0  # in the values of f, where that has been measured
        self._least = 0.0
        self.in_user_units = False  # whether all rows share one slope, as they do in `maxcv`

    def __call__(self, point: Point) -> float:
        if (value := point.value) == math.inf:
            return value
        if self._prices is not None:
            multipliers, limits = self._prices
            value += multipliers @ (point.rows - limits).clip(-self._pardoned, self._pardoned)
        return value if point.violation == 0 else value + self.weight * self.depth(point)

    @property
    def overwhelms(self) -> bool:
        """Whether the weight is near its cap."""
        return self.weight >= _OVERWHELMING / 10 * self.f_slope

    def rounding(self, point: Point) -> float:
        """A difference in values that may be error alone."""
        return max(2 * EPS * abs(point.value), self.noise)

    def begin(self, point: Point, sizes: Array) -> None:
        """Forget all that was learnt, but for the noise."""
        self.slopes, self.steepest = np.ones_like(self.slopes), np.zeros_like(self.slopes)
        self.f_slope = self._least = 0.0
        self.measure(point, sizes)
        self.weight = self.f_slope = self.f_slope or 1.0

    def measure(self, point: Point, sizes: Array) -> bool:
        """Follow the slopes at a new iterate. Returns whether those of the rows have changed."""
        if point.jacobian is None:
            return False
        f_slope = float(np.linalg.norm(point.gradient * sizes))
        self.f_slope = max(self.f_slope / 2, f_slope) or self.f_slope
        slopes = row_norms(point.jacobian, sizes)
        if self.in_user_units:
            slopes[:] = slopes.max()
        unset, self.steepest = self.steepest == 0, np.maximum(self.steepest, slopes)
        slopes = np.maximum(slopes, _VANISHING * self.steepest)
        stale = (slopes > 0) & (unset | (np.abs(np.log(slopes / self.slopes)) > np.log(_STALE)))
        self.slopes = np.where(stale, slopes, self.slopes)
        return bool(stale.any())

    def depth(self, point: Point) -> float:
        """About how many units of x the point is from being feasible."""
        if point.violation <= self._pardoned:
            return 0.0
        return ((point.excess - self._pardoned) / self.slopes).max()

    def price(self, multipliers: Array, limits: Array) -> None:
        """Be the Lagrangian near these limits, so that rounding across them changes nothing."""
        self._prices = multipliers, limits
        self.follow(float(np.abs(multipliers) @ self.slopes))

    def follow(self, multipliers: float) -> None:
        """Keep above the multipliers' sum, and fall back toward it."""
        needed = min(_MARGIN * multipliers, _OVERWHELMING * self.f_slope)
        eased = max(min(self.weight, _EXCESSIVE * needed), self.weight / 2) * _EASING
        self.weight = max(needed, eased, self._least, 1e-3 * self.f_slope)

    def stiffen(self) -> bool:
        """Raise the weight for good. Returns False if it is so high that this cannot help."""
        if self._least >= _OVERWHELMING * self.f_slope:
            return False
        self.weight = self._least = 10 * max(self.weight, self.f_slope)
        return True
