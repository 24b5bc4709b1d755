"""Minimise a sum of losses of affine functions of z, by PIQP on its dual.

Term i is the largest u (offset + row . z) - curvature u^2 / 2 over low <= u <= high. That covers
residuals, the l1 penalty, the damping, bounds and penalised constraints alike. The dual has a
variable for each term, but only one equation for each entry of z.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from cutplane._support.checks import Array
from goldstein._evaluation.jacobians import Matrix, dense, row_norms

# With this many terms, and this many for each variable, only those near a breakpoint go to PIQP.
_MANY, _TALL = 4000, 200
# They are this share of all. If too many others change their piece, a sample gives a better guess.
_BAND, _SAMPLE = 0.04, 0.1
# Up to this many terms PIQP's dense solver is the quicker, and up to this many entries of z the
# answer is solved for again exactly.
_DENSE_TERMS, _POLISHED_DIM = 60, 2000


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


def minimise(terms: Terms) -> Solution | None:
    """None if the solver fails. The terms must include some that keep z bounded."""
    count, dim = terms.rows.shape
    if np.all(np.isinf(terms.low) & np.isinf(terms.high)) and dim <= _POLISHED_DIM:
        return _polished(terms, Solution(np.zeros(dim), np.zeros(count), np.zeros(count, bool)))
    found = _screened(terms) if count > max(_MANY, _TALL * dim) else _by_piqp(terms, np.zeros(dim))
    if found is None or dim > _POLISHED_DIM:
        return found
    exact = _polished(terms, found)
    values = terms.offsets + terms.rows @ exact.z
    is_within = np.all(np.isfinite(terms.slopes(values)) | (np.abs(values) < 1e-9))
    rough = terms.total(found.z)
    return exact if is_within and terms.total(exact.z) <= rough + 1e-9 * (1 + abs(rough)) else found


def _by_piqp(terms: Terms, tilt: Array) -> Solution | None:
    """With the linear function tilt . z added."""
    import piqp

    if (is_linear := terms.low == terms.high).any():  # their u has no room, so they join the tilt
        found = _by_piqp(
            terms.take(~is_linear), tilt + np.where(is_linear, terms.low, 0.0) @ terms.rows
        )
        if found is None:
            return None
        slopes, is_at_kink = terms.low.copy(), np.zeros(len(is_linear), dtype=bool)
        slopes[~is_linear], is_at_kink[~is_linear] = found.slopes, found.is_at_kink
        return Solution(found.z, slopes, is_at_kink)
    count = len(terms.offsets)
    if count <= _DENSE_TERMS:
        solver, curvature = piqp.DenseSolver(), np.diag(terms.curvatures).T
        equations = np.asfortranarray(dense(terms.rows).T)
    else:
        solver, places = piqp.SparseSolver(), np.arange(count + 1)
        curvature = sparse.csc_matrix((terms.curvatures, places[:-1], places))
        equations = sparse.csr_matrix(terms.rows).T
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = 1e-10
    settings.eps_rel = settings.eps_duality_gap_rel = 1e-11
    settings.max_iter = 60
    solver.setup(
        curvature, -terms.offsets, equations, -tilt, None, None, None, terms.low, terms.high
    )
    solver.solve()
    z, slopes = -np.array(solver.result.y), np.array(solver.result.x)
    if not (np.isfinite(z).all() and np.isfinite(slopes).all()):
        return None
    # Of a term's value and its slope's distance from a limit, one is 0 at the solution.
    room = np.minimum(slopes - terms.low, terms.high - slopes)
    values = terms.offsets + terms.rows @ z
    return Solution(z, slopes, (terms.curvatures == 0) & (np.abs(values) < room))


def _screened(terms: Terms) -> Solution | None:
    """Portnoy and Koenker's preprocessing (1997): far terms stay on the piece that they are on."""
    count, dim = terms.rows.shape
    lengths, band = row_norms(terms.rows, np.ones(dim)) + 1e-300, int(_BAND * count) + 20 * dim
    is_special = (terms.low != terms.low[0]) | (terms.high != terms.high[0])  # few, and kept always

    def nearest(z: Array) -> Array:
        values = terms.offsets + terms.rows @ z
        gaps = np.minimum(np.abs(values - terms.low), np.abs(values - terms.high))
        gaps = np.where(terms.curvatures > 0, gaps, np.abs(values)) / lengths
        is_near = is_special.copy()
        is_near[np.argpartition(gaps, band)[:band]] = True
        return is_near

    guess, is_sampled = np.zeros(dim), False
    is_near = nearest(guess)
    while (found := _on_pieces(terms, is_near, guess)) is not None:
        values = terms.offsets + terms.rows @ found.z
        moved = ~is_near & (
            _pieces(terms, values) != _pieces(terms, terms.offsets + terms.rows @ guess)
        )
        if not moved.any():
            return found._replace(slopes=np.where(is_near, found.slopes, terms.slopes(values)))
        if np.count_nonzero(moved) <= band:
            is_near |= moved
        elif is_sampled:
            is_near |= moved | nearest(found.z)
        elif (sampled := minimise(_sample(terms, is_special))) is None:
            break
        else:
            guess, is_sampled = sampled.z, True
            is_near = nearest(guess)
    return None


