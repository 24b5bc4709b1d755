"""The H-infinity and H2 norms of a closed loop, with their gradients."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, schur

from cutplane._support.checks import EPS, Array, as_floats
from goldstein.applications._families import OutputFeedback
from goldstein.applications._peak_gain import peak_gain
from goldstein.applications._plants import System, as_plant
from goldstein.applications._stability import Objective, is_stable

# The share of the norm that a high estimate of its rounding error may reach.
_RELIABLE = 5e-7
# A norm, and its gradient in the matrix [[A, B], [C, D]].
Norm = Callable[[System, Array, bool], tuple[float, Array]]


def hinf_norm(
    plant: Any, order: int = 0, *, nmeas: int | None = None, ncon: int | None = None
) -> Objective:
    """Make the objective x -> the closed loop's H-infinity norm from w to z, and its gradient.

    Parameters
    ----------
    plant : Plant, python-control system, or an OutputFeedback of a Plant
    order : int, optional
        Of the controller, whose entries x are as in `OutputFeedback`.
    nmeas, ncon : int, optional
        The counts of measurements and controls of a python-control system.

    Returns
    -------
    callable
        For use with ``jac=True``. Its value is inf where the loop is unstable.

    Examples
    --------
    >>> value, gradient = applications.hinf_norm(applications.Plant(0, 1, 1, 1, 1))([-2])
    >>> round(value, 6), gradient.round(6)
    (0.5, array([0.25]))
    """
    return _LoopNorm(_family(plant, order, nmeas, ncon), _hinf)


def h2_norm(
    plant: Any, order: int = 0, *, nmeas: int | None = None, ncon: int | None = None
) -> Objective:
    """Make the objective x -> the closed loop's H2 norm from w to z, and its gradient.

    Parameters
    ----------
    plant, order, nmeas, ncon
        As in `hinf_norm`.

    Returns
    -------
    callable
        For use with ``jac=True``. Its value is inf where the loop is unstable; and in continuous
        time, where w feeds through to z.

    Examples
    --------
    >>> round(applications.h2_norm(applications.Plant(0, 1, 1, 1, 1))([-2])[0], 6)
    0.5
    """
    return _LoopNorm(_family(plant, order, nmeas, ncon), _h2)


def _family(plant: Any, order: int, nmeas: int | None, ncon: int | None) -> OutputFeedback:
    if not isinstance(plant, OutputFeedback):
        return OutputFeedback(as_plant(plant, nmeas, ncon), order)
    if plant.plant is None:
        raise TypeError("a norm needs a Plant, with its disturbances and errors")
    return plant


@dataclass(frozen=True)
class _LoopNorm:
    family: OutputFeedback
    norm: Norm

    def __call__(self, x: ArrayLike) -> tuple[float, Array]:
        shape, discrete = as_floats(x, "x").shape, bool(self.family.dt)
        value = math.inf
        # A loop so near the edge that it is singular in float64 counts as unstable.
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            system = self.family.closed_loop(x)
            if all(np.abs(block).max() < 1e100 for block in system):
                poles = np.linalg.eigvals(system.A)
                if is_stable(system.A, poles, discrete):
                    value, gradient = self.norm(system, poles, discrete)
            if value < math.inf:
                return value, self.family.loop_sensitivity(gradient, x).reshape(shape)
        return math.inf, np.full(shape, np.nan)


def _hinf(system: System, poles: Array, discrete: bool) -> tuple[float, Array]:
    A, B, C, D = system
    gain, point = peak_gain(system, poles, discrete)
    resolvent = np.linalg.inv(point * np.eye(len(A)) - A) if abs(point) < math.inf else 0 * A
    left, _, right = np.linalg.svd(C @ resolvent @ B + D)
    u, v = left[:, 0].conj(), right[0].conj()
    return gain, np.outer(np.append(u @ C @ resolvent, u), np.append(resolvent @ B @ v, v)).real


def cautious_hinf(family: OutputFeedback) -> Objective:
    """The norm, or more where rounding could change its sixth digit, to keep an optimiser away."""
    assert family.plant is not None
    return _LoopNorm(family, partial(_cautious_hinf, terms=np.abs(family.plant.A)))


def _cautious_hinf(
    system: System, poles: Array, discrete: bool, terms: Array
) -> tuple[float, Array]:
    (A, B, C, D), (gain, gradient) = system, _hinf(system, poles, discrete)
    pole = poles[(np.abs(poles) if discrete else poles.real).argmax()]
    nearest = np.exp(1j * np.angle(pole)) if discrete else 1j * pole.imag
    resolvent = np.linalg.inv(nearest * np.eye(len(A)) - A)
    at_pole = np.linalg.norm(abs(C @ resolvent) @ (abs(A) + terms) @ abs(resolvent @ B))
    at_peak = np.abs(gradient * np.vstack([np.hstack([A, B]), np.hstack([C, D])])).sum()
    return max(gain, EPS * float(max(at_pole, at_peak)) / _RELIABLE), gradient


def _h2(system: System, poles: Array, discrete: bool) -> tuple[float, Array]:
    A, B, C, D = system
    if D.any() and not discrete:
        return math.inf, D
    reach, sight = gramian(A, B, discrete), gramian(A.T, C.T, discrete)
    value = math.sqrt(max(np.sum((C @ reach) * C) + np.sum(D * D), 0.0))
    of_A = sight @ A @ reach if discrete else sight @ reach
    return value, np.block([[of_A, sight @ B], [C @ reach, D]]) / (value or 1.0)


def gramian(A: Array, B: Array, discrete: bool) -> Array:
    """The controllability Gramian of a stable pair, solved with the states evenly scaled."""
    scales = lapack.dgebal(A, scale=1, permute=0)[3]
    A, B, eye = A * scales / scales[:, None], B / scales[:, None], np.eye(len(A))
    if discrete:  # the bilinear map keeps the Gramian
        A, B = np.linalg.solve(A + eye, A - eye), math.sqrt(2) * np.linalg.solve(A + eye, B)
    triangle, axes = schur(A, check_finite=False)
    turned = axes.T @ B
    solution, shrink, _ = lapack.dtrsyl(triangle, triangle, -turned @ turned.T, tranb="T")
    return axes @ solution @ axes.T * (scales * scales[:, None] / shrink)
