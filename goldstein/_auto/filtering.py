"""Implicit filtering (Kelley, 2011) with Newton steps: a search by values, from coarse to fine.

At each level, the axes of a stencil are fitted so that f rises by about that level along each. The
quadratic through the stencil is that of f smoothed, so noise and kinks below the level do not
mislead it. Its principal axes are the next stencil's, which thus stretches along any valley.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.merit import Merit
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance

# A stencil takes d^2 values. With more variables it has only its axes, and can miss a valley.
MOST_VARIABLES = 100
# The first level is this share of f, or this many times the noise.
_COARSEST, _COARSEST_IN_NOISE = 0.1, 300.0
# The last is this share of f or of x, which is smaller under noise; or this many times the noise.
_FINEST, _FINEST_IF_NOISY, _FINEST_IN_NOISE = 1e-5, 1e-10, 8.0
# A pass confirms the one before if it gains less than this many times the last level.
_CONFIRMED = 5.0
# That pass starts from a level up to this many times higher, to see along a narrow ridge.
_RETREAT = 1e4
# The level falls by this factor once a stencil has gained less than this share of it.
_SHRINKAGE, _GAIN = 4.0, 0.25
# But a valley, whose curvature is below this share of the axes', gets a few more stencils first.
_VALLEY, _MORE_STENCILS = 0.2, 2
# Under noise no hull confirms the answer, so at the last level a valley gets up to this many.
_LAST_STENCILS = 12
# One stencil lengthens an axis by at most one over the root of this.
_LEAST_CURVATURE = 0.05
# In units of the variables: an axis at first, an axis at most, and a step at most.
_FIRST_AXIS, _LONGEST_AXIS, _LONGEST_STEP = 0.02, 0.2, 0.7
# An axis is fitted in at most this many tries, until f rises by the level to within this factor.
_REFITS, _FIT, _WALL = 8, 3.0, 100.0
# A change shows if it is this many times the noise. To that end a unit may grow to this many times
# its size, or 1.
_VISIBLE, _WIDEST_UNIT = 20.0, 1e6
# Pairs of axes are tried at this share of their lengths.
_DIAGONAL = 0.6


def search(
    evaluator: Evaluator, merit: Merit, start: Point, on_step: Callable[[Point, Tolerance], None]
) -> tuple[Point, float]:
    """The lowest point found, and the last level."""
    stencil, level = _Stencil(evaluator, merit, start, on_step), math.inf
    has_jumps = evaluator.finds_jumps(start)
    while stencil.axes.size:
        before = merit(stencil.lowest)
        level = _refine(stencil, evaluator, merit, level, has_jumps)
        # Noise ends the search at a coarse level, so a pass that has gained must be confirmed.
        is_noisy = has_jumps or evaluator.problem.is_noisy
        if not is_noisy or merit(stencil.lowest) > before - _CONFIRMED * level:
            return stencil.lowest, level
        stencil.centre = stencil.lowest
        stencil.rescale(_RETREAT)
        level *= _RETREAT
    return start, 0.0


def hidden_extents(evaluator: Evaluator, merit: Merit, centre: Point) -> Array:
    """The unit that each variable needs for its longest axis to show above the noise.

    It is 0 if the present unit will do, or none will. A small start suggests too small a unit.
    """
    sizes, box = np.maximum(np.abs(centre.x), merit.units.sizes), evaluator.constraints
    extents = np.zeros(len(sizes))

    def shows(step: Array) -> bool:
        ends = {side: merit(evaluator.at(box.reflect(centre.x + side * step))) for side in (1, -1)}
        side = max(ends, key=lambda side: abs(ends[side] - merit(centre)))
        if abs(ends[side] - merit(centre)) <= _VISIBLE * merit.rounding(centre):
            return False
        # One jump of a rounded value is not enough.
        half = merit(evaluator.at(box.reflect(centre.x + side * step / 2)))
        return ends[side] == math.inf or half not in (ends[side], merit(centre))

    for i, axis in enumerate(_LONGEST_AXIS * np.eye(len(sizes))):
        size, width = sizes[i], box.upper[i] - box.lower[i]
        most = min(_WIDEST_UNIT * max(size, 1.0), width / _LONGEST_AXIS)
        while size <= most and not shows(size * axis):
            size *= _SHRINKAGE
        unit = min(size, width)
        extents[i] = unit if sizes[i] < unit and size <= most else 0.0
    return extents


def _refine(
    stencil: "_Stencil", evaluator: Evaluator, merit: Merit, level: float, has_jumps: bool
) -> float:
    """Go down through the levels. Returns the last."""
    size, tries = stencil.size, 0
    while True:
        level = min(level, max(_COARSEST * size, _COARSEST_IN_NOISE * merit.noise))
        before, lowest = merit(stencil.centre), stencil.lowest
        least_curvature = stencil.step(level)
        evaluator.remeasure_noise(stencil.lowest)
        size = max(stencil.size, level / _COARSEST / _SHRINKAGE)  # its minimum may be 0
        tries += 1
        is_explored = least_curvature > _VALLEY or tries > _MORE_STENCILS
        gain = before - merit(stencil.centre)
        if gain > _SHRINKAGE**2 * level:  # the level was lowered too soon
            stencil.rescale(_SHRINKAGE)
            level, tries = _SHRINKAGE * level, 0
        if not is_explored or gain >= _GAIN * level:
            continue
        is_noisy = evaluator.problem.is_noisy
        share = _FINEST_IF_NOISY if is_noisy and not has_jumps else _FINEST
        finest = max(share * stencil.size, _FINEST_IN_NOISE * merit.noise)
        if level <= finest or stencil.width < share:
            is_stretching = least_curvature <= _VALLEY and stencil.width < _LONGEST_AXIS / 2
            if is_noisy and is_stretching and tries <= _LAST_STENCILS:
                continue
            return level
        is_ahead = stencil.lowest is lowest and not is_noisy  # x is far better than this level
        finer = max(level / _SHRINKAGE ** (1 + is_ahead), finest)
        stencil.rescale(finer / level)
        level, tries = finer, 0


class _Stencil:
    """Points beyond the bounds are mirrored in them, which makes a bound one more kink."""

    def __init__(
        self,
        evaluator: Evaluator,
        merit: Merit,
        centre: Point,
        on_step: Callable[[Point, Tolerance], None],
    ) -> None:
        self._evaluator, self._merit, self._on_step = evaluator, merit, on_step
        self._ceiling = merit(centre) + merit.size(centre)
        self.centre = self.lowest = centre
        self.axes = _FIRST_AXIS * np.diag(self._sizes)[~evaluator.constraints.fixed]

    @property
    def _sizes(self) -> Array:
        box = self._evaluator.constraints
        sizes = np.maximum(np.abs(self.centre.x), self._merit.units.sizes)
        return np.where(box.fixed, 1.0, np.minimum(sizes, box.upper - box.lower))

    @property
    def size(self) -> float:
        """Of f. A constant in it must not count, so this is no more than f has fallen."""
        return min(abs(self.lowest.value), self._ceiling - self._merit(self.lowest))

    def rescale(self, factor: float) -> None:
        """For a level that is this many times as high."""
        self.axes *= factor**0.7  # between a kink's power and a parabola's

    @property
    def width(self) -> float:
        return float(np.abs(self.axes / self._sizes).max())

    def step(self, level: float) -> float:
        """Take a Newton step, and turn the axes. Returns the least curvature, as theirs is 1."""
        lowest = self.lowest
        ahead, behind = np.array([self._fit(k, level) for k in range(len(self.axes))]).T
        slopes, rises = (ahead - behind) / 2, np.maximum(np.abs(ahead + behind) / 2, level / 10)
        curvatures, turn = np.linalg.eigh(self._correlations(slopes, rises, level))
        # Along these axes the quadratic is the level times |y|^2.
        whitening = (turn / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))).T
        whitening = whitening * np.sqrt(level / rises)
        axes = whitening @ self.axes
        self._search_along(-(whitening @ slopes) / (2 * level) @ axes, level)
        self.axes = np.array([self._shortened(axis, _LONGEST_AXIS) for axis in axes])
        if self.lowest is not lowest:
            self._on_step(self.lowest, Tolerance(math.nan, math.nan))
        return float(curvatures[0])

    def _fit(self, k: int, level: float) -> tuple[float, float]:
        """Lengthen or shorten axis k. Returns the changes at its two ends."""
        axis = self.axes[k]
        for _ in range(_REFITS):
            self.axes[k], ahead, behind = axis, self._change(axis), self._change(-axis)
            rise = abs(ahead + behind) / 2
            if level / _FIT < rise < _FIT * level:
                break
            factor = 0.1 if rise == math.inf else max(level / max(rise, level / 100), 1e-3) ** 0.6
            axis = self._shortened(factor * axis, _LONGEST_AXIS)
            is_longest = np.abs(axis).max() < 1.01 * np.abs(self.axes[k]).max()
            if rise < level and (is_longest or abs(ahead - behind) > 30 * level):
                break
        # A side that is not finite, or that rises without measure, is just a wall.
        return min(ahead, _WALL * level), min(behind, _WALL * level)

    def _correlations(self, slopes: Array, rises: Array, level: float) -> Array:
        """The quadratic's Hessian, scaled to 1 on its diagonal."""
        count = len(self.axes)
        matrix = np.eye(count)
        for i, j in itertools.combinations(range(count), 2) if count <= MOST_VARIABLES else ():
            together, opposed = (
                self._change(_DIAGONAL * (self.axes[i] + side * self.axes[j]))
                - _DIAGONAL * (slopes[i] + side * slopes[j])
                for side in (1, -1)
            )
            # As a ratio, it is right for a kink as well as for a parabola.
            ratio = (together - opposed) / max(together + opposed, level / 10)
            ratio *= (rises[i] + rises[j]) / (2 * math.sqrt(rises[i]) * math.sqrt(rises[j]))
            matrix[i, j] = matrix[j, i] = np.clip(np.nan_to_num(ratio), -1, 1)
        return matrix

    def _search_along(self, step: Array, level: float) -> None:
        """The centre may go slightly uphill, toward the minimum of the smoothed f."""
        merit, here = self._merit, self._merit(self.centre)
        step = self._shortened(step, _LONGEST_STEP)
        point = self._at(step)
        while merit(point) < here and np.abs(step / self._sizes).max() < _LONGEST_STEP / 2:
            if not merit(farther := self._at(2 * step)) < merit(point):
                break
            point, step = farther, 2 * step
        for _ in range(3):
            if merit(point) > here + _GAIN * level:
                point = self._at(step := step / 3)
        if merit(point) < here + _GAIN * level:
            self.centre = point
        if merit(self.lowest) < merit(self.centre) - _GAIN * level:
            self.centre = self.lowest

    def _shortened(self, offset: Array, most: float) -> Array:
        return offset / max(1.0, np.abs(offset / self._sizes).max() / most)

    def _change(self, offset: Array) -> float:
        return self._merit(self._at(offset)) - self._merit(self.centre)

    def _at(self, offset: Array) -> Point:
        point = self._evaluator.at(self._evaluator.constraints.reflect(self.centre.x + offset))
        self.lowest = min(self.lowest, point, key=self._merit)
        return point
