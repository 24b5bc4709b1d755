"""The state of one convex minimisation, driven from outside by ask and tell."""

import logging
import time
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutplane._errors import PrecisionError
from cutplane._geometry.bodies import Body, survey_of
from cutplane._methods.answers import (
    Answer,
    Cut,
    Failure,
    Sum,
    aligned,
    checked_answer,
    listed_cuts,
)
from cutplane._methods.domain import Domain
from cutplane._methods.duality import Bound
from cutplane._methods.feasibility import evaluation_budget
from cutplane._methods.goal import Goal
from cutplane._methods.intake import Intake
from cutplane._methods.multipliers import multipliers_of, with_forces
from cutplane._methods.record import Record
from cutplane._methods.results import MinimizeResult, Status
from cutplane._methods.strategy import Strategy
from cutplane._methods.whole_numbers import WholeNumbers, checked_integers
from cutplane._migrations import minimizer_of_any_version
from cutplane._plain_data import saved
from cutplane._support.checks import Array, NotFiniteError, Seed, not_negative, positive, vector
from cutplane._support.labels import AnswerAxes

_log = logging.getLogger("cutplane")

# The run ends after this many answers that are not finite, with no better point between them.
_FAILURES = 30
# A proof from one point is tested this share of the way to another.
_SECOND_OPINION = 0.1
# A run that float64 stops with a gap above this share of the value may be on an endless slope.
_UNRESOLVED = 1e-3
_LIMITS = Status.PRECISION_LIMIT, Status.MAX_EVALS, Status.MAX_TIME


