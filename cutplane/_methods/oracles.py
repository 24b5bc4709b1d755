"""The one door to the user's functions: call, check, and keep the journal."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import pairwise
from typing import Any

import numpy as np

from cutplane._journals.journal import Call, Journal
from cutplane._methods.answers import (
    Answer,
    Cut,
    Failure,
    Sum,
    aligned,
    checked_answer,
    checked_constraint,
    joined,
)
from cutplane._support.checks import Array
from cutplane._support.labels import AnswerAxes
from cutplane._workers import Function, Team


class Oracles:
    """An answer that is in the journal is not asked for again."""

    def __init__(self, fun: Any, constraints: Any, workers: Any, stack: ExitStack) -> None:
        self._parts, self._rows = _listed(fun), _listed(constraints)
        if not self._parts:
            raise ValueError("fun is an empty list")
        self._names = (
            ["fun"] if callable(fun) else [f"component {k}" for k in range(len(self._parts))]
        )
        self._team = Team(self._parts, workers, stack)
        self.journal: Journal | None = None
        self.axes = AnswerAxes(None)
        self.queries: list[Array] = []  # of the objective

    @property
    def shape(self) -> dict[str, int]:
        return {"functions": len(self._parts), "constraints": len(self._rows)}

    def constraints(self, x: Array) -> list[tuple[float, Array] | Failure]:
        answers: list[tuple[float, Array] | Failure] = []
        for number, function in enumerate(self._rows):
            name = f"constraint {number}"
            if (call := self._recalled(name, x)) is not None:
                answers.append((call["value"], call["subgradient"]))
                continue
            answers.append(answer := self._constraint(function, x, name))
            self._write(name, x, answer)
        return answers

    def objective(self, x: Array) -> Sum | Failure | list[Cut]:
        calls = [self._recalled(name, x) for name in self._names]
        answers = {number: _answer(call) for number, call in enumerate(calls) if call is not None}
        answers |= self._asked(x, answers)
        self.queries.append(x)
        return joined([answers[number] for number in sorted(answers)])

    def has_objective(self, x: Array) -> bool:
        return any(self._recalled(name, x) is not None for name in self._names)

    def recorded_points(self) -> Iterator[Array]:
        """After a failure the solver only steps back, so of several in a row one is tried again."""
        calls = [] if self.journal is None else self.journal.calls
        points = {call["x"].tobytes(): call["x"] for call in calls}
        last = {(call["function"], call["x"].tobytes()): call for call in calls}
        failed = {key for (_, key), call in last.items() if "failure" in call}
        for before, key in pairwise([b"", *points]):
            if not (before in failed and key in failed):
                yield points[key]

    def afresh(self, names: Sequence[str], x: Array) -> dict[str, Any]:
        """The answers of these functions, as a journal would hold them. It is not consulted."""
        wanted = set(names)
        others = [number for number, name in enumerate(self._names) if name not in wanted]
        answers: dict[str, Any] = {
            self._names[number]: answer for number, answer in self._asked(x, others, False).items()
        }
        for number, function in enumerate(self._rows):
            if (name := f"constraint {number}") in names:
                answers[name] = self._constraint(function, x, name)
        return {name: _fields(answer) for name, answer in answers.items()}

    def _constraint(self, function: Function, x: Array, name: str) -> tuple[float, Array] | Failure:
        return checked_constraint(aligned(function(x.copy()), self.axes, name), x, name)

    def _asked(self, x: Array, known: Iterable[int], write: bool = True) -> dict[int, Answer]:
        answers, errors = {}, {}
        wanted = sorted(set(range(len(self._parts))).difference(known))
        for number, answer, error, _ in self._team.outcomes(wanted, x):
            if error is not None:
                errors[number] = error
                continue
            name = self._names[number]
            answers[number] = checked_answer(aligned(answer, self.axes, name), x, name)
            if write:
                self._write(self._names[number], x, answers[number])
        if errors:
            if (name := self._names[min(errors)]) != "fun":
                with suppress(AttributeError):
                    errors[min(errors)].add_note(f"It was raised by {name} of fun.")
            raise errors[min(errors)]
        return answers

    def _recalled(self, name: str, x: Array) -> Call | None:
        return None if self.journal is None else self.journal.recall(name, x)

    def _write(self, name: str, x: Array, answer: Any) -> None:
        if self.journal is not None:
            self.journal.write(name, x, **_fields(answer))


def _fields(answer: Any) -> dict[str, Any]:
    if isinstance(answer, Sum):
        is_one = np.all(answer.gaps == answer.gap)
        gap = answer.gap if is_one else answer.gaps
        return {"value": answer.values, "subgradient": answer.slopes, "gap": gap}
    if isinstance(answer, Failure):
        return {"failure": answer.reason}
    names = ("normal", "offset") if isinstance(answer, Cut) else ("value", "subgradient")
    return dict(zip(names, answer, strict=True))


def _answer(call: Call) -> Answer:
    if "normal" in call:
        return Cut(call["normal"], call["offset"])
    return checked_answer((call["value"], call["subgradient"], call["gap"]), call["x"])


def _listed(functions: Any) -> list[Function]:
    is_list = isinstance(functions, Iterable) and not callable(functions)
    listed = list(functions) if is_list else [functions]
    if not all(map(callable, listed)):
        raise TypeError("fun and each constraint must be functions x -> (value, subgradient)")
    return listed
