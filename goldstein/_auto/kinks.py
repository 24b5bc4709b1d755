"""Newton steps along hundreds of kinks, where a hull is too slow or too rough to show a descent.

They may go uphill, off the kinks, which the usual steps then find again.
"""

import math

import numpy as np

from cutplane._support.checks import Array
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import STORE_FLOATS, Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.hull import COSTLY_FACE, Hull
from goldstein._paper import in_ball

# The curvature is read this many times delta ahead, at the first that passes the minimum.
_LOOKS_AHEAD = (3e2, 3e3, 3e4)
# The kinks are found from this many gradients a dimension, this many times delta away.
_PROBES, _PROBE_RADIUS = 1.25, 30.0
# Gradients that vary by less than this share of their largest jumps are taken to be continuous.
_SMOOTH = 1e-5
# Probed steps go on while each leaves this share of the slope, and it is this many times eps.
_STEPS, _GAIN, _WORTH_PROBING = 4, 0.5, 30.0


def by_the_hull(evaluator: Evaluator, hull: Hull, centre: Point) -> Point | None:
    """The element of a hull that has stalled on a full face is the gradient along the kinks."""
    if evaluator.is_constrained or hull.face_size <= COSTLY_FACE:
        return None
    step = _newton_step(evaluator, centre.x, hull.element, hull.tolerance)
    return None if step is None else _sloped(evaluator, centre.x + hull.tolerance.scaled(step))


def can_probe(evaluator: Evaluator) -> bool:
    fits = evaluator.dim > COSTLY_FACE and _PROBES * evaluator.dim**2 <= STORE_FLOATS
    return fits and not (evaluator.is_constrained or evaluator.is_differenced)


def by_probes(evaluator: Evaluator, centre: Point, tolerance: Tolerance) -> Point | None:
    """A point where the gradient along the kinks is much shorter, without a hull; or None."""
    x, slope = centre.x, _slope_along(evaluator, centre.x, tolerance)
    if np.linalg.norm(slope) <= _WORTH_PROBING * tolerance.eps:
        return None
    if (step := _newton_step(evaluator, x, slope, tolerance)) is None:
        return None
    for _ in range(_STEPS):
        ahead = x + tolerance.scaled(step)
        before, slope = slope, _slope_along(evaluator, ahead, tolerance)
        if not 0 < (norm := np.linalg.norm(slope)) < _GAIN * np.linalg.norm(before):
            break
        # The secant has the curvature of the kinks themselves, which one piece does not show.
        x, step = ahead, -slope * (step @ step) / (step @ (slope - before))
        if norm <= _WORTH_PROBING * tolerance.eps:
            x = x + tolerance.scaled(step)
            break
    return None if x is centre.x else _sloped(evaluator, x)


def _slope_along(evaluator: Evaluator, x: Array, tolerance: Tolerance) -> Array:
    """The mean gradient around x, less its part in the directions in which the gradients jump."""
    gradients = np.empty((int(_PROBES * evaluator.dim), evaluator.dim))
    for row in gradients:
        offset = in_ball(_PROBE_RADIUS * tolerance.delta, evaluator.dim, evaluator.rng)
        if (point := _sloped(evaluator, x + tolerance.scaled(offset))) is None:
            return 0 * x
        row[:] = tolerance.scaled(point.gradient)
    mean = gradients.mean(axis=0)
    gradients -= mean
    gradients /= np.abs(gradients).max() or 1.0
    spreads, axes = np.linalg.eigh(gradients.T @ gradients)
    smooth = axes[:, spreads <= _SMOOTH**2 * spreads[-1]]
    return smooth @ (mean @ smooth)


def _newton_step(
    evaluator: Evaluator, x: Array, slope: Array, tolerance: Tolerance
) -> Array | None:
    norm = math.sqrt(slope @ slope)
    ray = -tolerance.scaled(slope / norm)
    for far in np.multiply(_LOOKS_AHEAD, tolerance.delta):
        # Two points of one ray are on the same side of every kink, so they show the curvature.
        near, beyond = (_sloped(evaluator, x + k * far * ray) for k in (1, 2))
        if near and beyond and (bend := (beyond.gradient - near.gradient) @ ray) > norm:
            return -far / bend * slope
    return None


def _sloped(evaluator: Evaluator, x: Array) -> Point | None:
    point = evaluator.at(x)
    return None if evaluator.gradient(point) is None else point
