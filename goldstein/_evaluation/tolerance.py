"""A ball and a length, and the perturbations and multipliers that this ball allows."""

import math
from typing import NamedTuple

import numpy as np

from cutplane._support.checks import EPS, Array

# A perturbation spans 2^16 floats in each coordinate if delta leaves room, and never under 2^5.
_USUAL_WIDTH = 2**16 * EPS
_LEAST_WIDTH = 2**5 * EPS
# Gradients of one constraint differ by about delta across the ball, so multipliers near 1 / delta
# could cancel anything. Up to 1 / sqrt(delta) they hide no more of f than a kink within delta does.
_LEAST_CAP, GREATEST_CAP = 10.0, 1e5


class Tolerance(NamedTuple):
    """A radius `delta` in x / scale, and a length `eps` for the gradients of f in x / scale."""

    delta: float
    eps: float
    scale: Array | None = None

    def lengths(self, offsets: Array) -> Array:
        scaled = offsets if self.scale is None else offsets / self.scale
        return np.sqrt(np.einsum("...i,...i->...", scaled, scaled))

    def scaled(self, gradients: Array) -> Array:
        """Gradients in x / scale; or steps in x, from steps in x / scale."""
        return gradients if self.scale is None else gradients * self.scale

    def weak_convexity(self, rho: float | None) -> float | None:
        """In x / scale, from that in x."""
        return rho if rho is None or self.scale is None else rho * float(self.scale.max()) ** 2

    def ratios(self, other: "Tolerance") -> Array:
        """These units of x, over the other's."""
        return np.asarray(self.scaled(np.ones(1)) / other.scaled(np.ones(1)))

    def within(self, other: "Tolerance", slack: float = 1.0) -> bool:
        """Whether a certificate at this tolerance is one at `slack` times the other."""
        ratios = self.ratios(other)
        is_near = self.delta * ratios.max() <= slack * other.delta
        return bool(is_near and self.eps / ratios.min() <= slack * other.eps)


def perturbation_at(x: Array, tolerance: Tolerance, share: float = 1.0) -> Array:
    """The half-widths of the box from which a point near x is drawn."""
    delta, size = tolerance.delta, np.abs(x if tolerance.scale is None else x / tolerance.scale)
    most = delta / (64 * math.sqrt(len(x)))
    usual = np.minimum(_USUAL_WIDTH * (size + min(1.0, 1e5 * delta)), most)
    return tolerance.scaled(np.maximum(share * usual, _LEAST_WIDTH * (size + delta)))


def least_delta(x: Array, tolerance: Tolerance) -> float:
    """The smallest ball about x that has room for perturbed points."""
    return max(4 * _LEAST_WIDTH * float(tolerance.lengths(x)), 1e-100)


def multiplier_cap(delta: float) -> float:
    """How many times the pull of f the curved rows may push, in a certificate of this radius."""
    return min(max(delta**-0.5, _LEAST_CAP), GREATEST_CAP)
