"""Queries when some variables must be whole: the relaxation first, and then outer approximation.

A mixed-integer master chooses the whole numbers. The other variables are then minimised with those
held, since the master's own choice of them would converge as slowly as Kelley's method.
"""

import logging
from typing import Any

import numpy as np

from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.bodies import Polytope
from cutplane._methods.domain import Domain
from cutplane._methods.goal import DIGITS_OF_BRANCHING
from cutplane._methods.integer_master import IntegerMaster, WholeLowest
from cutplane._methods.integer_program import Question
from cutplane._methods.quadratic_master import add_tangents
from cutplane._methods.record import Record
from cutplane._methods.results import Status
from cutplane._methods.strategy import Strategy
from cutplane._support.checks import EPS, Array, vector

_log = logging.getLogger("cutplane")

# The relaxation is solved to this share of its value, or of how far that has fallen.
_RELAXED = 1e-4
# The master, and a search with the whole numbers held, are solved to this share of the gap.
_ROUGHLY = 0.1
# The master is solved at most this many times for one query, as planes and tangents are added.
_PASSES = 30
# It looks for points that are better by this share of the tolerance.
_BETTER = 0.4
# At most this many points are excluded from it, because it cannot tell that they are no better.
_MOST_EXCLUDED = 100


def checked_integers(integrality: Any, dim: int) -> Array | None:
    marks = vector(integrality, "integrality", dim if np.ndim(integrality) else 1)
    if not np.isin(marks, (0, 1)).all():
        raise ValueError("integrality must be 0 or 1; semi-continuous variables are not convex")
    return marks + np.zeros(dim) > 0 if marks.any() else None


