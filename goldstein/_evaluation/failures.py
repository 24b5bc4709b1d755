"""Isolated failures: a simulator that now and then returns NaN, a huge value or a spike.

A point a few floats away tells such a failure from a wall or a steep rise, which repeat themselves.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.point import Point

# Once a failure has been found, a point is tried up to this many times more.
_RETRIES = 6
MOST_CALLS = 1 + _RETRIES
# Until then, retries that find none are limited to this many, and this share of the calls.
_FUTILE, _FUTILE_SHARE = 2, 0.01
# It was a failure if its neighbour has under this share of its excess. It was none if the
# neighbour agrees to the next share.
_LEFT, _AGREEMENT = 0.1, 0.01
# A neighbour is at most this many floats away.
_FLOATS = 8


class Failures:
    def __init__(self, lower: Array, upper: Array, budget: Budget) -> None:
        self._lower, self._upper, self._budget = lower, upper, budget
        self._rng = np.random.default_rng(0)
        self._failed_values: set[float] = set()
        self.points: set[bytes] = set()  # that have failed
        self._futile: Counter[str] = Counter()

    def neighbour(self, x: Array) -> Array:
        """Variables that are at 0 or on a bound stay there."""
        floats = self._rng.integers(1, _FLOATS, len(x)) * self._rng.choice([-1, 1], len(x))
        is_free = (self._lower < x) & (x < self._upper)
        return np.clip(x * (1 + EPS * floats * is_free), self._lower, self._upper)

    def stepped_round(
        self,
        point: Point,
        expected: float,
        margin: float,
        evaluate: Callable[[Array], Point],
        purpose: str,
    ) -> Point:
        """A neighbour in the place of a point that is over `margin` above what was `expected`, if
        it failed. Each `purpose` has its own allowance of retries that find nothing.
        """
        allowed = _FUTILE + _FUTILE_SHARE * self._budget.nfev
        if not self._failed_values and self._futile[purpose] >= allowed:
            return point
        tried = [point.x]
        for _ in range(_RETRIES):
            other, excess = evaluate(self.neighbour(point.x)), point.value - expected
            tried.append(other.x)
            if other.value - expected < _LEFT * excess:
                self._failed_values.add(point.value)
                self.points.update(x.tobytes() for x in tried[:-1])
                if other.value - expected <= margin:
                    return other
                point = other  # it may be a lesser spike
                continue
            agrees = abs(other.value - point.value) <= _AGREEMENT * excess < math.inf
            is_real = (
                agrees or other.value == point.value
            ) and other.value not in self._failed_values
            if is_real or not self._failed_values:
                break
        self._futile[purpose] += 1
        return point
