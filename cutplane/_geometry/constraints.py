"""The normal form of a body, on which every algorithm works."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from cutplane._errors import EmptyError
from cutplane._geometry.matrices import Matrix, dense, row_counts, row_lengths, scaled, stacked
from cutplane._support.checks import EPS, Array

# A long sum may carry this many rounding errors.
FLAT = 32.0
# A message names at most this many rows.
_LISTED = 6


class Sphere(NamedTuple):
    center: Array
    radius: float


@dataclass(frozen=True)
class Constraints:
    """A x <= b, A_eq x = b_eq and x in `sphere`; all rows finite and of unit length."""

    A: Matrix
    b: Array
    A_eq: Matrix
    b_eq: Array
    sphere: Sphere | None = None

    @property
    def dim(self) -> int:
        return self.A.shape[1]

    def densified(self) -> Constraints:
        return replace(self, A=dense(self.A), A_eq=dense(self.A_eq))

    def cut(self, normals: Matrix, offsets: Array) -> Constraints:
        """With more inequalities, whose rows have unit length."""
        return replace(self, A=stacked([self.A, normals]), b=np.append(self.b, offsets))


@dataclass(frozen=True)
class Labels:
    """What the user calls the rows of a normal form: the inequalities, then the equalities."""

    numbers: Array  # in A, or -1 - i for row i of A_eq
    names: tuple[str, ...] | None = None

    def of(self, body: Constraints, rows: Array) -> str:
        matrix, words = stacked([body.A, body.A_eq]), []
        for row in rows[:_LISTED]:
            number, columns = self.numbers[row], np.flatnonzero(dense(matrix[[row]]))
            if number < 0:
                words.append(f"row {-1 - number} of A_eq")
            elif len(columns) == 1:
                name = f"x[{columns[0]}]" if self.names is None else self.names[columns[0]]
                words.append(f"a bound on {name}")
            else:
                words.append(f"row {number} of A")
        return ", ".join(words) + f" and {len(rows) - _LISTED} more" * (len(rows) > _LISTED)


def unit_rows(A: Matrix, b: Array, name: str = "A") -> tuple[Matrix, Array, Array]:
    """The rows of A x <= b that restrict x, scaled to unit length, and their numbers."""
    lengths = row_lengths(A)
    with np.errstate(all="ignore"):
        offsets = b / lengths
    if np.any(offsets == -np.inf):
        row = int(np.argmax(offsets == -np.inf))
        raise EmptyError(f"the body is empty: no point satisfies row {row} of {name}")
    keep = np.flatnonzero(np.isfinite(offsets))
    rows = A[keep] / lengths[keep, None] if isinstance(A, np.ndarray) else None
    return scaled(A[keep], 1 / lengths[keep]) if rows is None else rows, offsets[keep], keep


def unit_equalities(A: Matrix, b: Array) -> tuple[Matrix, Array, Array]:
    return unit_rows(A, np.where(row_counts(A) > 0, b, -np.abs(b)), "A_eq")


def rounding_error(A: Matrix, x: Array) -> Array:
    """How far each row, as given and as evaluated, may be off at x, or at each row of x."""
    return EPS * np.minimum(2.0 * row_counts(A), FLAT) * (abs(A) @ np.abs(x).T).T


def pivot_rows(A: Array) -> Array:
    """Row numbers, each row being the farthest from the span of those before it."""
    if not A.size:
        return np.arange(len(A))
    return qr(A.T, mode="r", pivoting=True)[1]
