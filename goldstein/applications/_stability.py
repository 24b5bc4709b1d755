"""Measures of the stability of x' = M x, in continuous or discrete time, with their gradients.

Each measure returns its value and vectors (left, right) such that a change dM in the matrix
changes the value by Re(left^H dM right).
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eig, eigvals, lapack

from cutplane._support.checks import EPS, Array, as_floats, positive
from goldstein._evaluation.derivatives import Inapplicable
from goldstein.applications._families import Family, Matrix, OutputFeedback
from goldstein.applications._peak_gain import peak_gain
from goldstein.applications._plants import System

Measured = tuple[float, Matrix, Matrix]
Objective = Callable[[ArrayLike], tuple[float, Array]]

_MAX_ITERATIONS = 60
# A pole must be this share of the matrix's size inside the boundary, or rounding could put it out.
_MARGIN = 1e-11
# Up to this share, it must also be well enough conditioned.
_CLEAR = 1e-5


def spectral_abscissa(family: Family) -> Objective:
    """Make the objective x -> the largest real part of an eigenvalue. Negative means stable.

    In discrete time it is the spectral radius less 1. It is not Lipschitz at a defective
    eigenvalue, which is where minimisers tend to be.

    Parameters
    ----------
    family : AffineFamily or OutputFeedback

    Returns
    -------
    callable
        For use with ``jac=True``.

    Examples
    --------
    >>> applications.spectral_abscissa(applications.OutputFeedback((1, 1, 1)))([-3])
    (-2.0, array([1.]))
    """
    return _Composition(family, _radius if _is_discrete(family) else _abscissa)


def pseudospectral_abscissa(family: Family, level: float) -> Objective:
    """Make the objective x -> the largest `spectral_abscissa` among nearby complex matrices.

    Parameters
    ----------
    family : AffineFamily or OutputFeedback
    level : float
        How near, in the spectral norm.

    Returns
    -------
    callable
        For use with ``jac=True``.

    Examples
    --------
    >>> family = applications.OutputFeedback((1, 1, 1))
    >>> round(applications.pseudospectral_abscissa(family, 0.5)([-3])[0], 6)
    -1.5
    """
    measure = _pseudospectral_radius if _is_discrete(family) else _pseudospectral
    return _Composition(family, partial(measure, level=positive(level, "level")))


def negative_distance_to_instability(family: Family) -> Objective:
    """Make the objective x -> minus the distance to the nearest unstable complex matrix.

    It is 0, with gradient 0, wherever the matrix is unstable; a run that ends there is STALLED.

    Parameters
    ----------
    family : AffineFamily or OutputFeedback

    Returns
    -------
    callable
        For use with ``jac=True``.

    Examples
    --------
    >>> family = applications.OutputFeedback((1, 1, 1))
    >>> round(applications.negative_distance_to_instability(family)([-3])[0], 6)
    -2.0
    """
    return _Distance(family, partial(_negative_distance, discrete=_is_discrete(family)))


def is_stable(matrix: Array, poles: Matrix, discrete: bool) -> bool:
    """By a margin that no other computation of the poles could cross."""
    even = lapack.dgebal(matrix, scale=1, permute=0)[0]
    size, depth = np.abs(even).max(), -(np.abs(poles) - 1 if discrete else poles.real).max()
    if depth <= _MARGIN * size or depth > _CLEAR * size:
        return bool(depth > _MARGIN * size)
    values, left, right = eig(even, left=True, check_finite=False)
    depths = 1 - np.abs(values) if discrete else -values.real
    overlaps = np.abs(np.sum(left.conj() * right, axis=0))  # 1 over each pole's condition number
    return bool(np.all((depths * overlaps > 100 * EPS * size) | (depths > _CLEAR * size)))


def _is_discrete(family: Family) -> bool:
    return bool(getattr(family, "dt", 0))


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
            if isinstance(self.family, OutputFeedback):
                return value, self.family.sensitivity(left, right, x).reshape(shape)
            return value, self.family.sensitivity(left, right).reshape(shape)


class _Unstable(Inapplicable):
    advice = "The matrix is unstable here; first minimise its spectral_abscissa."


class _Distance(_Composition):
    def __call__(self, x: ArrayLike) -> tuple[float, Array]:
        value, gradient = super().__call__(x)
        return _Unstable(value) if value == 0 else value, gradient


def _abscissa(matrix: Matrix) -> Measured:
    values, left, right = eig(matrix, left=True, check_finite=False)
    k = values.real.argmax()
    return float(values[k].real), left[:, k], right[:, k] / np.vdot(left[:, k], right[:, k])


def _radius(matrix: Matrix) -> Measured:
    values, left, right = eig(matrix, left=True, check_finite=False)
    k = np.abs(values).argmax()
    outward = np.exp(-1j * np.angle(values[k])) / np.vdot(left[:, k], right[:, k])
    return float(abs(values[k])) - 1, left[:, k], right[:, k] * outward


def _pseudospectral_radius(matrix: Matrix, level: float) -> Measured:
    """The criss-cross method of Mengi and Overton: search along rays, then round a circle."""
    eigenvalues, eye = np.linalg.eigvals(matrix), np.eye(len(matrix))
    best = complex(eigenvalues[np.abs(eigenvalues).argmax()])
    angles, tolerance = np.angle([best]), 4 * EPS * (np.abs(matrix).max() + level)
    for _ in range(_MAX_ITERATIONS):
        previous = best
        for turn in np.exp(1j * angles):
            crossings = _axis_crossings(1j * matrix / turn, level)
            if len(crossings) and crossings[-1] > abs(best):
                best = crossings[-1] * turn
        if (radius := abs(best)) - abs(previous) <= tolerance:
            break
        roots = eigvals(
            np.block([[matrix, -level * eye], [0 * eye, radius * eye]]),
            np.block([[radius * eye, 0 * eye], [-level * eye, matrix.conj().T]]),
        )
        ends = np.unique(np.angle(np.append(roots[np.abs(np.abs(roots) - 1) < 1e-3], best)))
        middles = (ends + np.append(ends[1:], ends[0] + 2 * np.pi)) / 2
        angles = middles[_least_singular(matrix, radius * np.exp(1j * middles)) < level]
    left, right = _least_singular_vectors(_shifted(matrix, best))
    return abs(best) - 1, left, right * np.exp(-1j * np.angle(best)) / np.vdot(left, right)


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


def _negative_distance(matrix: Matrix, discrete: bool = False) -> Measured:
    """The distance is 1 over the peak gain of the resolvent."""
    poles, eye = np.linalg.eigvals(matrix), np.eye(len(matrix))
    with suppress(np.linalg.LinAlgError):  # a pole is on the boundary, to rounding error
        if (np.abs(poles) - 1 if discrete else poles.real).max() < 0:
            gain, point = peak_gain(System(matrix, eye, eye, 0 * eye), poles, discrete)
            left, right = _least_singular_vectors(_shifted(matrix, point))
            return -1 / gain, left, -right
    return 0.0, 0 * eye[0], 0 * eye[0]


def _axis_crossings(matrix: Matrix, level: float) -> Array:
    """The sorted w at which `level` is a singular value of M - i w I (Byers's Hamiltonian test)."""
    coupling = level * np.eye(len(matrix))
    roots = np.linalg.eigvals(np.block([[-matrix.conj().T, coupling], [-coupling, matrix]]))
    # Rounding moves a double root off the axis by about the square root of the precision.
    scale = np.abs(matrix).max() + level
    candidates = roots.imag[np.abs(roots.real) <= 1e-7 * scale]
    is_true = _least_singular(matrix, 1j * candidates) <= level * (1 + 1e-6) + 1e-12 * scale
    return np.sort(candidates[is_true])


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
