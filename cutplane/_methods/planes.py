"""The affine minorants that an oracle has revealed, and how far they can be trusted."""

import numpy as np

from cutplane._checks import EPS, Array

# A contradiction within this many rounding errors of its terms says nothing about the oracle.
_ROUNDINGS = 64
# The true errors are taken to be up to this many times the largest contradiction seen.
_SAFETY = 4.0
# The first contradiction may be this many times too small by luck, so within that factor an
# inexact oracle is taken to be off by the share of its value that is usual among solvers.
_LUCK, _USUAL = 100.0, 1e-7
# Contradictions under this share of the value are those of a simplex method, and are taken as seen.
_EXACT = 1e-10
# An inner solver may miss by this share of its value, or by this much in its own units.
_SOLVER_TOLERANCE = 1e-4
# Cancellation may leave this share of the largest value at points of about the same size.
_CANCELLATION = 1e-9


class Planes:
    """The functions values[i] + slopes[i] . (x - points[i]), too high by errors[i] at most.

    With no `stated` error, errors are inferred from the planes' contradictions.
    """

    def __init__(self, dim: int, stated: float | None = 0.0) -> None:
        self._table, self._size, self._dim = np.empty((16, 2 * dim + 1)), 0, dim
        self._stated = stated
        self._misses: list[tuple[float, float]] = []  # each with the size of the values concerned
        self.is_doubtful = False  # whether it took cancellation to explain a miss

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
        return self.error_of(self.values)

    def error_of(self, values: Array | float) -> Array:
        """Misses among values far larger than these count only in proportion."""
        sizes = 10 * np.abs(values)
        errors = (self._stated or 0.0) + 0 * sizes
        for miss, size in self._misses:
            seen = miss * np.minimum(1, (sizes + 1e3 * miss) / (size + miss))
            usual = np.minimum(_LUCK * seen, _USUAL * np.abs(values)) * (miss > _EXACT * size)
            errors = np.maximum(errors, np.maximum(_SAFETY * seen, usual))
        return np.asarray(errors)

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

    def reconcile(self, value: float, slope: Array, point: Array) -> bool:
        """Whether a convex function, with plausible errors, has these planes and the new one."""
        above_new = self.at(point) - value
        above_old = value + (self.points - point) @ slope - self.values
        misses = np.maximum(above_new, above_old) - 2 * (self._stated or 0.0)
        if not np.any(misses > 0):
            return True
        own = abs(value) + (np.abs(self.points) + np.abs(point)) @ np.abs(slope)
        terms, sizes = self.magnitudes(point) + own, np.maximum(np.abs(self.values), abs(value))
        misses = np.where(misses > _ROUNDINGS * EPS * terms, misses, 0.0)
        if not misses.any():
            return True
        spread = np.ptp(np.append(self.values, value))
        usual = _SOLVER_TOLERANCE * (sizes + min(1.0, 10 * spread)) + _CANCELLATION * terms
        alike = np.abs(self.points).max(axis=1) <= 4 * np.abs(point).max()
        if np.any(misses > usual + _CANCELLATION * sizes[alike].max(initial=0.0)):
            return False
        self.is_doubtful |= bool(np.any(misses > usual))
        for k in {misses.argmax(), (misses / (sizes + misses + 1e-300)).argmax()}:
            miss = float(misses[k]) + (self._stated or 0.0) / 2
            if not any(miss <= old and miss * size <= old * sizes[k] for old, size in self._misses):
                self._misses.append((miss, float(sizes[k])))
        return True
