"""Convex minimisation, with a lower bound."""

import time
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from cutplane._checks import Array, NotFiniteError, Seed, not_negative, positive, scalar, vector
from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.bodies import Body, survey_of
from cutplane._methods.feasibility import Cut, evaluation_budget, separator
from cutplane._methods.goal import ABSOLUTE, Goal
from cutplane._methods.lower_bound import Bound
from cutplane._methods.planes import Planes
from cutplane._methods.results import MinimizeResult, Status
from cutplane._methods.search import Search, active_rows
from cutplane._progress import progress_bar

Oracle: TypeAlias = Callable[[Array], Any]

# The planes count as exact at a point where they miss its value by this share of the gap.
_EXACT = 1e-6
# Whatever else happens, the bound is renewed each time the calls have grown by this factor.
_RENEWAL = 1.3
# Values that fall without limit have fallen while the box grew at least this many times.
_EVIDENCE = 5


def minimize(
    fun: Oracle,
    body: Body,
    *,
    constraints: Oracle | Iterable[Oracle] = (),
    tol: float | None = None,
    rtol: float = 0,
    oracle_error: float | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    callback: Callable[[MinimizeResult], object] | None = None,
    progress: bool = False,
    rng: Seed = None,
) -> MinimizeResult:
    """Minimise a convex function in few calls, and bound its minimum from below.

    Parameters
    ----------
    fun : callable
        Returns ``(value, subgradient)``, or a `Cut` where the function is infinite.
    body : Body
        Where to search. It may be flat or unbounded.
    constraints : callable or list of callables, optional
        Each returns ``(value, subgradient)`` and means ``value <= 0``. `fun` is called only where
        they all hold; two that make an equality hold to rounding error.
    tol, rtol : float, optional
        The run is solved when ``fun - lower_bound <= max(tol, rtol * abs(fun))``. With neither,
        the gap is at most 1e-6, and small beside the values; or else as small as the oracle's
        errors allow.
    oracle_error : float, optional
        The most by which a value may be off, or a plane rise above its function. By default it is
        inferred from the planes' contradictions, which cannot show a constant bias.
    max_evals : int, optional
        The most points to try; by default 1000 + 300 d.
    max_time : float, optional
        Seconds, counted from the first call.
    callback : callable, optional
        Receives the result so far after each point, and may raise ``StopIteration``.
    progress : bool, optional
    rng : int or Generator, optional

    Returns
    -------
    MinimizeResult

    Examples
    --------
    >>> def fun(x):
    ...     return np.abs(x - [30, -1]).sum(), np.sign(x - [30, -1])
    >>> result = cutplane.minimize(fun, cutplane.Polytope.box([0, 0], np.inf), rng=0)
    >>> result.success, result.x.round(3).tolist(), result.active.tolist()
    (True, [30.0, 0.0], [3])
    """
    oracles = [constraints] if callable(constraints) else list(constraints)
    if not all(map(callable, [fun, *oracles])):
        raise TypeError("fun and each constraint must be functions x -> (value, subgradient)")
    goal = Goal(None if tol is None else positive(tol, "tol"), not_negative(rtol, "rtol"))
    error = None if oracle_error is None else not_negative(oracle_error, "oracle_error")
    seconds = np.inf if max_time in (None, np.inf) else positive(max_time, "max_time")
    survey_of(body)
    budget, status = evaluation_budget(max_evals, body), None
    run = _Run(fun, oracles, body, goal, error, rng)
    deadline = time.monotonic() + seconds
    with progress_bar(progress, None, "call") as advance:
        try:
            while status is None:
                status = run.step()
                run.history.append((run.value, min(run.bound.value, run.value)))
                advance(1)
                if callback is not None and _stops(callback, run.result(Status.RUNNING)):
                    status = Status.CALLBACK if status is None else status
                if status is None and run.nfev >= budget:
                    status = Status.MAX_EVALS
                if status is None and time.monotonic() >= deadline:
                    status = Status.MAX_TIME
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        except _Refuted as refuted:
            status = refuted.args[0]
    return run.finish(status)


