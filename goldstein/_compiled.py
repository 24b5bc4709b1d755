"""Numba's settings, and vector operations that cost less than calls into BLAS."""

import functools
import inspect
import os
from collections.abc import Callable
from typing import Any

import numba

from cutplane._support.checks import Array
from cutplane._support.jit import cached_jit

try:
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    CPUTargetOptions = None


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Sums may be reordered, so that they vectorise, but inf and NaN keep their meaning.

    The function may not allocate. Without reference counts it compiles and runs twice as fast.
    """
    options |= {"_nrt": False, "no_cfunc_wrapper": True}
    # These options are private to Numba, and only save time.
    options = {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return cached_jit(function, fastmath={"reassoc", "contract"}, **options)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `compiled`, for a function that Python itself must never call."""
    return compiled(function, no_cpython_wrapper=True)


def direct(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `compiled`, for Python to call with arrays whose type and layout never change.

    Numba would spend 2 us a call on the type of a tuple of arrays. Here it is found only once.
    An array of another type would be misread, so the tests set GOLDSTEIN_CHECK_TYPES.
    """
    jit: Any = compiled(function, nogil=True)
    if numba.config.DISABLE_JIT:
        return jit
    if os.environ.get("GOLDSTEIN_CHECK_TYPES"):
        return _checking_types(function, jit)

    def first_call(*arguments: Any) -> Any:
        entry = jit.compile(signature(function, arguments))
        call.__setstate__((entry, (), {}, vars(call)))  # from now on, no Python frame is between
        return entry(*arguments)

    call: Any = functools.update_wrapper(functools.partial(first_call), function)
    return call


def _checking_types(function: Callable[..., Any], jit: Any) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        if not jit.signatures:
            jit.compile(signature(function, arguments))
            jit.disable_compile()
        try:
            return jit(*arguments)
        except TypeError as error:
            raise TypeError(f"{function.__name__} was compiled for other types: {error}") from None

    return call


def signature(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Scalars go by their annotations, so that a first 0 does not make integers of later floats."""
    hints = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    pairs = zip(hints, arguments, strict=True)
    return tuple(numba.typeof(hint() if hint in (bool, int, float) else x) for hint, x in pairs)


@compiled
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@inner
def row_products(out: Array, rows: Array, vector: Array, count: int) -> None:
    """out = rows @ vector, over `count` rows."""
    for j in range(count):
        out[j] = dot(rows[j], vector)


@inner
def subtract_rows(target: Array, factors: Array, rows: Array, count: int) -> None:
    """target -= factors @ rows, over `count` rows."""
    for j in range(count):
        add_multiple(target, -factors[j], rows[j])


@inner
def shear_rows(rows: Array, count: int, pair: Array, factor: float) -> None:
    """Replace each row v by factor (v + (v . s) c), where `pair` holds s and c."""
    for j in range(count):
        row, c, along = rows[j], pair[1], factor * dot(rows[j], pair[0])
        for i in range(len(row)):
            row[i] = factor * row[i] + along * c[i]


@inner
def assign(target: Array, source: Array) -> None:
    """target[:] = source, which would take seconds to compile."""
    for i in range(len(target)):
        target[i] = source[i]


@inner
def rescale(target: Array, factor: float) -> None:
    """Multiply by `factor`; with 0, clear whatever was there."""
    for i in range(len(target)):
        target[i] = factor * target[i] if factor else 0.0
