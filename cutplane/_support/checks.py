"""Validation of user input."""

import math
import numbers
import reprlib
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]  # of float64; NumPy's stubs lose that too often to state it
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

EPS = sys.float_info.epsilon


class NotFiniteError(ValueError):
    """A value is NaN or infinite."""


def as_floats(value: Any, name: str) -> Array:
    """A float64 copy of `value`, which may hold NaN and inf. Masked entries become NaN."""
    try:
        if np.ma.isMaskedArray(value) and value.dtype.kind in "biuf":
            value = np.ma.filled(value.astype(float), np.nan)
        if hasattr(value, "detach"):  # a tensor of torch's, which may be sparse or on a GPU
            value = value.detach().cpu().to_dense()
        array = np.asarray(value)
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and None not in array):
            return array.astype(float, order="C")
        found = "complex numbers" if array.dtype.kind == "c" else reprlib.repr(value)
    except (TypeError, ValueError, OverflowError):
        found = reprlib.repr(value)
    raise ValueError(f"{name} must be numeric, and hold real numbers, but got {found}")


def real_array(value: Any, name: str, *, allow_inf: bool = False) -> Array:
    """A dense float64 copy of `value`, free of NaN."""
    array = as_floats(value.toarray() if hasattr(value, "toarray") else value, name)
    if np.isfinite(array).all():
        return array
    if np.isnan(array).any():
        raise NotFiniteError(f"{name} contains NaN")
    if not allow_inf:
        raise NotFiniteError(f"{name} must be finite, but contains inf")
    return array


def with_infinity(limits: Any, infinity: float) -> Any:
    """SciPy's convention: None is no limit."""
    if getattr(limits, "dtype", object) != object:  # noqa: E721
        return limits
    entries = np.array(limits, dtype=object)
    entries[np.frompyfunc(lambda entry: entry is None, 1, 1)(entries) == 1] = infinity
    return entries.tolist()


def finite_array(value: Any, name: str) -> Array:
    """A finite float64 copy of `value`, with at least one axis and one entry."""
    array = np.atleast_1d(as_floats(value, name))
    if not array.size:
        raise ValueError(f"{name} is empty")
    if not np.isfinite(array).all():
        raise NotFiniteError(f"{name} must be finite, but contains NaN or inf")
    return array


def vector(value: Any, name: str, size: int | None = None, *, allow_inf: bool = False) -> Array:
    array = np.atleast_1d(real_array(value, name, allow_inf=allow_inf))
    if array.ndim != 1 or (size is not None and array.size != size):
        wanted = "a vector" if size is None else f"a vector of length {size}"
        raise ValueError(f"{name} must be {wanted}, but has shape {array.shape}")
    return array


def scalar(value: Any, name: str, *, allow_inf: bool = False) -> float:
    array = real_array(value, name, allow_inf=allow_inf)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, but has shape {array.shape}")
    return array.item()


def positive(value: Any, name: str) -> float:
    if not 0 < _number(value) < math.inf:
        raise ValueError(f"{name} must be a positive, finite number (> 0), not {value!r}")
    return float(value)


def not_negative(value: Any, name: str) -> float:
    if not 0 <= _number(value) < math.inf:
        raise ValueError(f"{name} must be a finite number of at least 0 (>= 0), not {value!r}")
    return float(value)


def whole_number(value: Any, name: str, minimum: int = 1) -> int:
    if isinstance(value, bool) or not _number(value) >= minimum or value % 1 != 0:
        kind = "a positive integer" if minimum == 1 else f"an integer of at least {minimum}"
        raise ValueError(f"{name} must be {kind}, not {value!r}")
    return int(value)


def one_of(value: Any, name: str, allowed: Sequence[str | None]) -> Any:
    if not isinstance(value, str | None) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def as_arguments(args: Any) -> tuple[Any, ...]:
    """SciPy's convention: anything but a tuple is a single extra argument."""
    return args if isinstance(args, tuple) else (args,)


def _number(value: Any) -> float:
    """NaN, which fails every comparison, if it is no real number that a float can hold."""
    try:
        return float(value) if isinstance(value, numbers.Real) else math.nan
    except OverflowError:
        return math.nan
