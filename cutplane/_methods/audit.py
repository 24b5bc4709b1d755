"""Check that the calls in a journal are still those of a convex problem's functions."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cutplane._geometry.matrices import dense
from cutplane._journals.journal import Journal
from cutplane._methods.domain import Domain
from cutplane._methods.results import MinimizeResult
from cutplane._support.checks import Array
from cutplane._support.recheck import Call, Recheck, has_failed, points_to_check, refusal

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
        self._checked: set[bytes] = set()

    def before(self, functions: int) -> None:
        """The best point at which all the objective's functions answered, and the newest."""
        is_inside = np.asarray(self._domain.body.contains(self._points))
        if not len(inside := self._points[is_inside]):
            if len(self._points):
                raise refusal(self._journal.path, "none of its points is in the body")
            return

        def total(x: Array) -> float:
            calls = [call for call in self._by_point[x.tobytes()] if _is_objective(call)]
            values = [np.sum(call["value"]) for call in calls if "value" in call]
            return sum(values) if len(values) == functions else np.inf

        for x in (min(inside, key=total), inside[-1]):
            self._check(x, x)

    def after(self, result: MinimizeResult, queries: Sequence[Array]) -> None:
        """Those that the result rests on. `queries` has the point of each row of its weights."""
        weights = result.weights.max(axis=1, initial=0.0)
        heaviest = [queries[k] for k in np.argsort(-weights) if weights[k] > 0]
        cuts = sorted(self._tight_cuts(result.x), key=lambda pair: pair[0])
        tight = [x for _, x in cuts[: self._domain.dim + 1]]
        # By turns, so that neither kind uses up the allowance.
        turns = [*enumerate(heaviest), *enumerate(tight)]
        wanted = [result.x, *(x for _, x in sorted(turns, key=lambda turn: turn[0]))]
        most = points_to_check(len(self._points))
        for x in wanted:
            if len(self._checked) < most and self._domain.body.contains(x):
                self._check(x, result.x)

    def _tight_cuts(self, x: Array) -> list[tuple[float, Array]]:
        """How far x is inside each recorded cut, and where that was made."""
        found = []
        for call in (call for calls in self._by_name.values() for call in calls):
            if "normal" in call:
                normals = np.atleast_2d(call["normal"])
                room = call["offset"] - normals @ x
            elif not _is_objective(call) and np.max(call["value"]) > 0:
                normals = np.atleast_2d(dense(call["subgradient"]))
                room = -call["value"] - normals @ (x - call["x"])
            else:
                continue
            found.append((np.min(room / (np.linalg.norm(normals, axis=1) + 1e-300)), call["x"]))
        return found

    def _check(self, x: Array, answer: Array) -> None:
        if (key := x.tobytes()) in self._checked or key not in self._by_point:
            return
        self._checked.add(key)
        calls = self._by_point[key]
        fresh = self._evaluate([call["function"] for call in calls], x)
        for call in calls:
            self._compare(call, fresh[call["function"]], answer)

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


def _is_objective(call: Call) -> bool:
    return not call["function"].startswith("constraint")


def _rows(slopes: Any, dim: int) -> Array:
    return np.reshape(dense(slopes), (-1, dim))
