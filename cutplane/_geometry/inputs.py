"""Matrices, bounds and names in the forms that users have them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cutplane._geometry.matrices import Matrix, compact
from cutplane._limits import check_size
from cutplane._support.checks import Array, real_array, scalar, vector, with_infinity
from cutplane._support.labels import Axis, respelled


def checked_matrix(value: Any, name: str, columns: int | None = None) -> Matrix:
    # Checked before the copy, so that an oversized matrix is refused at once.
    if len(getattr(value, "shape", ())) == 2:
        check_size(value.shape[0], value.shape[1], value.nnz if sparse.issparse(value) else None)
    if sparse.issparse(value) and value.ndim == 2:
        matrix = sparse.csr_array(value, copy=True)
        matrix.data = real_array(matrix.data, name)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    else:
        matrix = real_array(value, name)
    if columns is not None and matrix.shape in ((0,), (columns,)):
        matrix = matrix.reshape(-1, columns)
    if matrix.ndim != 2 or columns not in (None, matrix.shape[1]):
        wanted = "a 2-D array" if columns is None else f"a 2-D array with {columns} columns"
        raise ValueError(f"{name} must be {wanted}, but has shape {matrix.shape}")
    return compact(matrix)


def checked_cut(
    normal: ArrayLike, offset: float, dim: int | None, variables: Axis | None = None
) -> tuple[Array, float]:
    what = "the cut's normal"
    normal = vector(normal if variables is None else variables.aligned(normal, what), what, dim)
    if not normal.any():
        raise ValueError("the cut's normal is zero")
    return normal, scalar(offset, "the cut's offset", allow_inf=True)


def checked_bounds(lower: Any, upper: Any, dim: int = 1) -> tuple[Array, Array]:
    """Two vectors. If both are given as scalars, they have `dim` entries. None is no bound."""
    lower, upper = with_infinity(lower, -np.inf), with_infinity(upper, np.inf)
    low, high = vector(lower, "lower", allow_inf=True), vector(upper, "upper", allow_inf=True)
    if len(low) != len(high) and np.ndim(lower) and np.ndim(upper):
        raise ValueError(f"lower has length {len(low)} but upper has length {len(high)}")
    if np.ndim(lower) or np.ndim(upper):
        dim = len(low) if np.ndim(lower) else len(high)
    return low + np.zeros(dim), high + np.zeros(dim)


def checked_names(names: Iterable[object] | None, dim: int | None) -> tuple[str, ...] | None:
    if names is None:
        return None
    words = (names,) if isinstance(names, str) else tuple(map(str, names))
    if dim not in (None, len(words)):
        raise ValueError(f"names must list {dim} variables, but lists {len(words)}")
    return words


def places_of(wanted: Sequence[str], names: Sequence[str], owner: str) -> Array:
    """Where each of the `wanted` names stands among the `names` that `owner` has."""
    places, counts = {name: place for place, name in enumerate(names)}, Counter(names)
    wanted = respelled(wanted, names)
    for name in wanted:
        if counts[name] != 1:
            how_many = "more than one" if counts[name] else "no"
            close = get_close_matches(name, names, 1) if not counts[name] else []
            hint = f"; the nearest name is {close[0]!r}" if close else ""
            raise ValueError(f"{owner} has {how_many} variable {name!r}{hint}")
    return np.array([places[name] for name in wanted], dtype=int)


def split_rows(matrix: Matrix, low: Array, high: Array) -> dict[str, Any]:
    """A, b, A_eq and b_eq for low <= matrix x <= high."""
    equal = (low == high) & np.isfinite(low)
    above, below = (high < np.inf) & ~equal, (low > -np.inf) & ~equal
    return {
        "A": sparse.vstack([matrix[above], -matrix[below]]),
        "b": np.append(high[above], -low[below]),
        "A_eq": matrix[equal],
        "b_eq": high[equal],
    }
