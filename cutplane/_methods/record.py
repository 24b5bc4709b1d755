"""All that a minimisation has learnt, whichever method chose the queries."""

import logging
from typing import NamedTuple

import numpy as np

from cutplane._geometry.matrices import compact
from cutplane._methods.answers import Sum
from cutplane._methods.candidates import Candidates
from cutplane._methods.domain import Domain
from cutplane._methods.duality import Bound, Weights
from cutplane._methods.goal import Goal
from cutplane._methods.inexactness import Inexactness
from cutplane._methods.model import CUT, Model, Rows
from cutplane._methods.planes import Planes
from cutplane._methods.quadratic import Quadratic
from cutplane._methods.results import Status
from cutplane._support.checks import Array

_log = logging.getLogger("cutplane")

# Values that fall without limit have fallen while the box grew at least this many times.
_EVIDENCE = 5
# A value that is below the bound by this share of itself shows the bound to be false.
_REFUTED = 1e-3
# Of the answers that are loaded at once, this many are held against all the planes.
_RECONCILED = 50


class OracleAnswer(NamedTuple):
    """A plane of the whole objective; or a cut from `Record.cuts[source]`."""

    value: float
    slope: Array
    x: Array
    source: int | None = None


Lesson = OracleAnswer  # as released pickles name it


class Totals(Planes):
    """The planes of the whole sum, with the values of its components beside them."""

    def __init__(self, dim: int, inexactness: Inexactness) -> None:
        super().__init__(dim, inexactness)
        self.parts = np.empty((0, 0))

    @property
    def errors(self) -> Array:
        return self.inexactness.of(self.parts).sum(axis=1)


class _Pending(NamedTuple):
    answer: Sum
    x: Array
    call: int


