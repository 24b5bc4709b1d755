"""Check that the calls in a journal are still those of the user's functions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import cutplane
from cutplane._support.checks import EPS, Array
from cutplane._support.recheck import Call, Recheck, has_failed, refusal
from goldstein._evaluation.failures import MOST_FLOATS

# A recorded value may be this many of the run's own estimates of the noise from a fresh one.
_DEVIATIONS = 6.0
# The points that are tried in the place of one that has failed are within this share of it.
_NEIGHBOURS = 2 * MOST_FLOATS * EPS


class _Difference(NamedTuple):
    part: str  # "value" or "gradient"
    text: str


class Audit:
    def __init__(self, journal: cutplane.Journal) -> None:
        self._journal = journal
        # Each gives its answer at a point, as a journal would hold it.
        self.functions: dict[str, Callable[[Array], Call]] = {}
        self._calls: dict[str, dict[bytes, Call]] = defaultdict(dict)
        for call in journal.calls:
            if not has_failed(call):
                self._calls[call["function"]][call["x"].tobytes()] = call
        self._checked: dict[tuple[str, bytes], _Difference | None] = {}

    def check_bounds(self, lower: Array, upper: Array) -> None:
        if any(np.any((call["x"] < lower) | (call["x"] > upper)) for call in self._journal.calls):
            raise refusal(self._journal.path, "it has points outside the bounds")

    def before_writing(self) -> None:
        """A few calls of each function, since the journal may be another problem's."""
        for name in self.functions:
            if not (calls := list(self._calls[name].values())):
                continue
            lowest = min(calls, key=lambda call: np.max(call.get("value", 0.0)))
            if name == "fun":
                self._refuse_if_changed(lowest)
            # At a kink another machine may pick another gradient, and a recorded call may have been
            # an isolated failure; but not at three points.
            if all(map(self._difference, (lowest, calls[-1], calls[len(calls) // 2]))):
                self._refuse_if_changed(lowest, strictly=True)

    def points(self) -> Array:
        """Of all the recorded calls."""
        return np.array([call["x"] for calls in self._calls.values() for call in calls.values()])

    def repeat(
        self,
        names: Iterable[str],
        points: Iterable[Array],
        noise: float = 0.0,
        strictly: bool = True,
    ) -> None:
        """Those of these calls that are on record. If `strictly`, gradients must agree too."""
        keys = dict.fromkeys(point.tobytes() for point in points)
        for name in names:
            for call in filter(None, map(self._calls[name].get, keys)):
                self._refuse_if_changed(call, noise * (name == "fun"), strictly)

    def _refuse_if_changed(self, call: Call, noise: float = 0.0, strictly: bool = False) -> None:
        difference = self._difference(call, noise)
        if difference is not None and (strictly or difference.part == "value"):
            raise refusal(self._journal.path, difference.text)

    def _difference(self, call: Call, noise: float = 0.0) -> _Difference | None:
        name, x = call["function"], call["x"]
        if (key := (name, x.tobytes())) not in self._checked:
            evaluate, others = partial(self.functions[name], x), list(self._calls[name].values())
            slack = 1e-13 * np.abs(x).max() + _DEVIATIONS * noise
            recheck = Recheck(call, others, evaluate, slack)
            part = next((each for each in ("value", "gradient") if not recheck.agrees(each)), None)
            # A constraint's failure was outvoted if a neighbour on record has the true value.
            beside = (Recheck(each, others, evaluate, slack) for each in self._neighbours(call))
            if part == "value" and name != "fun" and any(each.agrees("value") for each in beside):
                part = None
            self._checked[key] = _Difference(part, recheck.difference(part)) if part else None
        return self._checked[key]

    def _neighbours(self, call: Call) -> Iterator[Call]:
        """The other calls of its function at points a few floats away, or at the same."""
        for each in self._journal.calls:
            is_alike = each is not call and each["function"] == call["function"]
            if is_alike and np.allclose(each["x"], call["x"], rtol=_NEIGHBOURS, atol=0):
                yield each
