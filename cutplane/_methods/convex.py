"""Convex minimisation, with a lower bound."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from dataclasses import replace
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cutplane._geometry.bodies import Body
from cutplane._journals.journal import Journal
from cutplane._methods.audit import Audit
from cutplane._methods.minimizer import Minimizer
from cutplane._methods.oracles import Oracles
from cutplane._methods.results import MinimizeResult, Status
from cutplane._support.checks import Array, Seed
from cutplane._support.errors import WrongJournalError
from cutplane._support.progress import Progress, progress_bar

Oracle: TypeAlias = Callable[[Array], Any]

# After Ctrl-C, HiGHS's best plan is still evaluated if a call takes under so many seconds.
_QUICK = 2.0


def minimize(
    fun: Oracle | Iterable[Oracle],
    body: Body,
    *,
    x0: ArrayLike | None = None,
    method: str = "auto",
    constraints: Oracle | Iterable[Oracle] = (),
    integrality: ArrayLike | None = None,
    tol: float | None = None,
    rtol: float = 0,
    oracle_error: float | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    workers: int | Executor = 1,
    journal: str | PathLike[str] | None = None,
    callback: Callable[[MinimizeResult], object] | None = None,
    progress: bool = False,
    rng: Seed = None,
) -> MinimizeResult:
    """Minimise a convex function in few calls, and bound its minimum from below.

    Parameters
    ----------
    fun : callable, or list of callables to be summed
        Returns ``(value, subgradient)``; or where it is infinite, a `Cut` or a list of them. A sum
        needs far fewer calls if it returns its k components apart: values of shape (k,), and
        subgradients of shape (k, d), dense or sparse. A third entry, `gap`, says that the plane
        is valid and that the true value is at most ``value + gap``. A `Quadratic` is held exactly.
    body : Body
        Where to search. It may be flat or unbounded.
    x0 : array_like, shape (d,), optional
        The first point, moved into the body if need be. On an unbounded body it also gives the
        search its first size.
    method : {"auto", "centroid"}, optional
        "auto" queries by a level method and, up to 100 dimensions, turns to the centre of gravity
        if that falls behind. "centroid" uses the centre of gravity throughout.
    constraints : callable or list of callables, optional
        Each returns ``(value, subgradient)`` and means ``value <= 0``. The value may be a vector.
        `fun` is called only where they all hold; two that make an equality hold to rounding error.
    integrality : array_like of 0 and 1, optional
        1 for each variable that must be a whole number, as in ``scipy.optimize.milp``. The
        functions must be convex on the whole body, and are called at fractional points too.
        By default they are the body's own marks, which 0 relaxes.
    tol, rtol : float, optional
        The run is solved when ``fun - lower_bound <= max(tol, rtol * abs(fun))``. With neither,
        the gap is at most 1e-6, and small beside the values; or else as small as the oracle's
        errors allow.
    oracle_error : float, optional
        The most by which a value may be off, or a plane rise above its function, in each
        component. By default it is
        inferred from the planes' contradictions, which cannot show a constant bias.
    max_evals : int, optional
        The most points to try; by default 1000 + 300 d.
    max_time : float, optional
        Seconds, counted from the first call.
    workers : int, concurrent.futures.Executor or Dask Client, optional
        They call a list of functions side by side. A number means threads.
    journal : str or path, optional
        A file that keeps every answer. The same call again goes on from there.
    callback : callable, optional
        Receives the result so far after each point, and may raise ``StopIteration``.
    progress : bool, optional
    rng : int or Generator, optional

    Returns
    -------
    MinimizeResult
        An exception from a function propagates, with the result so far in ``partial_result``.

    Examples
    --------
    >>> def fun(x):
    ...     return np.abs(x - [30, -1]).sum(), np.sign(x - [30, -1])
    >>> result = cutplane.minimize(fun, cutplane.Polytope.box([0, 0], np.inf), rng=0)
    >>> result.success, result.x.round(3).tolist(), result.active.tolist()
    (True, [30.0, 0.0], [3])
    """
    run = Minimizer(
        body,
        x0=x0,
        method=method,
        integrality=integrality,
        tol=tol,
        rtol=rtol,
        oracle_error=oracle_error,
        max_evals=max_evals,
        max_time=max_time,
        rng=rng,
    )
    with ExitStack() as stack:
        oracles = Oracles(fun, constraints, run._axes, workers, stack)
        run._intake.hold_exactly(oracles.quadratics)
        audit = None
        if journal is not None:
            problem = {"solver": "cutplane.minimize", "variables": body.dim} | oracles.shape
            oracles.journal = stack.enter_context(Journal(journal, problem))
            audit = Audit(oracles.journal, run._record.domain, oracles.afresh, oracle_error or 0.0)
        advance = stack.enter_context(progress_bar(progress, None, "call"))
        result = _solve(run, oracles, audit, callback, advance)
        if audit is not None and result.status != Status.INTERRUPTED:
            audit.after(result.x, _calls_in_use(run, oracles))
    if oracles.journal is None:
        return result
    return replace(result, _remark=result._remark + oracles.journal.remark)


def _solve(
    run: Minimizer,
    oracles: Oracles,
    audit: Audit | None,
    callback: Callable[[MinimizeResult], object] | None,
    advance: Progress,
) -> MinimizeResult:
    try:
        for x in oracles.recorded_points():
            _evaluate(x, oracles, run)
        if audit is not None and not run.done:
            audit.before(run._record.answer())
        while not run.done:
            _evaluate(run.ask(), oracles, run)
            advance(1)
            if callback is not None and _stops(callback, run):
                return run._stop(Status.CALLBACK)
    except KeyboardInterrupt:
        if (plan := run._unevaluated_plan()) is not None and oracles.seconds < _QUICK:
            with suppress(KeyboardInterrupt):
                _evaluate(plan, oracles, run)
        return run._stop(Status.INTERRUPTED)
    except WrongJournalError:
        raise
    except Exception as error:
        with suppress(Exception):  # nothing may hide the error itself
            vars(error)["partial_result"] = run._stop(Status.FAILED)
            error.add_note("The best point so far, and its bound, are in error.partial_result.")
        raise
    return run.result


def _calls_in_use(run: Minimizer, oracles: Oracles) -> Iterator[tuple[str | None, Array]]:
    """The name and point of each call that the bound rests on. None is any that gave a `Cut`."""
    record, intake = run._record, run._intake
    for call, function in np.argwhere(intake.functions_of(intake.planes_in_use())):
        yield oracles.names[function], intake.points[call]
    forces = record.bound.forces if record.is_proved else None
    for cut in range(len(record.cut_origins)) if forces is None else forces.cuts:
        source, x = record.cut_origins[cut]
        number = intake.constraint_of(source)
        yield None if number is None else f"constraint {number}", x


def _evaluate(x: Array, oracles: Oracles, run: Minimizer) -> None:
    if oracles.has_objective(x) or not run._excludes(x, oracles.constraints(x)):
        run._tell(x, oracles.objective(x), is_trusted=True)


def _stops(callback: Callable[[MinimizeResult], object], run: Minimizer) -> bool:
    try:
        callback(replace(run.result, status=Status.RUNNING))
    except StopIteration:
        return True
    return False
