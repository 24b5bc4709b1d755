"""Numba's settings, and two vector operations that cost less than calls into BLAS."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from goldstein._checks import Array


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Sums may be reordered, so that they vectorise, but inf and NaN keep their meaning."""
    jit = numba.njit(nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")(function)
    with suppress(RuntimeError, AttributeError):  # nowhere to keep a cache, or NUMBA_DISABLE_JIT
        jit.enable_caching()
    return jit


@compiled
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def add_multiple(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]
