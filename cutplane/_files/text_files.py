"""Text files, however an editor or a system has saved them."""

import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from xopen import xopen

MAX_FILE_BYTES = 2**30

_LINE = re.compile(r"([^\r\n]*)(?:\r\r\n|\r\n|\r|\n|$)")
# Invisible marks are dropped, and a typeset minus is a minus.
_MEANINGS = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\u2212": "-"})


def numbered_lines(path: str | os.PathLike[str], limit: int) -> Iterator[tuple[int, str]]:
    matches = _LINE.finditer(read_text(path, limit))
    return enumerate((match[1] for match in matches), start=1)


def read_text(path: str | os.PathLike[str], limit: int) -> str:
    if "\0" in (text := decoded(read_bytes(path, limit))):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"line {line} is no text, or is UTF-16 with no byte-order mark; save the file as UTF-8"
        )
    return text


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """What a file holds, which may be compressed, if that is at most `limit` bytes."""
    too_long, data = os.stat(path).st_size > limit, bytearray()
    try:
        with _opened(path) as file:
            while not too_long and (block := file.read(2**20)):  # a pipe has no size to go by
                data += block
                too_long = len(data) > limit
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if getattr(error, "filename", None):
            raise
        raise ValueError(f"the compressed file is damaged: {error}") from None
    if too_long:
        raise ValueError(f"the file exceeds the limit of {limit:,} bytes")
    return bytes(data)


def _opened(path: str | os.PathLike[str]) -> IO[bytes]:
    if not os.fspath(path).lower().endswith(".zip"):
        return xopen(path, "rb", threads=0)
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not re.search(r"^__MACOSX/|/$", name)]
        if len(names) != 1:
            raise ValueError(f"the archive holds {len(names)} files, not one")
        return archive.open(names[0])


def decoded(data: bytes) -> str:
    """UTF-8, UTF-16 with a byte-order mark, or Windows-1252."""
    from ftfy import guess_bytes  # slow to import

    return guess_bytes(data)[0].translate(_MEANINGS)
