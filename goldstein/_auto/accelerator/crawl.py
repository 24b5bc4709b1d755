"""Tell when the plain steps crawl, and whether steps along a curved kink then do better."""

from collections import deque
from typing import NamedTuple

import numpy as np

from cutplane._support.checks import Array

# Progress is compared between two spans of this many calls for each variable, and this many more.
_CALLS_A_VARIABLE, _MORE_CALLS = 2, 6
# In a crawl, the second span gains at least this share of the first one's gain, and goes on in
# the same direction, within this cosine. At a vertex or a smooth minimum it gains far less.
_STEADY, _STRAIGHT = 0.2, 0.5
# On average about two planes of f are active, or more. In a smooth valley there is only one.
_KINKED = 1.8
# A corrected step costs a call for each piece. So for each piece beyond two, the crawl must be
# seen this many more times. It is looked for four times in a span.
_SIGHTINGS_A_PIECE = 4
# Steps along the kink are reviewed after this many spans, and must gain at this share of the
# crawl's rate. Or their gains must shrink to this share, which shows that they converge.
_REVIEW, _PAR, _CONVERGING = 2.0, 0.7, 0.2


class _Step(NamedTuple):
    x: Array
    value: float
    pieces: int


class Crawl:
    """`length` and `gain` are those of the last span, once a crawl has been found."""

    def __init__(self, dim: int) -> None:
        self._span = _CALLS_A_VARIABLE * dim + _MORE_CALLS
        self._path: deque[_Step] = deque(maxlen=2 * self._span + 1)
        self._sightings = 0
        self._pause, self._steps_to_wait = 1, 0
        self.length = self.gain = self._decay = 0.0
        self._reviewed, self._rate = (0.0, 0), 0.0

    def is_found(self, x: Array, value: float, pieces: int, calls: int) -> bool:
        """Takes the centre after each plain step."""
        self._path.append(_Step(x, value, pieces))
        self._steps_to_wait -= 1
        if len(self._path) <= 2 * self._span or self._steps_to_wait > 0:
            return False
        first, middle, last = self._path[0], self._path[self._span], self._path[-1]
        earlier_gain, self.gain = first.value - middle.value, middle.value - last.value
        if not self.gain > _STEADY * earlier_gain > 0:
            return False
        self._steps_to_wait = self._span // 4
        earlier, later = middle.x - first.x, last.x - middle.x
        self.length = float(np.linalg.norm(later))
        self._decay = min(self.gain / earlier_gain, 0.99)
        self._reviewed, self._rate = (value, calls), 0.0
        mean_pieces = np.mean([step.pieces for step in self._path])
        is_straight = earlier @ later > _STRAIGHT * np.linalg.norm(earlier) * self.length
        if not (is_straight and mean_pieces > _KINKED):
            return False
        self._sightings += 1
        return bool(self._sightings > _SIGHTINGS_A_PIECE * (mean_pieces - 2))

    def would_be_faster(self, value: float, calls: int) -> bool:
        """Than the steps along the kink, which have reached this value."""
        value_before, calls_before = self._reviewed
        spans = (calls - calls_before) / self._span
        if spans < _REVIEW:
            return False
        rate, last_rate = (value_before - value) / spans, self._rate
        self._reviewed, self._rate = (value, calls), rate
        crawled = self.gain * self._decay * (1 - self._decay**spans) / (1 - self._decay)
        return _CONVERGING * last_rate <= rate < _PAR * crawled / spans

    def forget(self, was_faster: bool) -> None:
        """After each spell along a kink that did not pay, it waits twice as long."""
        self._path.clear()
        self._sightings = 0
        self._pause = 2 * self._pause if was_faster else 1
        self._steps_to_wait = 2 * self._pause * self._span
