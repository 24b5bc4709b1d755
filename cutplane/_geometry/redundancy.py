"""Which inequalities are facets."""

import numpy as np
from scipy import sparse

from cutplane._geometry.affine_hull import Hull
from cutplane._geometry.constraints import rounding_error
from cutplane._geometry.frame import Frame
from cutplane._geometry.matrices import Matrix, dense, row_lengths, scaled
from cutplane._geometry.programs import Program
from cutplane._geometry.scaling import tightest_rows
from cutplane._support.checks import Array

# The solver's tolerance, as a share of a row's distance.
_SAME = 1e-9


def facets_in_frame(frame: Frame) -> Array:
    """The numbers of the frame's rows that are facets; of equal rows, the first."""
    (A, b), body = frame.local_rows(), frame.body
    rows = np.flatnonzero(b <= frame.reach)
    noise = rounding_error(body.A, np.abs(frame.origin) + frame.spread)
    return rows[_facets(A[rows], b[rows], (noise / (body.b - body.A @ frame.origin))[rows])]


def facets_in_hull(hull: Hull) -> Array:
    """The same on the sparse rows of a hull, for a body that has no frame or too large a one."""
    piece, slack = hull.piece, hull.piece.slack(hull.z)
    rows = tightest_rows(piece.G, slack)
    if not len(rows):
        return rows
    steepest = dense(abs(scaled(piece.G[rows], 1 / slack[rows])).max(axis=0)).ravel()
    A = scaled(piece.G[rows], columns=1 / np.where(steepest > 0, steepest, 1.0))
    lengths, noise = row_lengths(A), (piece.noise(hull.z) / slack)[rows]
    return piece.rows[rows[_facets(scaled(A, 1 / lengths), slack[rows] / lengths, noise)]]


def _facets(A: Matrix, b: Array, noise: Array) -> Array:
    """Of unit rows A u <= b, with b > 0 known to the relative error `noise`."""
    margin = _SAME + np.minimum(16 * noise, 1e-3)
    keep, doubtful = np.ones(len(b), dtype=bool), ~_hit_first(A, b, margin)
    if doubtful.any():
        program = Program(np.zeros(A.shape[1]), A, b, -np.inf, np.inf)
    for row in np.flatnonzero(doubtful)[::-1]:
        normal = dense(A[[row]])[0]
        program.change_cost(-normal)
        program.change_offset(row, 2 * b[row])
        keep[row] = normal @ program.solve().x > b[row] * (1 + margin[row])
        program.change_offset(row, b[row] if keep[row] else np.inf)
    return keep


def _hit_first(A: Matrix, b: Array, margin: Array) -> Array:
    """Rows whose own normal meets them clearly before any other. They need no linear program."""
    first = np.zeros(len(b), dtype=bool)
    for start in range(0, len(b), step := 1 + 4_000_000 // max(len(b), 1)):
        rows = np.arange(start, min(start + step, len(b)))
        cosines = sparse.coo_array(A[rows] @ A.T)
        own, other = rows[cosines.row], cosines.col
        blocked = (own != other) & (cosines.data * b[own] * (1 + margin[own]) >= b[other])
        first[np.setdiff1d(rows, own[blocked])] = True
    return first
