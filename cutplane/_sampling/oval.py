"""A ball, in the coordinates in which a target is standard."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from cutplane._geometry.constraints import Sphere
from cutplane._support.checks import Array


class Oval(NamedTuple):
    """The z with |offsets + scales * z| <= 1. The scales fall from the first to the last."""

    offsets: Array
    scales: Array

    def excess(self, z: Array) -> Array:
        """Positive outside."""
        return np.sum((self.offsets + self.scales * z) ** 2, axis=-1) - 1

    def crossings(self, directions: Array) -> tuple[Array, Array]:
        """How far from 0 each ray enters and leaves. The two are equal if it misses."""
        moves = self.scales * directions
        squares, middles = np.sum(moves**2, axis=1), -moves @ self.offsets
        halves = np.sqrt(np.maximum(middles**2 - squares * self.excess(0 * self.scales), 0.0))
        return (middles - halves) / squares, (middles + halves) / squares

    def chernoff(self) -> tuple[float, float]:
        """The t for which the mean of exp(t excess(z)) is least for a normal z, and that mean."""
        variances, squares = self.scales**2, self.offsets**2

        def slope(t: float) -> float:
            widenings = 1 / (1 - 2 * t * variances)
            return float(variances @ widenings + squares @ widenings**2) - 1

        if slope(0.0) >= 0:
            return 0.0, 1.0
        if slope(most := (1 - 1e-9) / 2 / max(variances[0], 1e-300)) <= 0:
            return most, 0.0
        t = brentq(slope, 0.0, most, xtol=1e-300, rtol=1e-6, maxiter=2000)
        logs = t * squares / (1 - 2 * t * variances) - np.log1p(-2 * t * variances) / 2
        return t, math.exp(min(logs.sum() - t, 0.0))

    def tilted(self, noise: Array, t: float) -> Array:
        """From normal noise, draws whose density is exp(t excess(z)) times as high."""
        widenings = 1 / (1 - 2 * t * self.scales**2)
        return 2 * t * self.scales * self.offsets * widenings + noise * np.sqrt(widenings)


def oval_of(sphere: Sphere, mean: Array, factor: Array) -> tuple[Oval, Array] | None:
    """With the factor turned to its axes. None if the law's subspace misses the ball."""
    axes, scales, _ = np.linalg.svd(factor, full_matrices=False)
    offsets = (mean - sphere.center) @ axes
    aside = np.linalg.norm(mean - sphere.center - axes @ offsets) * (len(scales) < len(mean))
    if aside >= sphere.radius:
        return None
    radius = math.sqrt(sphere.radius - aside) * math.sqrt(sphere.radius + aside)
    return Oval(offsets / radius, scales / radius), axes * scales
