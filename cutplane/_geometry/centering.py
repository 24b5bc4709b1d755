"""The analytic centre and its Dikin ellipsoid, by primal-dual Newton steps.

Newton's method is affine invariant, so it handles bodies far thinner than an LP solver's
tolerance, and on dense rows it is much quicker.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from cutplane._geometry.constraints import Sphere
from cutplane._support.checks import Array
from cutplane._support.progress import SILENT, Progress

_MAX_STEPS = 150


class Centre(NamedTuple):
    """x + shape (unit ball) is inside the body, if any point inside was found at all."""

    x: Array
    shape: Array
    converged: bool


class Potential(NamedTuple):
    """|root x - shift|^2 / 2 + slope . x, to be added to the barrier."""

    root: Array
    shift: Array
    slope: Array


def analytic_center(
    A: Array,
    b: Array,
    sphere: Sphere | None,
    start: Array,
    advance: Progress = SILENT,
    potential: Potential | None = None,
) -> Centre:
    """`start` need not be feasible.

    On convergence the Newton decrement is below 0.1, which shows that the body lies within
    2 (rows + 1) such balls. Otherwise the body is empty, flat, unbounded or just unlucky.
    """
    x, factor, converged = start, None, not len(start)
    if converged or (sphere is None and potential is None and len(b) <= len(start)):
        return Centre(x, np.zeros((len(x), len(x))), converged)
    shape = np.zeros((len(x), len(x)))
    with np.errstate(over="raise", divide="raise", invalid="raise", under="ignore"):
        with suppress(FloatingPointError, np.linalg.LinAlgError):
            for found in _newton(A, b, sphere, start, potential):
                x, factor, converged = found
                advance(1)
        if factor is not None and factor.diagonal().all():
            shape = solve_triangular(factor, 0.9 * np.eye(len(x)), check_finite=False)
    return Centre(x, np.nan_to_num(shape, posinf=0.0, neginf=0.0), converged)


def _newton(
    A: Array, b: Array, sphere: Sphere | None, x: Array, potential: Potential | None
) -> Iterator[tuple[Array, Array, bool]]:
    """Each feasible iterate, the root of its Hessian, and whether it is central."""
    normals, actual = _linearise(A, b, sphere, x)
    slack = actual if np.all(actual > 0) else np.abs(actual) + (-actual.min() or 1.0)
    dual = 1 / slack
    for _ in range(_MAX_STEPS):
        residual = actual - slack
        weight = np.sqrt(dual) / np.sqrt(slack)
        system = np.column_stack(
            [normals * weight[:, None], (dual * residual - 1) / slack / weight]
        )
        if sphere is not None:
            curvature = np.sqrt(dual[-1] / sphere.radius) * np.eye(len(x), len(x) + 1)
            system = np.vstack([system, curvature])
        if potential is not None:
            misfit = potential.shift - potential.root @ x
            system = np.vstack([system, np.column_stack([potential.root, misfit])])
        triangle = qr(system, mode="raw", check_finite=False)[1][: len(x)]
        factor, projected = triangle[:, :-1], triangle[:, -1]
        if potential is not None:
            projected -= solve_triangular(factor, potential.slope, trans="T", check_finite=False)
        feasible = not residual.any()
        if feasible:
            central = (
                np.abs(dual * slack - 1).max(initial=0.0) < 0.1 and np.linalg.norm(projected) < 0.08
            )
            yield x, factor, bool(central)
            if central:
                return

        step = solve_triangular(factor, projected, check_finite=False)
        slack_step = residual - normals @ step
        dual_step = (1 - dual * slack_step) / slack - dual
        length = _damped(slack, slack_step)
        if feasible and sphere is not None and step.any():
            # The sphere's curvature may use up only half of the slack that the step leaves.
            while (length**2 * (step @ step)) / sphere.radius > slack[-1] + length * slack_step[-1]:
                length /= 2
        x = x + length * step
        dual = dual + _damped(dual, dual_step) * dual_step
        normals, actual = _linearise(A, b, sphere, x)
        slack = slack + length * slack_step
        if np.all(actual > (0 if feasible else 0.1 * slack)):
            slack = actual


def _linearise(A: Array, b: Array, sphere: Sphere | None, x: Array) -> tuple[Array, Array]:
    """Normals and slacks at x, with the sphere as the last row."""
    if sphere is None:
        return A, b - A @ x
    outward = (x - sphere.center) / sphere.radius
    room = sphere.radius * (1 - outward @ outward) / 2
    return np.vstack([A, outward]), np.append(b - A @ x, room)


def _damped(values: Array, step: Array) -> float:
    """The longest step, at most 1, that leaves a twentieth of every value."""
    return 0.95 / max(0.95, float((-step / values).max(initial=0.0)))
