"""A guess at the sizes of the variables and of f, from the points since the last fresh start.

It follows any change of the user's units. It enters a claim only if it was made at the final point.
"""

import math
from collections import deque

import numpy as np

from cutplane._support.checks import Array
from goldstein._compiled import compiled
from goldstein._evaluation.tolerance import Tolerance
from goldstein._paper.vectors import norm
from goldstein._run.settings import Settings

# Estimates within this factor of the median say nothing about units, and are evened out.
_ALIKE = 8.0
# If a variable's value changes f by less than this share of what another's does, then that value
# or its slope may be mere noise.
DOUBTFUL = 1e-6
# So may a first slope that is this share of another, or a first change that is this share of f.
_NOISE = 1e-8
# A variable that starts at 0 with no slope has only been perturbed while its share is below this.
_UNSEEN = 1e-18
# A change in f means something once it is this many times the effect of such variables.
_SIGNIFICANT = 1e3
# f counts as at least this share of its change over one unit of x, for its minimum may be 0.
_LEAST_SIZE = 1e-2


class Units:
    """A variable's unit lies between its extent and its reach.

    The extent is the largest value that it has had. The reach is the distance over which its
    steepest slope would change f as much as any variable's extent does.
    """

    def __init__(
        self,
        x: Array,
        value: float,
        gradient: Array,
        limits: tuple[Array, Array],
        stated: Array | None,
        settings: Settings,
    ) -> None:
        """`limits` are the least sizes, and the distances between the bounds."""
        self._least_sizes, widths = limits
        self._widths = np.where(widths > 0, widths, math.inf)
        self.first_value, self._stated, self._settings = value, stated, settings
        self._extents, self._slopes = np.abs(x), np.abs(gradient)
        self._has_value, self._has_slope = x != 0, self._slopes > _NOISE * self._slopes.max()
        self._recent: deque[Array] = deque([gradient], maxlen=12)
        self.sizes = self._estimated()

    def observe(self, x: Array, gradient: Array) -> bool:
        """Take in a point on the way down. Returns whether the sizes may have moved."""
        self._recent.append(gradient)
        moved = _raise_maxima(self._extents, x) | _raise_maxima(self._slopes, gradient)
        if moved and not (self._settings.ignore_noisy_slopes and self._sees_only_noise()):
            self.sizes = self._estimated()
        return moved

    def give_values(self, which: Array) -> None:
        self._has_value |= which

    @property
    def idle(self) -> Array:
        """Which variables started at 0 with no slope, and have only been perturbed since."""
        effects = self._extents * self._slopes
        return self._still & (effects <= _UNSEEN * effects.max())

    def tolerance(self, level: float, value: float, leeway: float = 1.0) -> Tolerance:
        """What is `level` times the problem's own sizes, near the latest points.

        The size of f is |f|; but f may hold a constant, so it is no more than f has fallen, or
        than `leeway` times its slope.
        """
        scale = 2.0 ** np.rint(np.log2(self.sizes))
        steepest = max(map(norm, np.array(self._recent) * scale))
        size = min(abs(value), max(self.first_value - value, leeway * steepest))
        size = max(size, _LEAST_SIZE * steepest) or 1.0
        return Tolerance(level * min(1.0, size / (steepest or size)), level * size, scale)

    @property
    def _still(self) -> Array:
        return (self._extents < _NOISE * self.sizes) & ~self._has_value & ~self._has_slope

    def _sees_only_noise(self) -> bool:
        """Where f is flat along the way, the perturbations' effect may be all that is seen."""
        if self._has_value.all():
            return False
        effects, still = self._extents * self._slopes, self._still
        return not still.all() and effects.max() < _SIGNIFICANT * (effects * still).max()

    def _estimated(self) -> Array:
        if self._stated is not None:
            return self._stated
        extents, slopes, value = self._extents, self._slopes, abs(self.first_value)
        change = float((extents * slopes).max())
        if change <= _NOISE * value:
            change = value or slopes.max()
        reaches = change / slopes
        between = np.sqrt(extents) * np.sqrt(reaches)
        # How far a variable has come from 0 shows only what unit it was given.
        sizes = np.where(self._has_value, between, reaches)
        is_sloped = self._has_slope | (extents > _UNSEEN * reaches)
        is_firm = np.where(self._has_value, extents >= DOUBTFUL * reaches, is_sloped)
        is_firm &= (sizes > 0) & (sizes < math.inf)
        if not is_firm.all():
            # The value, the slope or both are noise: believe what is most like the other units.
            typical = _median(sizes[is_firm]) if is_firm.any() else 1.0
            options = np.array([extents * self._has_value, between, reaches])
            gaps = np.nan_to_num(np.abs(np.log(options / typical)), nan=math.inf, posinf=math.inf)
            likeliest = np.take_along_axis(options, gaps.argmin(axis=0)[None], 0)[0]
            sizes = np.where(is_firm, sizes, likeliest)
        return np.clip(_evened_out(sizes, self._settings), self._least_sizes, self._widths)


def _evened_out(sizes: Array, settings: Settings) -> Array:
    """Keep only the estimates that are far from the median."""
    is_known = (sizes > 0) & (sizes < math.inf)
    if not (known := np.count_nonzero(is_known)):
        return np.ones(len(sizes))
    median = _median(sizes[is_known])
    gaps = np.where(is_known, np.maximum(sizes / median, median / sizes), 1.0)
    # The entries of a random vector have as many that are far out.
    is_chance = known > 12 and np.count_nonzero(gaps > _ALIKE) < known / 4
    alike = _ALIKE * known * known if is_chance and settings.allow_for_chance_in_units else _ALIKE
    alike = alike if settings.even_out_units else 1.0
    return np.where(gaps > alike, sizes, median).clip(1e-100, 1e100)


def _median(sizes: Array) -> float:
    ranked = np.sort(sizes)
    return math.sqrt(ranked[len(sizes) // 2]) * math.sqrt(ranked[(len(sizes) - 1) // 2])


@compiled
def _raise_maxima(maxima: Array, values: Array) -> bool:
    """Returns whether any of them has doubled. Smaller rises wait until they add up to that.

    Estimating the units at every step would add a fifth to the time of a call.
    """
    raised = False
    for i in range(len(maxima)):
        if abs(values[i]) > 2 * maxima[i]:
            maxima[i], raised = abs(values[i]), True
    return raised
