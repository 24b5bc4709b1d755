"""Bodies thinner than rounding error, whose integer rows show that they are not flat."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.constraints import Constraints, unit_rows
from cutplane._geometry.frame import Frame, locate
from cutplane._geometry.matrices import dense
from cutplane._support.checks import Array

# The exact arithmetic is affordable up to this many entries.
_MAX_ENTRIES = 200_000


class Sliver(NamedTuple):
    """A congruent copy of a body, x = origin + axes u, in which float64 sees its full dimension."""

    frame: Frame
    origin: Array
    axes: Array


def may_be_sliver(A: Any, b: Array) -> bool:
    """Rows with decimals may carry rounding error, so there a sliver is taken for an equality."""
    if math.prod(A.shape) > _MAX_ENTRIES:
        return False
    rows = np.column_stack([dense(A), b])[np.isfinite(b)]
    return not np.any(rows % 1) and np.abs(rows).max(initial=0.0) <= 2**53


def resolve_sliver(A: Array, b: Array, frame: Frame) -> Sliver | None:
    """Look again, in exact arithmetic, at integer rows whose `frame` is flat."""
    dim = A.shape[1]
    # Along and across the apparent affine hull, the thin directions get coordinates of their own.
    axes = np.linalg.qr(frame.basis, mode="complete")[0]
    change = np.block([[axes, -frame.origin[:, None]], [np.eye(1, dim + 1, dim)]])
    rows = _exact_product(np.column_stack([A, b])[np.isfinite(b)], change)
    try:
        image = locate(Constraints(*unit_rows(rows[:, :-1], rows[:, -1])[:2], A[:0], b[:0]))
    except (EmptyError, PrecisionError):
        return None
    return Sliver(image, frame.origin, axes) if image.dim == dim else None


def _exact_product(integers: Array, matrix: Array) -> Array:
    exact = np.vectorize(Fraction, otypes=[object])(matrix)
    scale = max(entry.denominator for entry in exact.flat)
    scaled = np.vectorize(int, otypes=[object])(exact * scale)
    products = [
        row[row != 0].astype(np.int64).astype(object) @ scaled[row != 0] for row in integers
    ]
    return (np.array(products) / scale).astype(float)