class WholeNumbers:
    def __init__(self, record: Record, relaxation: Strategy, rng: np.random.Generator) -> None:
        assert record.integers is not None
        self._record, self._integers, self._rng = record, record.integers, rng
        self._relaxation: Strategy | None = relaxation
        self._held: Strategy | None = None  # the search with the whole numbers held
        self._centre = self._widths = self._whole = record.x  # each is set when it is needed
        # For each choice of whole numbers so far: None, or a bound that shows it to be no better.
        self._floors: dict[bytes, float | None] = {}
        self._excluded: list[Array] = []
        self.unevaluated: Array | None = None  # the master's point, when it was stopped early

    def propose(self, spent: float, deadline: float) -> Array | Status:
        """`spent` is the share of the budget that has gone. `deadline` is in monotonic time."""
        if self._relaxation is not None and (following := self._relax(spent)) is not None:
            return following
        record = self._record
        record.unprocessed_answers.clear()
        if (status := record.verdict()) is not None:
            return status
        if (x := self._with_whole_numbers_held()) is not None:
            return x
        return self._by_the_master(deadline)

    def raise_bound(self) -> None:
        if self._relaxation is not None:
            self._relaxation.raise_bound()

    def violated(self, rows: list[Any], x: Array) -> list[Any]:
        if self._record.is_whole(x):  # it cannot be moved inside by a last digit
            rows = [
                row
                for row in rows
                if row[0] > 4 * EPS * np.abs(row[1]) @ np.abs(x * self._integers)
            ]
        strategy = self._relaxation or self._held
        return (
            [row for row in rows if row[0] > 0] if strategy is None else strategy.violated(rows, x)
        )

    def _relax(self, spent: float) -> Array | Status | None:
        """None once it is over. It leaves half the budget for finding a whole point."""
        record, relaxation = self._record, self._relaxation
        assert relaxation is not None
        following = relaxation.propose()
        if isinstance(following, Status):
            if following not in (Status.SOLVED, Status.PRECISION_LIMIT) or not record.is_feasible:
                return following
        elif not record.is_feasible:
            return following
        else:
            size = min(abs(record.value), record.objective.values.max() - record.value)
            if spent < 0.5 and record.value - record.bound.value > _RELAXED * size:
                return following
            relaxation.raise_bound()
        _log.info("The relaxation is at least %.10g. Now for whole numbers", record.bound.value)
        self._relaxation, self._centre = None, np.where(self._integers, record.x.round(), record.x)
        self._widths = np.minimum(
            record.domain.upper - record.domain.lower, 2 * record.domain.box.half
        )
        record.model.keep_the_basis()
        record.insist_on_whole_numbers()
        return None

    def _by_the_master(self, deadline: float) -> Array | Status:
        record, self.unevaluated = self._record, None
        while len(self._excluded) <= _MOST_EXCLUDED:
            x, bound, ending = self._lowest(self._question(), deadline)
            floors = [self._floor_at(each) for each in self._excluded]
            bound = min([bound, *(floor for floor in floors if floor is not None)])
            if bound == np.inf:
                record.is_proved = False
                return Status.INFEASIBLE
            record.offer_unproved(bound)
            if (status := record.verdict()) is not None:
                return status
            if x is None or record.goal.is_met_at_the_limit(*record.standing(), is_proved=False):
                return ending
            if self._floor_at(x) is None and ending != Status.PRECISION_LIMIT:
                self.unevaluated = x
            if ending == Status.INTERRUPTED:
                raise KeyboardInterrupt
            if (following := self._query_for(x)) is not None:
                return following
            if any(self._key(x) == self._key(each) for each in self._excluded):
                return ending
            self._excluded.append(x)
        return Status.PRECISION_LIMIT

    def _question(self) -> Question:
        record = self._record
        centre, cutoff, gap, resolution = self._centre, np.inf, np.inf, np.inf
        if record.is_feasible:
            centre, value = record.incumbent()
            finest = _BETTER * DIGITS_OF_BRANCHING * abs(value)
            resolution = max(_BETTER * record.tolerance, finest)
            depth = resolution if record.goal.is_default else _BETTER * record.tolerance
            cutoff, gap = value - depth, value - record.bound.value
        limits = cutoff, gap, resolution, self._excluded
        return Question(record.model, self._integers, centre, self._widths, *limits)

    def _key(self, x: Array) -> bytes:
        return (x[self._integers] + 0.0).tobytes()

    def _floor_at(self, x: Array) -> float | None:
        return self._floors.get(self._key(x))

    def _query_for(self, x: Array) -> Array | None:
        """None if these whole numbers are known to be no better. They then have a floor."""
        if self._floor_at(x) is not None:
            return None
        if not self._integers.all():
            return self._hold(x)
        record, key = self._record, self._key(x)
        is_known = np.all(record.objective.points == x, axis=1)
        if not record.domain.body.contains(x) or (key in self._floors and not is_known.any()):
            self._floors[key] = np.inf  # the oracle has cut it off
        elif is_known.any():
            self._floors[key] = float(record.objective.values[is_known].max())
            self._keep_the_planes_of(np.array(record.calls)[is_known])
        else:
            self._floors[key] = None
            return x
        return None

    def _keep_the_planes_of(self, calls: Array) -> None:
        """The bound rests on them, which an audit of the journal must know."""
        model = self._record.model
        model.table["in_bound"][np.isin(model.table["number"], calls)] = model.round

    def _lowest(self, question: Question, deadline: float) -> WholeLowest:
        """Idle planes and free tangents are brought in until the answer obeys them."""
        record, model = self._record, self._record.model
        # Before a whole point is known, the rounded relaxation tells how large the gap may be.
        value = record.value if record.is_feasible else model.heights(self._centre).sum()
        slack = _ROUGHLY * abs(value - record.bound.value) if record.bound.value > -np.inf else 0.0
        master = IntegerMaster(question, max(slack, record.goal.rtol * abs(value) / 2), deadline)
        for _ in range(_PASSES):
            found = master.anywhere() if record.is_feasible else master.nearby()
            if (x := found.x) is None:
                break
            chosen = model.busy("in_bound")
            reached = model.heights(x, chosen)
            violated = model.take_in_violated("in_bound", chosen, x, reached)
            if record.known:
                add_tangents(model, record.known, x)
            miss = model.heights(x).sum() - reached.sum()
            room = record.value - found.bound if record.is_feasible else np.inf
            is_good_enough = miss <= max(room, record.tolerance if record.is_feasible else 0) / 2
            is_stopped = found.ending != Status.PRECISION_LIMIT
            if is_stopped or (is_good_enough and not (violated.ball and self._integers.all())):
                break
        return found

    def _hold(self, x: Array) -> Array | None:
        record, body, key = self._record, self._record.domain.body, self._key(x)
        lower, upper = (np.where(self._integers, x, end) for end in (-np.inf, np.inf))
        try:
            record.open_slice(Domain(body.intersect(Polytope.box(lower, upper)), x))
        except (EmptyError, PrecisionError) as error:
            self._floors[key] = np.inf if isinstance(error, EmptyError) else record.bound.value
            return None
        assert record.slice is not None
        self._held, self._whole = Strategy(record.slice, "auto", self._rng), x
        return self._with_whole_numbers_held()

    def _with_whole_numbers_held(self) -> Array | None:
        """None once they are seen to be no better, or on a first visit are known well enough."""
        record, part = self._record, self._record.slice
        if self._held is None or part is None:
            return None
        part.update()
        following, key = self._held.propose(), self._key(self._whole)
        is_beaten = (
            part.bound.value >= record.value - _BETTER * record.tolerance
            if record.is_feasible
            else False
        )
        if isinstance(following, Status) or is_beaten:
            self._floors[key] = np.inf if following is Status.INFEASIBLE else part.bound.value
            if part.bound.weights is not None:
                self._keep_the_planes_of(part.bound.weights.calls)
        elif key not in self._floors and part.value - part.bound.value < self._rough_gap():
            self._floors[key] = None
        else:
            return np.where(self._integers, self._whole, following)
        self._held = record.slice = None
        return None

    def _rough_gap(self) -> float:
        gap = self._record.value - self._record.bound.value
        return _ROUGHLY * gap if gap < np.inf else 0.0
