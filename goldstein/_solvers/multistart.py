"""Independent runs from several starting points."""

import math
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

import cutplane
from cutplane._support.checks import Array, Seed, as_floats
from cutplane._support.errors import JournalError
from cutplane._support.executors import executor_for, portable
from cutplane._support.progress import progress_bar
from goldstein._evaluation.derivatives import Function
from goldstein._evaluation.replay import opened
from goldstein._names.tree import names_of
from goldstein._solvers.minimize import minimize
from goldstein._solvers.options import Options, journal_forms
from goldstein._solvers.results import empty_result
from goldstein._status import Status


def multistart(
    fun: Function,
    starts: Iterable[Any],
    *,
    workers: int | Executor = 1,
    journal: str | os.PathLike[str] | cutplane.Journal | None = None,
    progress: bool = False,
    rng: Seed = None,
    **options: Any,
) -> OptimizeResult:
    """Run `minimize` from each start. Returns the best result, with all of them in `.runs`.

    Parameters
    ----------
    fun : callable
    starts : iterable of array_like, dict or pandas.Series
    workers : int, concurrent.futures.Executor or Dask Client
        A number means threads, which help only if `fun` releases the GIL; otherwise pass a
        ``ProcessPoolExecutor``. The answer does not depend on the workers.
    journal : str or path, optional
        As in `minimize`: one file for all the starts, which every worker must be able to reach.
    progress : bool
        Show a progress bar.
    rng : int or numpy.random.Generator, optional
        Each start gets its own stream from it.
    **options
        The keywords of `minimize`, such as `jac`, `bounds` and `constraints`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        The feasible run with the lowest value, or else the least infeasible one. ``runs`` has
        them all. A start that raised has status FAILED, with the exception in ``error``; if they
        all did, so does this function.

    Examples
    --------
    >>> import numpy as np, goldstein
    >>> fun = lambda x: (abs(x[0] ** 2 - 1) + x[0] / 2, 2 * x * np.sign(x**2 - 1) + 0.5)
    >>> goldstein.multistart(fun, [[1.1], [-1.1]], jac=True, rng=0).x.round(4)
    array([-1.])
    """
    points = [x if names_of(x) else as_floats(x, "each start") for x in starts]
    if not points:
        raise ValueError("starts is empty")
    if isinstance(options.get("constraints"), Iterator):  # every start must see them all
        options["constraints"] = list(options["constraints"])
    runs: list[OptimizeResult] = []
    with ExitStack() as stack:
        flat = [names.flat(x, "each start") if (names := names_of(x)) else x for x in points]
        identity = {"solver": "goldstein.multistart", "starts": flat}
        identity |= journal_forms(options.get("jac"), options.get("constraints"))
        journal, rng = opened(journal, identity, rng, stack)
        seeds = np.random.default_rng(rng).integers(2**63, size=(len(points), 2)).tolist()
        own = [options | {"journal": journal and journal.part(k)} for k in range(len(points))]
        jobs = [(fun, *job) for job in zip(points, seeds, own, strict=True)]
        advance = stack.enter_context(progress_bar(progress, len(points), "start"))
        executor, futures = executor_for(workers, stack), []
        try:
            if executor is not None:
                futures = [executor.submit(_run_elsewhere, os.getpid(), *job) for job in jobs]
            for index, point in enumerate(points):
                run = _collect(futures[index], point) if futures else _run(*jobs[index])
                if journal is not None and isinstance(run.get("error"), JournalError):
                    raise run.error
                runs.append(run)
                if run.status == Status.INTERRUPTED:
                    raise KeyboardInterrupt
                advance(1)
        except KeyboardInterrupt:
            for index, point in list(enumerate(points))[len(runs) :]:
                if futures and not futures[index].cancel() and futures[index].done():
                    runs.append(_collect(futures[index], point))
                else:
                    runs.append(_lost(point, KeyboardInterrupt()))
    return _best(runs, options.get("constraint_tol", Options.constraint_tol))


def _run(fun: Function, start: Array, seed: list[int], options: dict[str, Any]) -> OptimizeResult:
    try:
        return minimize(fun, start, rng=np.random.default_rng(seed), **options)
    except Exception as error:
        return _lost(start, error)


def _run_elsewhere(home: int, *job: Any) -> OptimizeResult:
    run = _run(*job)
    if "error" in run and os.getpid() != home:
        run.error = portable(run.error)
    return run


def _collect(future: Future[OptimizeResult], start: Array) -> OptimizeResult:
    try:
        return future.result()
    except Exception as error:  # the worker died, or something could not be pickled
        return _lost(start, error)


def _lost(start: Array, error: BaseException) -> OptimizeResult:
    status = Status.FAILED if isinstance(error, Exception) else Status.INTERRUPTED
    result = empty_result(status, start, maxcv=math.inf, error=error)
    if status == Status.FAILED:
        result.message += f" {error!r}"
    return result


class Runs(list[OptimizeResult]):
    def __repr__(self) -> str:
        return f"<{len(self)} runs, {sum(run.success for run in self)} certified>"


def _best(runs: list[OptimizeResult], tol: float) -> OptimizeResult:
    best = min(runs, key=lambda run: (max(run.maxcv, tol), run.fun, not run.success))
    if "error" in best:
        raise best.error
    return type(best)(best, runs=Runs(runs))
