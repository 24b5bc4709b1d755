"""Bodies thinner than rounding error, whose integer rows show that they are not flat."""

from fractions import Fraction

import numpy as np

from cutplane._checks import Array
from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.bodies import Body, Polytope, frame_of


def resolve_sliver(body: Body) -> Body:
    """`body`, or a congruent copy in which float64 can see that it has full dimension.

    Rows with decimals may carry rounding error, so there a sliver is taken to mean an equality.
    """
    frame = frame_of(body)
    if frame.dim == body.dim or not isinstance(body, Polytope) or len(body.b_eq):
        return body
    rows = np.column_stack([body.A, body.b])[np.isfinite(body.b)]
    if np.any(rows % 1) or np.abs(rows).max() > 2**53:
        return body
    # Along and across the apparent affine hull, the thin directions get coordinates of their own.
    axes = np.linalg.qr(frame.basis, mode="complete")[0]
    change = np.block([[axes, -frame.origin[:, None]], [np.eye(1, body.dim + 1, body.dim)]])
    rows = _exact_product(rows, change)
    image = Polytope(rows[:, :-1], rows[:, -1])
    try:
        full = frame_of(image).dim == body.dim
    except (EmptyError, PrecisionError):
        full = False
    return image if full else body


def _exact_product(integers: Array, matrix: Array) -> Array:
    exact = np.vectorize(Fraction, otypes=[object])(matrix)
    scale = max(entry.denominator for entry in exact.flat)
    scaled = np.vectorize(int, otypes=[object])(exact * scale)
    products = [
        row[row != 0].astype(np.int64).astype(object) @ scaled[row != 0] for row in integers
    ]
    return (np.array(products) / scale).astype(float)