class _Refuted(Exception):
    """An oracle broke its contract. The argument is the status."""


class _Run:
    """The state of one minimisation."""

    def __init__(
        self,
        fun: Oracle,
        constraints: list[Oracle],
        body: Body,
        goal: Goal,
        error: float | None,
        rng: Seed,
    ) -> None:
        self.fun, self.body, self.goal = fun, body, goal
        self.objective, self.domain = Planes(body.dim, error), Planes(body.dim, error)
        self.constraints = [(oracle, Planes(body.dim, error)) for oracle in constraints]
        self.search = Search(body, [self.domain, *(cuts for _, cuts in self.constraints)], rng)
        self.x, self.value, self.bound, self.nfev = self.search.region.query(), np.inf, Bound(), 0
        self.history: list[tuple[float, float]] = []
        self.probe: Array | None = None
        self.last_bound = 0
        self.values_at_growth: list[float] = []

    def step(self) -> Status | None:
        probing = self.probe is not None
        x = self.search.query(self.nfev) if self.probe is None else self.probe
        self.probe, self.nfev = None, self.nfev + 1
        if self.value == np.inf:
            self.x = x
        if violated := self._most_violated(x):
            status = self.search.exclude(*violated, x)
        elif isinstance(answer := self.fun(x.copy()), Cut):
            status = self.search.exclude(self.domain, *separator(answer, x), x)
        else:
            status = self._learn(*self._checked(answer, self.objective, "fun", x), x, probing)
        is_feasible = self.value < np.inf
        if status == Status.INFEASIBLE and is_feasible:
            return Status.NONCONVEX
        if status in (None, Status.PRECISION_LIMIT):
            is_cramped = status is not None and not is_feasible
            if is_cramped or self.search.presses(self.x if is_feasible else None):
                return self._grow()
        return status

    def result(self, status: Status) -> MinimizeResult:
        bound, gap = self.bound, self.value - self.bound.value
        active = active_rows(self.body, self.search, self.x, bound.pressures, gap)
        history = np.array(self.history).reshape(-1, 2)
        figures = (
            self.value,
            min(bound.value, self.value),
            active,
            max(bound.loosening, self._error()),
        )
        return MinimizeResult(self.x.copy(), status, self.nfev, *figures, history)

    def finish(self, status: Status) -> MinimizeResult:
        if status in (Status.NONCONVEX, Status.INFEASIBLE):
            self.bound = Bound(np.inf if status == Status.INFEASIBLE else -np.inf)
        elif status != Status.SOLVED and len(self.objective):
            self._raise_bound(tangents=20)
            if status in (Status.PRECISION_LIMIT, Status.MAX_EVALS, Status.MAX_TIME):
                is_fine = self.goal.is_default and self.value - self.bound.value <= ABSOLUTE
                if self._verdict() == Status.SOLVED or (
                    is_fine and status == Status.PRECISION_LIMIT
                ):
                    status = Status.SOLVED
        self.history[self.nfev - 1 :] = [(self.value, min(self.bound.value, self.value))]
        return self.result(status)

    def _learn(self, value: float, slope: Array, x: Array, probing: bool) -> Status | None:
        predicted = self.objective.at(x).max(initial=-np.inf)
        self.objective.add(value, slope, x)
        if value < self.value:
            self.x, self.value = x, value
        error = self._error()
        if not slope.any():
            self.bound = Bound(value - error, error)
        elif error > 1.01 * self.bound.loosening and self.bound.minimiser is not None:
            self._raise_bound(afresh=True)  # the old bound trusted the oracle too far
        if (status := self._verdict()) is not None:
            return status
        try:
            # Loosened by the error, but never so far that the query itself would stay.
            self.search.region.cut_to_level(x, max(value - error, self.value), slope, self.value)
        except (EmptyError, PrecisionError):
            return Status.PRECISION_LIMIT

        spread, since = self._spread(), self.nfev - self.last_bound
        # Where the planes are exact their minimiser is worth a call, though it may cut no volume.
        if not probing and value - predicted <= _EXACT * spread + error:
            self.probe = self._toward(self._raise_bound(), spread)
        elif self.nfev >= _RENEWAL * self.last_bound + 2 or (
            spread <= self._gap() + error and since > self.body.dim // 4
        ):
            self._raise_bound()
        return self._verdict()

    def _verdict(self) -> Status | None:
        gap, goal, error = self.value - self.bound.value, self._gap(), self._error()
        if gap <= goal:
            return Status.SOLVED
        if (floor := self.bound.loosening) > goal / 2 and gap <= floor + error + goal / 2:
            is_fine = self.goal.is_default and not self.objective.is_doubtful
            return Status.SOLVED if is_fine else Status.PRECISION_LIMIT
        return None

    def _gap(self) -> float:
        return self.goal.gap(self.value, self.bound.value, self.objective.values.max())

    def _error(self) -> float:
        return float(self.objective.error_of(self.value)) if self.value < np.inf else 0.0

    def _grow(self) -> Status | None:
        level = self.value + self._spread() + self._gap() if len(self.objective) else np.inf
        self.values_at_growth.append(self.value)
        if self.search.grow(self.objective, level):
            self.probe = None
            return None
        values = np.array(self.values_at_growth)
        falls = -np.diff(values[np.isfinite(values)])
        falls = falls[falls > 0]
        keeps_falling = len(falls) >= 2 and falls[-1] >= falls[-2] / 2
        is_far = self.search.growths >= _EVIDENCE
        return Status.UNBOUNDED if keeps_falling and is_far else Status.PRECISION_LIMIT

    def _most_violated(self, x: Array) -> tuple[Planes, float, Array] | None:
        worst, depth = None, -1.0
        for index, (oracle, planes) in enumerate(self.constraints):
            value, slope = self._checked(oracle(x.copy()), planes, f"constraint {index}", x)
            if value > 0 and not self.search.is_rounding(value, slope, x):
                width = float(np.linalg.norm(slope @ self.search.region.axes))
                if (distance := value / width if width else np.inf) > depth:
                    worst, depth = (planes, value, slope), distance
        return worst

    def _checked(self, answer: Any, planes: Planes, name: str, x: Array) -> tuple[float, Array]:
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise ValueError(f"{name} must return (value, subgradient), not {answer!r:.80}")
        try:
            value = scalar(answer[0], f"the value of {name}")
            slope = vector(answer[1], f"the subgradient of {name}", len(x))
        except NotFiniteError as error:
            if self.value == np.inf:
                raise NotFiniteError(f"{error}; outside its domain, fun may return a Cut") from None
            raise _Refuted(Status.NOT_FINITE) from None
        if not planes.reconcile(value, slope, x):
            raise _Refuted(Status.NONCONVEX)
        return value, slope

    def _spread(self) -> float:
        """How far the planes fall below the best value, among some of the region's samples.

        The gap is at least this, so no linear program can close it while this exceeds the goal.
        """
        region = self.search.region
        offsets = region.samples(32) - region.centroid
        heights = self.objective.at(region.centroid) + offsets @ self.objective.slopes.T
        return max(float(self.value - heights.max(axis=1).min()), 0.0)

    def _raise_bound(self, tangents: int = 3, afresh: bool = False) -> Array | None:
        slack = self._gap() + self._error()
        bound, self.last_bound = (
            self.search.bound(self.objective, tangents, self.value, slack),
            self.nfev,
        )
        if afresh or bound.value >= self.bound.value or bound.loosening > self.bound.loosening:
            self.bound = bound
        return bound.minimiser

    def _toward(self, minimiser: Array | None, spread: float) -> Array | None:
        """The minimiser, moved inside the region by as much as the tolerance allows."""
        if minimiser is None:
            return None
        goal, fall = self._gap(), self.value - self.objective.at(minimiser).max()
        share = 0.25 * goal / max(fall, spread, goal, 1e-300)
        return self.search.inside(minimiser + share * (self.search.region.query() - minimiser))


def _stops(callback: Callable[[MinimizeResult], object], result: MinimizeResult) -> bool:
    try:
        callback(result)
    except StopIteration:
        return True
    return False