class Record:
    """`cuts[0]` are the objective's own; the others belong to one constraint each.

    Answers join the model only at `update`, so that loading many of them is cheap.
    """

    def __init__(
        self, domain: Domain, goal: Goal, stated_error: float | None, integers: Array | None = None
    ) -> None:
        self.domain, self.goal, self.model, self.integers = domain, goal, Model(domain), integers
        self.objective = Totals(domain.dim, Inexactness(stated_error))
        self.cuts, self.stated_error = [Planes(domain.dim, Inexactness(stated_error))], stated_error
        self.known: dict[int, Quadratic] = {}  # the components that are
        self.slice: Record | None = None  # of a part of the body. It hears of every answer too.
        self.x, self.value, self.bound = domain.box.centre, np.inf, Bound()
        self.calls: list[int] = []  # the call of the objective that gave each of its planes
        self.unprocessed_answers: list[OracleAnswer] = []  # by the method
        self.cut_origins: list[tuple[int, Array]] = []  # the source and the point of each cut
        self.is_refuted, self.is_proved = False, True
        self.refuted_owner: int | None = None  # the component whose planes were most at fault
        self._candidates = Candidates(integers)
        # For each call and component: the most that it can be, the model there, and their terms.
        self._tables = np.empty((3, 0, 0))
        self._pending: list[_Pending] = []
        self._pending_rows: list[Rows] = []
        self._values_at_growth: list[float] = []

    @property
    def is_feasible(self) -> bool:
        return self.value < np.inf

    @property
    def error(self) -> float:
        """Of the best value."""
        objective, best = self.objective, self._candidates.best
        return 0.0 if best is None else float(objective.inexactness.of(objective.parts[best]).sum())

    @property
    def tolerance(self) -> float:
        return self.goal.gap(self.value, self.bound.value, self.objective.values.max())

    def is_whole(self, x: Array) -> bool:
        """False if no variable need be."""
        return self.integers is not None and self._candidates.is_whole(x)

    def answer(self) -> Array:
        """The best point, which unlike `x` is whole even during the relaxation."""
        best = self._candidates.best_whole
        return self.x if best is None else self.objective.points[best]

    def standing(self) -> tuple[float, float]:
        """Its value, and the lower bound."""
        value = self._candidates.ceiling(self._candidates.best_whole)
        return value, min(self.bound.value, value)

    def incumbent(self) -> tuple[Array, float]:
        """The query where the model is least, and that value: the best, but for reported gaps."""
        ceilings = self._candidates.eligible()
        if np.all(ceilings == self.objective.values):
            return self.x, self.value
        heights = np.minimum(self._tables[1].sum(axis=1), ceilings)
        index = int(np.where(ceilings < np.inf, heights, np.inf).argmin())
        return self.objective.points[index], float(heights[index])

    def add_sum(self, answer: Sum, x: Array, call: int, is_inside: bool, is_trusted: bool) -> None:
        """A point that is not trusted must obey the cuts, whenever those are told."""
        total = OracleAnswer(
            float(answer.values.sum()), np.ones(len(answer.values)) @ answer.slopes, x
        )
        is_inside = is_inside and (is_trusted or not any(cuts.exclude(x) for cuts in self.cuts))
        self.objective.add(total.value, total.slope, x)
        self._candidates.add(x, total.value + answer.gap if is_inside else np.inf, is_trusted)
        self._take_the_best()
        self.calls.append(call)
        self.unprocessed_answers.append(total)
        self._pending.append(_Pending(answer._replace(slopes=compact(answer.slopes)), x, call))
        if self.slice is not None:
            is_inside = is_inside and bool(self.slice.domain.body.contains(x))
            self.slice.add_sum(answer, x, call, is_inside, is_trusted)

    def add_planes(self, answer: Sum, owners: Array, x: Array, call: int) -> None:
        """Of some components, at a point where others are infinite."""
        rows = Rows(answer.values, answer.slopes, x, owners, call, self.objective.inexactness)
        self._pending_rows.append(rows)

    def add_cut(
        self, value: float, slope: Array, x: Array, source: int = 0, is_trusted: bool = True
    ) -> None:
        if np.isfinite(value) and slope.any():
            cuts = self.cuts_of(source)
            cuts.add(value, slope, x)
            row = Rows(
                np.array([value]), slope[None], x, CUT, len(self.cut_origins), cuts.inexactness
            )
            self._pending_rows.append(row)
            self.cut_origins.append((source, x))
            self._candidates.exclude(cuts.exclude_by_the_last(self.objective.points), is_trusted)
            self._take_the_best()
        self.unprocessed_answers.append(OracleAnswer(value, slope, x, source))
        if self.slice is not None:
            self.slice.add_cut(value, slope, x, source, is_trusted)

    def cuts_of(self, source: int) -> Planes:
        while len(self.cuts) <= source:
            self.cuts.append(Planes(self.domain.dim, Inexactness(self.stated_error)))
        return self.cuts[source]

    def check_constraint(self, value: float, slope: Array, x: Array, source: int) -> None:
        planes = self.cuts_of(source)
        before = planes.inexactness.revisions
        self.is_refuted |= not planes.reconcile(value, slope, x)
        if planes.inexactness.revisions > before:
            self.bound = Bound()

    def update(self) -> None:
        """Bring the model and the bound up to date."""
        pending, self._pending = self._pending, []
        if pending:
            self._enter(pending)
        self.model.extend(self._pending_rows)
        self._pending_rows = []

    def insist_on_whole_numbers(self) -> None:
        self._candidates.is_relaxed = False
        self._take_the_best()

    def open_slice(self, domain: Domain) -> None:
        """It starts with all the planes and cuts, but with no point."""
        self.slice = part = Record(domain, self.goal, self.stated_error)
        part.model, part.known = self.model.within(domain), self.known
        part.objective.inexactness = self.objective.inexactness
        part.cuts = [cuts.copy() for cuts in self.cuts]

    def offer_unproved(self, value: float) -> None:
        """A bound on the model that a solver has given."""
        error = float(self.objective.errors.max()) if not self.is_feasible else self.error
        if value - error > self.bound.value:
            self.bound = self.bound._replace(value=value - error, loosening=error)
            self.is_proved = False

    def offer(self, bound: Bound) -> None:
        if bound.value >= self.bound.value:
            self.bound, self.is_proved = bound, True

    def weights_of(self, shares: Array) -> Weights:
        """From multipliers of the planes of the whole sum."""
        used, count = np.flatnonzero(shares), self.model.components
        calls = np.repeat(np.array(self.calls)[used], count)
        owners = np.tile(np.arange(count), len(used))
        return Weights(calls, owners, np.repeat(shares[used], count))

    def weights(self, calls: int) -> Array:
        """Those of the bound. With no bound, the best call has them all."""
        table, weights = np.zeros((calls, self.model.components)), self.bound.weights
        best = self.calls[self._candidates.best or 0] if self.calls else 0
        if weights is not None:  # a quadratic's free tangents count as its plane at the best call
            rows = np.where(weights.calls < 0, best, weights.calls)
            np.add.at(table, (rows, weights.owners), weights.shares)
        elif self.calls:
            table[best] = 1.0
        return table

    def verdict(self) -> Status | None:
        if not self.is_feasible:
            return None
        gap, tolerance = self.value - self.bound.value, self.tolerance
        if gap <= tolerance:
            return Status.SOLVED
        floor = self.loosening()
        if floor > tolerance / 2 and gap <= floor + self.error + tolerance / 2:
            is_fine = self.goal.is_default and not self.objective.inexactness.is_doubtful
            return Status.SOLVED if is_fine else Status.PRECISION_LIMIT
        return None

    def loosening(self) -> float:
        """The part of the gap that the oracles' errors and reported gaps account for."""
        reported = self.value - self.incumbent()[1] if self.is_feasible else 0.0
        return self.bound.loosening + reported

    def note_growth(self) -> None:
        _log.info("The search has reached the edge of its box, which grows")
        self._values_at_growth.append(self.value)

    def verdict_at_the_horizon(self) -> Status:
        """When the box can grow no more."""
        values = np.array(self._values_at_growth)
        falls = -np.diff(values[np.isfinite(values)])
        falls = falls[falls > 0]
        keeps_falling = len(falls) >= 2 and falls[-1] >= falls[-2] / 2
        is_open = not np.isfinite(self.domain.upper - self.domain.lower).all()
        is_unbounded = keeps_falling and is_open and len(values) >= _EVIDENCE
        return Status.UNBOUNDED if is_unbounded else Status.PRECISION_LIMIT

    def _take_the_best(self) -> None:
        best = self._candidates.best
        self.x = self.x if best is None else self.objective.points[best].copy()
        self.value = self._candidates.ceiling(best)
        # Far out on an endless slope, a proof may have taken that slope for rounding error.
        if self.is_feasible and self.bound.value - self.value > self.tolerance + _REFUTED * abs(
            self.value
        ):
            self.bound = Bound()

    def _enter(self, pending: list[_Pending]) -> None:
        objective, model, first = self.objective, self.model, len(self._tables[0])
        is_single = len(pending) == 1 and model.components > 0
        tables, blocks = [], []
        for (values, slopes, gaps, _), x, call in pending:
            heights = np.maximum(model.heights(x), values) if is_single else values
            tables.append([values + gaps, heights, np.abs(values) + abs(slopes) @ np.abs(x)])
            model.round += 1
            novel = (
                np.flatnonzero(~model.holds(values, slopes, x))
                if is_single
                else np.arange(len(values))
            )
            blocks.append(Rows(values[novel], slopes[novel], x, novel, call, objective.inexactness))
        count = len(pending[0].answer.values)
        parts = [each.answer.values for each in pending]
        objective.parts = np.vstack([objective.parts.reshape(-1, count), *parts])
        old = self._tables.reshape(3, -1, count)
        self._tables = np.concatenate([old, np.transpose(tables, (1, 0, 2))], axis=1)
        model.extend(blocks)
        # Holding each against all the others would take quadratic time.
        for index in np.argsort(objective.values[first:], kind="stable")[:_RECONCILED]:
            self._reconcile(*pending[index][:2])
        for index, (answer, _, _) in enumerate(pending, first):
            if not abs(answer.slopes).sum():
                error, shares = float(objective.errors[index]), np.eye(1, len(objective), index)[0]
                self.offer(Bound(objective.values[index] - error, error, self.weights_of(shares)))

    def _reconcile(self, answer: Sum, x: Array) -> None:
        """Hold each component's new plane against its old values, and the reverse."""
        objective, model, (ceilings, heights, terms) = self.objective, self.model, self._tables
        points, values, slopes = objective.points, answer.values, answer.slopes
        new_planes = values + (slopes @ (points - x).T).T
        np.maximum(heights, new_planes, out=heights)
        own = np.abs(values) + (abs(slopes) @ (np.abs(points) + np.abs(x)).T).T
        is_plane = model.owners >= 0
        table, owners = model.table[is_plane], model.owners[is_plane]
        old_terms = (
            table["size"] + (abs(model.rows) @ np.abs(x))[is_plane] + own.min(axis=0)[owners]
        )
        misses = np.append(new_planes - ceilings, model.excess(x, values + answer.gaps)[is_plane])
        sizes = np.append(
            np.maximum(np.abs(objective.parts), np.abs(values)),
            np.maximum(np.abs(table["value"]), np.abs(values[owners])),
        )
        culprits = np.append(np.tile(np.arange(len(values)), len(points)), owners)
        misses[np.isin(culprits, list(self.known))] = 0.0  # they are convex, whatever the rounding
        nearby = np.append(np.repeat(objective.no_larger_than(x), len(values)), 0 * owners > 0)
        spread = float(np.ptp(np.append(objective.values, values.sum())))
        inexactness, before = objective.inexactness, objective.inexactness.revisions
        all_terms = np.append(own + terms, old_terms)
        if not inexactness.explains(misses, all_terms, sizes, spread, nearby):
            worst = (misses / (all_terms + 1e-300)).argmax()
            self.is_refuted, self.refuted_owner = True, int(culprits[worst])
        if inexactness.revisions > before:
            self.bound = Bound()  # it trusted the oracle too far
