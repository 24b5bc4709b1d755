"""The arithmetic of certificates, arranged so that rounding can only make a claim weaker."""

import math
from fractions import Fraction

import numpy as np
from scipy import sparse

from cutplane._support.checks import EPS, Array

_BLOCK = 10**5


def exactly_convex(weights: Array) -> Array:
    """The nearest weights that are multiples of 2^-53, and so can sum to exactly 1."""
    units = np.rint(weights / weights.sum() * 2.0**53).astype(np.int64)
    units[units.argmax()] += 2**53 - units.sum()
    return units / 2.0**53


def squared_norm(
    weights: Array,
    vectors: Array,
    scale: Array | None = None,
    multipliers: Array | None = None,
    normals: sparse.coo_array | None = None,
) -> Fraction:
    """|scale (weights @ vectors / sum(weights) + multipliers @ normals)|^2, with no rounding."""
    shares, pushes, power = _as_integers(weights)[0], np.zeros(vectors.shape[1], dtype=object), 0
    total = shares.sum()
    if multipliers is not None and normals is not None and normals.nnz:
        (left, power), (right, shift) = _as_integers(multipliers), _as_integers(normals.data)
        np.add.at(pushes, normals.col, left[normals.row] * right * total)
        power += shift
    square, width = Fraction(0), max(1, _BLOCK // len(weights))
    for first in range(0, vectors.shape[1], width):
        block = slice(first, first + width)
        integers, own = _as_integers(vectors[:, block])
        exponent = min(own, power)
        combination = (shares @ integers << own - exponent) + (pushes[block] << power - exponent)
        if scale is not None:
            factors, shift = _as_integers(scale[block])
            combination, exponent = combination * factors, exponent + shift
        square += (combination @ combination) * Fraction(4) ** exponent
    return square / total**2


def root_above(square: Fraction) -> float:
    """A float just above, or equal to, the square root."""
    shift = (square.numerator.bit_length() - square.denominator.bit_length()) // 2
    root = math.ldexp(math.sqrt(square / Fraction(4) ** shift), shift)
    while Fraction(root) ** 2 < square:
        root = math.nextafter(root, math.inf)
    return root


def distances_above(points: Array, x: Array, scale: Array | None = None) -> Array:
    """Upper bounds on the distances from x to the rows of `points`, in x / scale."""
    with np.errstate(all="ignore"):
        offsets = points - x if scale is None else (points - x) / scale
        sizes = np.maximum(np.abs(offsets).max(axis=1), 1e-300)
        return sizes * (np.linalg.norm(offsets / sizes[:, None], axis=1) * (1 + (len(x) + 8) * EPS))


def _as_integers(values: Array) -> tuple[np.ndarray, int]:
    """Python integers n and an exponent e with values = n 2^e."""
    mantissas, exponents = np.frexp(values)
    lowest = int(exponents.min())
    integers = (mantissas * 2.0**53).astype(np.int64).astype(object)
    return integers << (exponents - lowest).astype(object), lowest - 53
