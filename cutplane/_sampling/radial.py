"""The probability of leaving a body, from random rays and the exact law of the radius (Deak)."""

import numpy as np
from scipy import special

from cutplane._sampling.oval import Oval
from cutplane._sampling.quadrature import quasi_random_rate
from cutplane._sampling.slabs import Slabs
from cutplane._support.checks import Array


class Radial:
    """Each weight is the chance of being outside, given the direction from the mean."""

    is_complement = True

    def __init__(self, slabs: Slabs, oval: Oval | None, df: float) -> None:
        self._slabs, self._oval, self._df = slabs, oval, df
        count, self.dim = slabs.rows.shape
        self.width, self.rate = 3 * (count + self.dim), quasi_random_rate(self.dim)
        self.cost = 0.5 + 0.04 * (self.dim + count) + 1e-4 * count * self.dim
        nearest = np.minimum(-slabs.lower, slabs.upper).min(initial=np.inf)
        if oval is not None:
            nearest = min(nearest, (1 - np.linalg.norm(oval.offsets)) / oval.scales[0])
        self._heaviest = float(self._beyond(np.array(max(nearest, 0.0))))

    def log_weights(self, shares: Array) -> Array:
        (rows, lower, upper, _), directions = self._slabs, special.ndtri(shares.T)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        with np.errstate(divide="ignore", over="ignore"):
            ends = np.array([lower, upper])[:, None] / (directions @ rows.T)
        enters = np.minimum(*ends).max(axis=1, initial=0.0)
        leaves = np.maximum(*ends).min(axis=1, initial=np.inf)
        if self._oval is not None:
            first, last = self._oval.crossings(directions)
            enters, leaves = np.maximum(enters, first), np.minimum(leaves, last)
        outside = self._beyond(np.maximum(leaves, enters))
        if enters.any():
            outside += 1 - self._beyond(enters)
        return np.log(np.maximum(outside, 1e-300))

    def unseen(self, points: int, mean: float) -> float:
        return max(self._heaviest / mean, 1.0)

    def _beyond(self, radii: Array) -> Array:
        squares = np.minimum(radii, 1e150) ** 2
        if self._df == np.inf:
            return special.chdtrc(self.dim, squares)
        return special.fdtrc(self.dim, self._df, squares / self.dim)
