"""Measure the noise in a function's values, after More and Wild (2011).

Along a short enough line a smooth function is a parabola, so what a parabola leaves is noise.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.prefetch import Expect, expect_nothing

# Uneven places on the line, so that rounded output cannot keep time with them. 0 is left out,
# since x itself may be a kink.
_PLACES = np.cumsum(np.sqrt([2, 5, 3, 7, 2.5, 6, 1.5, 4.5])) / 15
# The line grows by this factor, between these shares of x, while the values repeat.
_SHORTEST, _GROWTH, _LONGEST = 1e-8, 20.0, 0.4
# In a narrow valley even the shortest line crosses many kinks. If none of its bends is downward by
# this share of the largest, then this shorter one is taken.
_ONE_WAY, _AMONG_KINKS = 0.01, 1e-12
# It grows by less once some of them change, or it would soon span a kink.
_LAST_GROWTH = 3.0
# A value has failed if it is above the lowest by this share of that, and by this many times as much
# as the second lowest is. It is drawn again up to this many times.
_FAILED_SHARE, _FAILED, _REDRAWS = 1e-3, 1e3, 6
# If one half of the line is this much smoother than the whole, the rest is a kink or a jump.
_ONE_FLAW = 1e-3
# A flaw is a jump if this share of it is left after so many halvings of its interval.
_LASTING, _HALVINGS = 0.08, 9
# At a glance, values lie on a line if they miss it by under this share of their change.
_OFF_THE_LINE = 0.01
# Jumps are looked for within this share of x.
_JUMP_LINE = 0.03
# Scatter up to this many rounding errors is no noise.
_ROUNDINGS = 30.0
# Two estimates of it differ by chance by up to this factor.
_APART = 3.0
# The noise is measured again once the values have changed by this factor: if it was seen, or not.
_NOISY_CHANGE, _CLEAN_CHANGE = 4.0, 1e3

ValuesAt = Callable[[Array], Any]


class Noise:
    """Of one function, from points within the bounds. It is 0 until it is measured."""

    def __init__(self, lower: Array, upper: Array, expect: Expect = expect_nothing) -> None:
        self._bounds = (lower, upper)
        self._rng = np.random.default_rng(0)
        self._expect = expect
        self.scatter: Any = 0.0  # the standard deviation of each output, if it is beyond rounding
        self.jumps = 0.0  # the noise that the discontinuities of a scalar function amount to
        self._measured_at = math.nan  # the size of the values then
        self._largest = 0.0  # of the terms in any value so far

    @property
    def is_seen(self) -> bool:
        return bool(np.any(self.scatter))

    @property
    def level(self) -> float:
        """The largest, unless it is what cancellation would leave of the largest terms seen."""
        scatter = float(np.max(self.scatter))
        return scatter if scatter > _ROUNDINGS * EPS * self._largest else 0.0

    def assume(self, scatter: float) -> None:
        """Until it is measured."""
        self.scatter, self._measured_at = scatter, math.nan

    def forget(self) -> None:
        self.scatter, self.jumps, self._measured_at = 0.0, 0.0, math.nan

    def note_terms(self, terms: Any) -> None:
        """These went into a value that was clean."""
        self._largest = max(self._largest, float(np.max(np.nan_to_num(terms, posinf=0.0))))

    def measure(
        self,
        values_at: ValuesAt,
        x: Array,
        here: Any,
        sizes: Array,
        terms: Any = 0.0,
        again: bool = False,
    ) -> None:
        """`here` is the value at x. If the noise was measured at values of about that size, it is
        done only if asked for `again`, and then the two estimates are pooled.
        """
        size, change = float(np.abs(here).max()), _NOISY_CHANGE if self.is_seen else _CLEAN_CHANGE
        is_known = self._measured_at / change <= size <= self._measured_at * change
        if is_known and not again:
            return

        def measured() -> Array | None:
            return _scatter_along(_Line(values_at, self.line(x, sizes), self._expect), here)

        scatter = measured()
        if not is_known:
            self._measured_at, self.jumps = size, 0.0
        if scatter is not None:
            if is_known:
                scatter = self._pooled(scatter, measured)
            rounding = EPS * np.maximum(np.abs(here), terms)
            self.scatter = np.where(scatter > _ROUNDINGS * rounding, scatter, 0.0)

    def _pooled(self, scatter: Array, measured: Callable[[], Array | None]) -> Array:
        """If two estimates are far apart, failures have got into the larger, or luck into the
        smaller. Only the second would hide a slope, so then a third takes the first one's place.
        """
        other = self.scatter
        if np.all(scatter > _APART**2 * other) and (third := measured()) is not None:
            other = third
        pooled = np.hypot(scatter, other) / math.sqrt(2)
        return np.minimum(pooled, _APART * np.minimum(scatter, other))

    def glance(self, value_at: ValuesAt, x: Array, here: float, sizes: Array) -> bool:
        """Whether three values fail to lie on a sloping line. If so they give a first estimate."""
        along = _Line(value_at, self.line(x, sizes), self._expect)
        along.expect([_SHORTEST, math.e * _SHORTEST])
        near, far = along(_SHORTEST) - here, along(math.e * _SHORTEST) - here
        allowed = _OFF_THE_LINE * abs(far) + _ROUNDINGS * EPS * abs(here)
        if abs(far - math.e * near) <= allowed < math.inf:
            return far == 0
        # The least gap, since any one of the three may be a spike.
        self.scatter = float(np.nan_to_num(np.diff(np.sort([0, near, far])).min(), posinf=0.0))
        return True

    def look_for_jumps(self, value_at: ValuesAt, x: Array, here: float, sizes: Array) -> None:
        along = _Line(value_at, self.line(x, sizes), self._expect)
        jumps = _largest_jump(along, _JUMP_LINE, here) / math.sqrt(12)
        self.jumps = jumps if jumps > max(1e3 * EPS * self._largest, 3 * self.scatter) else 0.0

    def line(self, x: Array, sizes: Array) -> Callable[[float], Array]:
        """The point t units from x, in a random direction that has room within the bounds."""
        lower, upper = self._bounds
        way = sizes * self._rng.uniform(0.5, 1, len(x)) * self._rng.choice([-1, 1], len(x))
        lacks_room = np.where(way > 0, upper - x, x - lower) < np.minimum(sizes, upper - lower) / 2
        way = np.clip(np.where(lacks_room, -way, way), lower - upper, upper - lower)
        return lambda t: np.clip(x + t * way, lower, upper)


class _Line:
    """The values along a line."""

    def __init__(self, values_at: ValuesAt, point: Callable[[float], Array], expect: Expect):
        self._values_at, self._point, self._expect = values_at, point, expect

    def __call__(self, place: float) -> Any:
        return self._values_at(self._point(place))

    def expect(self, places: Iterable[float]) -> None:
        self._expect(map(self._point, places))


def _scatter_along(along: _Line, here: Any) -> Array | None:
    """The standard deviation of each output; None if they hardly change."""
    length = _SHORTEST
    while True:
        values = _without_failures(along, length * _PLACES, here)
        values = np.where(np.isfinite(values).all(axis=0), values - values[0], 0.0)
        changes = np.atleast_1d(np.count_nonzero(np.diff(values, axis=0), axis=0))
        is_resolved = changes.any() and np.median(changes[changes > 0]) >= len(_PLACES) / 2
        if is_resolved or length >= _LONGEST:
            break
        length = min((_LAST_GROWTH if changes.any() else _GROWTH) * length, _LONGEST)
    if length == _SHORTEST and _is_convex(values):
        values = _without_failures(along, _AMONG_KINKS * _PLACES, here)
        values = np.where(np.isfinite(values).all(), values - values[0], 0.0)
    whole, half = _scatter(_PLACES, values), len(_PLACES) // 2
    if not is_resolved:  # a few steps of rounded output, or the edge of a plateau
        return whole * _is_stepped(values) if _is_stepped(values).any() else None
    halves = [_scatter(_PLACES[part], values[part]) for part in (slice(half), slice(half, None))]
    smoother = np.minimum(*halves)
    is_rounded = (np.diff(values, axis=0) == 0).any(axis=0)
    return np.where((smoother < _ONE_FLAW * whole) & ~is_rounded, smoother, whole)


def _without_failures(along: _Line, places: Array, here: Any) -> Array:
    """The values at the places. NaN, a huge value or a spike is no noise, so it is drawn again."""

    def height(value: Any) -> float:
        return float(np.nan_to_num(np.linalg.norm(value) if np.ndim(value) else value, nan=np.inf))

    along.expect(places)
    values = [along(place) for place in places]
    lowest, second = sorted(map(height, [here, *values]))[:2]
    ceiling = lowest + max(_FAILED_SHARE * abs(lowest), _FAILED * (second - lowest))
    for k, place in enumerate(places):
        heights = [height(values[k])]
        # One that comes back four times is real, as a step of rounded output is.
        while heights[-1] > ceiling and len(heights) <= _REDRAWS and heights.count(heights[0]) < 4:
            values[k] = along(place * (1 + 1e-6 * len(heights)))
            heights.append(height(values[k]))
    return np.array(values, dtype=float)


def _largest_jump(along: _Line, length: float, here: float) -> float:
    """The size of a discontinuity on a line, or 0. An adaptive solver's error is made of these.

    The interval whose slope fits its neighbours' worst is halved again and again. A kink's flaw
    shrinks with the interval, and a jump's does not.
    """
    places = length * _PLACES
    along.expect(places)
    values = np.array([along(place) for place in places])
    if not np.isfinite(values).all():
        return 0.0
    slopes = np.diff(values) / np.diff(places)
    usual = np.median(slopes)
    worst = int(np.abs((slopes - usual) * np.diff(places)).argmax())
    (a, b), (at_a, at_b) = places[worst : worst + 2], values[worst : worst + 2]
    first = flaw = abs(at_b - at_a - usual * (b - a))
    for _ in range(_HALVINGS):
        middle = (a + b) / 2
        at_middle = along(middle)
        left = abs(at_middle - at_a - usual * (middle - a))
        right = abs(at_b - at_middle - usual * (b - middle))
        if left > right:
            b, at_b, flaw = middle, at_middle, left
        else:
            a, at_a, flaw = middle, at_middle, right
        if not _LASTING * first < flaw < np.inf:
            return 0.0
    # One end may be an isolated failure, so the jump must show between two other points too.
    flaw = min(flaw, abs(along(2 * b - a) - along(2 * a - b) - 3 * usual * (b - a)))
    # An error is usually in proportion to f, which may be far larger there than `here`.
    return float(flaw * min(1.0, abs(here) / (abs(at_a) + 1e-300)))


def _scatter(places: Array, values: Array) -> Array:
    """About a parabola."""
    basis = np.linalg.qr(np.vander(places, 3), mode="complete")[0][:, 3:]
    return np.sqrt(np.mean(np.square(basis.T @ values), axis=0))


def _is_convex(values: Array) -> bool:
    """Whether a scalar's values bend one way only, as those of noise hardly ever do."""
    if values.ndim > 1:
        return False
    bends = np.diff(np.diff(values) / np.diff(_PLACES))
    return bool(-bends.min() < _ONE_WAY * bends.max())


def _is_stepped(values: Array) -> Array:
    """Whether the values repeat on both sides of a change, as they do not at a plateau's edge."""
    repeats = np.diff(values, axis=0) == 0
    return np.count_nonzero(np.diff(repeats, axis=0), axis=0) > 1
