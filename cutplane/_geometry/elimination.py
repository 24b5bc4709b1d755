"""Solve sparse equalities, deciding entry by entry what is rounding error.

Beside its value, every number carries its derivative under a random relative change of the data.
The change is complex, so that it hardly ever cancels by chance. A number is zero if a few rounding
errors could make it so. That verdict involves no other row or column, and no unit.
"""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import qr, solve_triangular
from scipy.sparse.linalg import splu

from cutplane._geometry.matrices import Matrix, row_lengths, scaled, stacked
from cutplane._support.checks import EPS, Array

# A result this small beside its sensitivity to the data has no digit left.
LOST = 512 * EPS
# For sparsity's sake, a pivot may be this much smaller than the largest term of its row.
_THRESHOLD = 0.1
# Beyond this many updates, full matrices go to LAPACK.
_DENSE_WORK = 2e6
_CONSTANT = -1

Row: TypeAlias = dict[int, tuple[float, complex]]


@dataclass(frozen=True)
class Solutions:
    """The solutions x = origin + basis z of the `rows` of A x = b; the other rows depend on them.

    z holds the variables that are not pivots. The sizes, times eps, are the entries' errors.
    """

    A: Matrix
    rows: Array
    pivots: Array
    origin: Array
    basis: Matrix
    origin_sizes: Array
    basis_sizes: Matrix

    def sizes(self, z: Array) -> Array:
        """The size of the terms from which each coordinate is computed."""
        return self.origin_sizes + self.basis_sizes @ np.abs(z)

    def multipliers(self, normal: Array) -> Array:
        """The combination of the rows that equals `normal` on the pivots."""
        weights = np.zeros(self.A.shape[0])
        if normal[self.pivots].any():
            weights[self.rows] = self._solve_transposed(normal[self.pivots])
        return weights

    @cached_property
    def _solve_transposed(self) -> Callable[[Array], Array]:
        square = sparse.csc_matrix(self.A[self.rows][:, self.pivots].T)
        # The pivots are on the diagonal, in their order.
        return splu(square, permc_spec="NATURAL", diag_pivot_thresh=0.0).solve


def solve_equalities(A: Matrix, b: Array, scales: Array) -> Solutions:
    """Pivots are the largest terms, given that each variable is about as large as its scale."""
    if A.nnz * len(b) > _DENSE_WORK and A.nnz > 0.3 * len(b) * A.shape[1]:
        return _solve_dense(A, b, scales)
    rows, phases = _rows_of(A, b)
    pivots = _triangulate(rows, scales.tolist(), phases)[0]
    for number in reversed(pivots.values()):
        for column in [column for column in rows[number] if column in pivots]:
            _substitute(rows[number], column, rows[pivots[column]], phases)
    return _assembled(A, rows, pivots)


def conditioned(A: Matrix, scales: Array, share: float) -> Matrix:
    """Independent rows with the same null space, none of them near the span of the others.

    Where the large terms of several rows cancel exactly, as those of a conserved moiety do, the
    last of them gives way to the remainder, if that is under this `share` of it.
    """
    rows, phases = _rows_of(A, np.zeros(A.shape[0]))
    pivots, leads = _triangulate(rows, scales.tolist(), phases)
    lengths, kept, entries = row_lengths(scaled(A, columns=scales)), [], []
    for count, (pivot, number) in enumerate(pivots.items()):
        if abs(leads[count]) * scales[pivot] > share * lengths[number]:
            kept.append(number)
            continue
        terms = [(j, value) for j, (value, _) in rows[number].items() if j != _CONSTANT]
        entries += [(count - len(kept), *term) for term in [(pivot, -1.0), *terms]]
    table, shape = np.reshape(entries, (-1, 3)).T, (len(pivots) - len(kept), A.shape[1])
    return stacked([A[kept], sparse.csr_array((table[2], table[:2].astype(int)), shape)])


def _rows_of(A: Matrix, b: Array) -> tuple[list[Row], Iterator[complex]]:
    phases = itertools.cycle(np.exp(2j * np.pi * np.random.default_rng(0).random(1009)).tolist())
    columns, values = A.indices.tolist(), A.data.tolist()
    rows: list[Row] = []
    for start, stop, constant in zip(A.indptr[:-1], A.indptr[1:], b.tolist(), strict=True):
        entries = zip(
            [*columns[start:stop], _CONSTANT], [*values[start:stop], -constant], strict=True
        )
        rows.append({column: (value, value * next(phases)) for column, value in entries})
    return rows, phases


