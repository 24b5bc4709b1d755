"""Text files, however an editor or a system has saved them."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Iterator

MAX_FILE_BYTES = 2**30

_LINE = re.compile(r"([^\r\n]*)(?:\r\r\n|\r\n|\r|\n|$)")
_LOOKALIKES = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\u2212": "-"})


def numbered_lines(path: str | os.PathLike[str], limit: int) -> Iterator[tuple[int, str]]:
    """The lines of a file, which may be gzipped, of at most `limit` bytes."""
    with open(path, "rb") as file:
        too_long, data = os.fstat(file.fileno()).st_size > limit, bytearray()
        source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            while not too_long and (block := source.read(2**20)):  # a pipe has no size to go by
                data += block
                too_long = len(data) > limit
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"the compressed file is damaged: {error}") from None
    if too_long:
        raise ValueError(f"the file exceeds the limit of {limit:,} bytes")
    matches = _LINE.finditer(_decode(data).translate(_LOOKALIKES))
    return enumerate((match[1] for match in matches), start=1)


def _decode(data: bytearray) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:256].count(0) > len(data[:256]) / 4:
        encoding = "utf-16-be" if data[:256:2].count(0) > data[1:256:2].count(0) else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
