"""Queries by the perturbed centre of gravity, and the bounds that go with them."""

import logging
from contextlib import suppress

import numpy as np

from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.bodies import survey_of
from cutplane._methods.duality import Bound, proved
from cutplane._methods.frame_bound import FrameBound
from cutplane._methods.master import lowest
from cutplane._methods.record import OracleAnswer, Record
from cutplane._methods.results import Status
from cutplane._methods.search import Search
from cutplane._support.checks import Array

_log = logging.getLogger("cutplane")

# The planes count as exact at a point where they miss its value by this share of the gap.
_EXACT = 1e-6
# Whatever else happens, the bound is renewed each time the calls have grown by this factor.
_RENEWAL = 1.3


class CentroidMethod:
    """It starts from all that the record holds."""

    def __init__(self, record: Record, rng: np.random.Generator) -> None:
        self._record, self._cuts = record, [cuts.copy() for cuts in record.cuts]
        _log.info("The centre of gravity chooses the queries from here on")
        box = record.domain.box
        while record.is_feasible and box.can_grow and not box.holds(record.x):
            box = box.grown()
        self.search = Search(record.domain, box, self._cuts, rng)
        self._calls = self._last_bound = len(record.objective) + sum(map(len, record.cuts))
        self._probe, self._is_probing = None if self._calls else record.domain.x0, False
        record.unprocessed_answers.clear()
        if self._calls:
            self._narrow()

    def propose(self) -> Array | Status:
        record = self._record
        unprocessed, record.unprocessed_answers = record.unprocessed_answers, []
        while len(self._cuts) < len(record.cuts):
            self._cuts.append(record.cuts[len(self._cuts)].emptied())
        for index, answer in enumerate(unprocessed):
            self._calls += 1
            status = self._take_up(answer)
            # Planes loaded from elsewhere may be spent before the last of them is.
            if status is not None and (
                status != Status.PRECISION_LIMIT or index == len(unprocessed) - 1
            ):
                return status
        probe, self._probe = self._probe, None
        self._is_probing = probe is not None
        return self.search.query(self._calls) if probe is None else probe

    def raise_bound(self, tangents: int = 20) -> Array | None:
        """Returns the minimiser of the planes."""
        record, search, self._last_bound = self._record, self.search, self._calls
        slack = record.tolerance + record.error
        found = search.bound(record.objective, tangents, record.value, slack)
        if search.is_exact and found.shares is not None:
            weights = record.weights_of(found.shares)
            record.offer(Bound(found.value, found.loosening, weights, self._pressures(found)))
        if not search.is_exact or record.model.components > 1:
            with suppress(PrecisionError):
                sides = record.domain.sides(search.box)
                least = lowest(record.model, record.x, sides, self._spread() + slack)
                record.offer(
                    proved(record.model, least.multipliers, record.x, record.value - slack)
                )
        return found.minimiser

    def _narrow(self) -> None:
        record = self._record
        with suppress(EmptyError, PrecisionError):
            self.search.narrow(record.objective, self._loose_level())
        if record.is_feasible:
            self.raise_bound()

    def _take_up(self, answer: OracleAnswer) -> Status | None:
        record, search = self._record, self.search
        if answer.source is None:
            status = self._cut_to_level(answer) if record.is_feasible else None
        else:
            status = search.exclude(self._cuts[answer.source], *answer[:3])
        if status == Status.INFEASIBLE and record.is_feasible:
            return Status.NONCONVEX
        if status in (None, Status.PRECISION_LIMIT):
            cuts_leave_no_interior = status is not None and not record.is_feasible
            if cuts_leave_no_interior or search.presses(record.x if record.is_feasible else None):
                return self._grow()
        return status

    def _cut_to_level(self, answer: OracleAnswer) -> Status | None:
        record, (value, slope, x, _) = self._record, answer
        error = record.error
        if (status := record.verdict()) is not None:
            return status
        # Loosened by the error, but never so far that a query would stay.
        height = (
            max(value - error, record.value) if record.domain.body.contains(x) else value - error
        )
        try:
            if not slope.any():
                raise PrecisionError("the plane is level")
            self.search.region._cut_to_level(x, height, slope, record.value)
        except (EmptyError, PrecisionError):
            return Status.PRECISION_LIMIT
        spread, since = self._spread(), self._calls - self._last_bound
        predicted = record.objective.at(x)[:-1].max(initial=-np.inf)
        # Where the planes are exact their minimiser is worth a call, though it may cut no volume.
        if not self._is_probing and value - predicted <= _EXACT * spread + error:
            self._probe = self._toward(self.raise_bound(3), spread)
        elif self._calls >= _RENEWAL * self._last_bound + 2 or (
            spread <= record.tolerance + error + record.loosening() and since > len(x) // 4
        ):
            self.raise_bound(3)
        return record.verdict()

    def _grow(self) -> Status | None:
        self._record.note_growth()
        if not self.search.grow(self._record.objective, self._loose_level()):
            return self._record.verdict_at_the_horizon()
        self._probe = None
        return None

    def _loose_level(self) -> float:
        """A level under which the planes leave room to sample."""
        record = self._record
        return record.value + self._spread() + record.tolerance if record.is_feasible else np.inf

    def _spread(self) -> float:
        """How far the planes fall below the best value, among some of the region's samples.

        The gap is at least this, so no linear program can close it while this exceeds the goal.
        """
        region, objective = self.search.region, self._record.objective
        offsets = region.samples(32) - region.centroid
        heights = objective.at(region.centroid) + offsets @ objective.slopes.T
        return max(float(self._record.value - heights.max(axis=1).min()), 0.0)

    def _toward(self, minimiser: Array | None, spread: float) -> Array | None:
        """The minimiser, moved inside the region by as much as the tolerance allows."""
        if minimiser is None:
            return None
        record, search = self._record, self.search
        goal, fall = record.tolerance, record.value - record.objective.at(minimiser).max()
        share = 0.25 * goal / max(fall, spread, goal, 1e-300)
        return search.inside(minimiser + share * (search.region.query() - minimiser))

    def _pressures(self, found: FrameBound) -> Array:
        """From the frame's rows to the body's, of which they are copies."""
        domain, rows = self._record.domain, self.search.frame.body.A
        survey, pressures = survey_of(domain.body), np.zeros(domain.inequalities)
        if found.pressures is not None:
            stated = survey.body.densified().A
            for row in np.flatnonzero(found.pressures):
                pressures[survey.numbers[stated @ rows[row] > 1 - 1e-14]] = found.pressures[row]
        return pressures
