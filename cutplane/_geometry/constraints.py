"""The normal form of a body, on which every algorithm works."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from cutplane._checks import EPS, Array
from cutplane._errors import EmptyError

# A width within this many rounding errors of zero counts as zero.
FLAT = 32.0


class Sphere(NamedTuple):
    center: Array
    radius: float


@dataclass(frozen=True)
class Constraints:
    """A x <= b, A_eq x = b_eq and x in `sphere`; all rows finite and of unit length."""

    A: Array
    b: Array
    A_eq: Array
    b_eq: Array
    sphere: Sphere | None = None

    @property
    def dim(self) -> int:
        return self.A.shape[1]


def row_lengths(A: Array) -> Array:
    """Euclidean lengths, without overflow or underflow in the squares."""
    lengths = np.sqrt(np.einsum("ij,ij->i", A, A))
    if lengths.min(initial=1.0) > 1e-140 and lengths.max(initial=1.0) < 1e140:
        return lengths
    peak = np.abs(A).max(axis=1, initial=0.0)
    return peak * np.linalg.norm(A / np.where(peak > 0, peak, 1.0)[:, None], axis=1)


def unit_rows(A: Array, b: Array) -> tuple[Array, Array]:
    """The rows of A x <= b that restrict x, scaled to unit length."""
    lengths = row_lengths(A)
    with np.errstate(all="ignore"):
        offsets = b / lengths
    if np.any(offsets == -np.inf):
        row = int(np.argmax(offsets == -np.inf))
        raise EmptyError(f"the body is empty: no point satisfies row {row}")
    keep = np.isfinite(offsets)
    return A[keep] / lengths[keep, None], offsets[keep]


def unit_equalities(A: Array, b: Array) -> tuple[Array, Array]:
    return unit_rows(A, np.where(A.any(axis=1), b, -np.abs(b)))


def rounding_error(A: Array, b: Array, x: Array) -> Array:
    """The size of one rounding error in each entry of b - A x."""
    return EPS * (np.abs(x) @ np.abs(A).T + np.abs(b))


def pivot_rows(A: Array) -> NDArray[np.intp]:
    """Row numbers, each row being the farthest from the span of those before it."""
    if not A.size:
        return np.arange(len(A))
    return qr(A.T, mode="r", pivoting=True)[1]
