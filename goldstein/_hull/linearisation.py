"""Projection onto the bounds and the linearised rows, in time linear in their entries.

A "limit" is a row or a variable, the rows first. Vectors are in x / sizes, where each row is
scaled to length 1.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from cutplane._support.checks import Array
from goldstein._compiled import compiled
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.jacobians import Matrix, row_norms, without_columns
from goldstein._evaluation.point import Point

# Over-relaxation, which speeds up long chains of active rows.
_RELAXATION = 1.7
# A projection visits at most about this many entries. What it leaves undone, the next goes on with.
_WORK = 6_000_000
# Sweeps are slow on long chains of rows, but those are cheap to factorise. Then this many sweeps
# alternate with a Newton step, at most this many times.
_SWEEPS, _NEWTON_STEPS = 5, 6
# It ends once a sweep changes no multiplier by this share of the largest entry.
_SETTLED = 1e-13


class Linearisation:
    """The steps from `point` that stay within the limits, by the Jacobian at `sloped`."""

    def __init__(self, constraints: Constraints, point: Point, sloped: Point, sizes: Array) -> None:
        self.units, self._rows, self._is_banded = sizes, _NO_ROWS, constraints.is_banded
        self.is_settled = True  # whether the last projection was finished
        values, low, high = point.x, constraints.lower, constraints.upper
        if len(constraints):
            lengths = row_norms(sloped.jacobian, sizes)
            lengths[lengths == 0] = 1.0
            self._rows = rows = sloped.jacobian.copy()
            rows.data *= sizes[rows.indices] / np.repeat(lengths, np.diff(rows.indptr))
            self.units, values = np.append(lengths, sizes), np.append(point.rows, values)
            low, high = np.append(constraints.low, low), np.append(constraints.high, high)
        self.low, self.high = (low - values) / self.units, (high - values) / self.units

    def nearest(self, step: Array, held: Array, multipliers: Array) -> Array:
        """The nearest step that is feasible, and ends on the sides where `held` is not 0."""
        low, high = np.where(held > 0, self.high, self.low), np.where(held < 0, self.low, self.high)
        return self._project(step, low, high, multipliers)

    def reduced(self, gradient: Array, radius: float, multipliers: Array) -> Array:
        """The shortest sum of the gradient and outward normals of sides within `radius`."""
        low = np.where(self.low > -radius, 0.0, -np.inf)
        high = np.where(self.high < radius, 0.0, np.inf)
        return -self._project(-gradient, low, high, multipliers)

    def pull_of_rows(self, multipliers: Array) -> Array | float:
        count = self._rows.shape[0]
        return multipliers[:count] @ self._rows if count else 0.0

    def _project(self, vector: Array, low: Array, high: Array, multipliers: Array) -> Array:
        """`multipliers` give the start, and are overwritten. They are positive at upper sides."""
        rows, count = self._rows, self._rows.shape[0]
        if not count:
            multipliers[:] = vector - (projected := np.minimum(np.maximum(vector, low), high))
            return projected
        multipliers[np.isinf(np.where(multipliers > 0, high, low))] = 0.0
        sweeps = _SWEEPS if self._is_banded else _WORK // (rows.nnz + len(low)) + 1
        matrix = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
        enough = _SETTLED * max(np.abs(vector).max(), -high.min(), low.max())
        for left in range(_NEWTON_STEPS * self._is_banded, -1, -1):
            projected = vector - self.pull_of_rows(multipliers) - multipliers[count:]
            self.is_settled = _hildreth(projected, multipliers, *matrix, low, high, sweeps, enough)
            if self.is_settled or not left:
                break
            _newton_step(rows, vector, projected, low, high, multipliers)
        return projected


def _newton_step(
    rows: Matrix, vector: Array, x: Array, low: Array, high: Array, multipliers: Array
) -> None:
    """Solve for the rows that have multipliers, and go as far that way as raises the dual."""
    count = rows.shape[0]
    old, is_equality = multipliers[:count].copy(), (low == high)[:count]
    active = np.flatnonzero((old != 0) | is_equality)
    free = without_columns(rows[active], multipliers[count:] != 0)
    misses = (rows @ x - np.where(old > 0, high[:count], low[:count]))[active]
    direction, gram = np.zeros(count), free @ free.T + 1e-12 * sparse.eye_array(len(active))
    direction[active] = spsolve(gram, misses) if len(active) else 0.0

    def dual(trial: Array) -> tuple[float, Array]:
        point = np.clip(pulled := vector - trial @ rows, low[count:], high[count:])
        sides = np.where(trial > 0, high[:count], np.where(trial < 0, low[:count], 0.0))
        value = (point - vector) @ (point - vector) / 2 + trial @ (rows @ point - sides)
        return value, pulled - point

    least = dual(old)[0] * (1 - 1e-13)
    for length in 0.1 ** np.arange(14):
        trial = old + length * direction
        trial[(trial * old < 0) & ~is_equality] = 0.0
        if (found := dual(trial))[0] >= least:
            multipliers[:count], multipliers[count:] = trial, found[1]
            return


_NO_ROWS = sparse.csr_array((0, 1))


@compiled
def _hildreth(
    x: Array,
    multipliers: Array,
    starts: Array,
    columns: Array,
    entries: Array,
    low: Array,
    high: Array,
    sweeps: int,
    enough: float,
) -> bool:
    """Coordinate ascent on the dual of the projection (Hildreth, 1957). True if it settles."""
    rows = len(starts) - 1
    for _ in range(sweeps):
        largest = 0.0
        for k in range(rows):
            value = 0.0
            for j in range(starts[k], starts[k + 1]):
                value += entries[j] * x[columns[j]]
            above = multipliers[k] + _RELAXATION * (value - high[k])
            below = multipliers[k] + _RELAXATION * (value - low[k])
            new = max(above, 0.0) + min(below, 0.0)
            change = new - multipliers[k]
            if change != 0:
                multipliers[k], largest = new, max(largest, abs(change))
                for j in range(starts[k], starts[k + 1]):
                    x[columns[j]] -= change * entries[j]
        for i in range(len(x)):
            free = x[i] + multipliers[rows + i]
            clipped = min(max(free, low[rows + i]), high[rows + i])
            largest = max(largest, abs(clipped - x[i]))
            x[i], multipliers[rows + i] = clipped, free - clipped
        if largest <= enough:
            return True
    return False
