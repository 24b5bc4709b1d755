"""The affine minorants that an oracle has revealed."""

import numpy as np

from cutplane._methods.inexactness import Inexactness
from cutplane._support.checks import Array

# As a share of the terms in a cut.
_CLEARLY = 1e-11


class Planes:
    """The functions values[i] + slopes[i] . (x - points[i]), too high by errors[i] at most."""

    def __init__(self, dim: int, inexactness: Inexactness | None = None) -> None:
        self._table, self._size, self._dim = np.empty((16, 2 * dim + 1)), 0, dim
        self.inexactness = inexactness or Inexactness()

    def __len__(self) -> int:
        return self._size

    @property
    def values(self) -> Array:
        return self._table[: self._size, 0]

    @property
    def slopes(self) -> Array:
        return self._table[: self._size, 1 : self._dim + 1]

    @property
    def points(self) -> Array:
        return self._table[: self._size, self._dim + 1 :]

    @property
    def errors(self) -> Array:
        return self.inexactness.of(self.values)

    def copy(self) -> "Planes":
        """The same planes of the same oracle, to which others can be added apart."""
        twin = Planes(self._dim, self.inexactness)
        twin._table, twin._size = self._table.copy(), self._size
        return twin

    def emptied(self) -> "Planes":
        return Planes(self._dim, self.inexactness)

    def no_larger_than(self, point: Array) -> Array:
        """Which of the points are of about this one's size, or less."""
        return np.abs(self.points).max(axis=1) <= 4 * np.abs(point).max()

    def add(self, value: float, slope: Array, point: Array) -> None:
        if self._size == len(self._table):
            self._table = np.vstack([self._table, self._table])
        self._table[self._size] = np.concatenate([[value], slope, point])
        self._size += 1

    def at(self, x: Array) -> Array:
        return self.values + np.einsum("ij,ij->i", self.slopes, x - self.points)

    def exclude(self, x: Array) -> bool:
        """Whether one of them, as a cut, is clearly above 0 at x."""
        return bool(np.any(self.at(x) > self.errors + _CLEARLY * self.magnitudes(x)))

    def exclude_by_the_last(self, points: Array) -> Array:
        value, slope, point = self.values[-1], self.slopes[-1], self.points[-1]
        terms = abs(value) + (np.abs(points) + np.abs(point)) @ np.abs(slope)
        return value + (points - point) @ slope > self.inexactness.of(value) + _CLEARLY * terms

    def magnitudes(self, x: Array) -> Array:
        """The size of the terms in each plane's value at x, which sets its rounding error."""
        sizes = np.abs(self.points) + np.abs(x)
        return np.abs(self.values) + np.einsum("ij,ij->i", np.abs(self.slopes), sizes)

    def reconcile(self, value: float, slope: Array, point: Array) -> bool:
        """Whether a convex function, with plausible errors, has these planes and the new one."""
        above_new = self.at(point) - value
        above_old = value + (self.points - point) @ slope - self.values
        misses = np.maximum(above_new, above_old)
        if not np.any(misses > 0):
            return True
        own = abs(value) + (np.abs(self.points) + np.abs(point)) @ np.abs(slope)
        terms, sizes = self.magnitudes(point) + own, np.maximum(np.abs(self.values), abs(value))
        spread = float(np.ptp(np.append(self.values, value)))
        return self.inexactness.explains(misses, terms, sizes, spread, self.no_larger_than(point))
