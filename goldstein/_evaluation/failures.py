"""Isolated failures: a simulator that now and then returns NaN, a huge value, a spike or a dip.

A point a few floats away tells such a failure from a wall or a slope, which repeat themselves.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._compiled import dot
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.noise import Noise
from goldstein._evaluation.point import Point

# Once a failure has been found, a point is tried up to this many times more.
RETRIES = 6
# Until then, retries that find none are limited to this many, and this share of the calls.
_FUTILE, _FUTILE_SHARE = 2, 0.01
# It was a failure if its neighbour has under this share of its excess. It was none if the
# neighbour agrees to the next share.
_LEFT, _AGREEMENT = 0.1, 0.01
# A neighbour is at most this many floats away. On a line, a vote needs more to choose from.
_FLOATS, MOST_FLOATS = 8, 32
# The ends of a jump are within this share of x.
_CLOSE = 1e-6
# A value is suspect if it differs from a neighbour's by this share.
SUSPECT = 1e-3
# It must also differ by this many times what noise and slopes explain.
UNEXPLAINED = 30.0
# Neighbours vote on a dip until one side leads by this much, or by the next where a verdict rests
# on it. They get this many calls for each vote of the lead.
LEAD, DECISIVE_LEAD, _CALLS_A_VOTE = 2, 8, 5
# A dip is this many times as deep as the votes against it are apart. They are at least this share.
_DEEP, _QUORUM = 50.0, 0.2
_CALLS_AMONG_DIPS = (1 + RETRIES) * (1 + _CALLS_A_VOTE * LEAD)

Evaluate = Callable[[Array], Point]


class Misled(Exception):
    """What the run has learnt of its functions has proved false, so it must begin again."""


def neighbour(x: Array, lower: Array, upper: Array, rng: np.random.Generator) -> Array:
    """Variables that are at 0 or on a bound stay there."""
    is_free = (lower < x) & (x < upper) & (x != 0)
    reach = _FLOATS if np.count_nonzero(is_free) > 1 else MOST_FLOATS
    floats = rng.integers(1, reach, len(x)) * rng.choice([-1, 1], len(x))
    return np.clip(x * (1 + EPS * floats * is_free), lower, upper)


class Failures:
    def __init__(self, lower: Array, upper: Array, budget: Budget, noise: Noise) -> None:
        self._lower, self._upper, self._budget, self._noise = lower, upper, budget, noise
        budget.calls_a_point = max(budget.calls_a_point, 1 + RETRIES)
        self._rng = np.random.default_rng(0)
        self._failed_values: dict[float, Array] = {}  # each with the point where it was first met
        self._dips: set[float] = set()  # the values of failures that were too low
        self.points: set[bytes] = set()  # that have failed
        self._futile: Counter[str] = Counter()
        self._highest_jump = 0.0
        self._foot_of_jump: Point | None = None

    @property
    def has_dips(self) -> bool:
        return bool(self._dips)

    @property
    def has_false_values(self) -> bool:
        """Unlike NaN, one of those may have gone unnoticed."""
        return self.has_dips or any(value < math.inf for value in self._failed_values)

    def neighbour(self, x: Array) -> Array:
        return neighbour(x, self._lower, self._upper, self._rng)

    def explained_rise(self, known: Point, point: Point) -> float:
        step = point.x - known.x
        # A slope that is not known is NaN, and `max` then keeps what came before it.
        by_slopes = max(0.0, known.steepness, point.steepness) * math.sqrt(dot(step, step))
        return SUSPECT * abs(known.value) + UNEXPLAINED * (by_slopes + float(self._noise.scatter))

    def note_jump(self, one: Point, other: Point, sizes: Array) -> None:
        """It counts if the points are so close that no slope can explain it."""
        is_close = np.all(np.abs(one.x - other.x) <= _CLOSE * np.maximum(np.abs(one.x), sizes))
        if is_close and self._highest_jump < (height := abs(one.value - other.value)) < math.inf:
            self._highest_jump = height
            self._foot_of_jump = min(one, other, key=lambda each: each.value)

    def take_foot_of_jump(self) -> Point | None:
        """The lower end of the highest jump. It is given only once."""
        foot, self._foot_of_jump = self._foot_of_jump, None
        return foot

    def stepped_round(
        self,
        point: Point,
        expected: float,
        margin: float,
        evaluate: Evaluate,
        purpose: str,
    ) -> Point:
        """A neighbour in the place of a point that is over `margin` above what was `expected`, if
        it failed. Each `purpose` has its own allowance of retries that find nothing.
        """
        allowed = _FUTILE + _FUTILE_SHARE * self._budget.nfev
        if not self._failed_values and self._futile[purpose] >= allowed:
            return point
        tried = [point.x]
        for _ in range(RETRIES):
            other, excess = evaluate(self.neighbour(point.x)), point.value - expected
            tried.append(other.x)
            if other.value - expected < _LEFT * excess:
                self._failed_values.setdefault(point.value, point.x)
                self.points.update(x.tobytes() for x in tried[:-1])
                if other.value - expected <= margin:
                    return other
                point = other  # it may be a lesser spike
                continue
            agrees = abs(other.value - point.value) <= _AGREEMENT * excess < math.inf
            is_repeated = agrees or other.value == point.value
            is_real = is_repeated and other.value not in self._failed_values
            if is_real or not self._failed_values:
                break
        self._futile[purpose] += 1
        return point

    def above_dip(self, point: Point, least: float, evaluate: Evaluate, lead: int) -> Point | None:
        """A neighbour, if more of them agree on a value that is over `least` above the point's."""
        # Close to a dip, the true value may have been taken for a failure.
        codes = {math.inf, *self._dips}
        codes |= {value for value, x in self._failed_values.items() if not np.allclose(x, point.x)}
        tried, higher, level = [point], list[Point](), 0
        for _ in range(_CALLS_A_VOTE * lead):
            tried.append(other := evaluate(self.neighbour(point.x)))
            if other.value in codes:
                continue
            rise, margin = other.value - point.value, max(least, SUSPECT * abs(other.value))
            if rise > margin:
                higher.append(other)
            elif rise >= -margin:
                level += 1
            agreeing = max((_agreeing(each, higher, point) for each in higher), key=len, default=[])
            if level >= len(agreeing) + lead:
                return None
            if len(agreeing) >= max(level + lead, _QUORUM * len(tried)):
                sound = agreeing[0]
                self._dips.add(point.value)
                self._futile.clear()  # beside a dip, every rise was real
                self.points.update(each.x.tobytes() for each in tried if each is not sound)
                self._budget.calls_a_point = _CALLS_AMONG_DIPS
                return sound
        return None


def _agreeing(point: Point, others: list[Point], dip: Point) -> list[Point]:
    """Noise and spikes are higher than the dip too, but they scatter."""
    width = (point.value - dip.value) / _DEEP
    return [other for other in others if abs(other.value - point.value) <= width]
