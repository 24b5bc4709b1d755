"""What a design minimises and what it must meet, as functions of the scaled gains."""

import math
from dataclasses import dataclass

import numpy as np

from cutplane._support.checks import Array
from goldstein.applications._stability import Objective
from goldstein.applications._structure import Structure

# The price, as a share of the norm, of gains that are larger by the factor e.
GAIN_REGULARIZATION = 1e-5
# A norm this small is as good as none, in any units.
_ZERO = 1e-30
# Gains stop at about this many times their natural scale, or 1 if that is more.
_WALL = 1e6
# Limits are aimed at from this share inside, which is more than the solver may miss them by.
_INSET = 1e-7


@dataclass(frozen=True)
class Worst:
    """The largest of some objectives, as a function of the scaled gains."""

    parts: list[Objective]
    shape: Structure
    is_regularized: bool = False
    is_norm: bool = False

    def __call__(self, x: Array) -> tuple[float, Array]:
        entries = self.shape.entries(x)
        value, gradient = max((part(entries) for part in self.parts), key=lambda pair: pair[0])
        gradient = self.shape.chained(gradient)
        if not self.is_regularized or value == math.inf:
            return value, gradient
        size, beyond = float(x @ x), np.minimum(self.shape.scales, 1.0) ** 2 / _WALL**2
        penalty = GAIN_REGULARIZATION / 2 * math.log1p(size) + beyond @ x**2
        rate = GAIN_REGULARIZATION / (1 + size) + 2 * beyond
        # A negative abscissa is shrunk, where a norm is inflated; both keep their sign.
        factor = (1 + penalty) ** math.copysign(1, value)
        return value * factor, factor * (gradient + abs(value) * rate / (1 + penalty) * x)


@dataclass(frozen=True)
class Logarithm:
    """A loop that is barely stable has a huge norm, and this makes a gentle barrier of it."""

    cost: Worst

    def __call__(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.cost(x)
        return math.log(value + _ZERO), gradient / (value + _ZERO)


@dataclass(frozen=True)
class Requirement:
    """That a norm, or an abscissa, be at most `bound`. Called, it is negative where that holds."""

    name: str
    measure: Worst
    bound: float

    def __call__(self, x: Array) -> tuple[float, Array]:
        if self.measure.is_norm:
            value, gradient = Logarithm(self.measure)(x)
            return value - math.log(self.bound) + _INSET, gradient
        value, gradient = self.measure(x)
        return (value - self.bound) / -self.bound + _INSET, gradient / -self.bound
