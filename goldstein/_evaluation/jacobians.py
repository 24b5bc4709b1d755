"""The few operations that differ between dense and sparse Jacobians."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from cutplane._support.checks import Array

Matrix: TypeAlias = Any  # an ndarray or a csr_array

# A band counts as narrow if its Cholesky factor takes at most this many operations.
_BANDED_WORK = 3e7


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def dense_row(matrix: Matrix, row: int) -> Array:
    return dense(matrix[row : row + 1])[0]


def entries(matrix: Matrix) -> Array:
    return matrix.data if sparse.issparse(matrix) else matrix


def row_norms(matrix: Matrix, sizes: Array) -> Array:
    """The lengths of the rows in x / sizes."""
    if sparse.issparse(matrix):
        return np.sqrt(matrix.power(2) @ sizes**2)
    return np.linalg.norm(matrix * sizes, axis=1)


def without_columns(matrix: Matrix, dropped: Array) -> Matrix:
    """With zeros in their place."""
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix @ sparse.diags_array(1.0 - dropped))
    return np.where(dropped, 0.0, matrix)


def sparse_stack(parts: Sequence[Matrix], dim: int) -> sparse.csr_array:
    return sparse.vstack([sparse.csr_array(part) for part in [np.empty((0, dim)), *parts]], "csr")


def is_banded(matrix: sparse.csr_array) -> bool:
    """Whether the products of its rows are few, and have a narrow band in some order."""
    if np.square(np.bincount(matrix.indices), dtype=float).sum() > _BANDED_WORK / 10:
        return False
    gram = sparse.csr_array(abs(matrix) @ abs(matrix).T)
    places = np.argsort(reverse_cuthill_mckee(gram, symmetric_mode=True))
    rows, columns = gram.nonzero()
    width = float(np.abs(places[rows] - places[columns]).max(initial=0))
    return len(places) * width**2 <= _BANDED_WORK
