"""Check that the calls in a journal are still those of the user's functions."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import cutplane
from cutplane._support.checks import Array
from cutplane._support.recheck import Call, Recheck, has_failed, points_to_check, refusal
from goldstein._status import Status

_LATE_POINTS = 6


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

    def before(self, lower: Array, upper: Array) -> None:
        """Each function's newest call, and its lowest."""
        if any(np.any((call["x"] < lower) | (call["x"] > upper)) for call in self._journal.calls):
            raise refusal(self._journal.path, "it has points outside the bounds")
        for name in self.functions:
            if not (calls := list(self._calls[name].values())):
                continue
            lowest = min(calls, key=lambda call: np.max(call.get("value", 0.0)))
            doubts = [self._doubt(call) for call in (lowest, calls[-1])]
            # At a kink, another machine may pick another gradient; but not at three points.
            if all(doubts) and (doubt := self._doubt(calls[len(calls) // 2])):
                raise refusal(self._journal.path, doubt)

    def after(self, result: Any) -> None:
        """The answer and the points of its certificate, the heaviest first."""
        if result.status == Status.INTERRUPTED:
            return
        if (proof := result.certificate) is not None:
            points = list(proof.points[np.argsort(-proof.weights)])
            rows = [] if proof.row_points is None else list(proof.row_points)
            turns = sorted([*enumerate(points), *enumerate(rows)], key=lambda turn: turn[0])
            points = [point for _, point in turns]
        else:  # a success by differences rests on all the values near its end
            late = [call["x"] for call in self._calls["fun"].values()] * bool(result.success)
            points = late[: len(late) // 2 : -1][:: 1 + len(late) // (2 * _LATE_POINTS)]
        for name in self.functions:
            if call := self._calls[name].get(result.x.tobytes()):
                self._doubt(call)
            keys = dict.fromkeys(point.tobytes() for point in points)
            recorded = [self._calls[name][key] for key in keys if key in self._calls[name]]
            for call in recorded:
                checked = sum(function == name for function, _ in self._checked)
                if checked >= points_to_check(len(self._calls[name])):
                    break
                if doubt := self._doubt(call):
                    raise refusal(self._journal.path, doubt)

    def _doubt(self, call: Call) -> str | None:
        """Raises if the value has changed. Says so if only the gradient has."""
        name, x = call["function"], call["x"]
        if (key := (name, x.tobytes())) not in self._checked:
            evaluate, others = partial(self.functions[name], x), list(self._calls[name].values())
            recheck = Recheck(call, others, evaluate, 1e-13 * np.abs(x).max())
            if not recheck.agrees("value"):
                raise refusal(self._journal.path, recheck.difference("value"))
            is_same = recheck.agrees("gradient")
            self._checked[key] = None if is_same else recheck.difference("gradient")
        return self._checked[key]
