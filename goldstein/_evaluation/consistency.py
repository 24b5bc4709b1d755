"""Compare a gradient with differences of values, without being misled by kinks."""

import math

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point

_SINGLE_EPS = 2.0**-23
# Against that noise, steps are at least this share of x.
_SINGLE_STEP = 1e-3
# A run's gradient is wrong if it is off by this share at most of a few points this many units away.
_WRONG, _POINTS, _RADIUS = 1e-2, 3, 1e-3


def is_gradient_wrong(evaluator: Evaluator, x: Array, sizes: Array) -> bool:
    errors = (error_near(evaluator, x, _RADIUS * sizes, _WRONG) for _ in range(_POINTS))
    return sum(error is not None and error[0] > _WRONG for error in errors) > _POINTS / 2


def error_near(
    evaluator: Evaluator, x: Array, widths: Array, rtol: float
) -> tuple[float, Array] | None:
    """The gradient's relative error at a random point of a box, and that point; or None."""
    point = evaluator.near(x, widths)
    if evaluator.gradient(point) is None:
        return None
    direction = widths * evaluator.rng.standard_normal(len(x))
    error = _disagreement(evaluator, point, direction, rtol, 0.0)
    if error > rtol and (noise := _single_precision_error(evaluator, point)):
        longer = direction * np.maximum(1, _SINGLE_STEP * np.abs(x) / widths)
        error = _disagreement(evaluator, point, 10 * longer, rtol, noise)
    return error, point.x


def _terms(point: Point) -> float:
    """The size of the terms in a value, which sets its rounding error."""
    return abs(point.value) + float(np.abs(point.gradient) @ np.abs(point.x))


def _single_precision_error(evaluator: Evaluator, point: Point) -> float:
    """Of a value, if values are seen to be noisy; and else 0. No more noise is allowed for."""
    if not (noise := evaluator.measure_noise(point)):
        return 0.0
    return max(_SINGLE_EPS * _terms(point), min(4 * noise, 1e-6 * _terms(point)))


def _disagreement(
    evaluator: Evaluator, point: Point, direction: Array, rtol: float, noise: float
) -> float:
    gradient, best = point.gradient, math.inf
    rounding = 8 * (EPS * _terms(point) + noise)
    for length in (sign * 10.0**-power for power in range(1, 7) for sign in (1, -1)):
        other = evaluator.at(point.x + length * direction)
        if (far_gradient := evaluator.gradient(other)) is None:
            continue
        # The trapezoid rule, which is second order on a smooth piece.
        terms = (gradient + far_gradient) / 2 * (other.x - point.x)
        change = other.value - point.value
        size = max(float(np.linalg.norm(terms)), abs(change))
        # A step so short that rounding hides the change would agree with any gradient.
        if best < math.inf and 0 < size < (100 * rounding if noise else rounding / rtol):
            break
        best = min(best, max(abs(change - terms.sum()) - rounding, 0.0) / (size or 1.0))
        if best <= rtol / 100:
            break
    return float(best)
