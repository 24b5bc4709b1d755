"""The affine minorants that an oracle has revealed."""

import numpy as np

from cutplane._checks import Array

# Oracles often solve a subproblem, so their answers are trusted only this far.
_ORACLE_ACCURACY = 1e-9


class Planes:
    """The functions x -> values[i] + slopes[i] . (x - points[i])."""

    def __init__(self, dim: int) -> None:
        self._table, self._size, self._dim = np.empty((16, 2 * dim + 1)), 0, dim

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

    def add(self, value: float, slope: Array, point: Array) -> None:
        if self._size == len(self._table):
            self._table = np.vstack([self._table, self._table])
        self._table[self._size] = np.concatenate([[value], slope, point])
        self._size += 1

    def at(self, x: Array) -> Array:
        return self.values + np.einsum("ij,ij->i", self.slopes, x - self.points)

    def magnitudes(self, x: Array) -> Array:
        """The size of the terms in each plane's value at x, which sets its rounding error."""
        sizes = np.abs(self.points) + np.abs(x)
        return np.abs(self.values) + np.einsum("ij,ij->i", np.abs(self.slopes), sizes)

    def contradict(self, value: float, slope: Array, point: Array, slack: float) -> bool:
        """Whether no convex function has these planes and the new one as its tangents."""
        above_new = self.at(point) - value
        above_old = value + (self.points - point) @ slope - self.values
        excess = np.maximum(above_new, above_old) - slack
        if not np.any(excess > 0):
            return False
        own = abs(value) + (np.abs(self.points) + np.abs(point)) @ np.abs(slope)
        return bool(np.any(excess > _ORACLE_ACCURACY * (self.magnitudes(point) + own)))
