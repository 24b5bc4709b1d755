"""The one door to the user's functions: call, check, and keep the journal."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import pairwise
from typing import Any

import numpy as np

from cutplane._geometry.matrices import dense
from cutplane._journals.journal import Call, Journal
from cutplane._methods.answers import (
    Answer,
    Cut,
    Failure,
    Sum,
    aligned,
    checked_answer,
    checked_constraint,
)
from cutplane._methods.quadratic import Quadratic
from cutplane._support.checks import Array
from cutplane._support.labels import AnswerAxes
from cutplane._workers import Function, Team


class Oracles:
    """An answer that is in the journal is not asked for again."""

    def __init__(
        self, fun: Any, constraints: Any, axes: AnswerAxes, workers: Any, stack: ExitStack
    ) -> None:
        self._parts, self._rows, self._axes = _listed(fun), _listed(constraints), axes
        self.quadratics = {
            number: part._in_order(axes.variables)
            for number, part in enumerate(self._parts)
            if isinstance(part, Quadratic)
        }
        self._parts = [self.quadratics.get(number, part) for number, part in enumerate(self._parts)]
        if not self._parts:
            raise ValueError("fun is an empty list")
        self.names = (
            ["fun"] if callable(fun) else [f"component {k}" for k in range(len(self._parts))]
        )
        self._team = Team(self._parts, workers, stack)
        self.journal: Journal | None = None
        self.seconds = 0.0  # that the last call of the objective took

    @property
    def shape(self) -> dict[str, int]:
        return {"functions": len(self._parts), "constraints": len(self._rows)}

    def constraints(self, x: Array) -> list[Sum | Failure]:
        answers = []
        for number, function in enumerate(self._rows):
            if (call := self._recalled(name := f"constraint {number}", x)) is not None:
                answers.append(checked_constraint((call["value"], call["subgradient"]), x, name))
                continue
            answers.append(answer := self._constraint(function, x, name))
            self._write(name, x, answer)
        return answers

    def objective(self, x: Array) -> list[Answer]:
        """That of each function."""
        calls = [self._recalled(name, x) for name in self.names]
        answers = {number: _answer(call) for number, call in enumerate(calls) if call is not None}
        began = time.monotonic()
        answers |= self._asked(x, answers)
        self.seconds = time.monotonic() - began
        return [answers[number] for number in sorted(answers)]

    def has_objective(self, x: Array) -> bool:
        return any(self._recalled(name, x) is not None for name in self.names)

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
        others = [number for number, name in enumerate(self.names) if name not in wanted]
        answers: dict[str, Any] = {
            self.names[number]: answer for number, answer in self._asked(x, others, False).items()
        }
        for number, function in enumerate(self._rows):
            if (name := f"constraint {number}") in names:
                answers[name] = self._constraint(function, x, name)
        return {name: _fields(name, answer) for name, answer in answers.items()}

    def _constraint(self, function: Function, x: Array, name: str) -> Sum | Failure:
        return checked_constraint(aligned(function(x.copy()), self._axes, name), x, name)

    def _asked(self, x: Array, known: Iterable[int], write: bool = True) -> dict[int, Answer]:
        answers, errors = {}, {}
        wanted = sorted(set(range(len(self._parts))).difference(known))
        for number, answer, error, _ in self._team.outcomes(wanted, x):
            if error is not None:
                errors[number] = error
                continue
            name = self.names[number]
            answers[number] = checked_answer(aligned(answer, self._axes, name), x, name)
            if write:
                self._write(self.names[number], x, answers[number])
        if errors:
            if (name := self.names[min(errors)]) != "fun":
                with suppress(AttributeError):
                    errors[min(errors)].add_note(f"It was raised by {name} of fun.")
            raise errors[min(errors)]
        return answers

    def _recalled(self, name: str, x: Array) -> Call | None:
        return None if self.journal is None else self.journal.recall(name, x)

    def _write(self, name: str, x: Array, answer: Any) -> None:
        if self.journal is not None:
            self.journal.write(name, x, **_fields(name, answer))


def _fields(name: str, answer: Answer) -> dict[str, Any]:
    if isinstance(answer, Failure):
        return {"failure": answer.reason}
    if isinstance(answer, list):
        if len(answer) == 1:
            return answer[0]._asdict()
        normals, offsets = map(np.array, zip(*answer, strict=True))
        return {"normal": normals, "offset": offsets}
    values, slopes, gaps, gap = answer
    if not name.startswith("constraint"):
        return {"value": values, "subgradient": slopes, "gap": gap if np.all(gaps == gap) else gaps}
    if len(values) == 1:
        return {"value": values.item(), "subgradient": dense(slopes)[0]}
    return {"value": values, "subgradient": slopes}


def _answer(call: Call) -> Answer:
    if "normal" in call:
        return list(map(Cut, np.atleast_2d(call["normal"]), np.atleast_1d(call["offset"])))
    return checked_answer((call["value"], call["subgradient"], call["gap"]), call["x"])


def _listed(functions: Any) -> list[Function]:
    is_list = isinstance(functions, Iterable) and not callable(functions)
    listed = list(functions) if is_list else [functions]
    if not all(map(callable, listed)):
        raise TypeError("fun and each constraint must be functions x -> (value, subgradient)")
    return listed
