"""Text files, however an editor or a system has saved them."""

import bz2
import gzip
import io
import json
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

MAX_FILE_BYTES = 2**30

_LINE = re.compile(r"([^\r\n]*)(?:\r\r\n|\r\n|\r|\n|$)")
# Invisible marks are dropped, and a byte that is no UTF-8 is Latin-1.
_MEANINGS = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\u2212": "-"})
_MEANINGS |= {0xDC00 + byte: chr(byte) for byte in range(128, 256)}


def numbered_lines(path: str | os.PathLike[str], limit: int) -> Iterator[tuple[int, str]]:
    matches = _LINE.finditer(read_text(path, limit))
    return enumerate((match[1] for match in matches), start=1)


def read_text(path: str | os.PathLike[str], limit: int) -> str:
    return decoded(read_bytes(path, limit))


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytearray:
    """What a file holds, which may be compressed, if that is at most `limit` bytes."""
    with open(path, "rb") as file:
        too_long, data = os.fstat(file.fileno()).st_size > limit, bytearray()
        try:
            source = _unpacked(file)
            while not too_long and (block := source.read(2**20)):  # a pipe has no size to go by
                data += block
                too_long = len(data) > limit
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise ValueError(f"the compressed file is damaged: {error}") from None
    if too_long:
        raise ValueError(f"the file exceeds the limit of {limit:,} bytes")
    return data


def _unpacked(file: io.BufferedReader) -> Any:
    start = file.peek(10)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh\d1AY&SY", start):
        return bz2.BZ2File(file)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(file)
    if not start.startswith(b"PK\x03\x04"):
        return file
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not re.search(r"^__MACOSX/|/$", name)]
    if len(names) != 1:
        raise ValueError(f"the archive holds {len(names)} files, not one")
    return archive.open(names[0])


def decoded(data: bytes | bytearray) -> str:
    """Statistical detectors misread short tables of numbers, so this goes by the first bytes."""
    text = data.decode(json.detect_encoding(data), errors="surrogateescape")
    return text.translate(_MEANINGS)
