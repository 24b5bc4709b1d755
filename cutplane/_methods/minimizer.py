"""The state of one convex minimisation, driven from outside by ask and tell."""

import logging
import time
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutplane._errors import PrecisionError
from cutplane._geometry.bodies import Body, survey_of
from cutplane._methods.answers import Cut, Failure, Sum, aligned, checked_answer, joined, separator
from cutplane._methods.domain import Domain
from cutplane._methods.duality import Bound
from cutplane._methods.feasibility import evaluation_budget
from cutplane._methods.goal import ABSOLUTE, Goal
from cutplane._methods.record import Record
from cutplane._methods.results import MinimizeResult, Status
from cutplane._methods.strategy import Strategy
from cutplane._support.checks import Array, NotFiniteError, Seed, not_negative, positive, vector
from cutplane._support.labels import AnswerAxes

_log = logging.getLogger("cutplane")

# The run ends after this many answers that are not finite, with no better point between them.
_FAILURES = 30
_LIMITS = Status.PRECISION_LIMIT, Status.MAX_EVALS, Status.MAX_TIME


class Minimizer:
    """`minimize`, for an oracle that lives elsewhere: `ask` where to look, and `tell` the answer.

    It can be pickled at any moment.

    Parameters
    ----------
    body : Body
    x0, method, tol, rtol, oracle_error, max_evals, max_time, rng : optional
        As in `minimize`.

    Examples
    --------
    >>> run = cutplane.Minimizer(cutplane.Polytope.box([-5, -5], 5), rng=0)
    >>> while not run.done:
    ...     x = run.ask()
    ...     run.tell(x, np.abs(x - 2).sum(), np.sign(x - 2))
    >>> run.result.x.round(3).tolist()
    [2.0, 2.0]
    """

    def __init__(
        self,
        body: Body,
        *,
        x0: ArrayLike | None = None,
        method: str = "auto",
        tol: float | None = None,
        rtol: float = 0,
        oracle_error: float | None = None,
        max_evals: int | None = None,
        max_time: float | None = None,
        rng: Seed = None,
    ) -> None:
        goal = Goal(None if tol is None else positive(tol, "tol"), not_negative(rtol, "rtol"))
        error = None if oracle_error is None else not_negative(oracle_error, "oracle_error")
        self._seconds = np.inf if max_time in (None, np.inf) else positive(max_time, "max_time")
        survey_of(body)
        self._budget, self._rng = evaluation_budget(max_evals, body), np.random.default_rng(rng)
        self._axes = AnswerAxes(body.names)
        domain = Domain(body, None if x0 is None else self._point(x0, "x0", body.dim))
        self._record = Record(domain, goal, error)
        self._strategy = Strategy(self._record, method, self._rng)
        self._next: Array | Status | None = None  # None until it has been worked out
        self._history: list[tuple[float, float]] = []
        self._calls = self._failures = 0
        self._failed_at: Array | None = None
        self._started = time.monotonic()

    def ask(self) -> Array:
        """Get the point to evaluate next. It stays the same until the next `tell`."""
        if isinstance(following := self._following(), Status):
            raise RuntimeError(f"the run is done ({following.name}); read its result")
        return following.copy()

    def tell(
        self, x: ArrayLike, value: ArrayLike | Cut, subgradient: Any = None, gap: ArrayLike = 0.0
    ) -> None:
        """Report what the function returns at a point, which need not have been asked for.

        Parameters
        ----------
        x : array_like, shape (d,)
            Outside the body, its plane counts but it cannot be the answer.
        value : float, array_like of shape (k,), or Cut
        subgradient : array_like or sparse matrix, shape (d,) or (k, d)
            Not given with a `Cut`.
        gap : float or array_like, optional
            As in `minimize`.
        """
        point = self._point(x, "x", self._record.domain.dim)
        if subgradient is None and not isinstance(value, Cut):
            raise TypeError("tell takes a value and a subgradient, or a Cut")
        answer = value if isinstance(value, Cut) else (value, subgradient, gap)
        self._tell(point, joined([checked_answer(aligned(answer, self._axes, "fun"), point)]))

    @property
    def done(self) -> bool:
        """Whether there is nothing more to ask."""
        return isinstance(self._following(), Status)

    @property
    def result(self) -> MinimizeResult:
        """The result so far. Its status is RUNNING until the run is done."""
        following = self._following()
        return self._result(following if isinstance(following, Status) else Status.RUNNING)

    def _point(self, x: ArrayLike, what: str, dim: int) -> Array:
        return vector(self._axes.variables.aligned(x, what), what, dim)

    def _tell(self, x: Array, answer: Sum | Failure | list[Cut]) -> None:
        record, before = self._record, self._record.value
        if isinstance(answer, Sum):
            is_asked = isinstance(self._next, np.ndarray) and np.array_equal(x, self._next)
            record.add_sum(answer, x, self._calls, is_asked or bool(record.domain.body.contains(x)))
        elif isinstance(answer, list):
            for cut in answer:
                record.add_cut(*separator(cut, x), x)
        self._calls += 1
        if record.value < before:
            self._failures = 0
        self._count(x, answer if isinstance(answer, Failure) else None)

    def _excludes(self, x: Array, answers: list[tuple[float, Array] | Failure]) -> bool:
        """Take the constraints' answers. If x violates them, that is all there is to tell of it."""
        record, rows = self._record, []
        for source, answer in enumerate(answers, 1):
            if isinstance(answer, Failure):
                self._count(x, answer)
                return True
            record.check_constraint(*answer, x, source)
            rows.append((*answer, source))
        violated = self._strategy.violated(rows, x)
        for value, slope, source in violated:
            record.add_cut(value, slope, x, source)
        if violated or record.is_refuted:
            self._count(x)
        return bool(violated) or record.is_refuted

    def _count(self, x: Array, failure: Failure | None = None) -> None:
        record = self._record
        if not record.is_feasible:
            record.x = x
        self._next, self._failed_at = None, None if failure is None else x
        self._history.append((record.value, min(record.bound.value, record.value)))
        _log.debug(
            "Call %d: best value %.10g, lower bound %.10g", len(self._history), *self._history[-1]
        )
        self._failures += failure is not None
        if failure is not None and self._failures >= _FAILURES and not record.is_feasible:
            raise NotFiniteError(f"{failure.reason}; outside its domain, fun may return a Cut")

    def _following(self) -> Array | Status:
        if self._next is None:
            following = self._propose()
            self._next = self._finish(following) if isinstance(following, Status) else following
            self._update_history()
            if isinstance(self._next, Status):
                _log.info("%s after %d calls", self._next.name, len(self._history))
        return self._next

    def _propose(self) -> Array | Status:
        if self._record.is_refuted:
            return Status.NONCONVEX
        if self._failures >= _FAILURES:
            return Status.NOT_FINITE
        following = (
            self._strategy.propose()
            if self._failed_at is None
            else self._step_back(self._failed_at)
        )
        if isinstance(following, Status) or not self._history:
            return following
        if len(self._history) >= self._budget:
            return Status.MAX_EVALS
        return Status.MAX_TIME if time.monotonic() - self._started >= self._seconds else following

    def _step_back(self, x: Array) -> Array:
        """Part of the way to the best point; or with none, anywhere well inside."""
        record, domain = self._record, self._record.domain
        if record.is_feasible:
            return domain.admit(x + self._rng.uniform(0.3, 0.7) * (record.x - x))
        return domain.admit(self._rng.uniform(*domain.sides(domain.box)), 0.1)

    def _finish(self, status: Status) -> Status:
        record = self._record
        if status in (Status.NONCONVEX, Status.INFEASIBLE):
            record.bound = Bound(np.inf if status == Status.INFEASIBLE else -np.inf)
        elif status != Status.SOLVED and record.is_feasible:
            with suppress(PrecisionError):
                self._strategy.raise_bound()
            is_fine = record.goal.is_default and record.value - record.bound.value <= ABSOLUTE
            if status in _LIMITS and record.verdict() == Status.SOLVED:
                return Status.SOLVED
            if status == Status.PRECISION_LIMIT and (is_fine or self._failures):
                return Status.SOLVED if is_fine else Status.NOT_FINITE
        return status

    def _stop(self, status: Status) -> MinimizeResult:
        """End the run from outside, unless it has ended by itself."""
        if not isinstance(self._next, Status):
            self._next = self._finish(status)
            self._update_history()
        return self._result(self._next)

    def _update_history(self) -> None:
        record = self._record
        if self._history:
            self._history[-1] = record.value, min(record.bound.value, record.value)

    def _result(self, status: Status) -> MinimizeResult:
        record, history = self._record, np.array(self._history).reshape(-1, 2)
        bound, gap = record.bound, record.value - record.bound.value
        active = record.domain.active_rows(record.x, bound.pressures, gap)
        return MinimizeResult(
            record.x.copy(),
            status,
            len(history),
            record.value,
            min(bound.value, record.value),
            active,
            max(record.loosening(), record.error),
            history,
            record.weights(self._calls),
            names=self._axes.variables.names,
            _active_in_words=record.domain.body._rows_in_words(active, self._axes.variables.names),
        )

    def __getstate__(self) -> dict[str, Any]:
        """A clock means nothing in another process, so the time spent is kept instead."""
        return vars(self) | {"_started": self._started - time.monotonic()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {"_axes": AnswerAxes(None)} | state, _started=state["_started"] + time.monotonic()
        )
