"""Newton steps along hundreds of kinks, where a hull is too slow or too rough to show a descent.

They may go uphill, off the kinks, which the usual steps then find again.
"""

import math

import numpy as np

from goldstein._checks import Array
from goldstein._descent.rules import in_ball
from goldstein._hull.hull import COSTLY_FACE, Hull
from goldstein._problem.objective import STORE_FLOATS, Objective, Point
from goldstein._problem.units import Tolerance

# The curvature is read this many times delta ahead, at the first that passes the minimum.
_LOOKS_AHEAD = (3e2, 3e3, 3e4)
# The kinks are found from this many gradients a dimension, this many times delta away.
_PROBES, _PROBE_RADIUS = 1.25, 30.0
# Gradients that vary by less than this share of their largest jumps are taken to be continuous.
_SMOOTH = 1e-5
# Probed steps go on while each leaves this share of the slope, and it is this many times eps.
_STEPS, _GAIN, _WORTH_PROBING = 4, 0.5, 30.0


def by_the_hull(objective: Objective, hull: Hull, centre: Point) -> Point | None:
    """The element of a hull that has stalled on a full face is the gradient along the kinks."""
    if objective.constrained or np.count_nonzero(hull.weights) <= COSTLY_FACE:
        return None
    step = _newton_step(objective, centre.x, hull.element, hull.tolerance)
    return None if step is None else _sloped(objective, centre.x + hull.tolerance.scaled(step))


def can_probe(objective: Objective) -> bool:
    fits = objective.dim > COSTLY_FACE and _PROBES * objective.dim**2 <= STORE_FLOATS
    return fits and not (objective.constrained or objective.differenced)


def by_probes(objective: Objective, centre: Point, tolerance: Tolerance) -> Point | None:
    """A point where the gradient along the kinks is much shorter, without a hull; or None."""
    x, slope = centre.x, _slope_along(objective, centre.x, tolerance)
    if np.linalg.norm(slope) <= _WORTH_PROBING * tolerance.eps:
        return None
    if (step := _newton_step(objective, x, slope, tolerance)) is None:
        return None
    for _ in range(_STEPS):
        ahead = x + tolerance.scaled(step)
        before, slope = slope, _slope_along(objective, ahead, tolerance)
        if not 0 < (norm := np.linalg.norm(slope)) < _GAIN * np.linalg.norm(before):
            break
        # The secant has the curvature of the kinks themselves, which one piece does not show.
        x, step = ahead, -slope * (step @ step) / (step @ (slope - before))
        if norm <= _WORTH_PROBING * tolerance.eps:
            x = x + tolerance.scaled(step)
            break
    return None if x is centre.x else _sloped(objective, x)


def _slope_along(objective: Objective, x: Array, tolerance: Tolerance) -> Array:
    """The mean gradient around x, less its part in the directions in which the gradients jump."""
    gradients = np.empty((int(_PROBES * objective.dim), objective.dim))
    for row in gradients:
        offset = in_ball(_PROBE_RADIUS * tolerance.delta, objective.dim, objective.rng)
        if (point := _sloped(objective, x + tolerance.scaled(offset))) is None:
            return 0 * x
        row[:] = tolerance.scaled(point.gradient)
    mean = gradients.mean(axis=0)
    gradients -= mean
    gradients /= np.abs(gradients).max() or 1.0
    spreads, axes = np.linalg.eigh(gradients.T @ gradients)
    smooth = axes[:, spreads <= _SMOOTH**2 * spreads[-1]]
    return smooth @ (mean @ smooth)


def _newton_step(
    objective: Objective, x: Array, slope: Array, tolerance: Tolerance
) -> Array | None:
    norm = math.sqrt(slope @ slope)
    ray = -tolerance.scaled(slope / norm)
    for far in np.multiply(_LOOKS_AHEAD, tolerance.delta):
        # Two points of one ray are on the same side of every kink, so they show the curvature.
        near, beyond = (_sloped(objective, x + k * far * ray) for k in (1, 2))
        if near and beyond and (bend := (beyond.gradient - near.gradient) @ ray) > norm:
            return -far / bend * slope
    return None


def _sloped(objective: Objective, x: Array) -> Point | None:
    point = objective.at(x)
    return None if objective.gradient(point) is None else point
