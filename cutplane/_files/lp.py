"""The feasible set of a linear program in the LP format of CPLEX, Gurobi, GLPK and HiGHS.

HiGHS's reader would not do: it drops small coefficients, and constants on the left of a row.
"""

import math
import os
import re
import warnings
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutplane._files.text_files import MAX_FILE_BYTES, numbered_lines
from cutplane._geometry.bodies import Polytope
from cutplane._geometry.inputs import split_rows

_SECTION = re.compile(
    r"\s*(?:(?P<objective>(?:min|max)(?:imi[sz]e|imum)?)"
    r"|(?P<rows>subject\s+to|such\s+that|s\.?t\.?|lazy\s+constraints)"
    r"|(?P<bounds>bounds?)|(?P<binary>bin|binary|binaries)"
    r"|(?P<other>semi-continuous|semis?|sos[12]?|general\s+constraints|user\s+cuts|pwl\w*)"
    r"|(?P<integer>gen|generals?|integers?)|(?P<end>end))(?=\s|$)(?!\s*(?:[:<>=]|free\b))",
    re.IGNORECASE,
)
_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?(?![^\s+\-<>=]))"
    r"|(?P<label>[^\s+\-<>=:]+\s*:)|(?P<other>->|[\[\]*^])|(?P<sense>[<>]=?|=[<>=]?)|(?P<sign>[+-])"
    r"|(?P<name>[^\s+\-<>=:*^,\[\]](?:[^\s+\-<>=:*^\[\]]|\[[^\s\[\]]*\])*)|(?P<stray>\S)",
    re.IGNORECASE,
)
_INFINITE = 1e30


class _Token(NamedTuple):
    kind: str | None
    text: str
    line: int


def read_lp(path: str | os.PathLike[str]) -> Polytope:
    try:
        sections = _sections(path)
        model = _Model(sections)
        polytope = model.polytope()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if sections["binary"] or sections["integer"]:
        warnings.warn(f"{path}: integer variables are relaxed to their bounds", stacklevel=3)
    return polytope


def _sections(path: str | os.PathLike[str]) -> dict[str, list[_Token]]:
    sections: dict[str, list[_Token]] = defaultdict(list)
    section, title, in_comment = "", "", False
    for number, line in numbered_lines(path, MAX_FILE_BYTES):
        line = re.sub(r"\\\*.*?\*\\", " ", "\\*" * in_comment + line)
        in_comment = line.lstrip().startswith("\\*") and (in_comment or line.strip() == "\\*")
        line = line.partition("\\")[0]
        if header := _SECTION.match(line):
            section, title, line = str(header.lastgroup), header[0].strip(), line[header.end() :]
        if section == "end":
            return sections
        if line.strip() and section == "other":
            raise ValueError(f"line {number}: with a {title} section the set is not a polytope")
        if line.strip() and not section:
            raise ValueError(f"line {number}: expected Minimize or Maximize, as in CPLEX's format")
        sections[section] += [_Token(m.lastgroup, m[0], number) for m in _TOKEN.finditer(line)]
    raise ValueError("no line says End: the file is cut short, or is not an LP file")


