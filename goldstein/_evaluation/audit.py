"""Check that the calls in a journal are still those of the user's functions."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

import cutplane
from cutplane._support.checks import Array
from cutplane._support.recheck import Call, Recheck, has_failed, refusal

# A recorded value may be this many of the run's own estimates of the noise from a fresh one.
_DEVIATIONS = 6.0


class Audit:
    def __init__(self, journal: cutplane.Journal) -> None:
        self._journal = journal
        # Each gives its answer at a point, as a journal would hold it.
        self.functions: dict[str, Callable[[Array], Call]] = {}
        self._calls: dict[str, dict[bytes, Call]] = defaultdict(dict)
        for call in journal.calls:
            if not has_failed(call):
                self._calls[call["function"]][call["x"].tobytes()] = call
        self._checked: dict[tuple[str, bytes], str | None] = {}

    def check_bounds(self, lower: Array, upper: Array) -> None:
        if any(np.any((call["x"] < lower) | (call["x"] > upper)) for call in self._journal.calls):
            raise refusal(self._journal.path, "it has points outside the bounds")

    def before_writing(self) -> None:
        """Each function's lowest call, since the journal may be another problem's."""
        for name in self.functions:
            if not (calls := list(self._calls[name].values())):
                continue
            lowest = min(calls, key=lambda call: np.max(call.get("value", 0.0)))
            # At a kink, another machine may pick another gradient; but not at three points.
            doubts = (self._doubt(call) for call in (lowest, calls[-1], calls[len(calls) // 2]))
            if all(doubts):
                raise refusal(self._journal.path, str(self._doubt(lowest)))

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
                if (doubt := self._doubt(call, noise * (name == "fun"))) and strictly:
                    raise refusal(self._journal.path, doubt)

    def _doubt(self, call: Call, noise: float = 0.0) -> str | None:
        """Raises if the value has changed. Says so if only the gradient has."""
        name, x = call["function"], call["x"]
        if (key := (name, x.tobytes())) not in self._checked:
            evaluate, others = partial(self.functions[name], x), list(self._calls[name].values())
            slack = 1e-13 * np.abs(x).max() + _DEVIATIONS * noise
            recheck = Recheck(call, others, evaluate, slack)
            if not recheck.agrees("value"):
                raise refusal(self._journal.path, recheck.difference("value"))
            is_same = recheck.agrees("gradient")
            self._checked[key] = None if is_same else recheck.difference("gradient")
        return self._checked[key]
