"""How far an oracle's planes can be trusted: as stated, or as their contradictions suggest."""

import numpy as np

from cutplane._support.checks import EPS, Array

# A contradiction within this many rounding errors of its terms says nothing about the oracle.
_ROUNDINGS = 64
# The true errors are taken to be up to this many times the largest contradiction seen.
_SAFETY = 4.0
# The first contradiction may be this many times too small by luck, so within that factor an
# inexact oracle is taken to be off by the share of its value that is usual among solvers.
_CHANCE_FACTOR, _USUAL = 100.0, 1e-7
# Contradictions under this share of the value are those of a simplex method, and are taken as seen.
_EXACT = 1e-10
# An inner solver may miss by this share of its value, or by this much in its own units.
_SOLVER_TOLERANCE = 1e-4
# Cancellation may leave this share of the largest value at points of about the same size.
_CANCELLATION = 1e-9


class Inexactness:
    """The errors of one oracle."""

    def __init__(self, stated: float | None = 0.0) -> None:
        self._stated = stated or 0.0
        self._misses: list[tuple[float, float]] = []  # each with the size of the values concerned
        self.is_doubtful = False  # whether it took cancellation to explain a miss

    @property
    def revisions(self) -> int:
        return len(self._misses)

    def allow_for_sums(self, terms: int) -> None:
        """From now on, each value is the sum of up to this many of the oracle's."""
        self._stated *= terms

    def of(self, values: Array | float) -> Array:
        """Misses among values far larger than these count only in proportion."""
        sizes = 10 * np.abs(values)
        errors = self._stated + 0 * sizes
        for miss, size in self._misses:
            seen = miss * np.minimum(1, (sizes + 1e3 * miss) / (size + miss))
            usual = np.minimum(_CHANCE_FACTOR * seen, _USUAL * np.abs(values)) * (
                miss > _EXACT * size
            )
            errors = np.maximum(errors, np.maximum(_SAFETY * seen, usual))
        return np.asarray(errors)

    def explains(
        self, misses: Array, terms: Array, sizes: Array, spread: float, nearby: Array
    ) -> bool:
        """Whether plausible errors let planes rise above values by `misses`. If so, note them.

        `terms` set the rounding error of each miss, and `sizes` are those of its values, which
        range over `spread`. `nearby` marks the misses at points no larger than the latest.
        """
        misses = misses - 2 * self._stated
        misses = np.where(misses > _ROUNDINGS * EPS * terms, misses, 0.0)
        if not misses.any():
            return True
        usual = _SOLVER_TOLERANCE * (sizes + min(1.0, 10 * spread)) + _CANCELLATION * terms
        if np.any(misses > usual + _CANCELLATION * sizes[nearby].max(initial=0.0)):
            return False
        self.is_doubtful |= bool(np.any(misses > usual))
        for k in {misses.argmax(), (misses / (sizes + misses + 1e-300)).argmax()}:
            miss = float(misses[k]) + self._stated / 2
            if not any(miss <= old and miss * size <= old * sizes[k] for old, size in self._misses):
                self._misses.append((miss, float(sizes[k])))
        return True
