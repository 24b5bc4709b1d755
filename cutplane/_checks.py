"""Validation of user input, and the size limits."""

import math
import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]  # of float64; NumPy's stubs lose that too often to state it
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

EPS = float(np.finfo(float).eps)

MAX_DIM = 6_000
MAX_SPARSE_DIM = 50_000
MAX_ROWS = 1_000_000
MAX_COORDINATES = 500_000
MAX_ENTRIES = 100_000_000
MAX_OUTPUT_BYTES = 16 * 2**30


class NotFiniteError(ValueError):
    """A value is NaN or infinite."""


def real_array(value: ArrayLike, name: str, *, allow_inf: bool = False) -> Array:
    """A float64 copy of `value`, free of NaN."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        raw = np.asarray(value)
        if raw.dtype.kind in "cUS" or value is None:
            raise TypeError(f"got {'None' if value is None else raw.dtype.name}")
        array = np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    if np.isfinite(array).all():
        return array
    if np.isnan(array).any():
        raise NotFiniteError(f"{name} contains NaN")
    if not allow_inf:
        raise NotFiniteError(f"{name} must be finite, but contains inf")
    return array


def vector(
    value: ArrayLike, name: str, size: int | None = None, *, allow_inf: bool = False
) -> Array:
    array = np.atleast_1d(real_array(value, name, allow_inf=allow_inf))
    if array.ndim != 1 or (size is not None and array.size != size):
        wanted = "a vector" if size is None else f"a vector of length {size}"
        raise ValueError(f"{name} must be {wanted}, but has shape {array.shape}")
    return array


def scalar(value: ArrayLike, name: str, *, allow_inf: bool = False) -> float:
    array = real_array(value, name, allow_inf=allow_inf)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, but has shape {array.shape}")
    return array.item()


def positive(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive, finite number, not {value!r}")
    return float(value)


def not_negative(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number of at least 0, not {value!r}")
    return float(value)


def count(value: Any, name: str, minimum: int = 1) -> int:
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0
    if not whole or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}")
    return int(value)


def check_size(rows: int, dim: int, entries: int | None = None) -> None:
    """Of a body as it is given; `entries` are those stored, and by default all."""
    if dim < 1:
        raise ValueError("a body needs at least one dimension")
    _check_limit(dim, MAX_COORDINATES, "coordinates")
    _check_limit(rows, MAX_ROWS, "rows")
    _check_limit(rows * dim if entries is None else entries, MAX_ENTRIES, "matrix entries")


def check_hull(rows: int, dim: int) -> None:
    """Of the dense matrices that describe a body within its affine hull."""
    _check_limit(dim, MAX_DIM, "dimensions")
    _check_limit(rows * dim, 2 * MAX_ENTRIES, "matrix entries within the affine hull")


def check_sparse_hull(dim: int) -> None:
    """Of a body that only the barrier walk needs to handle."""
    _check_limit(dim, MAX_SPARSE_DIM, "dimensions")


def _check_limit(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(f"{size:,} {what} exceed the limit of {limit:,}")


def check_output(*shape: int) -> None:
    size = 8 * math.prod(shape)
    if size > MAX_OUTPUT_BYTES:
        raise ValueError(
            f"an array of shape {shape} needs {size / 2**30:,.0f} GiB of memory, over the limit "
            f"of {MAX_OUTPUT_BYTES // 2**30} GiB for one call; draw the samples in batches"
        )
