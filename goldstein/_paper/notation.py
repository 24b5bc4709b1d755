"""The objects that the paper speaks of: f, the hull Q_k, and the segment from x to x - delta v."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from cutplane._support.checks import Array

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

    def value(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array | None:
        """None where f has no finite gradient."""


class Hull(Protocol):
    """Q_k: the convex hull of the gradients seen so far within delta of x."""

    def __len__(self) -> int: ...

    def add(self, point: Array, gradient: Array, /) -> object: ...

    def least(self, direction: Array) -> Array:
        """The element whose inner product with `direction` is least."""

    def reaches(self, eps: float) -> bool:
        """Project 0 on the hull, and say whether the projection is at most eps long."""

    @property
    def element(self) -> Array:
        """The last projection."""

    def direction(self) -> Array:
        """The unit vector along it."""


class Tolerance(NamedTuple):
    delta: float
    eps: float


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

    def descends(self, decrease: float) -> bool:
        """Whether f falls by more than this from one end to the other."""
        return self.value(1) < self.value(0) - max(decrease, self.f.noise)

    def slope(self, t: float) -> float:
        """<u, v> for the gradient u at t, which joins the hull."""
        point = self.point(t)
        gradient = self.f.gradient(point)
        if gradient is None:
            self.is_finite = False
            return math.inf
        self.hull.add(point, gradient)
        slope = float(gradient @ self.v)
        self.least_slope = min(self.least_slope, slope)
        return slope


class Step(NamedTuple):
    """A point that meets the descent condition."""

    point: Any


class Stall(NamedTuple):
    """Neither a step nor a short hull, which only rounding or a wrong gradient can bring about.

    It has the segment on which the inner-product oracle failed, if that was the cause.
    """

    segment: Segment | None = None


# An inner loop ends with a step, or with a hull that shows x to be (delta, eps)-stationary.
Outcome: TypeAlias = Step | Hull | Stall
# Looks on a segment for a gradient whose slope is at most a level. Returns whether it found one.
InnerProductOracle: TypeAlias = Callable[[Segment, float], bool]
InnerLoop: TypeAlias = Callable[
    [Oracle, Array, Tolerance, Hull, InnerProductOracle, np.random.Generator], Outcome
]


def start_hull(f: Oracle, x: Array, delta: float, hull: Hull, rng: np.random.Generator) -> bool:
    """Give an empty hull the gradient at a random point of the ball. False if none is finite."""
    # Departure: MinNormCG starts from the gradient at x itself, but x may be a kink.
    for attempt in range(_FIRST_TRIES):
        if len(hull):
            break
        point = x + in_ball(delta / 4**attempt, len(x), rng)
        if (gradient := f.gradient(point)) is not None:
            hull.add(point, gradient)
    return len(hull) > 0


def in_ball(radius: float, dim: int, rng: np.random.Generator) -> Array:
    """A uniform point: the first d coordinates of a point on the sphere in d + 2."""
    normal = rng.standard_normal(dim + 2)
    return radius / math.sqrt(normal @ normal) * normal[:-2]


def norm(vector: Array) -> float:
    """Without overflow or underflow."""
    square = vector.dot(vector)
    return math.sqrt(square) if 1e-280 < square < math.inf else math.hypot(*vector)
