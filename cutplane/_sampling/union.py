"""The probability of leaving a polytope, when that is rare.

Each draw is made to cross one facet, and is weighted by how many it crosses (Owen, Maximov and
Chertkov, arXiv 1710.06965). The relative error stays bounded however small the probability is.
"""

import math

import numpy as np
from scipy import special

from cutplane._sampling.slabs import Slabs
from cutplane._support.checks import Array


class Union:
    """Weights whose mean is the probability of being outside the slabs. `bound` is Boole's."""

    def __init__(self, slabs: Slabs, df: float, rng: np.random.Generator) -> None:
        self._slabs, self._df, self._rng, self.dim = slabs, df, rng, 2
        limits = np.append(slabs.lower, -slabs.upper)
        self._tails = special.ndtr(limits) if df == np.inf else special.stdtr(df, limits)
        self.bound = float(self._tails.sum())

    def log_weights(self, shares: Array) -> Array:
        """The first row of `shares` chooses a facet, and the second how far beyond it to go."""
        (rows, lower, upper, _), df, count = self._slabs, self._df, shares.shape[1]
        facets = np.searchsorted(np.cumsum(self._tails / self.bound), shares[0])
        tails, crossed = self._tails[facets] * shares[1], facets % len(rows)
        depths = special.ndtri(tails) if df == np.inf else special.stdtrit(df, tails)
        z = self._rng.standard_normal((count, rows.shape[1]))
        if df < np.inf:  # given one coordinate, the others have one more degree of freedom
            z *= (np.hypot(df**0.5, depths) / np.sqrt(self._rng.chisquare(df + 1, count)))[:, None]
        normals = rows[crossed]
        heights = np.where(facets < len(rows), depths, -depths)
        z += (heights - np.einsum("ij,ij->i", z, normals))[:, None] * normals
        values = z @ rows.T
        is_outside = (values < lower) | (values > upper)
        is_outside[np.arange(count), crossed] = True
        return math.log(self.bound) - np.log(is_outside.sum(axis=1))
