"""The feasible set of a linear program in MPS format, fixed or free.

HiGHS's reader would not do: it drops small coefficients, and skips over what it cannot read.
"""

import math
import os
import re
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from cutplane._files.programs import RELAXED, Rows, as_limit, feasible_set
from cutplane._files.text_files import MAX_FILE_BYTES, numbered_lines
from cutplane._geometry.bodies import Polytope

_OF_THE_OBJECTIVE = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QUADOBJ", "QMATRIX")
_NOT_POLYTOPES = ("QCMATRIX", "QSECTION", "CSECTION", "SOS", "SETS", "INDICATORS", "GENCONS")
_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
# What each kind of bound sets the lower and the upper limit to; NaN stands for its number.
_BOUNDS = {
    "LO": (math.nan, None),
    "LI": (math.nan, None),
    "UP": (None, math.nan),
    "UI": (None, math.nan),
    "FX": (math.nan, math.nan),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}


def read_mps(path: str | os.PathLike[str]) -> Polytope:
    """Read the feasible set of a linear program. The objective is ignored.

    Parameters
    ----------
    path : path
        An MPS file in fixed or free format, which may be compressed.

    Returns
    -------
    Polytope
        With the columns' names. Integer variables are relaxed, with a warning, and marked in its
        `integrality`.

    Raises
    ------
    ValueError
        With the line of anything that is ambiguous or not linear.

    Examples
    --------
    >>> text = "ROWS\\n L r\\nCOLUMNS\\n x r 1\\n y r 1\\nRHS\\n rhs r 1\\nENDATA"
    >>> _ = pathlib.Path("triangle.mps").write_text(text)
    >>> cutplane.read_mps("triangle.mps").names
    ('x', 'y')
    """
    try:
        lines = list(numbered_lines(path, MAX_FILE_BYTES))
        try:
            model = _Model(lines, fixed=False)
        except ValueError as error:
            try:  # only the fixed format has spaces in names
                model = _Model(lines, fixed=True)
            except ValueError:
                raise error from None
        polytope = model.polytope()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for remark in sorted(model.remarks):
        warnings.warn(f"{path}: {remark}", stacklevel=2)
    return polytope


