"""Mehrotra's predictor-corrector method, for large sums of `Terms`.

Each step solves one system in z alone, by BLAS or a sparse factorisation, and looks at the clock.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from cutplane._support.checks import Array
from goldstein._evaluation.jacobians import Matrix
from goldstein._fitting.terms import Terms

_MOST_STEPS = 60
# It ends once each product of a slack and its multiplier is this small, on average.
_ACCURACY = 1e-13
# A step goes this share of the way to the boundary.
_BOLDNESS = 0.995
# The share of its diagonal that keeps a system positive definite.
_REGULARISATION = 1e-14


def interior_point(
    terms: Terms, tilt: Array, check_time: Callable[[], None]
) -> tuple[Array, Array]:
    """The z that minimises the terms plus tilt . z, and the slope u of each term there."""
    rows, offsets, low, high, curvatures = terms
    # The first row is for each u's lower limit, and the second for its upper one.
    signs, exists = np.array([[1.0], [-1.0]]), np.isfinite([low, high])
    inset = np.minimum((high - low) / 2, 1.0)
    z, u = np.zeros(rows.shape[1]), np.clip(0.0, low + inset, high - inset)
    slacks = np.where(exists, signs * (u - [low, high]), 1.0)
    prices = exists * (np.maximum(-signs * (offsets - curvatures * u), 0.0) + 1 / slacks)
    for _ in range(_MOST_STEPS):
        check_time()
        if (gap := np.vdot(slacks, prices) / exists.sum()) < _ACCURACY:
            break
        weights = 1 / np.maximum(curvatures + (prices / slacks).sum(axis=0), _ACCURACY)
        if (solve := _factorised(rows, weights)) is None:
            break
        values, imbalance = offsets + rows @ z - curvatures * u, u @ rows + tilt
        products = np.zeros_like(slacks)
        for is_predictor in (True, False):
            pull = values + (signs * products / slacks).sum(axis=0)
            dz = -solve(imbalance + (weights * pull) @ rows)
            du = weights * (pull + rows @ dz)
            moves = exists * signs * du
            changes = (products - prices * moves) / slacks - prices
            steepest = max((-moves / slacks).max(), (-changes / (prices + 1e-300)).max())
            length = min(1.0, _BOLDNESS / max(steepest, 1e-300))
            if is_predictor:
                reached = np.vdot(slacks + length * moves, prices + length * changes) / exists.sum()
                products = exists * (gap * (reached / gap) ** 3 - moves * changes)
        z, u = z + length * dz, u + length * du
        slacks, prices = slacks + length * moves, prices + length * changes
    return z, u


def _factorised(rows: Matrix, weights: Array) -> Callable[[Array], Array] | None:
    """Solves with rows' diag(weights) rows. None if rounding has made that singular."""
    try:
        if sparse.issparse(rows):
            matrix = rows.T @ (sparse.diags_array(weights) @ rows)
            matrix += sparse.diags_array(_REGULARISATION * matrix.diagonal())
            return positive_definite_factors(matrix).solve
        weighted = rows * np.sqrt(weights)[:, None]
        matrix = weighted.T @ weighted
        matrix[np.diag_indices_from(matrix)] *= 1 + _REGULARISATION
        return partial(linalg.cho_solve, linalg.cho_factor(matrix), check_finite=False)
    except (RuntimeError, ValueError):
        return None


def positive_definite_factors(matrix: sparse.sparray) -> SuperLU:
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
