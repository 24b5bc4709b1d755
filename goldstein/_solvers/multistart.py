"""Independent runs from several starting points."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from goldstein._checks import Array, Seed, as_floats, whole_number
from goldstein._problem.derivatives import Function
from goldstein._progress import progress_bar
from goldstein._solvers.minimize import minimize
from goldstein._solvers.results import History, build_result
from goldstein._status import Status


def multistart(
    fun: Function,
    starts: Iterable[ArrayLike],
    *,
    workers: int | Executor = 1,
    progress: bool = False,
    rng: Seed = None,
    **options: Any,
) -> OptimizeResult:
    """Run `minimize` from each start. Returns the best result, with all of them in `.runs`.

    workers: a number of threads, any `concurrent.futures.Executor`, or a Dask `Client`. Threads
        help only if `fun` releases the GIL; otherwise pass a `ProcessPoolExecutor`. Each start has
        its own random stream, so the answer does not depend on the workers.

    The best run is the one with the lowest value. A start that raises has status FAILED, with the
    exception in `.error`; if they all raise, so does this function.
    """
    points = [as_floats(start, "each start") for start in starts]
    if not points:
        raise ValueError("starts is empty")
    seeds = np.random.default_rng(rng).integers(2**63, size=(len(points), 2)).tolist()
    runs: list[OptimizeResult] = []
    with ExitStack() as stack:
        bar = stack.enter_context(progress_bar(progress, len(points), "start"))
        executor, futures = _executor(workers, stack), []
        try:
            if executor is not None:
                futures = [
                    executor.submit(_run, fun, *job, options)
                    for job in zip(points, seeds, strict=True)
                ]
            for index, point in enumerate(points):
                run = (
                    _collect(futures[index], point)
                    if futures
                    else _run(fun, point, seeds[index], options)
                )
                runs.append(run)
                if run.status == Status.INTERRUPTED:
                    raise KeyboardInterrupt
                if bar is not None:
                    bar.update()
        except KeyboardInterrupt:
            for index in range(len(runs), len(points)):
                finished = futures and not futures[index].cancel() and futures[index].done()
                runs.append(
                    _collect(futures[index], points[index])
                    if finished
                    else _lost(points[index], KeyboardInterrupt())
                )
    return _best(runs)


def _executor(workers: Any, stack: ExitStack) -> Executor | None:
    if hasattr(workers, "get_executor"):  # a Dask client
        return workers.get_executor(pure=False)
    if hasattr(workers, "submit"):
        return workers
    if whole_number(workers, "workers") == 1:
        return None
    pool = ThreadPoolExecutor(int(workers))
    stack.callback(pool.shutdown, wait=False, cancel_futures=True)
    return pool


def _run(fun: Function, start: Array, seed: list[int], options: dict[str, Any]) -> OptimizeResult:
    try:
        return minimize(fun, start, rng=np.random.default_rng(seed), **options)
    except Exception as error:
        return _lost(start, error)


def _collect(future: Future[OptimizeResult], start: Array) -> OptimizeResult:
    try:
        return future.result()
    except Exception as error:  # the worker died, or something could not be pickled
        return _lost(start, error)


def _lost(start: Array, error: BaseException) -> OptimizeResult:
    status = Status.FAILED if isinstance(error, Exception) else Status.INTERRUPTED
    counts = {"nit": 0, "nfev": 0, "njev": 0}
    result = build_result(
        status, start, math.inf, **counts, certificate=None, history=History(), error=error
    )
    if status == Status.FAILED:
        result.message += f" {error!r}"
    return result


class Runs(list[OptimizeResult]):
    def __repr__(self) -> str:
        return f"<{len(self)} runs, {sum(run.success for run in self)} certified>"


def _best(runs: list[OptimizeResult]) -> OptimizeResult:
    best = min(runs, key=lambda run: (run.fun, not run.success))
    if "error" in best:
        raise best.error
    return OptimizeResult(best, runs=Runs(runs))
