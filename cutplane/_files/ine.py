"""The format of cddlib and lrslib. A row `b a1 .. ad` means b + a . x >= 0, or the point a / b."""

import math
import os
import re
import warnings
from array import array
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

import numpy as np
from scipy import sparse

from cutplane._errors import EmptyError, PrecisionError
from cutplane._files.text_files import MAX_FILE_BYTES, numbered_lines
from cutplane._geometry.bodies import Polytope
from cutplane._limits import check_size
from cutplane._support.checks import Array

_Line = tuple[int, list[str]]
_COMMENT = re.compile(r"^\s*\*(?!\*+\s+\d+\s+(?:integer|rational|real)\s*$).*|\s\*(?!\*).*|[#%].*")
_NUMBER_TYPES = ("integer", "rational", "real")
# cddlib reads by token, so one line may hold several statements.
_KEYWORD = r"(?:[hv]-representation|nonnegative|begin|linearity|equality|partial_enum)"
_EQUALITIES = rf"(?:linearity|equality|partial_enum)(?: \d+)+(?= {_KEYWORD}|$)"
_STATEMENT = re.compile(
    rf"(?:[hv]-representation|nonnegative|{_EQUALITIES}|(?:.* )?end)(?= {_KEYWORD}(?: |$))"
    rf"|.+?(?= {_EQUALITIES})"
)


@dataclass
class _Options:
    """What a file says outside its matrix."""

    equalities: list[tuple[int, int]] = field(default_factory=list)  # (line, row)
    nonnegative: bool = False
    lists_vertices: bool = False
    may_list_vertices: bool = False


def read_ine(path: str | os.PathLike[str]) -> Polytope:
    """Read a polytope from an H-representation file of cddlib or lrslib.

    Parameters
    ----------
    path : path

    Returns
    -------
    Polytope
        If the declared number of rows is wrong, all the rows are read, with a warning.

    Raises
    ------
    ValueError
        With the line of anything that is ambiguous.

    Examples
    --------
    >>> cutplane.write_ine(cutplane.Polytope.box([0, 0], 1), "square.ine")
    >>> cutplane.read_ine("square.ine")
    Polytope(dim=2, inequalities=4, equalities=0)
    """
    return _read(path, _Options())


def read_representation(path: str | os.PathLike[str], *, vertices: bool) -> Polytope:
    """Either kind of file. `vertices` tells what one holds that does not say."""
    return _read(path, _Options(lists_vertices=vertices, may_list_vertices=True))


def _read(path: str | os.PathLike[str], options: _Options) -> Polytope:
    try:
        return _parse(_statements(numbered_lines(path, MAX_FILE_BYTES)), str(path), options)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def write_ine(polytope: Polytope, path: str | os.PathLike[str]) -> None:
    """Write a file from which `read_ine` recovers every float exactly. cddlib and lrs read it too.

    Parameters
    ----------
    polytope : Polytope
    path : path

    Examples
    --------
    >>> cutplane.write_ine(cutplane.Polytope.box([0, 0], 1), "square.ine")
    """
    if not isinstance(polytope, Polytope):
        raise TypeError(f"only a Polytope can be written, not a {type(polytope).__name__}")
    check_size(len(polytope.b) + len(polytope.b_eq), polytope.dim)  # the format is dense
    rows = np.column_stack(
        [np.append(polytope.b_eq, polytope.b), -np.vstack([polytope.A_eq, polytope.A])]
    )
    # The format has no infinity: such a row always holds, or never does.
    infinite = np.isinf(rows[:, 0])
    rows[infinite] = np.sign(rows[infinite, :1]) * np.eye(1, rows.shape[1])
    whole = bool(np.all((rows % 1 == 0) & (np.abs(rows) < 2**53)))
    lines = ["H-representation"]
    if equalities := len(polytope.b_eq):
        lines.append(" ".join(map(str, ["linearity", equalities, *range(1, equalities + 1)])))
    lines += ["begin", f"{len(rows)} {rows.shape[1]} {'integer' if whole else 'rational'}"]
    with open(path, "w", encoding="ascii") as file:
        print(*lines, sep="\n", file=file)
        for row in rows:
            print(" ".join(map(_as_fraction, row.tolist())), file=file)
        print("end", file=file)


