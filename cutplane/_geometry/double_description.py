"""Motzkin's double description method, for polytopes in which many facets meet at a vertex.

The rows are added one at a time to the cone over the polytope. As in `elimination`, each ray
carries its derivative under a random complex change of the data, and lies on a row if the data's
own errors could put it there.
"""

import numpy as np
from scipy.linalg import qr

from cutplane._support.checks import Array

# A value is zero if it is within this many times its change.
_SURE = 16.0
# Entries of the largest temporary matrix.
_BLOCK = 4_000_000
_MAX_ENTRIES = 20_000_000


class TooMuchWork(Exception):
    """The budget is spent. The cone can go on with a larger one."""


class Cone:
    """The extreme rays (t, y) of A y <= b t, where entries of row i are known to noise[i]."""

    def __init__(self, A: Array, b: Array, noise: Array) -> None:
        self._rows = np.column_stack([b, -A])
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random(self._rows.shape))
        self._row_changes = noise[:, None] * phases
        first = _first_basis(self._rows)
        self._waiting = np.delete(np.arange(len(b)), first).tolist()[::-1]
        self._added = first.tolist()
        inverse = np.linalg.inv(self._rows[first])
        self._rays, self._changes = _unit(
            inverse.T, -(inverse @ self._row_changes[first] @ inverse).T
        )
        self._tight = 1 - np.eye(len(first), dtype=np.float32)  # rays by added rows
        self._work = 0.0

    @property
    def is_degenerate(self) -> bool:
        return bool(self._tight.sum(axis=1).max() >= self._rays.shape[1])

    def finish(self, budget: float) -> tuple[Array, Array]:
        """The vertices, and the rows that are facets. `budget` is in multiplications."""
        while self._waiting:
            self._add(self._waiting[-1], budget)
            self._waiting.pop()
        shared = self._tight.T @ self._tight
        within = shared == shared.diagonal()[:, None]  # all of row i's vertices are on row j
        order = np.array(self._added)
        beaten = within & (~within.T | (order[:, None] > order))
        return self._rays[:, 1:] / self._rays[:, :1], np.sort(order[~beaten.any(axis=1)])

    def _add(self, row: int, budget: float) -> None:
        rays, changes, tight = self._rays, self._changes, self._tight
        self._spend(1e7 + 100 * (tight.size + 4 * rays.size), budget)
        values = rays @ self._rows[row]
        shifts = changes @ self._rows[row] + rays @ self._row_changes[row]
        on = np.abs(values) <= _SURE * np.maximum(np.abs(shifts), abs(self._row_changes[row, 0]))
        kept = on | (values > 0)
        if kept.all():
            return
        inner, outer = self._edges(np.flatnonzero(kept & ~on), np.flatnonzero(~kept), budget)
        if (len(inner) + len(rays)) * rays.shape[1] > _MAX_ENTRIES:
            raise TooMuchWork
        above, below = values[inner, None], -values[outer, None]
        new, new_changes = _unit(
            above * rays[outer] + below * rays[inner],
            above * changes[outer]
            + below * changes[inner]
            + shifts[inner, None] * rays[outer]
            - shifts[outer, None] * rays[inner],
        )
        self._rays = np.vstack([rays[kept], new])
        self._changes = np.vstack([changes[kept], new_changes])
        column = np.append(on[kept], np.ones(len(new), dtype=bool))
        self._tight = np.column_stack(
            [np.vstack([tight[kept], tight[inner] * tight[outer]]), column]
        )
        self._added.append(row)

    def _edges(self, inner: Array, outer: Array, budget: float) -> tuple[Array, Array]:
        """The adjacent pairs: those whose common rows hold no third ray."""
        tight, dim = self._tight, self._rays.shape[1] - 1
        cost = tight.shape[1] + 100
        self._spend(len(inner) * len(outer) * cost, budget)
        near, far, pairs = tight[inner], tight[outer], [np.empty((0, 2), dtype=int)]
        for start in range(0, len(outer), step := 1 + _BLOCK // (len(inner) + 1)):
            i, j = np.nonzero(near @ far[start : start + step].T >= dim - 1)
            pairs.append(np.column_stack([inner[i], outer[start + j]]))
        inner, outer = np.vstack(pairs).T
        adjacent = np.ones(len(inner), dtype=bool)
        crowded = tight.sum(axis=1) > dim  # from any other ray, dim - 1 rows always make an edge
        doubtful = np.flatnonzero(crowded[inner] & crowded[outer])
        self._spend(len(doubtful) * len(tight) * cost, budget)
        for start in range(0, len(doubtful), step := 1 + _BLOCK // len(tight)):
            some = doubtful[start : start + step]
            common = tight[inner[some]] * tight[outer[some]]
            holders = common @ tight.T == common.sum(axis=1, keepdims=True)
            adjacent[some] = np.count_nonzero(holders, axis=1) == 2
        return inner[adjacent], outer[adjacent]

    def _spend(self, work: float, budget: float) -> None:
        if self._work + work > budget:
            raise TooMuchWork
        self._work += work


def _first_basis(rows: Array) -> Array:
    """Well-conditioned rows, early ones if possible: the given order keeps the cones small."""
    preference = np.geomspace(1.0, 1e-2, len(rows)) / np.linalg.norm(rows, axis=1)
    return np.sort(qr(rows.T * preference, mode="r", pivoting=True)[1][: rows.shape[1]])


def _unit(rays: Array, changes: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(rays, axis=1, keepdims=True)
    rays, changes = rays / lengths, changes / lengths
    return rays, changes - rays * np.sum(rays * changes, axis=1, keepdims=True)
