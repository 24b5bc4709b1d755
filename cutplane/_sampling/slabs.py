"""A polytope as two-sided rows, in the coordinates in which a target is standard."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutplane._geometry.constraints import Constraints
from cutplane._geometry.matrices import dense, rescaled, row_lengths
from cutplane._sampling.targets import Whitening
from cutplane._support.checks import EPS, Array

# Unit rows are the same if they are this close, with each variable in its own deviations.
_SAME = 16 * EPS


class Slabs(NamedTuple):
    """The z with lower <= rows z <= upper. The rows have unit length, and no two are parallel."""

    rows: Array
    lower: Array
    upper: Array
    widths: Array  # upper - lower would lose the digits of a narrow slab far from the mean

    def at(self, chosen: Array) -> "Slabs":
        return Slabs(*(part[chosen] for part in self))

    def scaled(self, factors: Array) -> "Slabs":
        return Slabs(self.rows * factors[:, None], *(part * factors for part in self[1:]))


def slabs_of(body: Constraints, mean: Array, law: Whitening) -> Slabs | None:
    """Of the inequalities alone. None if one of them fails wherever the law has mass."""
    if not len(body.b):
        return Slabs(law.factor[:0], body.b, body.b, body.b)
    deviations = row_lengths(law.factor)
    rows, lower, upper = _two_sided(body, np.where(deviations > 0, deviations, 1.0))
    centres, white = rows @ mean, dense(rows @ law.factor)
    spreads = row_lengths(white)
    is_fixed = spreads <= 64 * EPS * body.dim * (abs(rows) @ deviations)
    rounding = 4 * EPS * (abs(rows) @ np.abs(mean))
    if np.any(is_fixed & ((centres < lower - rounding) | (centres > upper + rounding))):
        return None
    slabs = Slabs(white, lower - centres, upper - centres, upper - lower)
    with np.errstate(over="ignore"):
        return slabs.at(~is_fixed).scaled(1 / spreads[~is_fixed])


def _two_sided(body: Constraints, deviations: Array) -> tuple[sparse.csr_array, Array, Array]:
    rows = sparse.csr_array(body.A).sorted_indices()
    signs = np.sign(rows.data[rows.indptr[:-1]])
    rows = rescaled(rows, signs)
    scaled = rescaled(rows, columns=deviations)
    scaled = rescaled(scaled, 1 / row_lengths(scaled))
    # Sorting by any generic combination of the entries brings equal rows together.
    order = np.argsort(scaled @ np.random.default_rng(0).normal(size=body.dim))
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = row_lengths(scaled[order[1:]] - scaled[order[:-1]]) > _SAME
    groups = (np.cumsum(is_new) - 1)[np.argsort(order)]
    lower, upper = np.full(is_new.sum(), -np.inf), np.full(is_new.sum(), np.inf)
    np.minimum.at(upper, groups[signs > 0], body.b[signs > 0])
    np.maximum.at(lower, groups[signs < 0], -body.b[signs < 0])
    return rows[order[is_new]], lower, upper
