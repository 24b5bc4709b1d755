"""Probe by values the variables whose slopes say nothing.

A slope that is nearly 0 all around x may mean a term that has died out, a variable whose unit is
far larger than was guessed, or a gradient that leaves the variable out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.merit import Merit
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance

# A change in f counts if it is this share of f's size, and this many errors of a value.
_SIGNIFICANT, _ERRORS = 1e-6, 8.0
# "Near x" is within this many units; or under noise, which hides more.
_NEAR, _NEAR_IF_NOISY = 0.1, 0.5
# Beyond that, a variable is multiplied or divided by these. It never changes its sign, which might
# leave f's domain. One at 0 is moved by the same numbers of tenths of its unit.
_FACTORS = (2.0, 10.0)
# While its slope is not 0, it goes on growing by this factor, up to this many units.
_GROWTH, _FARTHEST = 100.0, 1e18
# Silent variables are probed in two groups, and one more for every so many calls of the run.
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


def probe(evaluator: Evaluator, merit: Merit, centre: Point) -> Findings:
    return _Probe(evaluator, merit, centre).run()


class _Probe:
    def __init__(self, evaluator: Evaluator, merit: Merit, centre: Point) -> None:
        self._evaluator, self._merit, self._centre = evaluator, merit, centre
        self._sizes = np.maximum(np.abs(centre.x), merit.units.sizes)
        self._significant = max(_SIGNIFICANT * merit.size(centre), _ERRORS * merit.rounding(centre))
        self._near = _NEAR_IF_NOISY if evaluator.problem.is_noisy else _NEAR
        self._found = Findings(np.zeros(evaluator.dim, dtype=bool), np.zeros(evaluator.dim))
        self._is_zero = np.zeros(evaluator.dim, dtype=bool)
        # Random signs and shares, so that the moves of a group do not cancel.
        self._signs, self._shares = np.zeros((2, evaluator.dim))

    def run(self) -> Findings:
        evaluator, found = self._evaluator, self._found
        radius = _NEAR * math.sqrt(evaluator.dim)
        nearby = evaluator.store.within(self._centre.x, Tolerance(radius, 0.0, self._sizes))
        slopes = np.zeros(evaluator.dim)
        for point in nearby:
            np.maximum(slopes, self._slopes(point), out=slopes)
        is_silent = (
            slopes * self._near * self._sizes < self._significant
        ) & ~evaluator.constraints.fixed
        if not is_silent.any():
            return found
        # One that began at 0 and never had a slope has only been perturbed, which shows no unit.
        typical = np.median(self._sizes[~is_silent]) if not is_silent.all() else 1.0
        has_no_unit = (evaluator.x0 == 0) & (slopes == 0) & (self._sizes < _EDGE * typical)
        self._sizes = np.where(has_no_unit, typical, self._sizes)
        self._is_zero = np.abs(self._centre.x) < _SIGNIFICANT * self._sizes
        self._signs = evaluator.rng.choice([-1.0, 1.0], evaluator.dim)
        self._shares = evaluator.rng.uniform(0.8, 1.0, evaluator.dim)
        for side in (1, -1):
            is_silent = self._silent_nearby(is_silent, side)
        found.flat, groups = is_silent.copy(), 2 + evaluator.budget.nfev // _CALLS_A_GROUP
        for group in filter(len, np.array_split(np.flatnonzero(is_silent), groups)):
            for outward in (False, True):
                if not found.is_decided:
                    self._walk(group, outward, slopes[group])
        return found

    def _slopes(self, point: Point) -> Array:
        """Of f, and of the rows that are active at the centre, in the units of f."""
        slopes, penalty = np.abs(point.gradient), self._merit.penalty
        if point.rows is None:
            return slopes
        is_active = self._centre.excess > -(_SIGNIFICANT**0.5) * penalty.slopes
        prices = is_active * self._merit.size(self._centre) / penalty.slopes
        return slopes + prices @ abs(point.jacobian)

    def _silent_nearby(self, is_silent: Array, side: int) -> Array:
        """Move them all at once, and leave out those whose slopes then show."""
        evaluator, centre = self._evaluator, self._centre
        while is_silent.any() and not self._found.is_decided:
            moves = side * self._signs * self._shares * self._near * self._sizes
            point = evaluator.at(evaluator.constraints.reflect(centre.x + is_silent * moves))
            has_changed = abs(self._merit(point) - self._merit(centre)) > self._significant
            if not has_changed and evaluator.is_differenced:
                break
            if evaluator.gradient(point) is None:
                return np.zeros_like(is_silent)
            effects = self._slopes(point) * np.abs(point.x - centre.x)
            is_awake = is_silent & (effects > self._significant / np.count_nonzero(is_silent))
            if has_changed and (not is_awake.any() or self._is_lower(point)):
                self._search_edge(centre, point)
                return np.zeros_like(is_silent)
            is_silent = is_silent & ~is_awake
            if not has_changed:
                break
        return is_silent

    def _walk(self, group: Array, outward: bool, slopes: Array) -> None:
        """Go farther and farther, until f changes."""
        before = self._centre
        for x in self._places(group, outward, slopes):
            point = self._evaluator.at(x)
            if point.value == math.inf:
                return
            if abs(self._merit(point) - self._merit(self._centre)) > self._significant:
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
        needed, factor = np.where(needed < _FARTHEST, needed, 0.0), _FACTORS[-1]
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
            is_beyond = abs(merit(middle) - level) > self._significant
            near, far = (near, middle) if is_beyond else (middle, far)
        found.is_gradient_wrong = self._changes_without_slope(near, far)
        if self._is_lower(far) and not found.is_gradient_wrong:
            found.lower = far

    def _is_lower(self, point: Point) -> bool:
        return self._merit(point) < self._merit(self._centre) - self._significant

    def _changes_without_slope(self, a: Point, b: Point) -> bool:
        """Whether f changes steadily from a to b, though every gradient on the way denies it."""
        evaluator, first = self._evaluator, abs(b.value - a.value)
        if evaluator.is_differenced or not self._significant < first < math.inf:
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
