"""Measure the noise in a function's values, after More and Wild (2011).

Along a short enough line a smooth function is a parabola, so what a parabola leaves is noise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cutplane._support.checks import Array

# Uneven places on the line, so that rounded output cannot keep time with them. 0 is left out,
# since x itself may be a kink.
_PLACES = np.cumsum(np.sqrt([2, 5, 3, 7, 2.5, 6, 1.5, 4.5])) / 15
# The line grows by this factor, between these shares of x, while the values repeat.
_SHORTEST, _GROWTH, _LONGEST = 1e-8, 20.0, 0.4
# If one half of the line is this much smoother than the whole, the rest is a kink or a jump.
_ONE_FLAW = 1e-3
# A flaw is a jump if this share of it is left after so many halvings of its interval.
_LASTING, _HALVINGS = 0.08, 9


def measure_noise(along: Callable[[float], Any]) -> Array | None:
    """The standard deviation of each output; None if they hardly change.

    `along(t)` gives the outputs at t units from x.
    """
    length = _SHORTEST
    while True:
        values = np.array([along(length * place) for place in _PLACES], dtype=float)
        values = np.where(np.isfinite(values).all(axis=0), values - values[0], 0.0)
        changes = np.atleast_1d(np.count_nonzero(np.diff(values, axis=0), axis=0))
        is_resolved = changes.any() and np.median(changes[changes > 0]) >= len(_PLACES) / 2
        if is_resolved or length >= _LONGEST:
            break
        length = min(_GROWTH * length, _LONGEST)
    whole, half = _scatter(_PLACES, values), len(_PLACES) // 2
    if not is_resolved:  # a few steps of rounded output, or the edge of a plateau
        return whole * _is_stepped(values) if _is_stepped(values).any() else None
    halves = [_scatter(_PLACES[part], values[part]) for part in (slice(half), slice(half, None))]
    smoother = np.minimum(*halves)
    is_rounded = (np.diff(values, axis=0) == 0).any(axis=0)
    return np.where((smoother < _ONE_FLAW * whole) & ~is_rounded, smoother, whole)


def largest_jump(along: Callable[[float], float], length: float, here: float) -> float:
    """The size of a discontinuity on a line, or 0. An adaptive solver's error is made of these.

    The interval whose slope fits its neighbours' worst is halved again and again. A kink's flaw
    shrinks with the interval, and a jump's does not.
    """
    places = length * _PLACES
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
    # An error is usually in proportion to f, which may be far larger there than `here`.
    return float(flaw * min(1.0, abs(here) / (abs(at_a) + 1e-300)))


def _scatter(places: Array, values: Array) -> Array:
    """About a parabola."""
    basis = np.linalg.qr(np.vander(places, 3), mode="complete")[0][:, 3:]
    return np.sqrt(np.mean(np.square(basis.T @ values), axis=0))


def _is_stepped(values: Array) -> Array:
    """Whether the values repeat on both sides of a change, as they do not at a plateau's edge."""
    repeats = np.diff(values, axis=0) == 0
    return np.count_nonzero(np.diff(repeats, axis=0), axis=0) > 1
