"""Lengths, and random points of a ball."""

import math

import numpy as np

from cutplane._support.checks import Array


def in_ball(radius: float, dim: int, rng: np.random.Generator) -> Array:
    """A uniform point: the first d coordinates of a point on the sphere in d + 2."""
    normal = rng.standard_normal(dim + 2)
    return radius / math.sqrt(normal @ normal) * normal[:-2]


def norm(vector: Array) -> float:
    """Without overflow or underflow."""
    square = vector.dot(vector)
    return math.sqrt(square) if 1e-280 < square < math.inf else math.hypot(*vector)