class _Model:
    def __init__(self, sections: dict[str, list[_Token]]) -> None:
        self._columns: dict[str, int] = {}
        self._entries: list[tuple[int, int, float]] = []
        self._sides: list[list[float]] = []
        self._bounds: dict[int, list[float]] = defaultdict(lambda: [0.0, math.inf])
        for token in sections["objective"]:
            if token.kind == "sense":
                raise ValueError(f"line {token.line}: constraints must follow Subject To")
            if token.kind == "name" and not token.text.startswith("/"):  # as in [x ^ 2] / 2
                self._column(token.text)
        for section, read in (("rows", self._read_row), ("bounds", self._read_bound)):
            self._tokens = deque(sections[section])
            self._tokens.append(
                _Token(None, "the end", max((t.line for t in self._tokens), default=0))
            )
            while len(self._tokens) > 1:
                read()
        self._tokens = deque([*sections["binary"], *sections["integer"]])
        for k in range(len(self._tokens)):
            bounds = self._bounds[self._column(self._take("name"))]
            if k < len(sections["binary"]):
                bounds[:] = max(bounds[0], 0.0), min(bounds[1], 1.0)

    def polytope(self) -> Polytope:
        if not self._columns:
            raise ValueError("the file has no variables")
        table, shape = np.reshape(self._entries, (-1, 3)).T, (len(self._sides), len(self._columns))
        matrix = sparse.csr_array((table[2], table[:2].astype(int)), shape)
        lower, upper = np.transpose([self._bounds[column] for column in range(shape[1])])
        rows = split_rows(matrix, *np.reshape(self._sides, (-1, 2)).T)
        return Polytope.from_bounds(lower, upper, names=self._columns, **rows)

    def _read_row(self) -> None:
        self._take("label", optional=True)
        sides, constant, terms = [-math.inf, math.inf], 0.0, 0
        # A row that starts with "number <=" is a range, unless it has no variables at all.
        if self._starts_with("number", "sense") and not self._starts_with(
            "number", "sense", "number", "label"
        ):
            value = self._signed()
            _limit(sides, self._take("sense"), value, mirrored=True)
        while self._tokens[0].kind != "sense":
            if terms and self._tokens[0].kind != "sign":
                if sides != [-math.inf, math.inf] and self._tokens[0].kind in ("label", None):
                    break
                raise self._unexpected("a sign or a comparison")
            factor, terms = self._sign(), terms + 1
            number = self._take("number", optional=True)
            factor *= float(number or 1)
            if name := self._take("name", optional=bool(number)):
                self._entries.append((len(self._sides), self._column(name), factor))
            else:
                constant += factor
        else:
            _limit(sides, self._take("sense"), self._signed())
        following = self._tokens[0]
        if following.line == self._line and following.kind not in ("label", None):
            raise self._unexpected("a new line after the right-hand side, which is one number")
        self._sides.append([side - constant for side in sides])

    def _read_bound(self) -> None:
        left = None if self._tokens[0].kind == "name" else (self._signed(), self._take("sense"))
        bounds = self._bounds[self._column(self._take("name"))]
        if left:
            _limit(bounds, left[1], left[0], mirrored=True)
        if not left and self._tokens[0].text.lower() == "free":
            self._take("name")
            bounds[:] = -math.inf, math.inf
        elif not left or self._tokens[0].kind == "sense":
            _limit(bounds, self._take("sense"), self._signed())

    def _starts_with(self, *kinds: str) -> bool:
        """Signs aside."""
        ahead = (token.kind for token in self._tokens if token.kind != "sign")
        return all(next(ahead, None) == kind for kind in kinds)

    def _sign(self) -> float:
        sign = 1.0
        while text := self._take("sign", optional=True):
            sign *= float(text + "1")
        return sign

    def _signed(self) -> float:
        value = self._sign() * float(self._take("number"))
        return value * math.inf if abs(value) >= _INFINITE else value

    def _column(self, name: str) -> int:
        return self._columns.setdefault(name, len(self._columns))

    def _take(self, kind: str, optional: bool = False) -> str:
        if self._tokens[0].kind == kind:
            _, text, self._line = self._tokens.popleft()
            return text
        if optional:
            return ""
        raise self._unexpected(f"a {kind}".replace("sense", "comparison"))

    def _unexpected(self, wanted: str) -> ValueError:
        kind, text, line = self._tokens[0]
        if kind == "other":
            return ValueError(f"line {line}: a row with {text!r} is not linear")
        return ValueError(f"line {line}: expected {wanted}, not {text[:40]!r}")


def _limit(sides: list[float], sense: str, value: float, mirrored: bool = False) -> None:
    """Apply `x sense value`, or if mirrored `value sense x`."""
    if "<" not in sense and ">" not in sense:
        sides[:] = value, value
    else:
        sides[("<" in sense) != mirrored] = value
