"""A sum of losses of affine functions of z, which is the form of every model of a fit.

Term i is the largest u (offset + row . z) - curvature u^2 / 2 over low <= u <= high. That covers
residuals, the l1 penalty, the damping, bounds and penalised constraints alike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutplane._support.checks import Array
from goldstein._evaluation.jacobians import Matrix


class Terms(NamedTuple):
    rows: Matrix
    offsets: Array
    low: Array
    high: Array
    curvatures: Array  # 0 or 1

    @classmethod
    def of(cls, rows: Matrix, *others: Array | float) -> Terms:
        return cls(rows, *(np.zeros(rows.shape[0]) + each for each in others))

    @classmethod
    def joined(cls, parts: list[Terms]) -> Terms:
        rows, *others = zip(*parts, strict=True)
        is_sparse = any(map(sparse.issparse, rows))
        stacked = (
            sparse.vstack([*map(sparse.csr_array, rows)], "csr") if is_sparse else np.vstack(rows)
        )
        return cls(stacked, *map(np.concatenate, others))

    def with_column(self, entry: float) -> Terms:
        """For one more variable."""
        column = np.full((len(self.offsets), 1), entry)
        is_sparse = sparse.issparse(self.rows)
        rows = sparse.hstack([self.rows, column], "csr") if is_sparse else np.c_[self.rows, column]
        return self._replace(rows=rows)

    def take(self, which: Array) -> Terms:
        return Terms(*(part[which] for part in self))

    def slopes(self, values: Array) -> Array:
        """The u of each term, where its affine function has this value."""
        at_kink = np.where(values > 0, self.high, self.low)
        return np.where(self.curvatures > 0, values.clip(self.low, self.high), at_kink)

    def total(self, z: Array) -> float:
        """A bound, whose slope is infinite, counts as met."""
        values = self.offsets + self.rows @ z
        slopes = np.nan_to_num(self.slopes(values), posinf=0.0, neginf=0.0)
        return float(slopes @ (values - self.curvatures / 2 * slopes))


class Solution(NamedTuple):
    z: Array
    slopes: Array  # the u of each term
    is_at_kink: Array