def _triangulate(
    rows: list[Row], scales: list[float], phases: Iterator[complex]
) -> tuple[dict[int, int], list[float]]:
    """Shortest rows first. Returns each pivot's row, which then gives it by later variables; and
    the pivots' coefficients.
    """
    users: dict[int, set[int]] = defaultdict(set)  # may list rows in which the entry has cancelled
    for number, row in enumerate(rows):
        for column in row:
            users[column].add(number)
    queue = sorted((len(row), number) for number, row in enumerate(rows))
    waiting, pivots = set(range(len(rows))), {}
    leads = []
    while queue:
        length, number = heapq.heappop(queue)
        row = rows[number]
        if number not in waiting or length != len(row):
            continue
        waiting.remove(number)
        terms = {j: abs(value) * scales[j] for j, (value, _) in row.items() if j != _CONSTANT}
        if not terms:
            continue
        least = _THRESHOLD * max(terms.values())
        pivot = min((j for j in terms if terms[j] >= least), key=lambda j: len(users[j]))
        lead, lead_change = row.pop(pivot)
        for column, (value, change) in row.items():
            row[column] = -value / lead, (value / lead * lead_change - change) / lead
            users[column].discard(number)
        pivots[pivot] = number
        leads.append(lead)
        changed = [other for other in users[pivot] & waiting if pivot in rows[other]]
        for other in changed:
            _substitute(rows[other], pivot, row, phases)
            heapq.heappush(queue, (len(rows[other]), other))
        for column in row:
            users[column].update(changed)
    return pivots, leads


def _substitute(row: Row, pivot: int, expression: Row, phases: Iterator[complex]) -> None:
    factor, factor_change = row.pop(pivot)
    for column, (value, change) in expression.items():
        term = factor * value
        change = factor * change + factor_change * value + term * next(phases)
        if column in row:
            old, old_change = row[column]
            total, change = old + term, old_change + change
            if column != _CONSTANT and abs(total) <= LOST * max(abs(change), abs(term)):
                del row[column]
            else:
                row[column] = total, change
        else:
            row[column] = term, change


def _assembled(A: Matrix, rows: list[Row], pivots: dict[int, int]) -> Solutions:
    dim, columns = A.shape[1], np.array(list(pivots), dtype=int)
    free = np.setdiff1d(np.arange(dim), columns)
    table = np.array(
        [
            (pivot, column % (dim + 1), value, max(abs(value), abs(change)))
            for pivot, number in pivots.items()
            for column, (value, change) in rows[number].items()
        ]
    ).reshape(-1, 4)
    places = np.append(table[:, 0], free).astype(int), np.append(table[:, 1], free).astype(int)
    values, sizes = (
        sparse.csr_array((np.append(table[:, k], np.ones(len(free))), places), shape=(dim, dim + 1))
        for k in (2, 3)
    )
    origin, origin_sizes = (part[:, [dim]].toarray()[:, 0] for part in (values, sizes))
    used = np.array(list(pivots.values()), dtype=int)
    return Solutions(A, used, columns, origin, values[:, free], origin_sizes, sizes[:, free])


def _solve_dense(A: Matrix, b: Array, scales: Array) -> Solutions:
    """By pivoted QR. Full rows tie all variables together, so here errors are normwise."""
    lengths = row_lengths(scaled(A, columns=scales))
    matrix = scaled(A, 1 / lengths, scales).toarray()
    triangle, order = qr(
        matrix.T / np.maximum(row_lengths(matrix.T), 1e-300)[:, None], mode="r", pivoting=True
    )
    diagonal = np.abs(triangle.diagonal())
    rows = order[: np.count_nonzero(diagonal > LOST * diagonal[0] * np.sqrt(len(b)))]
    rank = len(rows)
    turn, triangle, order = qr(matrix[rows], mode="economic", pivoting=True)
    pivots, free = order[:rank], order[rank:]
    inverse = solve_triangular(triangle[:, :rank], turn.T)
    targets = np.column_stack([-matrix[rows][:, free], (b / lengths)[rows]])
    values = inverse @ targets
    values += inverse @ (targets - matrix[rows][:, pivots] @ values)
    terms = np.abs(targets) + np.abs(matrix[rows][:, pivots]) @ np.abs(values)
    sizes = np.maximum(np.sqrt(inverse**2 @ terms**2), np.abs(values))
    values[:, :-1] *= np.abs(values[:, :-1]) > LOST * sizes[:, :-1]
    sizes[:, :-1] *= values[:, :-1] != 0
    units, back = scales[pivots, None] / np.append(scales[free], 1.0), np.argsort(order)
    values, sizes = (
        np.vstack([part * units, np.eye(len(free), len(free) + 1)])[back]
        for part in (values, sizes)
    )
    basis, basis_sizes = sparse.csr_array(values[:, :-1]), sparse.csr_array(sizes[:, :-1])
    return Solutions(A, rows, pivots, values[:, -1], basis, sizes[:, -1], basis_sizes)
