"""Threads, executors and Dask clusters, to which each function is sent once."""

import math
import os
import pickle
import time
import uuid
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any, NamedTuple

from cutplane._support.checks import Array
from cutplane._support.executors import executor_for, portable

Function = Callable[[Array], Any]

# Quick calls travel together, in tasks of about this many seconds.
_TASK_SECONDS = 0.5
# In a worker: the functions of the last few teams, by token and number.
_received: OrderedDict[str, dict[int, Function]] = OrderedDict()
_TEAMS_KEPT = 4


class Outcome(NamedTuple):
    number: int
    answer: Any
    error: Exception | None
    seconds: float


class Team:
    """Calls some functions side by side, all at one point."""

    def __init__(self, functions: Sequence[Function], workers: Any, stack: ExitStack) -> None:
        self._functions, self._token = dict(enumerate(functions)), uuid.uuid4().hex
        self._executor, self._seconds = executor_for(workers, stack), math.inf
        self._size = getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1
        # What stands for the functions in a task. With None, a worker asks for those that it lacks.
        self._handle: Any = None
        self._is_local = isinstance(self._executor, ThreadPoolExecutor)
        if hasattr(workers, "scatter"):
            self._size = max(sum(workers.nthreads().values()), 1)
            # As a task, it is made again if its worker is lost, and it wakes an adaptive cluster.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._handle = workers.submit(_Sealed, _pickled(self._functions), pure=False)
        stack.callback(_received.pop, self._token, None)

    def outcomes(self, numbers: Sequence[int], x: Array) -> Iterator[Outcome]:
        """In the order in which they finish. After an error, only the calls under way go on."""
        if self._executor is None:
            for number in numbers:
                yield (outcome := _outcome(number, self._functions[number], x))
                if outcome.error is not None:
                    return
            return
        tasks = {self._submit(batch, x, False): batch for batch in self._batches(numbers)}
        seconds = []
        try:
            while tasks:
                for task in wait(tasks, return_when=FIRST_COMPLETED).done:
                    batch = tasks.pop(task)
                    if (outcomes := task.result()) is None:
                        tasks[self._submit(batch, x, True)] = batch
                        continue
                    yield from outcomes
                    seconds += [outcome.seconds for outcome in outcomes]
                    if outcomes[-1].error is not None:
                        tasks = {t: b for t, b in tasks.items() if t.done() or not t.cancel()}
        finally:
            for task in tasks:
                task.cancel()
        self._seconds = max(seconds, default=self._seconds)

    def _batches(self, numbers: Sequence[int]) -> list[Sequence[int]]:
        """As many for each worker, so that none waits."""
        each = 1 if self._is_local else max(_TASK_SECONDS / max(self._seconds, 1e-9), 1)
        tasks = min(self._size * math.ceil(len(numbers) / each / self._size), len(numbers))
        return [numbers[first::tasks] for first in range(tasks)]

    def _submit(self, batch: Sequence[int], x: Array, send: bool) -> Future[list[Outcome] | None]:
        assert self._executor is not None
        parcel = self._handle
        if send or self._is_local:
            parcel = _Parcel({number: self._functions[number] for number in batch})
        token = None if self._is_local or self._handle is not None else self._token
        return self._executor.submit(_work, token, parcel, list(batch), x, os.getpid())


class _Parcel:
    """Opaque to Dask, which would look inside a dict."""

    def __init__(self, functions: dict[int, Function]) -> None:
        self.functions = functions


class _Sealed(_Parcel):
    """It goes from worker to worker as it was sent, without what its functions have cached."""

    def __init__(self, pickled: bytes) -> None:
        super().__init__(pickle.loads(pickled))
        self._pickled = pickled

    def __reduce__(self) -> tuple[type["_Sealed"], tuple[bytes]]:
        return _Sealed, (self._pickled,)


def _pickled(functions: dict[int, Function]) -> bytes:
    import cloudpickle  # comes with Dask

    return bytes(cloudpickle.dumps(functions))


def _work(
    token: str | None, parcel: _Parcel | None, batch: list[int], x: Array, home: int
) -> list[Outcome] | None:
    """None if this worker has not been sent the functions."""
    functions = {} if parcel is None else parcel.functions
    if token is not None:
        kept = _received.setdefault(token, {})
        kept.update(functions)
        functions = kept
        while len(_received) > _TEAMS_KEPT:
            _received.popitem(last=False)
    if not all(number in functions for number in batch):
        return None
    outcomes = []
    for number in batch:
        outcomes.append(outcome := _outcome(number, functions[number], x))
        if outcome.error is not None:
            if os.getpid() != home:
                outcomes[-1] = outcome._replace(error=portable(outcome.error))
            break
    return outcomes


def _outcome(number: int, function: Function, x: Array) -> Outcome:
    start = time.perf_counter()
    try:
        return Outcome(number, function(x.copy()), None, time.perf_counter() - start)
    except Exception as error:
        return Outcome(number, None, error, 0.0)