def _as_fraction(value: float) -> str:
    """Exact solvers take no decimals. The shortest one, as a fraction, rounds to the same float."""
    numerator, denominator = Decimal(repr(value)).as_integer_ratio()
    return str(numerator) if denominator == 1 else f"{numerator}/{denominator}"


def _statements(lines: Iterator[tuple[int, str]]) -> Iterator[_Line]:
    """The line number and the lower-case words of whatever is not blank or a comment."""
    for number, line in lines:
        text = " ".join(_COMMENT.sub("", line.lower(), count=1).split())
        while "n" in text or "q" in text:  # every keyword has one of these, and no number has
            if not (first := _STATEMENT.match(text)):
                break
            yield number, first[0].split()
            text = text[first.end() + 1 :]
        if text:
            yield number, text.split()


def _parse(lines: Iterator[_Line], name: str, options: _Options) -> Polytope:
    for number, words in lines:
        if words[0] == "begin" and (len(words) == 1 or words[-1] in _NUMBER_TYPES):
            break
        _read_option(number, words, lines, options)
    else:
        raise ValueError("no line says 'begin', so this is not an .ine file")
    if len(words) == 1:
        number, words = next(lines, (number, []))
    declared, columns = _read_header(number, words[words[:1] == ["begin"] :])
    rows, has_long_numbers = _read_rows(lines, declared, columns, number)
    has_long_numbers |= words[-1] == "integer" and bool(np.any(np.abs(rows[:, 1:]) >= 2**53))
    if declared not in (None, len(rows)):
        message = (
            f"{name}: line {number} declares {declared} rows; read all {len(rows)} that follow"
        )
        warnings.warn(message, stacklevel=4)
    for number, words in lines:
        if words == ["begin"]:
            raise ValueError(f"line {number}: a second matrix begins; keep one polytope to a file")
        _read_option(number, words, lines, options)

    is_equality = np.zeros(len(rows), dtype=bool)
    for number, row in options.equalities:
        if not 1 <= row <= len(rows):
            raise ValueError(f"line {number}: linearity names row {row} of {len(rows)}")
        is_equality[row - 1] = True
    if options.lists_vertices:
        body, dim = _hull(rows, is_equality), min(columns, len(rows)) - 1
    else:
        body = _intersection(rows, is_equality, options.nonnegative)
        dim = columns - 1 - int(is_equality.sum())
    if has_long_numbers:
        _check_dimension(body, dim)
    return body


def _check_dimension(body: Polytope, expected: int) -> None:
    """A body with as many dimensions as it can have has lost none by rounding."""
    with suppress(EmptyError, PrecisionError):
        if body.affine_dim == expected:
            return
    raise ValueError(
        "its integers are beyond 2^53, and once they are rounded to float64, its dimension "
        "cannot be told; use an exact tool such as lrs"
    )


def _intersection(rows: Array, is_equality: Array, is_nonnegative: bool) -> Polytope:
    dim = rows.shape[1] - 1
    rows, equalities = rows[~is_equality], rows[is_equality]
    A, b = 0.0 - rows[:, 1:], rows[:, 0]
    if is_nonnegative:
        A = sparse.vstack([sparse.csr_array(A), -sparse.eye_array(dim)])
        b = np.append(b, np.zeros(dim))
    return Polytope(A, b, 0.0 - equalities[:, 1:], equalities[:, 0])


def _hull(rows: Array, is_line: Array) -> Polytope:
    is_ray = (rows[:, 0] == 0) & rows.any(axis=1)
    for kind, found in (("a line", is_line), ("a ray", is_ray)):
        if found.any():
            raise ValueError(
                f"row {np.argmax(found) + 1} is {kind}, so the set is unbounded; only bounded sets "
                "can be read by their vertices, and this one needs its inequalities"
            )
    if np.any(rows[:, 0] < 0):
        raise ValueError(f"row {np.argmin(rows[:, 0]) + 1} must start with 1, as a vertex does")
    points = rows[rows[:, 0] > 0]
    return Polytope.from_vertices(points[:, 1:] / points[:, :1])


