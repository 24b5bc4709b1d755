"""Measures of the stability of x' = M x, with their gradients.

Each measure returns its value and vectors (left, right) such that a change dM in the matrix
changes the value by Re(left^H dM right).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eig

from goldstein._checks import EPS, Array, above_zero, as_floats
from goldstein.applications._families import Family, Matrix

Measured = tuple[float, Matrix, Matrix]
Objective = Callable[[ArrayLike], tuple[float, Array]]

_MAX_ITERATIONS = 60


def spectral_abscissa(family: Family) -> Objective:
    """x -> the largest real part of an eigenvalue of family.matrix(x); negative means stable.

    It is not Lipschitz at a defective eigenvalue, which is where minimisers tend to be.
    """
    return _Composition(family, _abscissa)


def pseudospectral_abscissa(family: Family, level: float) -> Objective:
    """x -> the largest spectral abscissa within the distance `level` of family.matrix(x)."""
    return _Composition(family, partial(_pseudospectral, level=above_zero(level, "level")))


def negative_distance_to_instability(family: Family) -> Objective:
    """x -> minus the distance from family.matrix(x) to the nearest unstable complex matrix.

    It is 0, with gradient 0, wherever the matrix is unstable, so start from a stable point.
    """
    return _Composition(family, _negative_distance)


@dataclass(frozen=True)
class _Composition:
    family: Family
    measure: Callable[[Matrix], Measured]

    def __post_init__(self) -> None:
        if not hasattr(self.family, "sensitivity"):
            raise TypeError("family must be an AffineFamily or an OutputFeedback")

    def __call__(self, x: ArrayLike) -> tuple[float, Array]:
        shape = as_floats(x, "x").shape
        with np.errstate(all="ignore"):
            matrix = self.family.matrix(x)
            if not np.abs(matrix).max() < 1e100:
                return math.inf, np.full(shape, np.nan)
            value, left, right = self.measure(matrix)
            return value, self.family.sensitivity(left, right).reshape(shape)


def _abscissa(matrix: Matrix) -> Measured:
    values, left, right = eig(matrix, left=True, check_finite=False)
    k = values.real.argmax()
    return float(values[k].real), left[:, k], right[:, k] / np.vdot(left[:, k], right[:, k])


def _pseudospectral(matrix: Matrix, level: float) -> Measured:
    """The criss-cross method of Burke, Lewis and Overton: search horizontally, then vertically."""
    eigenvalues = np.linalg.eigvals(matrix)
    best = complex(eigenvalues[eigenvalues.real.argmax()])
    heights, tolerance = np.array([best.imag]), 4 * EPS * (np.abs(matrix).max() + level)
    for _ in range(_MAX_ITERATIONS):
        previous = best
        for height in heights:
            # Multiplying by i turns the horizontal line into the imaginary axis.
            crossings = _axis_crossings(1j * _shifted(matrix, 1j * height), level)
            if len(crossings) and crossings[-1] > best.real:
                best = complex(crossings[-1], height)
        if best.real - previous.real <= tolerance:
            break
        middles = _middles(_shifted(matrix, best.real), level, best.imag)
        heights = middles[_least_singular(matrix, best.real + 1j * middles) < level]
    left, right = _least_singular_vectors(_shifted(matrix, best))
    return best.real, left, right / np.vdot(left, right)


def _negative_distance(matrix: Matrix) -> Measured:
    """The level-set method of Boyd and Balakrishnan for the least sigma_min(M - i w I)."""
    eigenvalues = np.linalg.eigvals(matrix)
    if eigenvalues.real.max() >= 0:
        return 0.0, np.zeros(len(matrix)), np.zeros(len(matrix))
    nearest = eigenvalues[np.argsort(-eigenvalues.real)[:8]]
    frequencies, distance, frequency = np.append(nearest.imag, 0.0), math.inf, 0.0
    for _ in range(_MAX_ITERATIONS):
        values = _least_singular(matrix, 1j * frequencies)
        if not values.min(initial=math.inf) < distance * (1 - 4 * EPS):
            break
        distance, frequency = float(values.min()), float(frequencies[values.argmin()])
        frequencies = _middles(matrix, distance, frequency)
    left, right = _least_singular_vectors(_shifted(matrix, 1j * frequency))
    return -distance, left, -right


def _axis_crossings(matrix: Matrix, level: float) -> Array:
    """The sorted w at which `level` is a singular value of M - i w I (Byers's Hamiltonian test)."""
    coupling = level * np.eye(len(matrix))
    roots = np.linalg.eigvals(np.block([[-matrix.conj().T, coupling], [-coupling, matrix]]))
    # Rounding moves a double root off the axis by about the square root of the precision.
    scale = np.abs(matrix).max() + level
    candidates = roots.imag[np.abs(roots.real) <= 1e-7 * scale]
    return np.sort(
        candidates[_least_singular(matrix, 1j * candidates) <= level * (1 + 1e-6) + 1e-12 * scale]
    )


def _middles(matrix: Matrix, level: float, known: float) -> Array:
    """Midpoints between crossings. The `known` one is added, as a tangency may be missed."""
    ends = np.append(_axis_crossings(matrix, level), known)
    if np.isrealobj(matrix):  # symmetric about 0, so half is enough
        ends = np.unique(np.abs(ends))
        return np.append((ends[:-1] + ends[1:]) / 2, [0.0, ends[0] / 2])
    ends = np.unique(ends)
    return (ends[:-1] + ends[1:]) / 2


def _shifted(matrix: Matrix, shift: complex) -> Matrix:
    return matrix - shift * np.eye(len(matrix))


def _least_singular(matrix: Matrix, shifts: Matrix) -> Array:
    return np.array([np.linalg.svd(_shifted(matrix, z), compute_uv=False)[-1] for z in shifts])


def _least_singular_vectors(matrix: Matrix) -> tuple[Matrix, Matrix]:
    left, _, right = np.linalg.svd(matrix)
    return left[:, -1], right[-1].conj()