def _pieces(terms: Terms, values: Array) -> Array:
    """-1, 0 or 1: below, on or above a term's curved piece. A kink has none."""
    low, high = (np.where(terms.curvatures > 0, end, 0.0) for end in (terms.low, terms.high))
    return (values > high).astype(int) - (values <= low)


def _on_pieces(terms: Terms, is_near: Array, guess: Array) -> Solution | None:
    """With the far terms merged into one quadratic."""
    pieces = _pieces(terms, terms.offsets + terms.rows @ guess)
    slopes = np.where(pieces > 0, terms.high, np.where(pieces < 0, terms.low, terms.offsets))
    curved = terms.rows[~is_near & (pieces == 0)]
    squares, axes = np.linalg.eigh(dense(curved.T @ curved))
    root = Terms.of(np.sqrt(squares.clip(0))[:, None] * axes.T, 0.0, -np.inf, np.inf, 1.0)
    near = np.flatnonzero(is_near)
    found = _by_piqp(
        Terms.joined([terms.take(near), root]), np.where(is_near, 0.0, slopes) @ terms.rows
    )
    if found is None:
        return None
    is_at_kink = np.zeros(len(slopes), dtype=bool)
    slopes[near], is_at_kink[near] = found.slopes[: len(near)], found.is_at_kink[: len(near)]
    return Solution(found.z, slopes, is_at_kink)


def _sample(terms: Terms, is_special: Array) -> Terms:
    """Some of the ordinary terms, each weighted to stand for those left out."""
    is_drawn = ~is_special & (np.random.default_rng(0).random(len(is_special)) < _SAMPLE)
    rows, offsets, low, high, curvatures = terms.take(is_drawn)
    root = _SAMPLE**-0.5  # of the weight, which thus scales a kink and a parabola alike
    drawn = Terms(root * rows, root * offsets, root * low, root * high, curvatures)
    return Terms.joined([drawn, terms.take(is_special)])


def _polished(terms: Terms, found: Solution) -> Solution:
    """On the pieces that were found, the optimality conditions are linear. Solve those exactly."""
    values, kinks = terms.offsets + terms.rows @ found.z, found.is_at_kink
    is_curved = (terms.curvatures > 0) & (_pieces(terms, values) == 0)
    slopes = np.where(
        kinks | is_curved, 0.0, np.nan_to_num(terms.slopes(values), posinf=0, neginf=0)
    )
    tight, curved = dense(terms.rows[kinks]), dense(terms.rows[is_curved])
    z, free = found.z, np.eye(len(found.z))
    if len(tight):
        left, sizes, right = linalg.svd(
            tight, full_matrices=len(tight) < len(z), check_finite=False
        )
        rank = np.count_nonzero(sizes > 1e-11 * sizes[0])
        left, sizes, spanned, free = left[:, :rank], sizes[:rank], right[:rank], right[rank:].T
        z = z - (values[kinks] @ left / sizes) @ spanned
    reduced = curved @ free
    for _ in range(2):  # the normal equations lose digits, which a second pass recovers
        slopes[is_curved] = terms.offsets[is_curved] + curved @ z
        z = z - free @ np.linalg.lstsq(reduced.T @ reduced, slopes @ terms.rows @ free, 1e-15)[0]
    slopes[is_curved] = terms.offsets[is_curved] + curved @ z
    if len(tight):
        slopes[kinks] = found.slopes[kinks]
        slopes[kinks] -= left @ (spanned @ (slopes @ terms.rows) / sizes)
    return Solution(z, slopes, kinks)
