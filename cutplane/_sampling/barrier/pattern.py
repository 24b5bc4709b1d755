"""Where the entries of the Cholesky factor of A D^2 A' are. It is the same for every D."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutplane._geometry.matrices import Matrix, row_lengths, scaled
from cutplane._sampling.barrier.ordering import elimination_order
from cutplane._support.checks import Array
from cutplane._support.jit import kernel

# Neighbouring columns of the factor with one pattern are handled together, this many at most.
PANEL = 4
# Of the products in one factorisation.
MAX_PRODUCTS = 10**9


class TooDenseError(ValueError):
    """The factor is over the limit."""


class Compressed(NamedTuple):
    """A sparse matrix, by rows or by columns. Unsigned indices spare Numba a test of their sign."""

    starts: Array
    indices: Array
    values: Array


class Pattern(NamedTuple):
    rows: Compressed  # of A, in the order of elimination and of unit length
    columns: Compressed
    starts: Array  # of the factor's columns, each led by its diagonal
    indices: Array
    panels: Array  # the first column of each
    column_pairs: Array  # the place in the factor of each pair of rows in a column of A
    panel_pairs: Array  # and of each pair of rows below a panel

    @property
    def cost(self) -> float:
        """Modelled nanoseconds for one chain's step."""
        products = float(np.sum(np.diff(self.starts) ** 2.0)) / 2 + len(self.column_pairs)
        entries = len(self.indices) + len(self.rows.values)
        return 0.25 * products + 2.5 * entries + 20.0 * len(self.columns.starts)


def analyse(A: Matrix, thorough: bool = True) -> Pattern:
    counts = np.bincount(A.indices, minlength=A.shape[1])
    _check(float(np.sum(counts**2.0)) * PANEL)
    ones = sparse.csr_array((np.ones(A.nnz), A.indices, A.indptr), A.shape)
    graph = sparse.csc_array(ones @ ones.T)
    order = elimination_order(graph, thorough)
    below = _fill(sparse.csc_array(sparse.tril(graph[order][:, order])))
    later = _postorder(below)
    place = np.argsort(later)
    order, below = order[later], [np.sort(place[below[j]]) for j in later]
    rows = scaled(A, 1 / row_lengths(A))[order]
    columns = _compressed(sparse.csc_array(rows))
    starts = np.cumsum([0, *map(len, below)])
    indices, panels = np.concatenate([[], *below]).astype(np.uint32), [0]
    for j in range(1, len(below) + 1):
        joins = j < len(below) and len(below[j - 1]) == len(below[j]) + 1 and below[j - 1][1] == j
        if not joins or j - panels[-1] == PANEL:
            panels.append(j)
    ends = np.array(panels[1:], dtype=np.int64)
    column_pairs = _pairs(columns.starts[:-1], columns.starts[1:], columns.indices, starts, indices)
    panel_pairs = _pairs(starts[ends - 1] + 1, starts[ends], indices, starts, indices)
    return Pattern(
        _compressed(rows), columns, starts, indices, np.append(0, ends), column_pairs, panel_pairs
    )


def _fill(lower: Matrix) -> list[Array]:
    """Each column has its own rows, and those of its children in the elimination tree."""
    below, products = list[Array](), 0.0
    inherited: list[list[Array]] = [[] for _ in range(lower.shape[0])]
    for j, parts in enumerate(inherited):
        own = lower.indices[lower.indptr[j] : lower.indptr[j + 1]]
        below.append(rows := np.unique(np.concatenate([own, *parts])))
        if len(rows) > 1:
            inherited[rows[1]].append(rows[1:])
        _check(products := products + len(rows) ** 2 / 2)
    return below


def _postorder(below: list[Array]) -> Array:
    """The same factor, with each column right after its longest child: so panels can form."""
    children: list[list[int]] = [[] for _ in range(len(below) + 1)]
    for j in sorted(range(len(below)), key=lambda j: len(below[j])):
        children[below[j][1] if len(below[j]) > 1 else -1].append(j)
    backwards, waiting = [], children[-1]
    while waiting:
        backwards.append(waiting.pop())
        waiting += children[backwards[-1]]
    return np.array(backwards[::-1], dtype=int)


def _check(products: float) -> None:
    if products > MAX_PRODUCTS:
        raise TooDenseError(
            f"the rows are too dense for the barrier walk: factorising them exceeds the limit of "
            f"{MAX_PRODUCTS:,} products"
        )


def _compressed(A: Matrix) -> Compressed:
    A.sort_indices()
    return Compressed(A.indptr.astype(np.int64), A.indices.astype(np.uint32), A.data)


def _pairs(firsts: Array, ends: Array, members: Array, starts: Array, indices: Array) -> Array:
    places = np.empty(np.sum((ends - firsts) * (ends - firsts + 1) // 2), dtype=np.uint32)
    _find_pairs(firsts, ends, members, starts, indices, places)
    return places


@kernel
def _find_pairs(
    firsts: Array, ends: Array, members: Array, starts: Array, indices: Array, places: Array
) -> None:
    """For each run of `members`, the places in the factor of its pairs a <= b."""
    count = 0
    for run in range(len(firsts)):
        for a in range(firsts[run], ends[run]):
            place = starts[members[a]]
            for b in range(a, ends[run]):
                while indices[place] != members[b]:
                    place += 1
                places[count] = place
                count += 1