class _Model:
    def __init__(self, lines: list[tuple[int, str]], fixed: bool) -> None:
        self.remarks: set[str] = set()
        self._rows: dict[str, int] = {}
        self._columns: dict[str, int] = {}
        self._senses: list[str] = []
        self._entries: dict[tuple[int, int], float] = {}
        self._values: dict[str, dict[int, float]] = {
            name: {} for name in ("RHS", "RANGES", "LO", "UP")
        }
        self._sets: dict[str, str] = {}
        self._marking, self._marked, self._integers = False, set[int](), set[int]()
        section = ""
        for number, line in lines:
            if not (words := line.split()):
                continue
            try:
                if self._is_header(section, words):
                    if (section := self._section(words[0].upper(), words)) == "ENDATA":
                        return
                elif self._is_comment(section, line, words):
                    continue
                elif section in _OF_THE_OBJECTIVE:
                    self._skip(section, words)
                else:
                    line = self._uncommented(section, line)
                    self._read(section, _fields(line) if fixed else line.split())
            except ValueError as error:
                raise ValueError(f"line {number}: {error}") from None
        raise ValueError("no line says ENDATA: the file is cut short, or is not an MPS file")

    def polytope(self) -> Polytope:
        if not self._columns:
            raise ValueError("the file has no columns")
        low, high = np.full(len(self._senses), -np.inf), np.full(len(self._senses), np.inf)
        for row, sense in enumerate(self._senses):
            side = self._values["RHS"].get(row, 0.0)
            span = self._values["RANGES"].get(row, 0.0 if sense == "E" else np.inf)
            if sense != "N":
                downward = sense == "L" or (sense == "E" and span < 0)
                other = side + (-abs(span) if downward else abs(span))
                other = (-np.inf if downward else np.inf) if np.isinf(span) else other
                low[row], high[row] = (other, side) if downward else (side, other)
        lower, upper = np.zeros(len(self._columns)), np.full(len(self._columns), np.inf)
        # As in HiGHS and CPLEX, a marked integer that BOUNDS does not mention is binary.
        upper[list(self._marked.difference(self._values["LO"]))] = 1.0
        upper[list(self._values["UP"])] = list(self._values["UP"].values())
        if any(upper[j] < 0 and j not in self._values["LO"] for j in self._values["UP"]):
            self.remarks.add(
                "a negative upper bound with no lower one leaves its variable unbounded below"
            )
        lower[upper < 0] = -np.inf
        lower[list(self._values["LO"])] = list(self._values["LO"].values())
        places = np.array(list(self._entries), dtype=int).reshape(-1, 2).T
        matrix = sparse.csr_array(
            (list(self._entries.values()), tuple(places)), (len(low), len(lower))
        )
        rows, integers = Rows(list(self._rows), matrix, low, high), self._marked | self._integers
        return feasible_set(list(self._columns), lower, upper, rows, integers)

    def _is_comment(self, section: str, line: str, words: list[str]) -> bool:
        """A star in the first column always starts one. Further in, it may start a name."""
        if not words[0].startswith("*"):
            return line[0] == "$" and not (len(words) in (3, 5) and words[1] in self._rows)
        if line[0] == "*" or section not in ("COLUMNS", "RHS", "RANGES"):
            return True
        if words[0] in self._rows or words[1:2] == ["'MARKER'"]:
            return False
        has_pairs = len(words) in (3, 5) and all(word[-1] in "0123456789." for word in words[2::2])
        return not has_pairs or (words[1] not in self._rows and not words[0].strip("*"))

    def _uncommented(self, section: str, line: str) -> str:
        """After the first two fields, a dollar starts a comment, unless it starts a known name."""
        for word in list(re.finditer(r"\S+", line))[2:] if "$" in line else ():
            known = self._columns if section == "BOUNDS" else self._rows
            if word[0].startswith("$") and word[0] not in known:
                return line[: word.start()]
        return line

    def _is_header(self, section: str, words: list[str]) -> bool:
        """Rows, columns and sets may be called NAME or RHS too, but their lines end in a number."""
        if words[0].upper() not in (*_SECTIONS, *_OF_THE_OBJECTIVE, *_NOT_POLYTOPES, "ENDATA"):
            return False
        may_be_data = len(words) > 2 or words[0] in self._rows
        return not (section and len(words) > 1 and may_be_data and _is_number(words[-1]))

    def _skip(self, section: str, words: list[str]) -> None:
        """A line about the objective. Anything else here would be lost in silence."""
        if section in ("QUADOBJ", "QMATRIX"):
            belongs = len(words) > 2 and _is_number(words[-1])
        else:
            sense = words[0].upper().startswith(("MAX", "MIN"))
            belongs = not self._rows or (len(words) == 1 and (sense or words[0] in self._rows))
        if not belongs:
            raise ValueError(f"{words[0][:40]!r} is not a known section, nor part of {section}")

    def _section(self, keyword: str, words: list[str]) -> str:
        if keyword == "QSECTION" and (len(words) == 1 or self._senses[self._row(words[-1])] == "N"):
            return "QUADOBJ"
        if keyword in _NOT_POLYTOPES:
            raise ValueError(f"with a {keyword} section the feasible set is not a polytope")
        return keyword

    def _read(self, section: str, words: list[str]) -> None:
        if section in ("ROWS", "LAZYCONS", "USERCUTS"):
            # One of several objectives has a priority, a weight and two tolerances.
            is_ranked = (
                len(words) == 6 and words[0].upper() == "N" and all(map(_is_number, words[2:]))
            )
            if not (len(words) == 2 or is_ranked) or words[0].upper() not in ("N", "L", "G", "E"):
                raise ValueError("a row needs one of N, L, G and E, then its name")
            _put(self._rows, words[1], len(self._senses), f"row {words[1]!r}")
            self._senses.append(words[0].upper())
        elif section == "COLUMNS" and words[1:2] == ["'MARKER'"]:
            if words[-1].upper() not in ("'INTORG'", "'INTEND'"):
                raise ValueError(f"with the marker {words[-1][:40]} the set is not a polytope")
            self._marking = words[-1].upper() == "'INTORG'"
            self.remarks.add(RELAXED)
        elif section == "COLUMNS":
            column = self._columns.setdefault(words[0], len(self._columns))
            if self._marking:
                self._marked.add(column)
            for row, value in self._pairs(words[1:]):
                _put(self._entries, (row, column), value, f"an entry of column {words[0]!r}")
        elif section in ("RHS", "RANGES"):
            if self._is_first_set(section, words[0] if len(words) % 2 else ""):
                for row, value in self._pairs(words[len(words) % 2 :]):
                    _put(self._values[section], row, as_limit(value), f"an entry of {section}")
        elif section == "BOUNDS":
            self._read_bound(words[0].upper(), words[1:])
        else:
            raise ValueError(f"expected a section such as NAME or ROWS, not {words[0][:40]!r}")

    def _read_bound(self, kind: str, words: list[str]) -> None:
        if kind not in _BOUNDS:
            raise ValueError(f"a polytope has no bound of the kind {kind[:40]!r}")
        value = math.nan
        has_number = len(words) == 3 or (len(words) == 2 and words[1] not in self._columns)
        if words and (has_number or kind in ("LO", "LI", "UP", "UI", "FX")):
            words, value = words[:-1], as_limit(_number(words[-1]))
        if len(words) not in (1, 2) or words[-1] not in self._columns:
            raise ValueError("a bound needs its kind, a set, a known column and a number")
        if kind in ("LI", "UI", "BV"):
            self._integers.add(self._columns[words[-1]])
            self.remarks.add(RELAXED)
        if self._is_first_set("BOUNDS", "".join(words[:-1])):
            for side, limit in zip(("LO", "UP"), _BOUNDS[kind], strict=True):
                if limit is not None:
                    self._values[side][self._columns[words[-1]]] = (
                        value if math.isnan(limit) else limit
                    )

    def _is_first_set(self, section: str, name: str) -> bool:
        if name and self._sets.setdefault(section, name) != name:
            self.remarks.add(f"only the first set of {section}, {self._sets[section]!r}, is read")
            return False
        return True

    def _pairs(self, words: list[str]) -> Iterator[tuple[int, float]]:
        if len(words) not in (2, 4):
            raise ValueError("expected one or two pairs of a row and a number")
        return zip(map(self._row, words[::2]), map(_number, words[1::2]), strict=True)

    def _row(self, name: str) -> int:
        if name not in self._rows:
            raise ValueError(f"there is no row {name[:40]!r}")
        return self._rows[name]


def _fields(line: str) -> list[str]:
    fields = [field for start, stop in _FIXED_FIELDS if (field := line[start:stop].strip())]
    if "".join("".join(fields).split()) != "".join(line[:72].split()):
        raise ValueError("the line does not keep to the fixed columns")
    return fields


def _put(table: dict, key: object, value: float, what: str) -> None:
    if key in table:
        raise ValueError(f"{what} is given twice")
    table[key] = value


def _is_number(word: str) -> bool:
    try:
        _number(word)
    except ValueError:
        return False
    return True


def _number(word: str) -> float:
    try:
        value = float(word.lower().replace("d", "e"))  # Fortran writes 1D3
    except ValueError:
        value = math.nan
    if math.isnan(value) or "_" in word:
        raise ValueError(f"{word[:40]!r} is not a number")
    return value
