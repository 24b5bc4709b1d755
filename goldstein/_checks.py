"""Validation of user input."""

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


def as_floats(value: Any, name: str) -> Array:
    """A float64 copy of `value`, which may hold NaN and inf."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and None not in array):
            return array.astype(float, order="C")
        problem = "complex numbers" if array.dtype.kind == "c" else reprlib.repr(value)
    except (TypeError, ValueError, OverflowError):
        problem = reprlib.repr(value)
    raise ValueError(f"{name} must be real and numeric, but got {problem}")


def finite_array(value: Any, name: str) -> Array:
    """A finite float64 copy of `value`, with at least one axis and one entry."""
    array = np.atleast_1d(as_floats(value, name))
    if not array.size:
        raise ValueError(f"{name} is empty")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but contains NaN or inf")
    return array


def above_zero(value: Any, name: str, *, or_zero: bool = False) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = as_floats(value, name).item()
        if number < np.inf and (number > 0 or (or_zero and number == 0)):
            return number
    kind = "a finite number >= 0" if or_zero else "a positive, finite number (> 0)"
    raise ValueError(f"{name} must be {kind}, not {value!r}")


def whole_number(value: Any, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 or value < 1:
        raise ValueError(f"{name} must be a positive integer, not {value!r}")
    return int(float(value))


def one_of(value: Any, name: str, allowed: Sequence[str | None]) -> Any:
    if not isinstance(value, str | None) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def as_arguments(args: Any) -> tuple[Any, ...]:
    """SciPy's convention: anything but a tuple is a single extra argument."""
    return args if isinstance(args, tuple) else (args,)
