"""The exact penalty: a weight times the largest violation of a row, over that row's slope.

Every rule that changes the weight is here. The rest of the solver reports what it has seen.
"""

import logging
from typing import NamedTuple

import numpy as np

from cutplane._support.checks import Array
from goldstein._evaluation.jacobians import row_norms
from goldstein._evaluation.point import Point

_log = logging.getLogger("goldstein")

# The weight stays this far above the multipliers' sum, which is what makes the penalty exact.
_MARGIN = 1.5
# It falls quickly while it is this many times too high, and else so slowly that it cannot cycle.
_EXCESSIVE, _EASING = 3.0, 0.995
# With a weight this many times the slope of f, f no longer affects the steps.
_HUGE = 1e7
# A row's slope is measured afresh once it is off by this factor.
_STALE = 10.0
# It is not followed below this share of its largest, or a vanishing gradient would pass for 1.
_VANISHING = 1e-4


class Multipliers(NamedTuple):
    """What a model has found of the rows' multipliers."""

    total: float  # each times its row's slope
    values: Array | None = None  # if given, the penalty is the Lagrangian near the `limits`
    limits: Array | None = None


class Penalty:
    """With no bounds or constraints, its weight is 0."""

    def __init__(self, rows: int, feasibility_slack: float) -> None:
        """Within the slack of its limit, a row is charged only its multiplier."""
        self._slack = feasibility_slack
        self.in_user_units = False  # whether all rows share one slope, as they do in `maxcv`
        self._slopes, self._steepest = np.ones(rows), np.zeros(rows)
        self._weight = self._f_slope = self._least_weight = 0.0
        self._lagrangian: Multipliers | None = None
        self._deepest_allowed = 1.0

    def __call__(self, point: Point) -> float:
        charge = 0.0 if point.violation == 0 else self._weight * self.depth(point)
        if self._lagrangian is None:
            return charge
        _, multipliers, limits = self._lagrangian
        return charge + multipliers @ (point.rows - limits).clip(-self._slack, self._slack)

    @property
    def weight(self) -> float:
        return self._weight

    @property
    def slopes(self) -> Array:
        """Each row's change over one unit of x."""
        return self._slopes

    @property
    def steepest(self) -> Array:
        """The largest slope that each row has had."""
        return self._steepest

    @property
    def f_slope(self) -> float:
        """The change of f over one unit of x."""
        return self._f_slope

    @property
    def is_huge(self) -> bool:
        """Whether the weight is near its cap."""
        return self._weight >= _HUGE / 10 * self._f_slope > 0

    def depth(self, point: Point) -> float:
        """About how many units of x the point is from being feasible."""
        if point.violation <= self._slack:
            return 0.0
        return ((point.excess - self._slack) / self._slopes).max()

    def has_strayed(self, point: Point) -> bool:
        """Whether a point is far deeper outside the feasible set than the run has been."""
        return self.depth(point) > self._deepest_allowed

    def restart(self, point: Point, sloped: Point, sizes: Array) -> None:
        """Forget all that was learnt. `sloped` is the point, or a neighbour with a gradient."""
        if sloped.jacobian is None:
            return
        self._slopes, self._steepest = np.ones_like(self._slopes), np.zeros_like(self._slopes)
        self._f_slope = self._least_weight = 0.0
        self.measure(sloped, sizes)
        self._weight = self._f_slope = self._f_slope or 1.0
        self._deepest_allowed = max(1.0, 2 * self.depth(point))

    def measure(self, point: Point, sizes: Array) -> bool:
        """Follow the slopes at a new iterate. Returns whether those of the rows have changed."""
        if point.jacobian is None:
            return False
        f_slope = float(np.linalg.norm(point.gradient * sizes))
        self._f_slope = max(self._f_slope / 2, f_slope) or self._f_slope
        slopes = row_norms(point.jacobian, sizes)
        if self.in_user_units:
            slopes[:] = slopes.max()
        is_unset = self._steepest == 0
        self._steepest = np.maximum(self._steepest, slopes)
        slopes = np.maximum(slopes, _VANISHING * self._steepest)
        is_off = np.abs(np.log(slopes / self._slopes)) > np.log(_STALE)
        is_stale = (slopes > 0) & (is_unset | is_off)
        self._slopes = np.where(is_stale, slopes, self._slopes)
        return bool(is_stale.any())

    def follow(self, multipliers: Multipliers) -> None:
        """Keep above the multipliers' sum, and fall back toward it."""
        if multipliers.values is not None:
            self._lagrangian = multipliers  # so that rounding across a limit changes nothing
        needed = min(_MARGIN * multipliers.total, _HUGE * self._f_slope)
        eased = max(min(self._weight, _EXCESSIVE * needed), self._weight / 2) * _EASING
        self._weight = max(needed, eased, self._least_weight, 1e-3 * self._f_slope)

    def relax(self, point: Point, sizes: Array) -> None:
        """Forget multipliers and slopes that came from noisy rows. They would magnify the noise."""
        self.measure(point, sizes)
        self._weight = min(self._weight, max(self._least_weight, _EXCESSIVE * self._f_slope))

    def note_step(self, point: Point) -> None:
        """A penalty that is too weak lets the steps run away from the feasible set."""
        if self.has_strayed(point):
            self._deepest_allowed = 2 * self.depth(point)
            self.increase()

    def increase(self) -> bool:
        """Raise the weight for good. Returns False if it is so high that this cannot help."""
        if self._least_weight >= _HUGE * self._f_slope:
            return False
        self._weight = self._least_weight = 10 * max(self._weight, self._f_slope)
        _log.info("The penalty's weight rises to %.3g", self._weight)
        return True
