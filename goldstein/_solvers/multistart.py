"""Independent runs from several starting points."""

import inspect
import math
import os
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from contextlib import ExitStack
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

import cutplane
from cutplane._support.checks import Array, Seed, as_floats
from cutplane._support.errors import JournalError
from cutplane._support.executors import executor_for, portable
from goldstein._evaluation.derivatives import Function
from goldstein._names.tree import names_of
from goldstein._run.call import Call, journal_forms, opened_call
from goldstein._run.options import OF_THE_PAPER, Options
from goldstein._run.results import empty_result, rank
from goldstein._solvers.fit import fit
from goldstein._solvers.minimax import minimax
from goldstein._solvers.minimize import minimize
from goldstein._status import Status

_SOLVERS = (minimize, fit, minimax)


def multistart(
    fun: Function,
    starts: Iterable[Any],
    *,
    solver: Callable[..., OptimizeResult] = minimize,
    workers: int | Executor = 1,
    journal: str | os.PathLike[str] | cutplane.Journal | None = None,
    progress: bool = False,
    rng: Seed = None,
    **options: Any,
) -> OptimizeResult:
    """Run a solver from each start. Returns the best result, with all of them in `.runs`.

    Parameters
    ----------
    fun : callable
    starts : iterable of array_like, dict or pandas.Series
    solver : minimize, fit or minimax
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
        The solver's keywords, such as `jac`, `bounds` and `constraints`. `max_time` covers all the
        starts, and `max_evals` is for each.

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
    kind = inspect.unwrap(solver, stop=_SOLVERS.__contains__)
    if kind not in _SOLVERS:
        raise ValueError(f"solver must be goldstein.minimize, fit or minimax, not {solver!r}")
    own = set(inspect.signature(solver).parameters) - set(vars(Options()))
    shared = {name: value for name, value in options.items() if name not in own}
    shared |= {"journal": journal, "progress": progress, "rng": rng}
    checked = Options.of("multistart", shared, unused=() if kind is minimize else OF_THE_PAPER)
    options["constraints"] = checked.constraints  # as a list, since every start must see them all
    flat = [names.flat(x, "each start") if (names := names_of(x)) else x for x in points]
    identity = {"solver": "goldstein.multistart", "starts": flat}
    identity |= journal_forms(options.get("jac"), checked.constraints)
    if kind is not minimize:
        identity["of"] = kind.__name__
    with opened_call(checked, 0, identity, len(points), "start") as call, ExitStack() as stack:
        seeds = call.rng.integers(2**63, size=(len(points), 2)).tolist()
        parts = [call.journal and call.journal.part(k) for k in range(len(points))]
        jobs = [
            _Job(solver, fun, point, options | {"journal": part, "rng": seed})
            for point, part, seed in zip(points, parts, seeds, strict=True)
        ]
        runs = _all_runs(call, jobs, executor_for(workers, stack))
    return _best(runs, checked.constraint_tol)


class _Job(NamedTuple):
    solver: Callable[..., OptimizeResult]
    fun: Function
    start: Any
    options: dict[str, Any]

    def run(self, seconds: float) -> OptimizeResult:
        try:
            return self.solver(self.fun, self.start, **self.options | {"max_time": seconds})
        except Exception as error:
            return _lost(self.start, error)

    def run_elsewhere(self, home: int, deadline: float) -> OptimizeResult:
        """Other processes share only the wall clock."""
        run = self.run(max(deadline - time.time(), 0.0))
        if "error" in run and os.getpid() != home:
            run.error = portable(run.error)
        return run


def _all_runs(call: Call, jobs: list[_Job], executor: Executor | None) -> list[OptimizeResult]:
    runs: list[OptimizeResult] = []
    futures: list[Future[OptimizeResult]] = []
    try:
        if executor is not None:
            deadline = time.time() + call.budget.seconds_left
            futures = [executor.submit(job.run_elsewhere, os.getpid(), deadline) for job in jobs]
        for index, job in enumerate(jobs):
            run = (
                _collect(futures[index], job.start)
                if futures
                else job.run(call.budget.seconds_left)
            )
            if call.journal is not None and isinstance(run.get("error"), JournalError):
                raise run.error
            runs.append(run)
            if run.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            call.progress(1)
    except KeyboardInterrupt:
        for index, job in list(enumerate(jobs))[len(runs) :]:
            if futures and not futures[index].cancel() and futures[index].done():
                runs.append(_collect(futures[index], job.start))
            else:
                runs.append(_lost(job.start, KeyboardInterrupt()))
    return runs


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
        return f"<{len(self)} runs, {sum(run.success for run in self)} successful>"


def _best(runs: list[OptimizeResult], tol: float) -> OptimizeResult:
    best = min(runs, key=lambda run: rank(run, tol))
    if "error" in best:
        raise best.error
    return type(best)(best, runs=Runs(runs))
