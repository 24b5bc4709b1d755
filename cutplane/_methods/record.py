"""All that a minimisation has learnt, whichever method chose the queries."""

import logging
from typing import NamedTuple

import numpy as np

from cutplane._geometry.matrices import Matrix, compact
from cutplane._methods.answers import Sum
from cutplane._methods.domain import Domain
from cutplane._methods.duality import Bound, Weights
from cutplane._methods.goal import Goal
from cutplane._methods.inexactness import Inexactness
from cutplane._methods.model import CUT, Model
from cutplane._methods.planes import Planes
from cutplane._methods.results import Status
from cutplane._support.checks import Array

_log = logging.getLogger("cutplane")

# Values that fall without limit have fallen while the box grew at least this many times.
_EVIDENCE = 5


class Lesson(NamedTuple):
    """A plane of the whole objective; or a cut from `Record.cuts[source]`."""

    value: float
    slope: Array
    x: Array
    source: int | None = None


class Totals(Planes):
    """The planes of the whole sum, with the values of its components beside them."""

    def __init__(self, dim: int, inexactness: Inexactness) -> None:
        super().__init__(dim, inexactness)
        self.parts = np.empty((0, 0))

    @property
    def errors(self) -> Array:
        return self.inexactness.of(self.parts).sum(axis=1)


class Record:
    """`cuts[0]` are the objective's own; the others belong to one constraint each."""

    def __init__(self, domain: Domain, goal: Goal, stated_error: float | None) -> None:
        self.domain, self.goal, self.model = domain, goal, Model(domain)
        self.objective = Totals(domain.dim, Inexactness(stated_error))
        self.cuts, self._stated_error = (
            [Planes(domain.dim, Inexactness(stated_error))],
            stated_error,
        )
        self.x, self.value, self.bound = domain.box.centre, np.inf, Bound()
        self.calls: list[int] = []  # the call of the objective that gave each of its planes
        self.lessons: list[Lesson] = []  # not yet taken up by a method
        self.is_refuted = False
        self._best = 0
        # For each call and component: the most that it can be, the model there, and their terms.
        self._tables = np.empty((3, 0, 0))
        self._ceilings = np.empty(0)  # of the sum; infinite outside the body
        self._values_at_growth: list[float] = []

    @property
    def is_feasible(self) -> bool:
        return self.value < np.inf

    @property
    def error(self) -> float:
        """Of the best value."""
        objective = self.objective
        return (
            float(objective.inexactness.of(objective.parts[self._best]).sum())
            if self.is_feasible
            else 0.0
        )

    @property
    def tolerance(self) -> float:
        return self.goal.gap(self.value, self.bound.value, self.objective.values.max())

    def incumbent(self) -> tuple[Array, float]:
        """The query where the model is least, and that value: the best, but for reported gaps."""
        if np.all(self._ceilings == self.objective.values):
            return self.x, self.value
        heights = np.minimum(self._tables[1].sum(axis=1), self._ceilings)
        index = int(np.where(self._ceilings < np.inf, heights, np.inf).argmin())
        return self.objective.points[index], float(heights[index])

    def add_sum(self, answer: Sum, x: Array, call: int, is_inside: bool) -> None:
        objective, model, count = self.objective, self.model, len(answer.values)
        slopes, values = compact(answer.slopes), answer.values
        if not len(objective):
            objective.parts, self._tables = np.empty((0, count)), np.empty((3, 0, count))
        elif count != model.components:
            raise ValueError(f"fun returned {count} values, but {model.components} before")
        heights = model.heights(x) if len(objective) else np.full(count, -np.inf)
        if len(objective):
            self._reconcile(answer, slopes, x)
        terms = np.abs(values) + abs(slopes) @ np.abs(x)
        news = np.array([values + answer.gaps, np.maximum(heights, values), terms])
        self._tables = np.concatenate([self._tables, news[:, None]], axis=1)
        objective.parts = np.vstack([objective.parts, values])
        lesson = Lesson(float(values.sum()), np.ones(count) @ slopes, x)
        objective.add(lesson.value, lesson.slope, x)
        self.calls.append(call)
        self._ceilings = np.append(
            self._ceilings, lesson.value + answer.gap if is_inside else np.inf
        )
        if self._ceilings[-1] < self.value:
            self.x, self.value, self._best = x, float(self._ceilings[-1]), len(objective) - 1
        model.round += 1
        novel = np.flatnonzero(~model.holds(values, slopes, x))
        model.add(values[novel], slopes[novel], x, novel, call, objective.inexactness)
        self.lessons.append(lesson)
        if not abs(slopes).sum():
            error = float(objective.errors[-1])
            self.offer(
                Bound(lesson.value - error, error, self.weights_of(np.eye(len(objective))[-1]))
            )

    def add_cut(self, value: float, slope: Array, x: Array, source: int = 0) -> None:
        if np.isfinite(value) and slope.any():
            self.cuts[source].add(value, slope, x)
            self.model.add(
                np.array([value]), slope[None], x, CUT, -1, self.cuts[source].inexactness
            )
        self.lessons.append(Lesson(value, slope, x, source))

    def check_constraint(self, value: float, slope: Array, x: Array, source: int) -> None:
        while len(self.cuts) <= source:
            self.cuts.append(Planes(len(x), Inexactness(self._stated_error)))
        planes = self.cuts[source]
        before = planes.inexactness.revisions
        self.is_refuted |= not planes.reconcile(value, slope, x)
        if planes.inexactness.revisions > before:
            self.bound = Bound()

    def offer(self, bound: Bound) -> None:
        if bound.value >= self.bound.value:
            self.bound = bound

    def weights_of(self, shares: Array) -> Weights:
        """From multipliers of the planes of the whole sum."""
        used, count = np.flatnonzero(shares), self.model.components
        calls, owners = (
            np.repeat(np.array(self.calls)[used], count),
            np.tile(np.arange(count), len(used)),
        )
        return Weights(calls, owners, np.repeat(shares[used], count))

    def weights(self, calls: int) -> Array:
        """Those of the bound. With no bound, the best call has them all."""
        table, weights = np.zeros((calls, self.model.components)), self.bound.weights
        if weights is not None:
            table[weights.calls, weights.owners] = weights.shares
        elif self.calls:
            table[self.calls[self._best]] = 1.0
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

    def _reconcile(self, answer: Sum, slopes: Matrix, x: Array) -> None:
        """Hold each component's new plane against its old values, and the reverse."""
        objective, model, (ceilings, heights, terms) = self.objective, self.model, self._tables
        points, values = objective.points, answer.values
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
        nearby = np.append(np.repeat(objective.no_larger_than(x), len(values)), 0 * owners > 0)
        spread = float(np.ptp(np.append(objective.values, values.sum())))
        inexactness, before = objective.inexactness, objective.inexactness.revisions
        all_terms = np.append(own + terms, old_terms)
        self.is_refuted |= not inexactness.explains(misses, all_terms, sizes, spread, nearby)
        if inexactness.revisions > before:
            self.bound = Bound()  # it trusted the oracle too far
