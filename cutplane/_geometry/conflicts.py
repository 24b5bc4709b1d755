"""How far an empty body's rows conflict, and offsets at which they just meet."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutplane._errors import PrecisionError
from cutplane._geometry.constraints import Constraints, rounding_error
from cutplane._geometry.matrices import Matrix, exact_residual, stacked
from cutplane._geometry.programs import Program
from cutplane._support.checks import EPS, Array

# The solver resolves this share of its unit.
_RESOLVED = 1e-6
_MAX_PASSES = 5
# A conflict under this share of the coordinates is a solver's noise.
_NOISE = 1e-7


class Compromise(NamedTuple):
    """The point x + step misses no row by more than half of `conflict`. It needs both terms."""

    x: Array
    step: Array
    conflict: float

    @property
    def is_noise(self) -> bool:
        return self.conflict <= _NOISE * max(np.abs(self.x).max(), 1.0)


def compromise(
    body: Constraints, *, move_equalities: bool = True, halfway: bool = False
) -> Compromise:
    """Minimise the largest miss; and with `halfway`, then that of the other rows, and so on.

    Each pass measures from the last one's point, in units of its miss, so that the solver's own
    tolerance hides nothing. Raises PrecisionError if the rows that may move cannot mend it.
    """
    A = sparse.csr_array(stacked([body.A, body.A_eq, -body.A_eq]))
    b, x = np.concatenate([body.b, body.b_eq, -body.b_eq]), np.zeros(body.dim)
    moves = (np.arange(len(b)) < len(body.b)) | move_equalities
    matrix = sparse.hstack([A, sparse.csr_array(-1.0 * moves[:, None])])
    cost, lower = np.eye(1, body.dim + 1, body.dim)[0], np.append(np.full(body.dim, -np.inf), 0.0)
    for attempt in range(_MAX_PASSES):
        slack = _exact_slack(A, b, x)
        # Equalities that depend on each other do so only to within their rounding.
        slack[len(body.b) :] += rounding_error(A, x)[len(body.b) :] / 8
        if (unit := -slack.min(initial=0.0)) == 0:
            return Compromise(x, 0 * x, EPS * np.abs(x).max())
        # Far rows are brought nearer, which keeps the step short enough to be accurate.
        with np.errstate(over="ignore"):
            offsets = np.minimum(slack / unit, 1e4 if attempt else 1e9)
        program = Program(cost, matrix, offsets, lower, np.inf)
        solution, weights = program.solve()
        is_true = not np.any((weights > 1e-9) & (offsets * unit < slack / 2))
        if attempt and is_true and (solution[-1] > 0.01 or unit <= rounding_error(A, x).max()):
            break
        if attempt + 1 < _MAX_PASSES:
            x = x + unit * solution[:-1]
    conflict = max(2 * unit * solution[-1], EPS * np.abs(x).max())
    while halfway and solution[-1] > _RESOLVED:
        if not len(blocking := np.flatnonzero(moves & (weights > 1e-9))):
            break
        for row in blocking.tolist():
            program.change_row(row, body.dim, 0.0, offsets[row] + solution[-1])
        moves[blocking] = False
        solution, weights = program.solve()
    return Compromise(x, unit * solution[:-1], float(conflict))


def mended(body: Constraints, tol: float) -> Constraints | None:
    """The body with its rows moved to meet, or None if some conflict exceeds `tol`.

    Equalities, which are often balances, move only if the inequalities cannot make room alone.
    """
    try:
        found = compromise(body, move_equalities=False, halfway=True)
    except PrecisionError:
        found = None
    if found is None or found.conflict > tol:
        found = compromise(body, halfway=True)
    if found.conflict > tol:
        return None
    x, step, conflict = found
    # Noise leaves as many slivers as conflicts, and a sliver has another dimension and density.
    sliver = min(1e3 * conflict, tol / 2) * found.is_noise
    vanishing = np.abs(x + step) <= min(sliver, 64 * EPS * np.abs(x).max())
    x, step = np.where(vanishing, 0.0, x), np.where(vanishing, 0.0, step)
    slack = _exact_slack(body.A, body.b, x) - body.A @ step
    miss = _exact_slack(body.A_eq, body.b_eq, x) - body.A_eq @ step
    b = np.where(slack <= sliver, -_exact_slack(body.A, -(body.A @ step), x), body.b)
    # The largest coordinates may be free to be small, and then their rounding excuses nothing.
    sizes = np.minimum(np.abs(x), np.median(np.abs(x[x != 0])) if x.any() else 0.0)
    holds = np.abs(miss) <= rounding_error(body.A_eq, sizes) / 4
    return replace(body, b=b, b_eq=np.where(holds, body.b_eq, body.b_eq - miss))


def _exact_slack(A: Matrix, b: Array, x: Array) -> Array:
    return -exact_residual(sparse.csr_array(A), [x], b)
