"""Which method chooses the queries: the level method while it keeps pace, and then the centroid."""

import math

import numpy as np

from cutplane._methods.centroid import CentroidMethod
from cutplane._methods.level import LevelMethod
from cutplane._methods.record import Record
from cutplane._methods.results import Status
from cutplane._support.checks import Array

# Above this dimension sampling costs more than it can save.
_SAMPLED = 100
# There, the run ends when the level method has failed this often to find a step.
_FAILED_STEPS = 10


class Strategy:
    """The level method earns d / 2 + 2 calls each time it halves the gap, and can save 3 d + 20.

    So it spends O(d log 1/tol) calls at most, and the centre of gravity's bound holds for both.
    """

    def __init__(self, record: Record, method: str, rng: np.random.Generator) -> None:
        if method not in ("auto", "centroid"):
            raise ValueError(f'method must be "auto" or "centroid", not {method!r}')
        self._record, self._rng, self._level = record, rng, LevelMethod(record, rng)
        self._centroid: CentroidMethod | None = None
        dim = record.domain.dim
        self._calls_per_halving, self._savings = dim / 2 + 2, 3.0 * dim + 20
        self._credit, self._gap, self._box = self._savings, np.inf, self._level.box
        self._failed_steps = 0
        if method == "centroid":
            self._centroid = CentroidMethod(record, rng)

    def propose(self) -> Array | Status:
        if self._centroid is None:
            level, is_small = self._level, self._record.domain.dim <= _SAMPLED
            following = level.propose()
            if isinstance(following, Status):
                return following
            if following is not None and (self._keeps_pace() or not is_small):
                return following
            # Only the centroid's search can find equalities among the cuts.
            if not (is_small or level.cuts_leave_no_interior):
                self._failed_steps += 1
                can_retry = self._record.is_feasible and self._failed_steps <= _FAILED_STEPS
                return level.nearby() if can_retry else Status.PRECISION_LIMIT
            self._centroid = CentroidMethod(self._record, self._rng)
            if (status := self._record.verdict()) is not None:
                return status
        return self._centroid.propose()

    def raise_bound(self) -> None:
        (self._centroid or self._level).raise_bound()

    def violated(
        self, rows: list[tuple[float, Array, int]], x: Array
    ) -> list[tuple[float, Array, int]]:
        """Those of the constraints' values, slopes and numbers that the method should cut by."""
        rows = [row for row in rows if row[0] > 0]
        if self._centroid is None:
            return rows
        search = self._centroid.search

        def depth(row: tuple[float, Array, int]) -> float:
            width = float(np.linalg.norm(row[1] @ search.region.axes))
            return row[0] / width if width else np.inf

        return sorted((row for row in rows if not search.is_rounding(*row[:2], x)), key=depth)[-1:]

    def _keeps_pace(self) -> bool:
        gap, before = self._level.gap, self._gap
        halvings = math.log2(before / gap) if 0 < gap < np.inf and before < np.inf else 0.0
        # A larger gap comes of a larger box, of which there are few.
        earned = (
            self._calls_per_halving * abs(halvings)
            if halvings > 0 or self._level.box is not self._box
            else 0.0
        )
        self._credit = min(self._credit + earned, self._savings) - 1
        self._gap = gap if self._level.box is not self._box else min(gap, before)
        self._box = self._level.box
        return self._credit >= 0
