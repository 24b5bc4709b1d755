"""Check that the calls in a journal are still those of a convex problem's functions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from cutplane._geometry.matrices import dense
from cutplane._journals.journal import Journal
from cutplane._methods.domain import Domain
from cutplane._support.checks import Array
from cutplane._support.recheck import Call, Recheck, has_failed, refusal

# Evaluates the functions of these names at x, and gives each answer as a journal would hold it.
Evaluate = Callable[[Sequence[str], Array], dict[str, Call]]

# A probe goes this share of the way across the recorded points.
_PROBE = 1e-4


class Audit:
    def __init__(self, journal: Journal, domain: Domain, evaluate: Evaluate, error: float) -> None:
        self._journal, self._domain, self._evaluate, self._error = journal, domain, evaluate, error
        self._by_point: dict[bytes, list[Call]] = defaultdict(list)
        self._by_name: dict[str, list[Call]] = defaultdict(list)
        for call in journal.calls:
            if not has_failed(call):
                self._by_point[call["x"].tobytes()].append(call)
                self._by_name[call["function"]].append(call)
        points = np.array([calls[0]["x"] for calls in self._by_point.values()])
        self._points = points.reshape(-1, domain.dim)
        self._checked: set[tuple[str, bytes]] = set()
        if len(self._points) and not np.any(domain.body.contains(self._points)):
            raise refusal(journal.path, "none of its points is in the body")

    def before(self, best: Array) -> None:
        """Before the run adds to the journal, which may be another problem's."""
        self.after(best, [])

    def after(self, answer: Array, used: Iterable[tuple[str | None, Array]]) -> None:
        """Every call at the answer, and those `used`. None names the functions that gave cuts."""
        names = defaultdict(set)
        names[answer.tobytes()] = {call["function"] for call in self._by_point[answer.tobytes()]}
        for name, x in used:
            cutters = {call["function"] for call in self._by_point[x.tobytes()] if "normal" in call}
            names[x.tobytes()] |= cutters if name is None else {name}
        for key, wanted in names.items():
            calls = [call for call in self._by_point[key] if call["function"] in wanted]
            self._check(
                [call for call in calls if (call["function"], key) not in self._checked], answer
            )

    def _check(self, calls: list[Call], answer: Array) -> None:
        """They are all at one point."""
        if not calls:
            return
        fresh = self._evaluate([call["function"] for call in calls], calls[0]["x"])
        for call in calls:
            self._compare(call, fresh[call["function"]], answer)
            self._checked.add((call["function"], call["x"].tobytes()))

    def _compare(self, call: Call, fresh: Call, answer: Array) -> None:
        name, first = call["function"], [fresh]

        def evaluate() -> Call:
            return first.pop() if first else self._evaluate([name], call["x"])[name]

        slack = 2 * self._error + max(np.max(each.get("gap", 0.0)) for each in (call, fresh))
        recheck = Recheck(call, self._by_name[name], evaluate, slack)
        # An inner solver may choose other duals, so only an old one that is now false is refused.
        if not recheck.agrees("value"):
            key = "value"
        elif "value" in call:
            key = "subgradient"
            if recheck.agrees(key) or self._plane_holds(call, fresh, recheck.allowance("value")):
                return
        else:
            key = "offset" if recheck.agrees("normal") else "normal"
            if recheck.agrees(key) or (key == "normal" and self._cuts_hold(call, answer)):
                return
        raise refusal(self._journal.path, recheck.difference(key))

    def _plane_holds(self, call: Call, fresh: Call, allowance: Any) -> bool:
        """Probe where the old plane rises fastest above the new one."""
        old, x = _rows(call["subgradient"], self._domain.dim), call["x"]
        if (new := _rows(fresh["subgradient"], self._domain.dim)).shape != old.shape:
            return False
        changes = (old - new) * self._widths
        way = changes[np.abs(changes).max(axis=1).argmax()]
        y = self._domain.admit(x + _PROBE * self._widths * way / (np.abs(way).max() or 1.0))
        there = self._evaluate([call["function"]], y)[call["function"]]
        if "value" not in there:
            return True
        ceiling = there["value"] + there.get("gap", 0.0) + allowance
        return bool(np.all(call["value"] + old @ (y - x) <= ceiling))

    def _cuts_hold(self, call: Call, answer: Array) -> bool:
        """Probe just beyond each old cut, next to the answer."""
        normals = np.atleast_2d(call["normal"])
        for normal, offset in zip(normals, np.atleast_1d(call["offset"]), strict=True):
            way = normal * self._widths**2
            beyond = offset - normal @ answer + _PROBE * np.linalg.norm(normal * self._widths)
            y = self._domain.admit(answer + beyond / (normal @ way) * way)
            there = self._evaluate([call["function"]], y)[call["function"]]
            if normal @ y > offset and "normal" not in there:
                return False
        return True

    @property
    def _widths(self) -> Array:
        widths = np.ptp(self._points, axis=0)
        return np.where(widths > 0, widths, np.abs(self._points).max(initial=1.0))


def _rows(slopes: Any, dim: int) -> Array:
    return np.reshape(dense(slopes), (-1, dim))