class Minimizer:
    """`minimize`, for an oracle that lives elsewhere: `ask` where to look, and `tell` the answer.

    It can be pickled at any moment.

    Parameters
    ----------
    body : Body
    x0, method, integrality, tol, rtol, oracle_error, max_evals, max_time, rng : optional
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
        integrality: ArrayLike | None = None,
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
        if integrality is None:
            integrality = 0 if body.integrality is None else body.integrality
        marks = self._axes.variables.aligned(integrality, "integrality")
        self._record = Record(domain, goal, error, checked_integers(marks, body.dim))
        self._intake = Intake(self._record)
        self._strategy = Strategy(self._record, method, self._rng)
        self._whole_numbers: WholeNumbers | None = None
        if self._record.integers is not None:
            self._whole_numbers = WholeNumbers(self._record, self._strategy, self._rng)
        self._next: Array | Status | None = None  # None until it has been worked out
        self._history: list[tuple[float, float]] = []
        self._failures, self._has_second_opinion = 0, False
        self._failed_at: Array | None = None
        self._started = time.monotonic()

    def ask(self) -> Array:
        """Get the point to evaluate next. It stays the same until the next `tell`."""
        if isinstance(following := self._following(), Status):
            raise RuntimeError(f"the run is done ({following.name}); read its result")
        return following.copy()

    def tell(
        self,
        x: ArrayLike,
        value: ArrayLike | Cut | list[Cut],
        subgradient: Any = None,
        gap: ArrayLike = 0.0,
    ) -> None:
        """Report what the function returns at a point, which need not have been asked for.

        Parameters
        ----------
        x : array_like, shape (d,)
            Outside the body or a cut, its plane counts but it cannot be the answer.
        value : float, array_like of shape (k,), Cut, or list of Cut
        subgradient : array_like or sparse matrix, shape (d,) or (k, d)
            Not given with a `Cut`.
        gap : float or array_like, optional
            As in `minimize`.
        """
        point = self._point(x, "x", self._record.domain.dim)
        if subgradient is None and not listed_cuts(value):
            raise TypeError("tell takes a value and a subgradient, or a Cut")
        answer = value if listed_cuts(value) else (value, subgradient, gap)
        is_asked = isinstance(self._next, np.ndarray) and np.array_equal(point, self._next)
        self._tell(point, [checked_answer(aligned(answer, self._axes, "fun"), point)], is_asked)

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

    def _tell(self, x: Array, answers: list[Answer], is_trusted: bool) -> None:
        """With the answer of each function. A point `is_trusted` if this run has chosen it."""
        record, before = self._record, self._record.value
        is_asked = isinstance(self._next, np.ndarray) and np.array_equal(x, self._next)
        is_inside = (is_asked and not record.is_whole(x)) or bool(record.domain.body.contains(x))
        failure = self._intake.take(x, answers, is_inside, is_trusted)
        if record.value < before:
            self._failures = 0
        self._count(x, failure)

    def _excludes(self, x: Array, answers: list[Sum | Failure]) -> bool:
        """Take the constraints' answers. If x violates them, that is all there is to tell of it."""
        record, rows = self._record, []
        for number, answer in enumerate(answers):
            if isinstance(answer, Failure):
                self._count(x, answer)
                return True
            rows += self._intake.constraint_rows(number, answer, x)
        violated = (self._whole_numbers or self._strategy).violated(rows, x)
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
        self._history.append(record.standing())
        _log.debug(
            "Call %d: best value %.10g, lower bound %.10g", len(self._history), *self._history[-1]
        )
        self._failures += failure is not None
        if failure is not None and self._failures >= _FAILURES and not len(record.objective):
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
        record, calls, seconds = self._record, len(self._history), time.monotonic() - self._started
        record.update()
        if record.is_refuted:
            return Status.NONCONVEX
        if self._failures >= _FAILURES:
            return Status.NOT_FINITE
        following: Array | Status
        if self._failed_at is not None:
            following = self._step_back(self._failed_at)
        elif self._whole_numbers is not None:
            spent = max((calls + 1) / self._budget, seconds / self._seconds)
            following = self._whole_numbers.propose(spent, self._started + self._seconds)
        else:
            following = self._strategy.propose()
        if following is Status.SOLVED and len(record.objective) == 1:
            following = self._second_opinion()
        if isinstance(following, Status) or not calls:
            return following
        if calls >= self._budget:
            return Status.MAX_EVALS
        is_late = time.monotonic() - self._started >= self._seconds
        # A plan that has taken all the time to find is worth one call more.
        has_plan = seconds < self._seconds and self._unevaluated_plan() is not None
        return Status.MAX_TIME if is_late and not has_plan else following

    def _unevaluated_plan(self) -> Array | None:
        return None if self._whole_numbers is None else self._whole_numbers.unevaluated

    def _second_opinion(self) -> Array | Status:
        """One point cannot show that its subgradient is wrong, as with duals of the wrong sign."""
        domain, x = self._record.domain, self._record.x
        other = domain.admit(self._rng.uniform(*domain.sides(domain.box)), 0.5)
        if self._has_second_opinion or np.array_equal(other, x):
            return Status.SOLVED
        self._has_second_opinion = True
        return x + _SECOND_OPINION * (other - x)

    def _step_back(self, x: Array) -> Array:
        """Part of the way to the best point; or with none, anywhere well inside."""
        record, domain = self._record, self._record.domain
        if record.is_feasible:
            return domain.admit(x + self._rng.uniform(0.3, 0.7) * (record.x - x))
        return domain.admit(self._rng.uniform(*domain.sides(domain.box)), 0.1)

    def _finish(self, status: Status) -> Status:
        record = self._record
        record.update()
        status = self._with_the_last_bound(status)
        if record.integers is None and status != Status.INTERRUPTED:
            record.bound = with_forces(record)
        return status

    def _with_the_last_bound(self, status: Status) -> Status:
        record = self._record
        if status in (Status.NONCONVEX, Status.INFEASIBLE):
            record.bound = Bound(np.inf if status == Status.INFEASIBLE else -np.inf)
        elif status == Status.SOLVED and not record.is_proved:
            self._prefer_a_proof()
        elif status != Status.SOLVED and record.is_feasible:
            with suppress(PrecisionError):
                (self._whole_numbers or self._strategy).raise_bound()
            value, bound = record.standing()
            if status in _LIMITS and value == record.value and record.verdict() == Status.SOLVED:
                return Status.SOLVED
            is_near_enough = record.goal.is_met_at_the_limit(value, bound, record.is_proved)
            if status == Status.PRECISION_LIMIT and is_near_enough:
                return Status.SOLVED
            if status == Status.PRECISION_LIMIT and self._failures:
                return Status.NOT_FINITE
            if status == Status.PRECISION_LIMIT and value - bound > _UNRESOLVED * abs(value):
                status = record.verdict_at_the_horizon()
            if status == Status.UNBOUNDED:  # a bound from so far out rests on slopes that were lost
                record.bound = Bound()
        return status

    def _prefer_a_proof(self) -> None:
        """If the whole point also solves the relaxation, the branch and bound is not needed."""
        record = self._record
        unproved, record.bound = record.bound, Bound()
        with suppress(PrecisionError):
            self._strategy.raise_bound()
        if record.verdict() != Status.SOLVED:
            record.bound, record.is_proved = unproved, False

    def _stop(self, status: Status) -> MinimizeResult:
        """End the run from outside, unless it has ended by itself."""
        if not isinstance(self._next, Status):
            self._next = self._finish(status)
            self._update_history()
        return self._result(self._next)

    def _update_history(self) -> None:
        if self._history:
            self._history[-1] = self._record.standing()

    def _result(self, status: Status) -> MinimizeResult:
        record, history = self._record, np.array(self._history).reshape(-1, 2)
        x, (value, bound), names = record.answer(), record.standing(), self._axes.variables.names
        pressures = record.bound.pressures if record.integers is None else None
        active = record.domain.active_rows(x, pressures, record.value - record.bound.value)
        multipliers = multipliers_of(record, record.bound)
        of_constraints = self._intake.by_constraint(multipliers.sources)
        return MinimizeResult(
            x.copy(),
            status,
            len(history),
            value,
            bound,
            active,
            max(record.loosening(), record.error),
            history,
            self._intake.weights(),
            record.is_proved,
            points=np.reshape(self._intake.points, (-1, len(x))),
            multipliers=multipliers.inequalities,
            equality_multipliers=multipliers.equalities,
            constraint_multipliers=of_constraints + 0 * multipliers.sources[0],
            names=names,
            _remark=self._intake.blame() if status == Status.NONCONVEX else "",
            _active_in_words=record.domain.body._rows_in_words(active, names),
        )

    def __getstate__(self) -> dict[str, Any]:
        """A clock means nothing in another process, so the time spent is kept instead."""
        return saved(vars(self) | {"_started": self._started - time.monotonic()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(minimizer_of_any_version(state))
        self._started += time.monotonic()
