"""The standard normal law on intervals, accurate far out in its tails."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from cutplane._support.checks import Array

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# Across an interval, a density that changes by less than this share is treated as flat.
_NARROW = 1e-4
# As good as infinite, and with a square that is not.
_FAR = 1e150


class Intervals:
    """Those to the right of 0 are mirrored, as the distribution function is precise on the left."""

    def __init__(self, lower: Array, upper: Array, widths: Array | float) -> None:
        lower, upper = lower.clip(-_FAR, _FAR), upper.clip(-_FAR, _FAR)
        self._signs = np.where(lower + upper > 0, -1.0, 1.0)
        self._far, self._near = np.minimum(lower, -upper), np.minimum(upper, -lower)
        self._log_below = log_ndtr(self._near)
        self._widths = widths
        self._is_narrow = widths < _NARROW / (1 - self._far)
        # Of the mass below the near end, the share that is in the interval.
        self._share = -np.expm1(np.minimum(log_ndtr(self._far) - self._log_below, -1e-300))
        self.log_mass = self._log_below + np.log(self._share)
        if self._is_narrow.any():
            flat = np.log(widths) + _log_density((self._far + self._near) / 2)
            self.log_mass = np.where(self._is_narrow, flat, self.log_mass)

    def quantiles(self, shares: Array) -> Array:
        """Rising with `shares` whether mirrored or not, which quasi-random points need."""
        beyond = np.where(self._signs > 0, 1 - shares, shares)
        points = ndtri_exp(self._log_below + np.log1p(-beyond * self._share))
        if self._is_narrow.any():
            points = np.where(self._is_narrow, self._near - beyond * self._widths, points)
        return self._signs * points.clip(self._far, self._near)

    def moments(self) -> tuple[Array, Array]:
        """The means and the variances. They only steer, so they may be rough far out."""
        at_far, at_near = (
            np.exp(np.minimum(_log_density(end) - self.log_mass, 300))
            for end in (self._far, self._near)
        )
        means = (at_far - at_near).clip(self._far, self._near)
        variances = 1 + (self._far - means) * at_far - (self._near - means) * at_near
        # Beyond this, cancellation spoils those formulas, and the law is nearly exponential.
        is_steep = self._near < -300
        reach = np.minimum(-1 / np.minimum(self._near, -1), self._widths / 2)
        means = np.where(is_steep | self._is_narrow, self._near - reach, means)
        variances = np.where(is_steep | self._is_narrow, reach**2, variances)
        return self._signs * means, variances.clip(1e-14, 1)


def _log_density(points: Array) -> Array:
    return -(points**2) / 2 - _LOG_ROOT_TWO_PI
