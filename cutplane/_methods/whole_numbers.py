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
from cutplane._methods.integer_master import IntegerMaster, WholeLowest
from cutplane._methods.quadratic_master import add_tangents
from cutplane._methods.record import Record
from cutplane._methods.results import Status
from cutplane._methods.strategy import Strategy
from cutplane._support.checks import Array, vector

_log = logging.getLogger("cutplane")

# The relaxation is solved to this share of its value, or of how far that has fallen.
_RELAXED = 1e-4
# The master, and a search with the whole numbers held, are solved to this share of the gap.
_ROUGHLY = 0.1
# The master is solved at most this many times for one query, as planes and tangents are added.
_PASSES = 30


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
        self._asked: set[bytes] = set()

    def propose(self, spent: float, deadline: float) -> Array | Status:
        """`spent` is the share of the budget that has gone. `deadline` is in monotonic time."""
        if self._relaxation is not None and (following := self._relax(spent)) is not None:
            return following
        record = self._record
        record.news.clear()
        if (status := record.verdict()) is not None:
            return status
        if (x := self._with_whole_numbers_held()) is not None:
            return x
        try:
            return self._by_the_master(deadline)
        except PrecisionError:
            return Status.PRECISION_LIMIT

    def raise_bound(self) -> None:
        if self._relaxation is not None:
            self._relaxation.raise_bound()

    def violated(self, rows: list[Any], x: Array) -> list[Any]:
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
        record = self._record
        # Before a whole point is known, the rounded relaxation tells how large the gap may be.
        value = record.value if record.is_feasible else record.model.heights(self._centre).sum()
        slack = _ROUGHLY * abs(value - record.bound.value) if record.bound.value > -np.inf else 0.0
        least_slack = record.tolerance / 4 if record.is_feasible else 0.0
        for each in sorted({max(slack, least_slack), least_slack, 0.0}, reverse=True):
            x, bound = self._lowest(each, deadline)
            if bound == np.inf:
                record.is_proved = False
                return Status.PRECISION_LIMIT if record.is_feasible else Status.INFEASIBLE
            record.offer_unproved(bound)
            if (status := record.verdict()) is not None:
                return status
            if x is None:
                return Status.MAX_TIME
            if x.tobytes() not in self._asked:
                self._asked.add(x.tobytes())
                return x if self._integers.all() else self._hold(x)
        return Status.PRECISION_LIMIT

    def _lowest(self, slack: float, deadline: float) -> WholeLowest:
        """Idle planes and free tangents are brought in until the answer obeys them."""
        record, model = self._record, self._record.model
        centre = record.x if record.is_feasible else self._centre
        master = IntegerMaster(model, self._integers, centre, self._widths, slack, deadline)
        for _ in range(_PASSES):
            found = master.anywhere() if record.is_feasible else master.nearby()
            if (x := found.x) is None:
                break
            is_outside, chosen = model.add_tangent(x), model.busy("in_bound")
            reached = model.heights(x, chosen)
            recalled = model.violated(chosen, x, reached)
            model.table["in_bound"][recalled] = model.round
            if record.known:
                add_tangents(model, record.known, x)
            miss = model.heights(x).sum() - reached.sum()
            room = record.value - found.bound if record.is_feasible else np.inf
            is_good_enough = miss <= max(room, record.tolerance if record.is_feasible else 0) / 2
            if is_good_enough and not (is_outside and self._integers.all()):
                break
        return found

    def _hold(self, x: Array) -> Array:
        record, body = self._record, self._record.domain.body
        lower, upper = (np.where(self._integers, x, end) for end in (-np.inf, np.inf))
        try:
            record.open_slice(Domain(body.intersect(Polytope.box(lower, upper)), x))
        except (EmptyError, PrecisionError):  # by less than HiGHS's tolerance
            return x
        assert record.slice is not None
        self._held, self._whole = Strategy(record.slice, "auto", self._rng), x
        following = self._with_whole_numbers_held()
        return x if following is None else following

    def _with_whole_numbers_held(self) -> Array | None:
        """None once they are seen to be no better, or are known well enough for now."""
        record, part = self._record, self._record.slice
        if self._held is None or part is None:
            return None
        part.settle()
        following, gap = self._held.propose(), record.value - record.bound.value
        is_beaten = part.bound.value >= record.value - record.tolerance / 2
        is_known = part.is_feasible and part.value - part.bound.value < _ROUGHLY * gap < np.inf
        if isinstance(following, Status) or is_beaten or is_known:
            self._held = record.slice = None
            return None
        return np.where(self._integers, self._whole, following)
