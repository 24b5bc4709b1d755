"""Compiling by Numba: a cache that no upgrade can make stale, and word of the time it takes."""

import hashlib
import logging
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_NOTICE = "Compiling, which may take half a minute. Later runs use a cache."
_HAS_COMPILED_CODE = re.compile(rb"^((import|from) numba|@(compiled|inner|direct|\w*kernel))", re.M)


def cached_jit(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    # Numba watches only the function's own file, and names the cache after the function.
    function.__qualname__ += f"_{_digest(_package_of(function))}"
    jit = numba.njit(error_model="numpy", **options)(function)
    with suppress(RuntimeError, AttributeError):  # nowhere to keep a cache, or NUMBA_DISABLE_JIT
        jit.enable_caching()
    return jit


def kernel(function: Callable[..., Any], fastmath: bool | set[str] = True) -> Callable[..., Any]:
    """It releases the GIL. With `fastmath`, it must never make or test for inf or NaN."""
    if numba.config.DISABLE_JIT:
        return _needs_compiler
    return cached_jit(function, nogil=True, fastmath=fastmath)


def working_time() -> float:
    """A clock, in seconds, that stands still while this thread compiles."""
    return time.monotonic() - _stopwatch.seconds


@contextmanager
def announcing_compilation(say: Callable[[str], object]) -> Iterator[None]:
    """Call `say` with a notice if one of our functions is compiled, and none was announced yet."""
    _announcer.listeners.append(say)
    try:
        yield
    finally:
        _announcer.listeners.remove(say)


def _package_of(function: Callable[..., Any]) -> str:
    return str(function.__module__).partition(".")[0]


@cache
def _digest(package: str) -> str:
    """Of the package's files in which compiled code is written."""
    folder = Path(str(sys.modules[package].__file__)).parent
    sources = (path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(filter(_HAS_COMPILED_CODE.search, sources))).hexdigest()[:12]


def _needs_compiler(*arguments: Any) -> None:
    raise RuntimeError("cutplane's walks cannot run uncompiled; unset NUMBA_DISABLE_JIT")


class _Stopwatch(event.Listener, threading.local):
    """The seconds that this thread has spent in Numba's compiler, or waiting for it."""

    seconds, depth, since = 0.0, 0, 0.0

    def on_start(self, _: Any) -> None:
        self.since = self.since if self.depth else time.monotonic()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        self.seconds += 0.0 if self.depth else time.monotonic() - self.since


class _Announcer(event.Listener):
    def __init__(self) -> None:
        self.listeners: list[Callable[[str], object]] = []
        self._has_spoken = False

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if (package := _package_of(function)) not in ("cutplane", "goldstein"):
            return
        logging.getLogger(package).info("Compiling %s", function.__name__)
        if self.listeners and not self._has_spoken:
            self._has_spoken = True
            self.listeners[-1](_NOTICE)

    def on_end(self, _: Any) -> None:
        pass


_stopwatch, _announcer = _Stopwatch(), _Announcer()
event.register("numba:compiler_lock", _stopwatch)
event.register("numba:compile", _announcer)
