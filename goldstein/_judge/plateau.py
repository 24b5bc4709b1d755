"""Probe by values the variables whose slopes say nothing.

A slope that is nearly 0 all around x may mean a term that has died out, a variable whose unit is
far larger than was guessed, or a gradient that leaves the variable out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cutplane._support.checks import Array
from goldstein._evaluation.jacobians import Matrix
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._run.candidate import Candidate
from goldstein._run.context import Context

# A change in f counts if it is this share of f's size, and this many errors of a value.
_SIGNIFICANT, _ERRORS = 1e-6, 8.0
# "Near x" is within this many units; or under noise, which hides more.
_NEAR, _NEAR_IF_NOISY = 0.1, 0.5
# Beyond that, a variable is multiplied or divided by these. It never changes its sign, which might
# leave f's domain. One at 0 is moved by the same numbers of tenths of its unit.
_FACTORS = (2.0, 10.0)
# While its slope is not 0, it goes on growing by this factor, up to this many units; or up to
# this many, if the slope is not known.
_GROWTH, _FARTHEST, _FARTHEST_UNSEEN = 100.0, 1e18, 1e12
# The variables are probed in two groups, and one more for every so many calls of the run.
_CALLS_A_GROUP = 300
# The edge of a plateau is halved until f changes by this share of its size, or this many times.
_EDGE, _HALVINGS = 1e-3, 20


@dataclass
class Findings:
    flat: Array  # for each variable, whether f does not depend on it near x
    extents: Array  # how far it had to go to matter, if that is far beyond its unit; else 0
    lower: Point | None = None
    is_gradient_wrong: bool = False

    @property
    def is_decided(self) -> bool:
        return self.lower is not None or self.is_gradient_wrong


def probe(context: Context, candidate: Candidate) -> Findings:
    return _Probe(context, candidate).run(candidate)


class _Probe:
    def __init__(self, context: Context, candidate: Candidate) -> None:
        self._evaluator, self._merit = evaluator, merit = context.evaluator, context.merit
        self._centre = centre = candidate.point
        self._sizes = merit.sizes_at(centre.x)
        errors = max(_ERRORS * merit.rounding(centre), candidate.resolution)
        self._significant = max(_SIGNIFICANT * merit.size(centre), errors)
        self._near = _NEAR_IF_NOISY if evaluator.is_noisy else _NEAR
        self._has_gradient = context.problem.objective.differences is None
        self._found = Findings(np.zeros(evaluator.dim, dtype=bool), np.zeros(evaluator.dim))
        self._is_zero = np.zeros(evaluator.dim, dtype=bool)
        self._unseen_reach = np.zeros(evaluator.dim)  # in units, where the slope says nothing
        # Random signs and shares, so that the moves of a group do not cancel.
        self._signs, self._shares = np.zeros((2, evaluator.dim))

    def run(self, candidate: Candidate) -> Findings:
        evaluator, found, slopes = self._evaluator, self._found, self._known_slopes(candidate)
        is_weak = slopes * self._near * self._sizes < self._significant
        is_weak &= ~evaluator.constraints.fixed
        if not is_weak.any():
            return found
        # One that began at 0 and never had a slope has only been perturbed, which shows no unit.
        typical = np.median(self._sizes[~is_weak]) if not is_weak.all() else 1.0
        typical = typical if self._has_gradient else max(typical, 1.0)
        has_no_unit = (evaluator.x0 == 0) & is_weak & (self._sizes < _EDGE * typical)
        if self._has_gradient:
            has_no_unit &= slopes == 0
            self._sizes = np.where(has_no_unit, typical, self._sizes)
        else:
            # A slope may have been lost in noise or rounding, and a tiny start shows no unit
            # either. So every walk goes at least as far as a typical variable's.
            self._unseen_reach = _FARTHEST_UNSEEN * np.maximum(typical / self._sizes, 1)
        self._is_zero = has_no_unit | (np.abs(self._centre.x) < _SIGNIFICANT * self._sizes)
        self._signs = evaluator.rng.choice([-1.0, 1.0], evaluator.dim)
        self._shares = evaluator.rng.uniform(0.8, 1.0, evaluator.dim)
        for side in (1, -1):
            moves = side * self._signs * self._shares * self._near * self._sizes
            is_weak = (self._weak_by_gradients if self._has_gradient else self._weak_by_values)(
                is_weak, moves
            )
        found.flat, groups = is_weak.copy(), 2 + evaluator.budget.nfev // _CALLS_A_GROUP
        for group in filter(len, np.array_split(np.flatnonzero(is_weak), groups)):
            for outward in (False, True):
                if not found.is_decided:
                    self._walk(group, outward, slopes[group])
        return found

    def _known_slopes(self, candidate: Candidate) -> Array:
        """The largest that each variable has had near x."""
        evaluator, slopes = self._evaluator, candidate.slopes
        if slopes is not None or candidate.resolution:
            slopes = np.zeros(evaluator.dim) if slopes is None else slopes
            if not len(evaluator.constraints):
                return slopes
            return slopes + self._row_slopes(
                evaluator.constraints.jacobian(self._centre.x, self._sizes)
            )
        ball = Tolerance(_NEAR * math.sqrt(evaluator.dim), 0.0, self._sizes)
        slopes = np.zeros(evaluator.dim)
        for point in evaluator.store.within(self._centre.x, ball):
            np.maximum(slopes, self._slopes(point), out=slopes)
        return slopes

    def _slopes(self, point: Point) -> Array:
        slopes = np.abs(point.gradient)
        return slopes if point.rows is None else slopes + self._row_slopes(point.jacobian)

    def _row_slopes(self, jacobian: Matrix) -> Array:
        """Of the rows that are active at the centre, in the units of f."""
        penalty = self._merit.penalty
        is_active = self._centre.excess > -(_SIGNIFICANT**0.5) * penalty.slopes
        return is_active * self._merit.size(self._centre) / penalty.slopes @ abs(jacobian)

    def _weak_by_gradients(self, is_weak: Array, moves: Array) -> Array:
        """Move them all at once, and leave out those whose slopes then show."""
        evaluator, centre = self._evaluator, self._centre
        while is_weak.any() and not self._found.is_decided:
            point = self._moved(is_weak * moves)
            if evaluator.gradient(point) is None:
                return np.zeros_like(is_weak)
            effects = self._slopes(point) * np.abs(point.x - centre.x)
            has_effect = is_weak & (effects > self._significant / np.count_nonzero(is_weak))
            if self._differs(point) and (not has_effect.any() or self._is_lower(point)):
                self._search_edge(centre, point)
                return np.zeros_like(is_weak)
            is_weak = is_weak & ~has_effect
            if not self._differs(point):
                break
        return is_weak

    def _weak_by_values(self, is_weak: Array, moves: Array) -> Array:
        """Move each alone, and leave out those that change f."""
        is_weak = is_weak.copy()
        for i in np.flatnonzero(is_weak):
            point = self._moved(moves * (np.arange(len(moves)) == i))
            is_weak[i] = not self._differs(point)
            if self._is_lower(point):
                self._found.lower = point
                return np.zeros_like(is_weak)
        return is_weak

    def _moved(self, step: Array) -> Point:
        return self._evaluator.at(self._evaluator.constraints.reflect(self._centre.x + step))

    def _differs(self, point: Point) -> bool:
        return abs(self._merit(point) - self._merit(self._centre)) > self._significant

    def _walk(self, group: Array, outward: bool, slopes: Array) -> None:
        """Go farther and farther, until f changes."""
        before = self._centre
        for x in self._places(group, outward, slopes):
            point = self._evaluator.at(x)
            if point.value == math.inf:
                return
            if self._differs(point):
                distances = np.abs(point.x - self._centre.x)
                is_far = distances > 2 * _FACTORS[-1] * self._sizes
                self._found.extents = np.maximum(self._found.extents, distances * is_far)
                self._found.flat &= ~is_far
                self._search_edge(before, point)
                return
            before = point

    def _places(self, group: Array, outward: bool, slopes: Array) -> Iterator[Array]:
        x, sizes = self._centre.x[group], self._sizes[group]
        side = self._signs[group] * (1 if outward else -1)

        def moved(factor: float | Array) -> Array:
            scaled = x * factor if outward else x / factor
            place = self._centre.x.copy()
            place[group] = np.where(self._is_zero[group], side * _NEAR * sizes * factor, scaled)
            return place

        yield from map(moved, _FACTORS)
        if not outward and not self._is_zero[group].all():
            yield moved(np.where(self._is_zero[group], _FACTORS[-1], _GROWTH**2))
            return
        # The slopes say how far each would have to go, to change f by far more than its size.
        whole = _FACTORS[-1] * max(self._merit.size(self._centre), abs(self._centre.value))
        needed = whole / (slopes * _NEAR * sizes)
        needed = np.where(needed < _FARTHEST, needed, self._unseen_reach[group])
        factor = _FACTORS[-1]
        while factor < needed.max():
            factor *= _GROWTH
            yield moved(np.maximum(np.minimum(factor, needed), _FACTORS[-1]))

    def _search_edge(self, near: Point, far: Point) -> None:
        """Between a point of the plateau and one beyond it, f may dip before it rises."""
        evaluator, merit, found = self._evaluator, self._merit, self._found
        level, edge = merit(self._centre), _EDGE * merit.size(self._centre)
        for _ in range(_HALVINGS):
            if self._is_lower(far) or abs(merit(far) - level) < max(edge, 4 * self._significant):
                break
            middle = evaluator.at((near.x + far.x) / 2)
            near, far = (near, middle) if self._differs(middle) else (middle, far)
        found.is_gradient_wrong = self._changes_without_slope(near, far)
        if self._is_lower(far) and not found.is_gradient_wrong:
            found.lower = far

    def _is_lower(self, point: Point) -> bool:
        level = self._merit(self._centre) - self._significant
        return self._merit(point) < level and self._merit.penalty.depth(point) < self._near / 100

    def _changes_without_slope(self, a: Point, b: Point) -> bool:
        """Whether f changes steadily from a to b, though every gradient on the way denies it."""
        evaluator, first = self._evaluator, abs(b.value - a.value)
        if not self._has_gradient or not self._significant < first < math.inf:
            return False
        for _ in range(_HALVINGS):
            change = abs(b.value - a.value)
            if change < first / 8:  # so it is no jump, and no narrow step with a slope of its own
                return True
            middle = evaluator.at((a.x + b.x) / 2)
            for gradient in map(evaluator.gradient, (a, middle, b)):
                if gradient is None or np.abs(gradient) @ np.abs(b.x - a.x) > change / 10:
                    return False
            is_left = abs(middle.value - a.value) > abs(b.value - middle.value)
            a, b = (a, middle) if is_left else (middle, b)
        return False
