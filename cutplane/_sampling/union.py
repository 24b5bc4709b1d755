"""The probability of leaving a body, however rare that is.

Each draw is made to cross one facet, and is weighted by how many it crosses (Owen, Maximov and
Chertkov, arXiv 1710.06965). A sphere counts as one more facet, toward which the law is tilted.
"""

import math

import numpy as np
from scipy import special

from cutplane._sampling.oval import Oval
from cutplane._sampling.slabs import Slabs
from cutplane._support.checks import Array


class Union:
    """Weights whose mean is the probability of being outside. None exceeds `bound`, which is
    Boole's. With an oval, the law must be normal.
    """

    dim, rate, is_complement = 2, 0.5, True

    def __init__(
        self, slabs: Slabs, oval: Oval | None, df: float, rng: np.random.Generator
    ) -> None:
        self._slabs, self._oval, self._df, self._rng = slabs, oval, df, rng
        limits = np.append(slabs.lower, -slabs.upper)
        self._tails = special.ndtr(limits) if df == np.inf else special.stdtr(df, limits)
        self._tilt, of_the_oval = (0.0, 0.0) if oval is None else oval.chernoff()
        self.bound = float(self._tails.sum()) + of_the_oval
        self.width = sum(slabs.rows.shape)
        self.cost = 0.2 + 2.0 * (df < np.inf) + 0.02 * self.width + 1e-4 * slabs.rows.size

    def log_weights(self, shares: Array) -> Array:
        """The first row of `shares` chooses a facet, and the second how far beyond it to go."""
        (rows, lower, upper, _), oval = self._slabs, self._oval
        facets = np.searchsorted(np.cumsum(self._tails / self.bound), shares[0])
        is_flat = facets < len(self._tails)
        z = self._rng.standard_normal((len(facets), rows.shape[1]))
        z[is_flat] = self._beyond(facets[is_flat], shares[1, is_flat], z[is_flat])
        if oval is not None:
            z[~is_flat] = oval.tilted(z[~is_flat], self._tilt)
        values = z @ rows.T
        is_crossed = (values < lower) | (values > upper)
        is_crossed[np.flatnonzero(is_flat), facets[is_flat] % max(len(rows), 1)] = True
        crossings = is_crossed.sum(axis=1)
        if oval is None:
            return math.log(self.bound) - np.log(crossings)
        excess = oval.excess(z)
        densities = crossings + np.exp((self._tilt * excess).clip(-300, 300))
        return np.log(np.where((crossings > 0) | (excess > 0), self.bound / densities, 1e-300))

    def unseen(self, points: int, mean: float) -> float:
        return self.bound / mean

    def _beyond(self, facets: Array, shares: Array, z: Array) -> Array:
        """From normal noise z, draws that cross these facets."""
        rows, df, tails = self._slabs.rows, self._df, self._tails[facets] * shares
        depths = special.ndtri(tails) if df == np.inf else special.stdtrit(df, tails)
        if df < np.inf:  # given one coordinate, the others have one more degree of freedom
            z *= (np.hypot(df**0.5, depths) / np.sqrt(self._rng.chisquare(df + 1, len(z))))[:, None]
        normals = rows[facets % max(len(rows), 1)]
        heights = np.where(facets < len(rows), depths, -depths)
        return z + (heights - np.einsum("ij,ij->i", z, normals))[:, None] * normals
