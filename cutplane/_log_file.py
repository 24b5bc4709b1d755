"""A file of lines that one run owns, and to which its processes append durably.

It uses POSIX record locks: they work over NFS, end with their process, and are not inherited by
workers that outlive a killed parent. Byte 0 marks the owner, and byte 1 is held for each append.
"""

import errno
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cutplane._support.errors import UnwritableJournalError

if sys.platform != "win32":
    import fcntl

_OWNER, _WRITER = 0, 1
_FLAGS = os.O_RDWR | getattr(os, "O_BINARY", 0)
# Record locks do not tell a process's threads apart, and closing any descriptor drops them all.
_owned: dict[Path, "LogFile"] = {}
_turn = threading.RLock()


def _forget_the_parent() -> None:
    global _turn
    _turn = threading.RLock()
    _owned.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parent)


class LogFile:
    """Without a `descriptor`, it is a worker's handle on a file that another process owns."""

    def __init__(self, path: Path, descriptor: int | None = None) -> None:
        self.path, self._descriptor = path, descriptor

    @classmethod
    def claim(cls, path: Path) -> "LogFile":
        path = path.expanduser().resolve()
        with _turn:
            if path in _owned:
                raise _busy(path)
            descriptor = os.open(path, _FLAGS | os.O_CREAT, 0o666)
            try:
                if not _lock(descriptor, _OWNER, wait=False):
                    warnings.warn(
                        f"{path} cannot be locked: let no other run write it", stacklevel=5
                    )
            except OSError:
                os.close(descriptor)
                raise _busy(path) from None
            _owned[path] = cls(path, descriptor)
            return _owned[path]

    @classmethod
    def read(cls, path: Path) -> bytes:
        with _turn:
            owned = _owned.get(path.expanduser().resolve())
            return owned.contents() if owned else path.expanduser().read_bytes()

    def contents(self) -> bytes:
        with self._opened() as descriptor, open(descriptor, "rb", closefd=False) as file:
            file.seek(0)
            return file.read()

    def append(self, line: bytes) -> None:
        """If that fails, as on a full disk, the file is as it was."""
        with self._opened() as descriptor:
            end, rest = _end_of_last_line(descriptor), memoryview(line + b"\n")
            try:
                os.lseek(descriptor, end, os.SEEK_SET)
                while rest:
                    rest = rest[os.write(descriptor, rest) :]
                os.fsync(descriptor)
            except OSError as error:
                with suppress(OSError):
                    os.ftruncate(descriptor, end)
                raise UnwritableJournalError(
                    error.errno, f"cannot write the journal: {error.strerror}", str(self.path)
                ) from error

    def release(self) -> None:
        with _turn:
            if _owned.get(self.path) is self and self._descriptor is not None:
                del _owned[self.path]
                os.close(self._descriptor)

    def __reduce__(self) -> tuple[Any, ...]:
        return LogFile, (self.path,)

    @contextmanager
    def _opened(self) -> Iterator[int]:
        with _turn:
            owner = _owned.get(self.path)
            own = None if owner is None else owner._descriptor
            descriptor = os.open(self.path, _FLAGS) if own is None else own
            try:
                if own is not None:  # the user may have opened and closed the file
                    _lock(descriptor, _OWNER, wait=False)
                _lock(descriptor, _WRITER)
                yield descriptor
            finally:
                _lock(descriptor, _WRITER, release=True)
                if own is None:
                    os.close(descriptor)


def _lock(descriptor: int, byte: int, wait: bool = True, release: bool = False) -> bool:
    """False where the system has no locks."""
    if sys.platform == "win32":
        return False
    kind = fcntl.LOCK_UN if release else fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB)
    try:
        fcntl.lockf(descriptor, kind, 1, byte)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise
        return False
    return True


def _end_of_last_line(descriptor: int) -> int:
    """Whatever follows it was torn, and is cut off."""
    size = end = os.lseek(descriptor, 0, os.SEEK_END)
    while end:
        start = os.lseek(descriptor, max(end - 4096, 0), os.SEEK_SET)
        whole = os.read(descriptor, end - start).rfind(b"\n") + 1
        end = start + whole
        if whole:
            break
    if end < size:
        os.ftruncate(descriptor, end)
    return end


def _busy(path: Path) -> RuntimeError:
    return RuntimeError(f"another run is writing the journal {path}; wait, or give another path")
