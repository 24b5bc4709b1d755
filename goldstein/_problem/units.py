"""The sizes of the variables and of f, as the run itself shows them."""

import math
from collections import deque

import numpy as np

from goldstein._checks import Array
from goldstein._compiled import compiled
from goldstein._problem.tolerance import Tolerance

# Estimates within this factor of the median say nothing about units, and are evened out.
_ALIKE = 8.0
# A partial derivative that changes f this much less than another does is taken for rounding.
_UNSEEN = 1e-9
# f counts as at least this share of its change over one unit of x, for its minimum may be 0.
_LEAST_SIZE = 1e-2


class Units:
    """Estimates from the iterates. They follow any change of the user's units.

    A variable's unit lies between the largest value that it has had, and the distance over which
    its steepest slope would change f as much as any variable's value does.
    """

    def __init__(self, x0: Array, stated: Array | None) -> None:
        self._stated, self._extents, self._slopes = stated, np.abs(x0), np.zeros(len(x0))
        self._start = np.abs(x0)
        self._recent: deque[Array] = deque(maxlen=12)
        self.first_value = math.nan
        self._sizes = stated  # kept, like their nearest powers of 2, until the estimates move
        self._powers: Array | None = None

    def observe(self, x: Array, gradient: Array) -> bool:
        """Take in a point on the way down. Returns whether the estimates may have moved."""
        self._recent.append(gradient)
        moved = _raise_maxima(self._extents, x) | _raise_maxima(self._slopes, gradient)
        if moved:
            self._sizes, self._powers = self._stated, None
        return moved

    @property
    def seen(self) -> Array:
        """Which variables have shown anything of their unit."""
        return (self._start > 0) | (self._slopes > 0) | (self._stated is not None)

    def sizes(self) -> Array:
        """The typical size of each variable."""
        if not self._recent:  # the first value may be yet to come
            return self._estimated() if self._stated is None else self._stated
        if self._sizes is None:
            self._sizes = self._estimated()
        return self._sizes

    def _estimated(self) -> Array:
        sizes = np.empty(len(self._start))
        known = _guess(sizes, self._start, self._extents, self._slopes, abs(self.first_value))
        if not known:
            return np.ones(len(sizes))
        ranked = np.sort(sizes)
        median = math.sqrt(ranked[known // 2]) * math.sqrt(ranked[(known - 1) // 2])
        _even_out(sizes, median, known)
        return sizes

    def tolerance(self, level: float, value: float) -> Tolerance:
        """What is `level` times the problem's own sizes, near the latest points."""
        if self._powers is None:
            self._powers = 2.0 ** np.rint(np.log2(self.sizes()))
        scale = self._powers.copy()
        steepest = _longest(np.array(self._recent) * scale)
        size = min(abs(value), max(self.first_value - value, steepest))
        size = max(size, _LEAST_SIZE * steepest) or 1.0
        return Tolerance(level * min(1.0, size / (steepest or size)), level * size, scale)

    def growth(self, x: Array) -> float:
        """How many times larger x has become."""
        return float(np.abs(x).max() / max(self._start.max(), 1.0))


@compiled
def _guess(sizes: Array, start: Array, extents: Array, slopes: Array, first_value: float) -> int:
    """Fill in each variable's own estimate, or inf. Returns how many have one."""
    change, steepest, known = 0.0, 0.0, 0
    for i in range(len(sizes)):
        change, steepest = max(change, extents[i] * slopes[i]), max(steepest, slopes[i])
    change = change or first_value or steepest
    for i in range(len(sizes)):
        size = change / slopes[i]
        # How far a variable has come from 0 shows only what unit it was given.
        if start[i] > 0:
            is_sloped = extents[i] * slopes[i] > _UNSEEN**2 * change
            size = math.sqrt(extents[i]) * math.sqrt(size) if is_sloped else extents[i]
        sizes[i] = size if size > 0 else math.inf
        known += sizes[i] < math.inf
    return known


@compiled
def _even_out(sizes: Array, median: float, known: int) -> None:
    """Keep only the estimates that are far from the median."""
    far_out = known
    for i in range(len(sizes)):
        far_out -= median / _ALIKE <= sizes[i] <= median * _ALIKE
    # The entries of a random vector have as many that are far out.
    is_chance = known > 12 and far_out < known / 4
    alike = _ALIKE * known * known if is_chance else _ALIKE
    for i in range(len(sizes)):
        is_kept = sizes[i] < median / alike or median * alike < sizes[i] < math.inf
        sizes[i] = min(max(sizes[i] if is_kept else median, 1e-100), 1e100)


def _longest(rows: Array) -> float:
    return math.sqrt((rows * rows).sum(axis=1).max())


@compiled
def _raise_maxima(maxima: Array, values: Array) -> bool:
    """Returns whether any of them has doubled. Smaller rises wait until they add up to that."""
    raised = False
    for i in range(len(maxima)):
        if abs(values[i]) > 2 * maxima[i]:
            maxima[i], raised = abs(values[i]), True
    return raised
