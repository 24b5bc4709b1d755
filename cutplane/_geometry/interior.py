"""Find a point strictly inside a slice, or the rows that leave no room for one.

A linear program pushes away from all the rows at once. Where it cannot, its multipliers name a
minimal set of rows that block each other; those stop pushing, and the warm simplex goes on. The
solver only proposes, and `Slice` checks. Rows that it could not resolve get another pass, closer
in and with their own scaling.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutplane._errors import PrecisionError
from cutplane._geometry.matrices import Matrix, row_lengths, scaled
from cutplane._geometry.programs import Program, solve_lp
from cutplane._geometry.scaling import column_scales, tightest_rows
from cutplane._geometry.slices import REAL, Proof, Slice
from cutplane._support.checks import Array
from cutplane._support.progress import Progress

# The solver resolves this share of its unit with ease, and each pass looks that much closer.
_ZOOM = 1e-5
_MAX_PASSES = 24
# Multipliers below these shares of the largest are left out of a proof, at first.
_STRAY = (1e-6, 1e-9, 1e-12)
# From this many rows through the origin, one program for all of them is worth trying first.
_MANY = 50
# Rows this many units away are left out.
_FAR = 1e12
# From this many entries, the primal simplex method makes the first push several times sooner.
_LARGE = 20_000
# Up to this many entries, a dense change of variables can open a narrow cone of any direction.
_DENSE = 200_000


class Finding(NamedTuple):
    """With no `rows`, z is inside. Otherwise `proof` is what is known of those rows of G."""

    z: Array
    proof: Proof
    rows: Array


def find_interior(piece: Slice, z: Array, extent: Array | float, advance: Progress) -> Finding:
    scales, unit = column_scales(piece.G), np.nan
    doubtful = np.ones(len(piece.h), dtype=bool)
    if len(blocked := _blocked_at_origin(piece, scales, extent)):
        return Finding(z, Proof.FLAT, blocked)
    for attempt in range(_MAX_PASSES):
        slack, noise = piece.slack(z), piece.noise(z, extent)
        if np.all(slack > REAL * noise):
            return Finding(z, Proof.NOTHING, np.arange(0))
        doubtful |= slack <= REAL * noise
        rows = tightest_rows(piece.G, slack)
        axes = _axes(piece.G[doubtful], scales, attempt)
        A = sparse.csr_array(piece.G[rows] @ axes)
        lengths = np.maximum(row_lengths(A), 1e-300)
        with np.errstate(over="ignore"):
            room = (slack - 2 * REAL * noise)[rows] / lengths
        uncertainty = (noise[rows] / lengths)[doubtful[rows]].max(initial=0.0)
        if np.isnan(unit):
            unit = (room[room > 0].min() if room.max() > 0 else 1.0) / _ZOOM * (room.min() >= 0)
        unit = max(-room.min(), uncertainty, _ZOOM * unit, 1e-200)
        offsets = np.where(room < _FAR * unit, np.minimum(room, _FAR * unit) / unit, np.inf)
        pushes = np.where(doubtful[rows], 1.0, np.clip(offsets / 2, 0.0, 1.0))
        push = _Push(scaled(A, 1 / lengths), offsets, pushes)
        start = z
        doubtful = ~np.ones_like(doubtful)
        flat = np.zeros_like(doubtful)
        while (found := push.next()) is not None:
            step, blocking, weights = found
            z = start + unit * (axes @ step)
            if not len(blocking):
                break
            proof, proved = _checked(piece, rows[blocking], weights, lengths[blocking], z, extent)
            if proof == Proof.EMPTY:
                return Finding(z, proof, proved)
            flat[proved] |= proof == Proof.FLAT
            doubtful[rows[blocking]] = True
            advance(1)
        if flat.any():
            return Finding(z, Proof.FLAT, np.flatnonzero(flat))
    return Finding(
        z, Proof.NOTHING, np.flatnonzero(piece.slack(z) <= REAL * piece.noise(z, extent))
    )


def _blocked_at_origin(piece: Slice, scales: Array, extent: Array | float) -> Array:
    """Rows through z = 0 that stay tight in their own cone: a network's dead ends, all at once."""
    rows = np.flatnonzero(piece.h == 0)
    rows = rows[tightest_rows(piece.G[rows], piece.h[rows])]
    if len(rows) < _MANY:
        return rows[:0]
    A, count = scaled(piece.G[rows], columns=scales), len(rows)
    lengths = row_lengths(A)
    # A cone has no scale, so all the rows that can be slack can be slack by 1 together.
    cost = np.append(np.zeros(piece.dim), -np.ones(count))
    lower, upper = np.where(cost < 0, 0.0, -np.inf), np.where(cost < 0, 1.0, np.inf)
    matrix = sparse.hstack([scaled(A, 1 / lengths), sparse.identity(count)])
    try:
        weights = solve_lp(cost, matrix, np.zeros(count), lower, upper).multipliers
    except PrecisionError:
        return rows[:0]
    kept = weights > 0.5
    return piece.proves(rows[kept], (weights / lengths)[kept], np.zeros(piece.dim), extent)[1]


