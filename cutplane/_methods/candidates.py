"""Which of the points where the objective was finite may be the answer."""

import numpy as np

from cutplane._support.checks import Array


class Candidates:
    """Numbered in order. A ceiling is the most that a value can be, or inf if it is ruled out."""

    def __init__(self, integers: Array | None) -> None:
        self._integers, self.is_relaxed = integers, True
        self._ceilings: list[float] = []
        self._whole: list[bool] = []
        self._trusted: list[bool] = []
        self._best_of_all: int | None = None
        self.best_whole: int | None = None

    @property
    def best(self) -> int | None:
        return self._best_of_all if self.is_relaxed else self.best_whole

    def ceiling(self, index: int | None) -> float:
        return np.inf if index is None else self._ceilings[index]

    def eligible(self) -> Array:
        """The ceilings, with inf for any point that cannot be `best`."""
        return np.where(self.is_relaxed or self._whole, self._ceilings, np.inf)

    def is_whole(self, x: Array) -> bool:
        return self._integers is None or not np.any(x[self._integers] % 1)

    def add(self, x: Array, ceiling: float, is_trusted: bool) -> None:
        self._ceilings.append(ceiling)
        self._whole.append(self.is_whole(x))
        self._trusted.append(is_trusted)
        self._consider(len(self._ceilings) - 1)

    def exclude(self, is_cut_off: Array, is_trusted: bool) -> None:
        """One oracle's cut may graze a point that it has accepted, so two trusted answers stand."""
        cut_off = np.flatnonzero(is_cut_off).tolist()
        ruled_out = [k for k in cut_off if not (is_trusted and self._trusted[k])]
        for index in ruled_out:
            self._ceilings[index] = np.inf
        if self._best_of_all in ruled_out or self.best_whole in ruled_out:
            self._best_of_all = self.best_whole = None
            for index in range(len(self._ceilings)):
                self._consider(index)

    def _consider(self, index: int) -> None:
        if self._ceilings[index] < self.ceiling(self._best_of_all):
            self._best_of_all = index
        if self._whole[index] and self._ceilings[index] < self.ceiling(self.best_whole):
            self.best_whole = index
