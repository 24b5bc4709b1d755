"""A body within the solutions of its equalities, and the checks of every verdict on it."""

import math
from enum import Enum, auto

import numpy as np
from scipy import sparse

from cutplane._geometry.constraints import Constraints, rounding_error
from cutplane._geometry.elimination import LOST, solve_equalities
from cutplane._geometry.matrices import row_counts
from cutplane._support.checks import Array

# Nothing is called empty unless it is missed by this many times the rounding error.
MISSED = 16.0
# A slack above this share of its rounding error is real. It is under 1, so that every width is
# either real or within rounding error of zero.
REAL = 0.25
# Multipliers that cancel to within this share need only their last digits mended.
_REFINABLE = 1e-4


class Proof(Enum):
    NOTHING = auto()
    FLAT = auto()
    EMPTY = auto()


class Slice:
    """G z <= h: those `rows` of a sparse body that vary with x = origin + basis z."""

    def __init__(self, body: Constraints, scales: Array) -> None:
        self.body, self.solutions = body, solve_equalities(body.A_eq, body.b_eq, scales)
        sizes = abs(body.A) @ self.solutions.basis_sizes
        G = sparse.csr_array(body.A @ self.solutions.basis)
        G = sparse.csr_array(G.multiply(abs(G) > LOST * sizes))
        G.eliminate_zeros()
        self.rows = np.flatnonzero(row_counts(G))
        self.G, self._sizes, self._A = G[self.rows], sizes[self.rows], body.A[self.rows]
        self.h = body.b[self.rows] - self._A @ self.solutions.origin
        self.dim = G.shape[1]

    def point(self, z: Array) -> Array:
        return self.solutions.origin + self.solutions.basis @ z

    def slack(self, z: Array) -> Array:
        """In the user's own rows."""
        return self.body.b[self.rows] - self._A @ self.point(z)

    def noise(self, z: Array, extent: Array | float = 0.0) -> Array:
        """The rounding error of `slack`, in a body whose variables range over `extent`."""
        return rounding_error(self._A, self.solutions.sizes(z) + extent)

    def contradiction(self, z: Array, extent: Array | float) -> Array:
        """The rows that rule out a constant inequality or a dependent equality, if any do."""
        body, x = self.body, self.point(z)
        sizes = self.solutions.sizes(z) + extent
        for A, excess, first in (
            (body.A, body.A @ x - body.b, 0),
            (body.A_eq, np.abs(body.A_eq @ x - body.b_eq), len(body.b)),
        ):
            for row in np.flatnonzero(excess > MISSED * rounding_error(A, sizes))[:1]:
                shares = np.abs(self.solutions.multipliers(A[[row]].toarray()[0]))
                others = np.flatnonzero(shares > LOST * shares.max(initial=0.0))
                return np.union1d([first + row], len(body.b) + others).astype(int)
        return np.arange(0)

    def proves(
        self, rows: Array, weights: Array, z: Array, extent: Array | float
    ) -> tuple[Proof, Array]:
        """What follows from these positive multipliers of rows of G, and from which of them.

        If the rows cancel, the weighted sum of their slacks is the same at every point.
        """
        rows, weights = self._cancelling(rows, weights)
        if not len(rows):
            return Proof.NOTHING, rows
        if not self.h[rows].any():
            return Proof.FLAT, rows
        body, A, x = self.body, self._A[rows], self.point(z)
        lifted = self.solutions.multipliers(weights @ A)
        gap = math.fsum(weights * (body.b[self.rows[rows]] - A @ x))
        gap -= lifted @ (body.b_eq - body.A_eq @ x)
        size = np.abs(x) + extent
        noise = weights @ rounding_error(A, size) + np.abs(lifted) @ rounding_error(body.A_eq, size)
        if gap < -MISSED * noise:
            # Far from z, rows that cancel to rounding error could still leave room.
            beyond = LOST * weights @ (self._sizes[rows] @ np.abs(z))
            return Proof.EMPTY if gap < -min(beyond, 4 * MISSED * noise) else Proof.FLAT, rows
        return Proof.FLAT if gap <= noise else Proof.NOTHING, rows

    def _cancelling(self, rows: Array, weights: Array) -> tuple[Array, Array]:
        G, sizes = self.G[rows], self._sizes[rows]
        if np.any(np.abs(weights @ G) > LOST * (weights @ sizes)):
            used = np.unique(G.indices)
            weights = cancelling(G[:, used].toarray(), sizes[:, used].toarray(), weights)
        return rows[weights > 0], weights[weights > 0]


def cancelling(G: Array, sizes: Array, weights: Array) -> Array:
    """A solver's multipliers, refined and thinned until every column of G cancels by itself."""
    weights = weights.copy()
    while (kept := np.flatnonzero(weights)).size:
        totals = np.maximum(weights @ sizes, 1e-300)
        terms = G[kept] * weights[kept, None] / totals
        if LOST < np.abs(terms.sum(axis=0)).max(initial=0.0) < _REFINABLE:
            changes = np.linalg.lstsq(terms.T, terms.sum(axis=0), rcond=1e-7)[0]
            weights[kept] *= np.where(changes < 0.5, 1 - changes, 0.0)
        misses = np.abs(weights @ G) / totals
        if misses.max(initial=0.0) <= LOST:
            break
        if misses.max() < _REFINABLE and weights[kept].all():
            return 0 * weights
        if weights[kept].all():  # a stray multiplier is the main term of a column that fails
            weights[kept[np.abs(terms[:, misses >= min(0.5, misses.max())]).argmax(axis=0)]] = 0.0
    return weights
