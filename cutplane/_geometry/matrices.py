"""The few operations that differ between dense and sparse rows."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from cutplane._limits import MAX_ENTRIES
from cutplane._support.checks import Array

Matrix: TypeAlias = Any  # an ndarray, or a csr_array with no stored zeros

# Smaller or fuller matrices are quicker to work with when dense.
_SMALL, _FULL = 100_000, 0.1


def compact(A: Matrix) -> Matrix:
    """`A` in the form that suits its size and its zeros."""
    size = math.prod(A.shape)
    if size <= _SMALL or row_counts(A).sum() > _FULL * size:
        return dense(A)
    return sparse.csr_array(A)


def dense(A: Matrix) -> Array:
    if not sparse.issparse(A):
        return A
    if (size := math.prod(A.shape)) > 4 * MAX_ENTRIES:
        raise ValueError(f"{size:,} entries of a dense matrix exceed the limit")
    return A.toarray()


def stacked(parts: Sequence[Matrix]) -> Matrix:
    if any(map(sparse.issparse, parts)):
        return sparse.csr_array(sparse.vstack([sparse.csr_array(part) for part in parts]))
    return np.vstack(parts)


def scaled(A: Matrix, rows: Array | None = None, columns: Array | None = None) -> Matrix:
    """A sparse copy, with the rows and the columns multiplied by these factors."""
    A = sparse.csr_array(A, copy=True)
    if rows is not None:
        A.data *= np.repeat(rows, np.diff(A.indptr))
    if columns is not None:
        A.data *= columns[A.indices]
    return A


def row_counts(A: Matrix) -> Array:
    return np.diff(A.indptr) if sparse.issparse(A) else np.count_nonzero(A, axis=1)


def row_lengths(A: Matrix) -> Array:
    """Euclidean lengths, without overflow or underflow in the squares."""
    if not isinstance(A, np.ndarray):
        lengths, filled = np.zeros(A.shape[0]), np.diff(A.indptr) > 0
        lengths[filled] = np.hypot.reduceat(np.abs(A.data), A.indptr[:-1][filled])
        return lengths
    lengths = np.sqrt(np.einsum("ij,ij->i", A, A))
    if lengths.min(initial=1.0) > 1e-140 and lengths.max(initial=1.0) < 1e140:
        return lengths
    peak = np.abs(A).max(axis=1, initial=0.0)
    return peak * np.linalg.norm(A / np.where(peak > 0, peak, 1.0)[:, None], axis=1)


def entry_rows(A: Matrix) -> Array:
    """The row of each stored entry of a sparse matrix."""
    return np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))


def rescaled(A: Matrix, rows: Array | None = None, columns: Array | None = None) -> Matrix:
    """The same as `scaled`, but a dense matrix stays dense."""
    if sparse.issparse(A):
        return scaled(A, rows, columns)
    A = A if rows is None else A * rows[:, None]
    return A if columns is None else A * columns


def side_by_side(A: Matrix, B: Matrix) -> Matrix:
    """In the form of the first."""
    if sparse.issparse(A):
        return sparse.hstack([A, sparse.csr_array(B)], format="csr")
    return np.hstack([A, dense(B)])


def exact_residual(system: sparse.csr_array, parts: list[Array], targets: Array) -> Array:
    """system @ sum(parts) - targets, correctly rounded."""
    if not len(targets):
        return np.zeros(0)
    halves = _halves(system.data)
    products = [a * b for part in parts for b in _halves(part[system.indices]) for a in halves]
    blocks = np.split(np.column_stack(products), system.indptr[1:-1])
    pairs = zip(blocks, targets, strict=True)
    return np.array([math.fsum([*block.ravel().tolist(), -target]) for block, target in pairs])


def _halves(numbers: Array) -> tuple[Array, Array]:
    """Veltkamp's split into two floats of 26 bits, whose products are exact."""
    spread = numbers * (2.0**27 + 1)
    high = spread - (spread - numbers)
    return high, numbers - high