def _read_option(number: int, words: list[str], lines: Iterator[_Line], options: _Options) -> None:
    keyword, values = words[0], words[1:]
    if keyword == "v-representation" or words == ["hull"]:
        if not options.may_list_vertices:
            raise ValueError(f"line {number}: the file lists vertices; use cutplane.read")
        options.lists_vertices = True
    if keyword == "h-representation":
        options.lists_vertices = False
    if words == ["nonnegative"]:
        options.nonnegative = True
    # cddlib accepts all three keywords. A line with no number after them is free text.
    if keyword in ("linearity", "equality", "partial_enum") and not (
        values and values[0].isalpha()
    ):
        while all(map(str.isdecimal, values)) and (not values or len(values) <= int(values[0])):
            values += next(lines, (number, ["end"]))[1]  # a long list is wrapped
        if not all(map(str.isdecimal, values)) or len(values) != int(values[0]) + 1:
            raise ValueError(f"line {number}: {keyword} needs a count, then that many row numbers")
        options.equalities += [(number, int(row)) for row in values[1:]]


def _read_header(number: int, words: list[str]) -> tuple[int | None, int]:
    if not re.fullmatch(rf"(\*+|\d+) \d+( ({'|'.join(_NUMBER_TYPES)}))?", " ".join(words)):
        raise ValueError(f"line {number}: expected 'rows columns type' after 'begin'")
    try:
        declared = int(words[0]) if words[0].isdecimal() else None
        check_size(declared or 0, int(words[1]) - 1)
    except ValueError as error:
        raise ValueError(f"line {number}: {error}") from None
    return declared, int(words[1])


def _read_rows(
    lines: Iterator[_Line], declared: int | None, columns: int, number: int
) -> tuple[Array, bool]:
    """And whether some numbers are too long for float64."""
    values, has_lost_digits = array("d"), False
    start, wrapped, straddled = number, None, None
    for number, words in lines:
        entries = words[: words.index("end")] if "end" in words else words
        filled = len(values) % columns
        start = start if filled else number
        wrapped = wrapped or (start if filled else None)
        if (
            straddled is None
            and filled + len(entries) > columns
            and (filled or len(entries) % columns)
        ):
            straddled = start
        values.extend(_number(word, number) for word in entries)
        has_lost_digits |= any(_loses_digits(word, number) for word in entries if len(word) > 15)
        check_size(len(values) // columns, columns - 1)
        if "end" in words:
            break
    else:
        raise ValueError(f"line {number}: the file stops before 'end'; it may be cut short")
    # Rows may be wrapped, but only the declared size can tell that from missing numbers.
    doubtful = straddled or (wrapped if declared is not None else None)
    if len(values) % columns or (doubtful and len(values) != (declared or 0) * columns):
        raise ValueError(
            f"line {doubtful or start}: a row does not have the declared {columns} numbers"
        )
    return np.array(values).reshape(-1, columns), has_lost_digits


def _loses_digits(word: str, line: int) -> bool:
    """Decimals are rounded already, and what `write_ine` writes stands for a float."""
    parts = word.lstrip("+-").split("/")
    if not (all(map(str.isdecimal, parts)) and max(map(int, parts)) > 2**53):
        return False
    as_written = _as_fraction(_number(word, line))
    return word != as_written and Fraction(word) != Fraction(as_written)


def _number(word: str, line: int) -> float:
    try:
        numerator, slash, denominator = word.partition("/")
        value = int(numerator) / int(denominator) if slash else float(word)
    except (ValueError, ArithmeticError):
        value = math.nan
    if not math.isfinite(value) or "_" in word:
        hint = (
            "; separate numbers by spaces, and write decimals with a point" if "," in word else ""
        )
        raise ValueError(f"line {line}: {word[:40]!r} is not a finite number{hint}")
    return value
