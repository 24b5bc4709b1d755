"""The shortest point in the convex hull of a set of points: the projection of 0 onto Q_k."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from cutplane._support.checks import Array, finite_array, one_of
from goldstein._paper.cone_program import rough_weights

Solver: TypeAlias = Literal["cvxpy", "nnls"]


class MinNormPoint(NamedTuple):
    """point = weights @ points, with convex weights of which at most d + 1 are not zero."""

    point: Array
    weights: Array


def min_norm_point(points: ArrayLike, *, solver: Solver = "cvxpy") -> MinNormPoint:
    """Find the shortest point in a convex hull.

    Parameters
    ----------
    points : array_like, shape (k, d)
    solver : {"cvxpy", "nnls"}, optional
        With "cvxpy", Clarabel finds the face to about 8 digits, and SciPy's NNLS then solves for
        the weights on that face to rounding error. Should Clarabel fail, NNLS does both. "nnls"
        alone is much quicker.

    Returns
    -------
    named tuple
        The ``point``, and its convex ``weights``, of which at most d + 1 are not zero.

    Examples
    --------
    >>> goldstein.min_norm_point([[1, 1], [1, -3]]).weights.round(6)
    array([0.75, 0.25])
    """
    rows = finite_array(points, "points")
    if rows.ndim != 2:
        raise ValueError(
            f"points must be a 2-D array with one point a row, not of shape {rows.shape}"
        )
    with np.errstate(all="ignore"):
        weights = min_norm_weights(rows, one_of(solver, "solver", ("cvxpy", "nnls")))
        return MinNormPoint(weights @ rows, weights)


def min_norm_weights(points: Array, solver: Solver) -> Array:
    sizes = np.abs(points).max(axis=1)
    shortest = int(sizes.argmin())
    weights = np.zeros(len(points))
    weights[shortest] = 1.0
    if sizes[shortest] == 0 or (len(points) == 1 and solver == "nnls"):
        return weights
    # With u = weights * sizes / least size, every column has size 1, whatever the points' scales.
    shares = sizes[shortest] / sizes
    columns = np.concatenate([points.T / sizes, shares[None]])
    scaled = _by_cvxpy(columns) if solver == "cvxpy" else None
    if scaled is None:
        scaled = _by_nnls(columns)
    total = scaled @ shares
    return scaled * shares / total if total > 0 else weights


def thinned(points: Array, weights: Array) -> Array:
    """Weights on at most d + 1 of the points, with the same sum and combination (Caratheodory)."""
    weights = weights.copy()
    while len(used := np.flatnonzero(weights > 0)) > points.shape[1] + 1:
        # In shares of the weights, and with each equation of size 1, no term drowns another.
        terms = np.vstack([points[used].T, np.ones(len(used))]) * weights[used]
        terms /= np.maximum(np.abs(terms).max(axis=1, keepdims=True), 1e-300)
        shares = np.linalg.qr(terms.T, mode="complete")[0][:, -1]
        weights[used] *= 1 - shares / shares[np.abs(shares).argmax()]
    return weights


def _by_nnls(columns: Array) -> Array:
    """The u >= 0 that best solves [points; 1] u = [0; 1] is a multiple of the weights."""
    target = np.zeros(len(columns))
    target[-1] = 1.0
    try:
        return nnls(columns, target, maxiter=30 * sum(columns.shape))[0]
    except RuntimeError:
        return np.zeros(columns.shape[1])


def _by_cvxpy(columns: Array) -> Array | None:
    guess = rough_weights(columns)
    if guess is None:
        return None
    # Interior-point accuracy is about 1e-8, so solve again on the face and any point it missed.
    face, scaled = guess >= 1e-6 * guess.max(), np.zeros(len(guess))
    while True:
        scaled[face] = _by_nnls(columns[:, face])
        residual = columns @ scaled
        residual[-1] -= 1
        missed = ~face & (residual @ columns < 1e-14)
        if not missed.any():
            return scaled
        face |= missed