def _checked(
    piece: Slice, rows: Array, weights: Array, lengths: Array, z: Array, extent: Array | float
) -> tuple[Proof, Array]:
    """The fewest rows that cancel. A stray multiplier would hide in the others' rounding error."""
    tried = 0
    for least in _STRAY:
        kept = weights > least * weights.max()
        if np.count_nonzero(kept) > tried:
            tried = int(np.count_nonzero(kept))
            proof, proved = piece.proves(rows[kept], (weights / lengths)[kept], z, extent)
            if len(proved):
                break
    return proof, proved


def _axes(G: Matrix, scales: Array, attempt: int) -> Matrix:
    """Coordinates in which these rows are well scaled. Passes take turns with three kinds."""
    if attempt % 3 != 2:
        scales = scales * column_scales(scaled(G, columns=scales))
    else:
        scales = np.ones(len(scales)) if attempt % 2 else scales
    axes = scaled(sparse.identity(len(scales)), columns=scales)
    if attempt % 3 == 0 or max(G.shape) * G.shape[1] > _DENSE:
        return axes
    rows = (G @ axes).toarray()
    rows = np.vstack([rows / row_lengths(rows)[:, None], np.zeros((len(scales), len(scales)))])
    singular, turn = np.linalg.svd(rows, full_matrices=False)[1:]
    return sparse.csr_array(scales[:, None] * turn.T / np.where(singular > 1e-13, singular, 1.0))


class _Push:
    """Maximise r <= 1 over A u + r pushes <= offsets."""

    def __init__(self, A: Matrix, offsets: Array, pushes: Array) -> None:
        self._offsets, self._pushes, dim = offsets, pushes, A.shape[1]
        self._is_primal = A.nnz > _LARGE
        upper = np.append(np.full(dim, np.inf), 1.0)
        matrix = sparse.hstack([A, sparse.csr_array(pushes[:, None])])
        self._program = Program(-np.eye(1, dim + 1, dim)[0], matrix, offsets, -np.inf, upper)

    def next(self) -> tuple[Array, Array, Array] | None:
        """u, and the rows that hold r near 0 with their multipliers. None if the solver fails."""
        try:
            solution, weights = self._program.solve(primal=self._is_primal)
            self._is_primal = False
        except PrecisionError:
            return None
        depth = solution[-1]
        rows = np.flatnonzero((weights > _STRAY[-1] * weights.max()) & (depth < _ZOOM))
        pushing = rows[self._pushes[rows] > 0]
        if len(rows) and not len(pushing):
            return None
        for row in pushing:
            # Loosened, so that the program stays feasible.
            self._offsets[row] -= min(depth, 0.0) * self._pushes[row]
            self._pushes[row] = 0.0
            self._program.change_row(row, len(solution) - 1, 0.0, self._offsets[row])
        return solution[:-1], rows, weights[rows]
