"""The feasible set of a linear program in the LP format of CPLEX, Gurobi, GLPK and HiGHS.

HiGHS's reader would not do: it drops small coefficients, and constants on the left of a row.
"""

import math
import os
import re
import warnings
from collections import defaultdict, deque
from itertools import pairwise

import numpy as np
from scipy import sparse

from cutplane._files.lp_tokens import Token, read_sections
from cutplane._files.programs import RELAXED, Rows, as_limit, feasible_set
from cutplane._geometry.bodies import Polytope


def read_lp(path: str | os.PathLike[str]) -> Polytope:
    try:
        sections = read_sections(path)
        polytope = _Model(sections).polytope()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if polytope.integrality is not None:
        warnings.warn(f"{path}: {RELAXED}", stacklevel=3)
    return polytope


class _Model:
    def __init__(self, sections: dict[str, list[Token]]) -> None:
        self._columns: dict[str, int] = {}
        self._entries: list[tuple[int, int, float]] = []
        self._sides: list[list[float]] = []
        self._bounds: dict[int, list[float]] = defaultdict(lambda: [0.0, math.inf])
        self._labels: list[str] = []
        self._integers: set[int] = set()
        self._read_objective(sections["objective"])
        for section, read in (("rows", self._read_row), ("bounds", self._read_bound)):
            self._tokens = deque(sections[section])
            self._tokens.append(
                Token(None, "the end", max((t.line for t in self._tokens), default=0))
            )
            while len(self._tokens) > 1:
                read()
        self._tokens = deque([*sections["binary"], *sections["integer"]])
        for k in range(len(self._tokens)):
            self._integers.add(column := self._column(self._take("name")))
            bounds = self._bounds[column]
            if k < len(sections["binary"]):
                bounds[:] = max(bounds[0], 0.0), min(bounds[1], 1.0)
        self._check_names(sections)

    def polytope(self) -> Polytope:
        if not self._columns:
            raise ValueError("the file has no variables")
        table, shape = np.reshape(self._entries, (-1, 3)).T, (len(self._sides), len(self._columns))
        matrix = sparse.csr_array((table[2], table[:2].astype(int)), shape)
        lower, upper = np.transpose([self._bounds[column] for column in range(shape[1])])
        rows = Rows(self._labels, matrix, *np.reshape(self._sides, (-1, 2)).T)
        return feasible_set(list(self._columns), lower, upper, rows, self._integers)

    def _read_objective(self, tokens: list[Token]) -> None:
        """Only for its variables. But a misspelt keyword must not hide rows in it."""
        for before, token in pairwise([Token(None, "", 0), *tokens]):
            is_halving = before.text == "]" and token.text == "/"  # as in [x ^ 2] / 2
            if token.kind == "sense":
                raise ValueError(f"line {token.line}: constraints must follow Subject To")
            if (token.kind == "stray" and not is_halving) or before.kind == token.kind == "name":
                raise ValueError(f"line {token.line}: expected a term, not {token.text[:40]!r}")
            if token.kind == "name":
                self._column(token.text)

    def _check_names(self, sections: dict[str, list[Token]]) -> None:
        """Some legal names more likely mean something else."""
        for text, line in ((token.text, token.line) for token in sections["keywords"]):
            if text in self._columns:
                raise ValueError(f"line {line}: {text!r} may be a section or a variable")
        for kind, text, line in (*sections["rows"], *sections["bounds"]):
            quotient = re.fullmatch(r"(.+)/[\d.]+", text) if kind == "name" else None
            if quotient and quotient[1] in self._columns:
                raise ValueError(f"line {line}: the format has no division, as in {text!r}")

    def _read_row(self) -> None:
        self._labels.append(self._take("label", optional=True).rstrip(": \t"))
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
        return as_limit(self._sign() * float(self._take("number")))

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
