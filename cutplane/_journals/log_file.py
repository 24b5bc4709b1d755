"""A file of lines that one run owns, and to which its processes append durably.

The locks are on hidden files beside it, so reading or copying the file itself does not touch them.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from cutplane._support.errors import UnwritableJournalError

_FLAGS = os.O_RDWR | getattr(os, "O_BINARY", 0)


class LogFile:
    """Without an `owner`, it is a worker's handle on a file that another process owns."""

    def __init__(self, path: Path, owner: BaseFileLock | None = None) -> None:
        self.path, self._owner = path, owner

    @classmethod
    def claim(cls, path: Path) -> "LogFile":
        path = path.expanduser().resolve()
        path.open("ab").close()
        owner = FileLock(_beside(path, "lock"), thread_local=False)
        try:
            owner.acquire(blocking=False)
        except Timeout:
            message = f"another run is writing the journal {path}; wait, or give another path"
            raise RuntimeError(message) from None
        return cls(path, owner)

    def append(self, line: bytes) -> None:
        """If that fails, as on a full disk, the file is as it was."""
        with FileLock(_beside(self.path, "write.lock")).acquire(poll_interval=0.001):
            descriptor = os.open(self.path, _FLAGS)
            try:
                self._append(descriptor, line + b"\n")
            finally:
                os.close(descriptor)

    def rewrite(self, contents: bytes) -> None:
        """Replace the file whole, or not at all."""
        with open(temporary := _beside(self.path, "tmp"), "wb") as file:
            shutil.copymode(self.path, temporary)
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, self.path)

    def release(self) -> None:
        if self._owner is not None:
            self._owner.release()

    def __reduce__(self) -> tuple[Any, ...]:
        return LogFile, (self.path,)

    def _append(self, descriptor: int, line: bytes) -> None:
        end, rest = _end_of_last_line(descriptor), memoryview(line)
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


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")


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
