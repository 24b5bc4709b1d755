"""A stencil whose axes are fitted so that f rises by about one level along each.

Noise and kinks below that level do not mislead it, and its axes stretch along any valley.
"""

import itertools
import math

import numpy as np

from cutplane._support.checks import Array
from goldstein._by_values.landscape import Landscape
from goldstein._evaluation.point import Point

# A stencil takes d^2 values. With more variables it has only its axes, and can miss a valley.
MOST_VARIABLES = 100
# The centre may go uphill by this share of the level, toward the minimum of the smoothed f.
UPHILL = 0.25
# One Newton step lengthens an axis by at most one over the root of this.
_LEAST_CURVATURE = 0.05
# In units of the variables: an axis at most, and a step at most.
_LONGEST_AXIS, _LONGEST_STEP = 0.2, 0.7
# An axis is fitted in at most this many tries, until f rises by the level to within this factor.
_REFITS, _FIT = 8, 3.0
# A rise of over this many levels is just a wall.
_WALL = 100.0
# Pairs of axes are tried at this share of their lengths.
_DIAGONAL = 0.6
# A random step changes an axis by at most this factor, and lets it grow to this many units.
_MOST_CHANGE, _FARTHEST = 5.0, 1e12
# The power of the level with which an axis grows: between a kink's and a parabola's.
_POWER = 0.7


class Stencil:
    """Its `axes` are rows."""

    def __init__(self, landscape: Landscape, centre: Point, axes: Array) -> None:
        self._landscape, self._merit = landscape, landscape.merit
        self.centre, self.axes = centre, axes
        # Where f is level the centre drifts, and a limit that grew with it would limit nothing.
        self._first_sizes = self._sizes

    @property
    def width(self) -> float:
        return float(np.abs(self.axes / self._sizes).max())

    @property
    def _sizes(self) -> Array:
        return self._landscape.sizes(self.centre)

    def rescale(self, factor: float) -> None:
        """For a level that is this many times as high."""
        self.axes = self.axes * factor**_POWER

    def newton_step(self, level: float, with_cross_terms: bool) -> float:
        """On the quadratic through the stencil, whose principal axes become the next stencil's.

        Returns its least curvature, where that along the axes is 1.
        """
        changes = enumerate(self._changes_along(self.axes))
        ahead, behind = np.array([self._fit(k, level, *ends) for k, ends in changes]).T
        slopes, rises = (ahead - behind) / 2, np.maximum(np.abs(ahead + behind) / 2, level / 10)
        hessian = (
            self._correlations(slopes, rises, level) if with_cross_terms else np.eye(len(rises))
        )
        curvatures, turn = np.linalg.eigh(hessian)
        # Along these axes the quadratic is the level times |y|^2.
        whitening = (turn / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))).T
        whitening = whitening * np.sqrt(level / rises)
        axes = self._landscape.along_the_equalities(whitening @ self.axes)
        self._search_along(-(whitening @ slopes) / (2 * level) @ axes, level)
        self.axes = np.array([self._shortened(axis, _LONGEST_AXIS) for axis in axes])
        return float(curvatures[0])

    def random_step(self, level: float, ceiling: float, rng: np.random.Generator) -> Array:
        """Turn the axes at random, and bring each nearer to the level. The centre stays below the
        `ceiling`. This presumes no quadratic, so it also finds a valley between many kinks.

        Returns the changes in f at the ends of the axes.
        """
        turn = np.linalg.qr(rng.standard_normal((len(self.axes),) * 2))[0]
        axes = self._landscape.along_the_equalities(turn @ self.axes)
        changes = self._changes_along(axes)
        ahead, behind = np.minimum(changes, _WALL * level).T
        slopes, rises = (ahead - behind) / 2, np.maximum((ahead + behind) / 2, level / 10)
        trial = self._at(-slopes / (4 * np.maximum(rises, np.abs(slopes) / 2)) @ axes)
        if self._merit(trial) < ceiling:
            self.centre = trial
        axes *= np.clip(level / rises, 1 / _MOST_CHANGE, _MOST_CHANGE)[:, None] ** _POWER
        left, lengths, _ = np.linalg.svd(axes / self._first_sizes, full_matrices=False)
        self.axes = left.T @ axes * np.minimum(1.0, _FARTHEST / lengths)[:, None]
        return changes

    def reopen(self, level: float) -> None:
        """Random steps can shrink one direction to nothing, and the stencil is then blind to it."""
        axes, changes = self.axes.copy(), self._changes_along(self.axes)
        for axis, ends in zip(axes, changes, strict=True):
            while np.abs(ends).max() < level / _FIT:
                if not 0 < _MOST_CHANGE * np.abs(axis / self._sizes).max() < _LONGEST_AXIS:
                    break
                axis *= _MOST_CHANGE
                ends = self._changes_along(axis[None])[0]
        self.axes = axes

    def _fit(self, k: int, level: float, ahead: float, behind: float) -> tuple[float, float]:
        """Lengthen or shorten axis k. Takes and returns the changes at its two ends."""
        axis = self.axes[k]
        for _ in range(_REFITS - 1):
            rise = abs(ahead + behind) / 2
            if level / _FIT < rise < _FIT * level:
                break
            factor = 0.1 if rise == math.inf else max(level / max(rise, level / 100), 1e-3) ** 0.6
            axis = self._shortened(factor * axis, _LONGEST_AXIS)
            is_longest = np.abs(axis).max() < 1.01 * np.abs(self.axes[k]).max()
            if rise < level and (is_longest or abs(ahead - behind) > 30 * level):
                break
            self.axes[k], (ahead, behind) = axis, self._changes_along(axis[None])[0]
        return min(ahead, _WALL * level), min(behind, _WALL * level)

    def _correlations(self, slopes: Array, rises: Array, level: float) -> Array:
        """The quadratic's Hessian, scaled to 1 on its diagonal."""
        matrix = np.eye(len(self.axes))
        pairs = list(itertools.combinations(range(len(matrix)), 2))
        diagonals = (self.axes[i] + side * self.axes[j] for i, j in pairs for side in (1, -1))
        self._landscape.expect(self.centre.x + _DIAGONAL * each for each in diagonals)
        for i, j in pairs:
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
        merit, here = self._merit, self._merit(self.centre)
        step = self._shortened(step, _LONGEST_STEP)
        point = self._at(step)
        while merit(point) < here and np.abs(step / self._sizes).max() < _LONGEST_STEP / 2:
            if not merit(farther := self._at(2 * step)) < merit(point):
                break
            point, step = farther, 2 * step
        for _ in range(3):
            if merit(point) > here + UPHILL * level:
                point = self._at(step := step / 3)
        if merit(point) < here + UPHILL * level:
            self.centre = point
        if merit(self._landscape.lowest) < merit(self.centre) - UPHILL * level:
            self.centre = self._landscape.lowest

    def _shortened(self, offset: Array, most: float) -> Array:
        return offset / max(1.0, np.abs(offset / self._sizes).max() / most)

    def _changes_along(self, axes: Array) -> Array:
        """At both ends of each."""
        self._landscape.expect(self.centre.x + end for axis in axes for end in (axis, -axis))
        return np.array([[self._change(axis), self._change(-axis)] for axis in axes])

    def _change(self, offset: Array) -> float:
        return self._merit(self._at(offset)) - self._merit(self.centre)

    def _at(self, offset: Array) -> Point:
        return self._landscape.at(self.centre.x + offset)
