"""Keep a journal of the user's functions, and take a killed run back through it."""

from collections import deque
from typing import Any

import numpy as np
from scipy import sparse

import cutplane
from cutplane._support.checks import Array, as_floats
from cutplane._support.recheck import has_failed
from goldstein._evaluation.audit import Audit
from goldstein._evaluation.derivatives import Function, split_pair

# A query is taken for the recorded one if it misses that by this share of the step to it, or by
# this share of its size. Another machine's rounding then cannot build up along the run.
_OF_THE_STEP, _OF_THE_SIZE = 0.1, 1e-9


class Diverged(Exception):
    """The run has left the recorded path, with part of the journal still unused."""


class Replay:
    """With no journal it changes nothing."""

    def __init__(self, journal: cutplane.Journal | None = None) -> None:
        self._journal = journal
        calls = [] if journal is None else journal.calls
        # The points that the solver chose, as against those of differences.
        chosen = [call for call in calls if "perturbed" in call]
        # Journals of fits had no such marks up to c3501c5.
        chosen = chosen or [
            call | {"perturbed": False} for call in calls if call["function"] == "fun"
        ]
        self._ahead = deque((call["x"], call["perturbed"]) for call in chosen)
        self._path = [(call["x"], call["perturbed"]) for call in chosen if not has_failed(call)]
        self._behind = np.zeros(1)
        self._failures = {
            (call["function"], call["x"].tobytes()) for call in calls if has_failed(call)
        }
        self.audit = None if journal is None else Audit(journal)
        self.recalled: list[Array] = []  # the points that it has answered for the latest judgement
        self._has_written = False
        self._chosen: tuple[Array, bool] | None = None

    def follow(self, x: Array, perturbed: bool) -> Array:
        """The point to evaluate in place of x."""
        if self._ahead:
            recorded, was_perturbed = self._ahead.popleft()
            allowed = _OF_THE_STEP * np.linalg.norm(recorded - self._behind) * perturbed
            miss = np.linalg.norm(x - recorded) - _OF_THE_SIZE * np.linalg.norm(x)
            if was_perturbed != perturbed or miss > allowed:
                raise Diverged
            x = self._behind = recorded
        self._chosen = x, perturbed
        return x

    def may_answer(self, x: Array) -> bool:
        """Whether the value of f at x, or at the point that replaces it, could be on record."""
        if self._journal is None:
            return False
        return bool(self._ahead) or self._journal.recall("fun", x) is not None

    def abandon(self) -> list[tuple[Array, bool]]:
        """Follow the journal no further. Returns its points, and whether each was perturbed."""
        self._ahead.clear()
        return self._path

    def wrap(
        self, name: str, fun: Function, jac: Any, shape: tuple[int, ...], args: tuple[Any, ...]
    ) -> tuple[Function, Any]:
        """With no `jac`, `fun` returns the gradient too. One that is a string passes."""
        if self._journal is None:
            return fun, jac

        def bound(function: Function) -> Function:
            return lambda x: function(x.reshape(shape).copy(), *args)

        fun = self._journalled(name, bound(fun), ("value",) + ("gradient",) * (jac is None))
        if callable(jac):
            name = "jac" if name == "fun" else f"jac of {name}"
            jac = self._journalled(name, bound(jac), ("gradient",))
        return fun, jac

    def _journalled(self, name: str, function: Function, parts: tuple[str, ...]) -> Function:
        journal, audit = self._journal, self.audit
        assert journal is not None and audit is not None

        def fields(x: Array) -> dict[str, Any]:
            answers = split_pair(function(x)) if len(parts) == 2 else [function(x)]
            return {
                part: each if sparse.issparse(each) else as_floats(each, f"the {part} of {name}")
                for part, each in zip(parts, answers, strict=True)
            }

        def journalled(x: Array, *_: Any) -> Any:
            x = x.ravel()
            if (call := journal.recall(name, x)) is not None:
                self.recalled.append(x)
            else:
                if not self._has_written:
                    audit.before_writing()
                self._has_written, call = True, fields(x)
                is_chosen = name == "fun" and self._chosen and np.array_equal(x, self._chosen[0])
                marks = {"perturbed": self._chosen[1]} if is_chosen and self._chosen else {}
                if not (has_failed(call) and (name, x.tobytes()) in self._failures):
                    journal.write(name, x, **call, **marks)
            return tuple(call[part] for part in parts) if len(parts) == 2 else call[parts[0]]

        audit.functions[name] = fields
        return journalled

    def check_bounds(self, lower: Array, upper: Array) -> None:
        if self.audit is not None:
            self.audit.check_bounds(lower, upper)

    @property
    def remark(self) -> str:
        return "" if self._journal is None else self._journal.remark
