"""The objects that the paper speaks of: f, a step, and the segment from x to x - delta v."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from cutplane._support.checks import Array
from goldstein._paper.hull import Hull
from goldstein._paper.vectors import in_ball

# A first gradient is looked for in this many balls, each a quarter as wide as the last.
_FIRST_TRIES = 12


class Oracle(Protocol):
    """All that the algorithms know of f."""

    @property
    def lipschitz(self) -> float:
        """L."""

    @property
    def noise(self) -> float:
        """A fall in f no larger than this does not count. In the paper it is 0."""

    @property
    def value_uncertainty(self) -> float:
        """How much of a difference between two values may be error. In the paper it is 0."""

    def value(self, x: Array) -> float: ...

    def has_gradient(self, x: Array) -> bool:
        """Whether the gradient came with the value, and so costs nothing."""

    def add_gradient(self, x: Array, hull: Any) -> Array | None:
        """Put the gradient at x in the hull, and return it. None where it is not finite."""


class Tolerance(NamedTuple):
    delta: float
    eps: float


class Step(NamedTuple):
    """A point that meets the descent condition."""

    point: Any


class Stall(NamedTuple):
    """Neither a step nor a short hull, which only rounding or a wrong gradient can bring about.

    It has the segment on which the inner-product oracle failed, if that was the cause.
    """

    segment: "Segment | None" = None


@dataclass
class Segment:
    """The points x - t delta v, for t in [0, 1] and a unit vector v."""

    f: Oracle
    hull: Hull  # receives every gradient that is taken on the segment
    x: Array
    delta: float
    v: Array
    # What has been seen of it, to explain a stall.
    lowest: tuple[float, float] = (math.inf, 0.0)  # a value, and its t
    least_slope: float = math.inf
    is_finite: bool = True

    def point(self, t: float) -> Array:
        return self.x - t * self.delta * self.v if t else self.x

    def value(self, t: float) -> float:
        value = self.f.value(self.point(t))
        self.lowest = min(self.lowest, (value, t))
        return value

    def descends(self, decrease: float, t: float = 1) -> bool:
        """Whether f falls by more than this from x to the point at t."""
        return self.value(t) < self.value(0) - max(decrease, self.f.noise)

    def slope(self, t: float) -> float:
        """<u, v> for the gradient u at t, which joins the hull."""
        gradient = self.f.add_gradient(self.point(t), self.hull)
        if gradient is None:
            self.is_finite = False
            return math.inf
        slope = float(gradient @ self.v)
        self.least_slope = min(self.least_slope, slope)
        return slope

    def after_failure(self, decrease: float) -> Step | Stall:
        """The outcome when the oracle has found no gradient on it."""
        # Departure 16: a point that it met on the way may be a step, though shorter than delta.
        t = self.lowest[1]
        return Step(self.point(t)) if self.descends(decrease, t) else Stall(self)


# An inner loop ends with a step, or with a hull that shows x to be (delta, eps)-stationary.
Outcome: TypeAlias = Step | Hull | Stall
# Looks on a segment for a gradient whose slope is at most a level. Returns whether it found one.
InnerProductOracle: TypeAlias = Callable[[Segment, float], bool]
InnerLoop: TypeAlias = Callable[
    [Oracle, Array, Tolerance, Hull, InnerProductOracle, np.random.Generator], Outcome
]


def start_hull(f: Oracle, x: Array, delta: float, hull: Hull, rng: np.random.Generator) -> bool:
    """Give an empty hull the gradient at a random point of the ball. False if none is finite."""
    # Departure 8: MinNormCG starts from the gradient at x itself, but x may be a kink.
    # Departure 17: x may be near the edge of f's domain, so smaller balls are tried too.
    for attempt in range(_FIRST_TRIES):
        if len(hull):
            break
        f.add_gradient(x + in_ball(delta / 4**attempt, len(x), rng), hull)
    return len(hull) > 0
