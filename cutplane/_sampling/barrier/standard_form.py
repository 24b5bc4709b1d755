"""A polytope and its target as a box, sparse equalities, and an energy for each variable."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cutplane._geometry.affine_hull import Hull
from cutplane._geometry.centering import Potential
from cutplane._geometry.elimination import LOST, solve_equalities
from cutplane._geometry.matrices import Matrix, entry_rows, row_counts, scaled, stacked
from cutplane._geometry.scaling import tightest_rows
from cutplane._support.checks import Array

# Stands for infinity, in units of a variable's scale.
FAR = 1e100
# It must be this many times farther than the chains go.
_CLEARANCE = 1e10
# A column with more entries than this is cut into pieces of about that many.
_DENSE_COLUMN = 30


@dataclass(frozen=True)
class StandardForm:
    """The w with A w = 0 and lower < w < upper, of which w = 0 is one.

    The density is exp(-sum(stiffness w^2 / 2 + slope w)), and the user's point is origin + basis w.
    """

    A: Matrix
    lower: Array
    upper: Array
    stiffness: Array
    slope: Array
    origin: Array
    basis: Matrix

    @property
    def dim(self) -> int:
        return len(self.lower)

    def shifted(self, w: Array) -> StandardForm:
        box = {"lower": self.lower - w, "upper": self.upper - w}
        slope, origin = self.slope + self.stiffness * w, self.origin + self.basis @ w
        return replace(self, **box, slope=slope, origin=origin)

    def substituted(self, change: Matrix, sizes: Matrix) -> StandardForm:
        """In variables v with w = change v, where each w is a multiple of at most one v."""
        rows, columns, count = entry_rows(change), change.indices, change.shape[1]
        ends = np.sort([self.lower[rows] / change.data, self.upper[rows] / change.data], axis=0)
        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        np.maximum.at(lower, columns, ends[0])
        np.minimum.at(upper, columns, ends[1])
        A = sparse.csr_array(self.A @ change)
        A = sparse.csr_array(A.multiply(abs(A) > LOST * (abs(self.A) @ sizes)))
        A.eliminate_zeros()
        energy = self.stiffness @ change.power(2), self.slope @ change
        basis = sparse.csr_array(self.basis @ change)
        return StandardForm(A[row_counts(A) > 0], lower, upper, *energy, self.origin, basis)


def standard_form(hull: Hull, potential: Potential | None) -> StandardForm:
    """Each inequality that is not a bound gets a variable, as does each row of the potential."""
    piece, x = hull.piece, hull.piece.point(hull.z)
    potential = potential or Potential(np.empty((0, len(x))), np.empty(0), 0 * x)
    near = tightest_rows(piece.G, piece.slack(hull.z))
    rows, slack = piece.body.A[piece.rows], piece.slack(hull.z)
    is_bound = row_counts(rows) == 1
    general = near[~is_bound[near]]
    linked = stacked([rows[general], sparse.csr_array(potential.root)])
    count, extra = len(x) + linked.shape[0], linked.shape[0]
    lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
    columns, limits = rows[is_bound].indices, slack[is_bound] / rows[is_bound].data
    np.maximum.at(lower, columns[limits < 0], limits[limits < 0])
    np.minimum.at(upper, columns[limits > 0], limits[limits > 0])
    upper[len(x) : len(x) + len(general)] = slack[general]
    equalities = piece.body.A_eq[np.sort(piece.solutions.rows)]
    A = sparse.hstack(
        [
            stacked([equalities, linked]),
            -sparse.eye(equalities.shape[0] + extra, extra, -equalities.shape[0]),
        ],
        format="csr",
    )
    stiffness = 1.0 * (np.arange(count) >= len(x) + len(general))
    slope = np.concatenate([potential.slope, 0 * general, potential.root @ x - potential.shift])
    form = StandardForm(
        sparse.csr_array(A), lower, upper, stiffness, slope, x, sparse.eye(len(x), count)
    )
    moving = np.append(row_counts(piece.solutions.basis) > 0, np.ones(extra, dtype=bool))
    keep = sparse.csr_array(sparse.identity(count, format="csc")[:, moving])
    form, sizes = _merged(form.substituted(keep, keep)), hull.sizes()
    # The unit is 1, unless FAR would then cut the body short.
    unit = np.clip(_CLEARANCE / FAR * sizes[sizes < np.inf].max(initial=0.0), 1.0, 1e60)
    return in_units(form, np.full(form.dim, unit))


def _merged(form: StandardForm) -> StandardForm:
    """Variables that a row makes proportional become one."""
    while (short := row_counts(form.A) <= 2).any():
        solutions = solve_equalities(form.A[short], np.zeros(short.sum()), np.ones(form.dim))
        form = replace(form, A=form.A[~short]).substituted(solutions.basis, solutions.basis_sizes)
    return form


def with_columns_split(form: StandardForm) -> StandardForm | None:
    """A column with k entries costs the factor k^2. A chain of equal copies can share them out."""
    A = sparse.coo_array(form.A)
    in_dense = np.bincount(A.col, minlength=form.dim)[A.col] > _DENSE_COLUMN
    if not in_dense.any():
        return None
    # All columns are cut at the same rows, so that their chains run side by side.
    stretch = np.unique(A.row[in_dense], return_inverse=True)[1] // _DENSE_COLUMN
    keys = np.column_stack([A.col[in_dense], stretch])
    copies, copy_of = np.unique(keys, axis=0, return_inverse=True)
    is_new = np.append(False, np.diff(copies[:, 0]) == 0)
    numbers = np.where(is_new, form.dim + np.cumsum(is_new) - 1, copies[:, 0])
    columns, source = A.col.copy(), np.append(np.arange(form.dim), copies[is_new, 0])
    columns[in_dense] = numbers[copy_of.ravel()]
    eye = sparse.identity(len(source), format="csr")
    links = eye[numbers[is_new]] - eye[numbers[np.flatnonzero(is_new) - 1]]
    rows = stacked([sparse.csr_array((A.data, (A.row, columns)), (A.shape[0], len(source))), links])
    first = np.arange(len(source)) < form.dim
    lower = np.where(first, form.lower[source], -FAR)
    upper = np.where(first, form.upper[source], FAR)
    energy = form.stiffness[source] * first, form.slope[source] * first
    basis = sparse.csr_array(form.basis @ sparse.eye(form.dim, len(source)))
    return StandardForm(rows, lower, upper, *energy, form.origin, basis)


def on_the_hull(form: StandardForm, hull: Hull) -> StandardForm:
    """With the user's point computed from the hull's free variables, as in the dense walks.

    A dependent equality would otherwise inherit the rounding errors of all the others.
    """
    solutions = hull.piece.solutions
    free = np.delete(np.arange(len(form.origin)), solutions.pivots)
    basis = sparse.csr_array(solutions.basis @ (solutions.basis[free].T @ form.basis[free]))
    return replace(form, origin=hull.settled(form.origin), basis=basis)


def in_units(form: StandardForm, units: Array) -> StandardForm:
    box = np.maximum(form.lower / units, -FAR), np.minimum(form.upper / units, FAR)
    energy = form.stiffness * units**2, form.slope * units
    A, basis = scaled(form.A, columns=units), scaled(form.basis, columns=units)
    return StandardForm(A, *box, *energy, form.origin, basis)
