"""Evaluate points side by side, before the solver asks for them.

The solver still takes the answers one at a time and in its own order. So its path, its counts and
its journal do not depend on the workers.
"""

import copy
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from typing import Any, TypeAlias

from cutplane._support.checks import Array
from cutplane._support.executors import portable

# Announces points that are about to be evaluated, whatever their values turn out to be.
Expect: TypeAlias = Callable[[Iterable[Array]], None]


def expect_nothing(points: Iterable[Array]) -> None:
    """For a function that has no workers."""


class Prefetcher:
    """It stands in for the user's function. A point that was not announced is evaluated here."""

    def __init__(self, fun: Callable[..., Any], executor: Executor) -> None:
        self._fun, self._executor = fun, executor
        self._tasks: dict[bytes, Future[tuple[Any, Exception | None]]] = {}

    def __len__(self) -> int:
        return len(self._tasks)

    def begin(self, x: Array, args: tuple[Any, ...]) -> None:
        if (key := x.tobytes()) not in self._tasks:
            self._tasks[key] = self._executor.submit(_work, self._fun, x.copy(), args, os.getpid())

    def __call__(self, x: Array, *args: Any) -> Any:
        if (task := self._tasks.get(key := x.tobytes())) is None:
            return self._fun(x, *args)
        answer, error = task.result()
        del self._tasks[key]
        if error is not None:
            raise error
        return answer

    def cancel(self) -> None:
        for task in self._tasks.values():
            task.cancel()


def _work(
    fun: Callable[..., Any], x: Array, args: tuple[Any, ...], home: int
) -> tuple[Any, Exception | None]:
    try:
        # A function may write each answer into the same array.
        return copy.copy(fun(x, *args)), None
    except Exception as error:
        return None, error if os.getpid() == home else portable(error)
