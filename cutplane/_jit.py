"""Compiling by Numba, with a cache that no upgrade can make stale."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba


def kernel(function: Callable[..., Any], fastmath: bool | set[str] = True) -> Callable[..., Any]:
    """It releases the GIL. With `fastmath`, it must never make or test for inf or NaN."""
    if numba.config.DISABLE_JIT:
        return _needs_compiler
    # Numba watches only the function's own file, and names the cache after the function.
    function.__qualname__ += f"_{_digest()}"
    jit = numba.njit(nogil=True, fastmath=fastmath, error_model="numpy")(function)
    with suppress(RuntimeError):  # no writable directory for the cache
        jit.enable_caching()
    return jit


@cache
def _digest() -> str:
    """Of the files in which compiled code is written."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    compiled = [text for text in sources if b"numba" in text or b"cutplane._jit" in text]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


def _needs_compiler(*arguments: Any) -> None:
    raise RuntimeError("cutplane's walks cannot run uncompiled; unset NUMBA_DISABLE_JIT")
