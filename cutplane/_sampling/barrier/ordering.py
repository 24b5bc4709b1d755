"""An order of elimination that keeps the Cholesky factor sparse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from cutplane._geometry.matrices import Matrix
from cutplane._support.checks import Array
from cutplane._support.jit import kernel

# Minimum fill saves a fifth of the work on large models, but keeps the graph as a matrix of bits.
_MAX_ROWS = 6000


def elimination_order(graph: Matrix, thorough: bool) -> Array:
    count = graph.shape[0]
    if not thorough or not 0 < count <= _MAX_ROWS:
        return _minimum_degree(graph)
    edges, neighbours = sparse.coo_array(graph), np.zeros((count, -(-count // 64)), np.uint64)
    bits = np.uint64(1) << (edges.col % 64).astype(np.uint64)
    np.bitwise_or.at(neighbours, (edges.row, edges.col // 64), bits)
    return _minimum_fill(neighbours)


def _minimum_degree(graph: Matrix) -> Array:
    """SuperLU's ordering. The incomplete factor that comes with it costs next to nothing."""
    if not graph.shape[0]:
        return np.arange(0)
    dominant = sparse.csc_matrix(graph + sparse.diags(2 * graph.sum(axis=0)))
    dominant.indices = dominant.indices.astype(np.intc)
    dominant.indptr = dominant.indptr.astype(np.intc)
    options = {"SymmetricMode": True}
    factor = spilu(
        dominant, 1.0, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options
    )
    return np.argsort(factor.perm_c)


@kernel
def _minimum_fill(neighbours: Array) -> Array:
    """Greedily, the row whose neighbours lack the fewest edges. Each row is its own neighbour."""
    count, words = neighbours.shape
    order, members = np.empty(count, np.int64), np.empty(count, np.int64)
    scores, is_exact = np.zeros(count), np.zeros(count, np.bool_)
    for step in range(count):
        best = int(np.argmin(scores))
        while not is_exact[best]:  # a stale score is a low guess, checked once it seems the best
            scores[best], is_exact[best] = 0.0, True
            for other in _members(neighbours[best], members):
                for word in range(words):
                    scores[best] += _count_bits(neighbours[best, word] & ~neighbours[other, word])
            best = int(np.argmin(scores))
        order[step], scores[best], bit = best, 1e300, np.uint64(1) << np.uint64(best % 64)
        neighbours[best, best // 64] ^= bit
        for other in _members(neighbours[best], members):
            neighbours[other, best // 64] ^= bit
            for word in range(words):
                neighbours[other, word] |= neighbours[best, word]
            scores[other], is_exact[other] = 0.3 * scores[other], False
    return order


@kernel
def _count_bits(word: np.uint64) -> int:
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count


@kernel
def _members(bits: Array, space: Array) -> Array:
    count = 0
    for word in range(len(bits)):
        rest = bits[word]
        while rest:
            below = (rest - np.uint64(1)) & ~rest
            space[count] = 64 * word + _count_bits(below)
            count, rest = count + 1, rest & (rest - np.uint64(1))
    return space[:count]
