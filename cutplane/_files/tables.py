"""A Gaussian's mean and covariance, typed or as pandas and spreadsheets save them."""

import csv
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutplane._files.text_files import MAX_FILE_BYTES, numbered_lines
from cutplane._geometry.inputs import places_of
from cutplane._support.checks import Array, real_array
from cutplane._support.labels import respelled

_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|[+-]?(?:nan|inf)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(?:,\d+)?(?:e[+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# The apostrophes with which our own CSV files keep a name as text.
_GUARD = re.compile(r"(?:^|(?<=[;\t\r\n]))'")

Labels = list[str] | None


class Table(NamedTuple):
    values: Array
    rows: Labels = None
    columns: Labels = None
    padded: bool = False  # with empty columns, which may stand for lost numbers


def read_moments(
    mean: str, covariance: str, dim: int, names: Sequence[str] | None
) -> tuple[Array, Array]:
    """From two sources, each a file or the numbers themselves."""
    found, known = [], names
    for flag, source, rank in (("--mean", mean, 1), ("--covariance", covariance, 2)):
        try:
            table = _table(source, dim, rank)
            array, labels = _shaped(table, dim, rank)
            for axis, given in enumerate(labels):
                if given is None:
                    continue
                # A body without names takes the first labels as they come.
                known = given if known is None else known
                given = [text if text in known else _GUARD.sub("", text) for text in given]
                given = respelled(given, known)
                places_of(given, known, "the body" if names else "the first list of labels")
                array = array.take(places_of(known, given, "the table"), axis)
        except ValueError as error:
            raise ValueError(f"{flag} {source[:200]}: {error}") from None
        found.append(array)
    return found[0], found[1] if found[1].ndim == 2 else np.diag(found[1])


def _shaped(table: Table, dim: int, rank: int) -> tuple[Array, list[Labels]]:
    """A vector, or for rank 2 perhaps a matrix; and the labels of each axis."""
    values, rows, columns, padded = table
    if padded and values.size != dim**rank:
        raise ValueError("a column is empty, so it is not clear what the other numbers are")
    if rank == 2 and values.size == dim**2 > 1:
        if values.shape != (dim, dim) and (rows or columns):
            raise ValueError(f"a matrix with labels must have {dim} rows and columns")
        return values.reshape(dim, dim), [rows or columns, columns or rows]
    labels = columns if values.shape[0] == 1 < values.shape[1] else rows
    if values.size == 1 and (dim == 1 or rows is None):
        return np.full(dim, values.item()), []
    if values.size != dim or (min(values.shape) > 1 and (rows or columns)):
        wanted = f"1 or {dim}" if rank == 1 else f"1, {dim} or {dim} by {dim}"
        shape = " by ".join(map(str, values.shape))
        raise ValueError(f"for {dim} variables it needs {wanted} numbers, not {shape}")
    return values.ravel(), [labels]


def _table(source: str, dim: int, rank: int) -> Table:
    if source.lower().endswith(".npy"):
        return Table(real_array(np.load(source), "it").reshape(1, -1))
    if not os.path.exists(source):
        cells = source.split(";") if ";" in source else re.split(r"\s*,\s*|\s+", source.strip())
        if not all(_NUMBER.fullmatch(cell.strip()) for cell in cells) or (
            ";" in source and "," in source
        ):
            raise ValueError("it must be numbers with commas between them, or a file that exists")
        return Table(_numbers([cells]))
    lines = [line for _, line in numbered_lines(source, MAX_FILE_BYTES) if line.strip(' \t,;"')]
    if not lines:
        raise ValueError("the file is empty")
    grid = _cells(lines, dim, rank)
    first = next((k for k, row in enumerate(grid) if any(map(_NUMBER.fullmatch, row))), None)
    if first is None:
        raise ValueError("the file has no numbers")
    header, grid = grid[first - 1] if first else [], grid[first:]
    if header and dim > 1 and sum(map(len, grid)) == 1:
        raise ValueError(
            f"it has one number under {header[0][:40]!r}; one for all must stand alone"
        )
    counts = sum(bool(_NUMBER.fullmatch(cell)) for row in grid for cell in row)
    if _is_numbered(grid[0], len(grid)) and (not grid[0][0] or counts not in (1, dim, dim**rank)):
        header, grid = grid[0], grid[1:]
    return _labelled(header, grid, (1, dim, dim**rank))


def _cells(lines: list[str], dim: int, rank: int) -> list[list[str]]:
    """Titles may hold any punctuation, so the last line tells the separator."""
    last = re.sub(r'"[^"]*"', "x", lines[-1]).strip(" ").replace(",\t", ",")
    separator = next((mark for mark in ";\t," if mark in last), " ")
    if separator == "," and _is_one_column(lines, dim, rank):
        separator = ";"
    rows = csv.reader(
        (line.strip(" ") for line in lines), delimiter=separator, skipinitialspace=True
    )
    grid = [[cell.strip() for cell in row] for row in rows]
    if separator == ",":  # numbers alone may be set out with both commas and spaces
        spread = [[word for cell in row for word in cell.split() or [""]] for row in grid]
        if all(
            _NUMBER.fullmatch(word) and not re.match(r"0\d", word) for row in spread for word in row
        ):
            return spread
    return grid


def _is_one_column(lines: list[str], dim: int, rank: int) -> bool:
    """Whether the commas are decimal ones, in a file that needed no separator."""
    numeric = [line.strip() for line in lines if re.match(r"\s*[+-]?\d", line)]
    if len(numeric) not in (1, dim) or not all(map(_DECIMAL_COMMA.fullmatch, numeric)):
        return False
    if numeric[-1] != lines[-1].strip() or (
        len(lines) > len(numeric) and "," in lines[-len(numeric) - 1]
    ):
        return False
    pairs = [line.split(",") for line in numeric]
    if any(re.match(r"0\d", pair[-1]) for pair in pairs if len(pair) == 2):
        return True
    if sum(map(len, pairs)) in (dim, dim**rank):
        return False
    if len(pairs) > 1 and [pair[0] for pair in pairs] in (_count(0, dim), _count(1, dim)):
        raise ValueError("its commas may be decimal ones, or may follow the numbers of the rows")
    return True


def _count(start: int, length: int) -> list[str]:
    return [str(start + k) for k in range(length)]


def _is_numbered(row: list[str], rows: int) -> bool:
    """Whether this may be the header that pandas gives to columns without names."""
    cells = row[1:] if not _NUMBER.fullmatch(row[0]) else row
    return rows > 1 and bool(cells) and cells == _count(0, len(cells))


def _labelled(header: list[str], grid: list[list[str]], sizes: tuple[int, ...]) -> Table:
    width = max(map(len, grid))
    is_plain = not header and all(_NUMBER.fullmatch(cell) for row in grid for cell in row)
    if is_plain and any(len(row) != width for row in grid):  # long rows may be wrapped
        if sum(map(len, grid)) != sizes[-1]:
            raise ValueError("its rows have different lengths")
        return Table(_numbers([[cell for row in grid for cell in row]]))
    columns = [
        list(column)
        for column in zip(*(row + [""] * (width - len(row)) for row in grid), strict=True)
    ]
    if len(header) == width - 1 and not all(map(_NUMBER.fullmatch, columns[0])):
        header = ["", *header]  # R leaves out the corner
    header = (header + [""] * width)[:width]
    filled = [k for k in range(width) if any(columns[k])]
    if any(header[k] for k in range(1, width) if k not in filled):
        raise ValueError("a column has a label and no numbers")
    padded, rows, first = len(filled) < width, None, columns[filled[0]]
    is_index = len(filled) > 1 and first in (_count(0, len(grid)), _count(1, len(grid)))
    surplus = len(filled) * len(grid) not in sizes or not header[filled[0]]
    if (
        is_index
        and surplus
        and (any(header) or (len(grid) > 1 and len(filled) * len(grid) not in sizes))
    ):
        filled = filled[1:]
    elif not any(map(_NUMBER.fullmatch, first)):
        rows, filled = first, filled[1:]
    labels = [header[k] for k in filled]
    named = all(labels) and labels != _count(0, len(labels))
    if not named and any(labels[1:]) and not all(labels):
        raise ValueError("some columns have labels and some have none")
    values = _numbers([columns[k] for k in filled]).T
    return Table(values, rows, labels if named else None, padded)


def _numbers(grid: list[list[str]]) -> Array:
    cells = [cell.strip() for row in grid for cell in row]
    for cell in cells:
        if not _NUMBER.fullmatch(cell):
            raise ValueError(f"{cell[:40]!r} is not a number" if cell else "a cell is empty")
    commas = [cell for cell in cells if "," in cell]
    if commas and ("." in "".join(cells) or all(map(_THOUSANDS.fullmatch, commas))):
        raise ValueError(f"the comma in {commas[0]!r} may mark decimals or thousands")
    values = [float(cell.replace(",", ".")) for cell in cells]
    return real_array(values, "it").reshape(len(grid), -1)
