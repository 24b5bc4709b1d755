"""Q_k, the convex hull of the gradients seen within delta of x, and its shortest element."""

import math
from typing import Any

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._paper.projection import Solver, min_norm_weights
from goldstein._paper.vectors import norm

# The storage grows by at least this many gradients at a time.
_SPARE = 48


class Hull:
    """The hull of Algorithm 3. Its `element` is `weights @ vectors`, the projection of 0 on it.

    Each vector has a source, which is the point where that gradient was taken.
    """

    def __init__(self, dim: int, solver: Solver | None = None) -> None:
        self.dim, self._solver = dim, solver
        self.sources: list[Any] = []
        self.weights, self.element, self.norm = np.zeros(0), np.zeros(dim), math.inf
        self.steepest = 0.0  # the length of the longest vector
        self._vectors, self._lengths = np.empty((0, dim)), np.empty(0)
        self._stale = False

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def vectors(self) -> Array:
        return self._vectors[: len(self)]

    def add(self, source: Any, vector: Array) -> int:
        """Returns the vector's row."""
        row, length = self._free_slot(), norm(vector)
        self.sources[row : row + 1] = [source]
        self._vectors[row], self._lengths[row] = vector, length
        self.steepest, self._stale = max(self.steepest, length), True
        return row

    def least(self, direction: Array) -> Array:
        """The element whose inner product with `direction` is least."""
        return self.vectors[(self.vectors @ direction).argmin()]

    def project(self) -> None:
        if self._stale:
            self.weights = min_norm_weights(self.vectors, self._solver or "cvxpy")
            self.element = self.weights @ self.vectors
            self.norm, self._stale = norm(self.element), False

    def reaches(self, eps: float) -> bool:
        """Whether the projection is at most `eps` long, or as short as rounding error allows."""
        self.project()
        rounding = 4 * EPS * float(self.weights @ self._lengths[: len(self.weights)])
        return self.norm <= max(eps, rounding)

    def support(self) -> tuple[list[Any], Array]:
        """The sources and weights that give `element`."""
        self.project()
        weights = self._fewest_weights()
        used = np.flatnonzero(weights > 0)
        return [self.sources[row] for row in used], weights[used]

    def _fewest_weights(self) -> Array:
        return self.weights

    def _free_slot(self) -> int:
        if len(self) == len(self._vectors):
            self._enlarge(len(self) + max(_SPARE, len(self) // 2))
        return len(self)

    def _enlarge(self, rows: int) -> None:
        self._vectors = np.resize(self._vectors, (rows, self.dim))
        self._lengths = np.resize(self._lengths, rows)

    def _drop_idle(self) -> None:
        """Keep only the vectors that give `element`."""
        self.project()
        weights = self._fewest_weights()
        used = np.flatnonzero(weights > 0)
        self.sources, self.weights = [self.sources[row] for row in used], weights[used]
        self._vectors, self._lengths = self._vectors[used], self._lengths[used]


class SegmentHull(Hull):
    """The hull of Algorithm 1: g_(k+1) is the shortest point of the segment from g_k to u_k."""

    def project(self) -> None:
        for u in self.vectors[len(self.weights) :]:
            share = self._share_of(u) if len(self.weights) else 1.0
            self.weights = np.append((1 - share) * self.weights, share)
            self.element = (1 - share) * self.element + share * u
        self.norm = norm(self.element)

    def _share_of(self, u: Array) -> float:
        """The t in [0, 1] for which (1 - t) g + t u is shortest."""
        g = self.element
        if self._solver is not None:
            return float(min_norm_weights(np.array([g, u]), self._solver)[1])
        length = norm(g - u)
        return min(max(float(g @ ((g - u) / length)) / length, 0.0), 1.0) if length else 0.0

    def _fewest_weights(self) -> Array:
        if np.count_nonzero(self.weights) <= self.dim + 1:
            return self.weights
        # By Caratheodory's theorem, d + 1 of the gradients give the same element.
        return min_norm_weights(self.vectors - self.element, "nnls")
