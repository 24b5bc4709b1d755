"""The analytic centre and its Dikin ellipsoid, by primal-dual Newton steps.

Newton's method is affine invariant, so it handles bodies far thinner than an LP solver's
tolerance, and on dense rows it is much quicker.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from cutplane._checks import Array
from cutplane._geometry.constraints import Sphere

_MAX_STEPS = 120


def analytic_center(
    A: Array, b: Array, sphere: Sphere | None, start: Array
) -> tuple[Array, Array] | None:
    """The centre x and a matrix T with x + T (unit ball) inside the body.

    `start` need not be feasible. A result has Newton decrement below 0.1, which shows that the
    body lies within 2 (rows + 1) such balls. None means empty, flat, unbounded or just unlucky.
    """
    if sphere is None and len(b) <= len(start):
        return None
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise", under="ignore"):
            return _newton(A, b, sphere, start)
    except (FloatingPointError, np.linalg.LinAlgError):
        return None


def _newton(A: Array, b: Array, sphere: Sphere | None, x: Array) -> tuple[Array, Array] | None:
    normals, actual = _linearise(A, b, sphere, x)
    slack = actual if actual.min() > 0 else np.abs(actual) + (np.abs(actual).mean() or 1.0)
    dual = 1 / slack
    for _ in range(_MAX_STEPS):
        residual = actual - slack
        weight = np.sqrt(dual / slack)
        system = np.column_stack(
            [normals * weight[:, None], (dual * residual - 1) / slack / weight]
        )
        if sphere is not None:
            curvature = np.sqrt(dual[-1] / sphere.radius) * np.eye(len(x), len(x) + 1)
            system = np.vstack([system, curvature])
        triangle = qr(system, mode="raw", check_finite=False)[1][: len(x)]
        factor, projected = triangle[:, :-1], triangle[:, -1]
        feasible = not residual.any()
        if feasible and np.abs(dual * slack - 1).max() < 0.1 and np.linalg.norm(projected) < 0.08:
            return x, solve_triangular(factor, 0.9 * np.eye(len(x)), check_finite=False)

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
    return None


def _linearise(A: Array, b: Array, sphere: Sphere | None, x: Array) -> tuple[Array, Array]:
    """Normals and slacks at x, with the sphere as the last row."""
    if sphere is None:
        return A, b - A @ x
    outward = (x - sphere.center) / sphere.radius
    room = sphere.radius * (1 - outward @ outward) / 2
    return np.vstack([A, outward]), np.append(b - A @ x, room)


def _damped(values: Array, step: Array) -> float:
    """The longest step, at most 1, that leaves a twentieth of every value."""
    return 0.95 / max(0.95, float((-step / values).max()))
