"""The least value of the model at whole numbers, by HiGHS's branch and bound."""

import time
from typing import NamedTuple

import numpy as np

from cutplane._methods.integer_program import WIDE, IntegerProgram, Question
from cutplane._methods.results import Status
from cutplane._support import highs
from cutplane._support.checks import Array

# Half sides of the boxes in which a nearby point is sought, in whole steps or in widths.
_REACHES = 10.0, 1e3, 1e5
# The most nodes of a search for a first point, of one that may be endless, and of any other one
# that has no time limit.
_FIRST_NODES, _FEW_NODES, _MOST_NODES = 100, 3000, 5_000_000
# A search may take this share of the time that is left. The rest is for evaluating its point.
_OF_THE_TIME = 0.9
# Bounds are tightened in up to this many passes. Whole numbers with a shorter range are left alone.
_PASSES, _NARROW = 3, 100.0
# A tightened bound is moved out again by this share of its distance, for the tolerances of its LP.
_MARGIN = 0.01


class WholeLowest(NamedTuple):
    x: Array | None
    bound: float  # over the whole body, but for the excluded points
    ending: Status = Status.PRECISION_LIMIT  # if there is no x, and the bound does not suffice


class IntegerMaster:
    """Solved to within `slack`, by the planes that have lately been needed."""

    def __init__(self, question: Question, slack: float, deadline: float) -> None:
        """`deadline` is on the monotonic clock."""
        self._question, self._slack, self._deadline = question, slack, deadline
        self._set_bounds(question.model.domain.lower, question.model.domain.upper)

    def anywhere(self) -> WholeLowest:
        """Over the whole body; or nearby, if the program is unbounded or endless there."""
        model = self._question.model
        found = self._within(np.inf)
        if self._is_undecided(found):
            model.table["in_bound"] = model.round  # the idle planes may hold it up
            self._tighten(self._is_wide(self._lower, self._upper))
            found = self._within(np.inf)
        if self._is_undecided(found):
            return self._within(_REACHES[0])._replace(bound=found.bound)
        return found

    def nearby(self) -> WholeLowest:
        """In the smallest of a few boxes about the centre that holds a whole point.

        A few planes may leave an endless valley, which branch and bound would search for ever.
        """
        for reach in (*_REACHES, np.inf):
            found = self._within(reach, _FIRST_NODES)
            if found.ending == Status.MAX_TIME and found.x is None:
                found = self._within(reach)
            if not self._is_undecided(found):
                break
        return found

    def _is_undecided(self, found: WholeLowest) -> bool:
        is_open = found.x is None and found.bound < self._question.cutoff
        return is_open and found.ending == Status.PRECISION_LIMIT

    def _is_wide(self, lower: Array, upper: Array) -> Array:
        return self._question.integers & (upper - lower > WIDE)

    def _set_bounds(self, lower: Array, upper: Array) -> None:
        integers = self._question.integers
        # 0.3 / 0.1 is just short of 3.
        lower = np.where(integers, np.ceil(lower - 1e-13 * np.abs(lower).clip(max=1e12)), lower)
        upper = np.where(integers, np.floor(upper + 1e-13 * np.abs(upper).clip(max=1e12)), upper)
        self._lower, self._upper = lower, upper

    def _within(self, reach: float, nodes: int | None = None) -> WholeLowest:
        question, program = self._question, IntegerProgram(self._question, self._lower, self._upper)
        for _ in range(_PASSES):
            if not self._tighten(program.is_loose):
                break
            program = IntegerProgram(question, self._lower, self._upper)
        half = reach * np.where(question.integers | (question.widths == 0), 1.0, question.widths)
        lower = np.maximum(self._lower, question.centre - half)
        upper = np.minimum(self._upper, question.centre + half)
        is_whole_body = np.array_equal([lower, upper], [self._lower, self._upper])
        if np.any(lower > upper):
            return WholeLowest(None, question.cutoff if is_whole_body else -np.inf)
        if not is_whole_body:
            program = IntegerProgram(question, lower, upper)
        found = self._solved(program, any(self._is_wide(lower, upper)), nodes)
        return found if is_whole_body else found._replace(bound=-np.inf)

    def _solved(self, program: IntegerProgram, is_wide: bool, nodes: int | None) -> WholeLowest:
        solver = program.in_highs(slack=self._slack)
        if is_wide or nodes or self._deadline == np.inf:
            solver.setOptionValue(
                "mip_max_nodes", nodes or (_FEW_NODES if is_wide else _MOST_NODES)
            )
        solver.setOptionValue(
            "time_limit", max(_OF_THE_TIME * (self._deadline - time.monotonic()), 1e-3)
        )
        try:
            status, is_interrupted = highs.run(solver, is_long=True), False
        except KeyboardInterrupt:
            status, is_interrupted = "kInterrupt", True
        if status == "kInfeasible":
            return WholeLowest(None, self._question.cutoff)
        if status not in ("kOptimal", "kTimeLimit", "kSolutionLimit", "kInterrupt"):
            return WholeLowest(None, -np.inf)
        solution = solver.getSolution()
        x = program.point(solution.col_value) if solution.value_valid else None
        bound = program.bound(solver.getInfo().mip_dual_bound)
        if is_interrupted:
            return WholeLowest(x, bound, Status.INTERRUPTED)
        is_endless = is_wide and status == "kSolutionLimit" and not nodes
        has_ended = status == "kOptimal" or is_endless
        return WholeLowest(x, bound, Status.PRECISION_LIMIT if has_ended else Status.MAX_TIME)

    def _tighten(self, which: Array) -> bool:
        """Bound these variables by the relaxation. Returns whether any range has halved."""
        ends, ranges = np.array([self._lower, self._upper]), self._upper - self._lower
        which = which & (ranges > _NARROW * self._question.integers)
        if not which.any():
            return False
        program = IntegerProgram(self._question, *ends)
        solver = program.in_highs(is_relaxed=True)
        solver.setOptionValue("presolve", "off")
        for i in np.flatnonzero(which).tolist():
            if time.monotonic() > self._deadline:
                break
            found = np.array([-np.inf, np.inf])
            for side, cost in enumerate((1.0, -1.0)):
                solver.changeColCost(i, cost)
                if highs.run(solver) == "kOptimal":
                    y = cost * solver.getInfo().objective_function_value
                    found[side] = program.coordinate(i, y - cost * _MARGIN * (abs(y) + _MARGIN))
            solver.changeColCost(i, 0.0)
            ends[:, i] = max(ends[0, i], found[0]), min(ends[1, i], found[1])
        self._set_bounds(*ends)
        return bool(np.any(self._upper - self._lower < ranges / 2))
