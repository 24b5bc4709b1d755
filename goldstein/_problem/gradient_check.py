"""Compare a gradient with differences of values, without being misled by kinks."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from goldstein._checks import EPS, Array, Seed, above_zero, finite_array, whole_number
from goldstein._problem.derivatives import Function, Jac
from goldstein._problem.objective import Objective, Point


@dataclass(frozen=True)
class GradientCheck:
    """True if the gradient agreed with the values. `error` is the worst relative error, at `x`."""

    ok: bool
    error: float
    x: Array

    def __bool__(self) -> bool:
        return self.ok


def check_gradient(
    fun: Function,
    x: ArrayLike,
    args: Any = (),
    *,
    jac: Jac = None,
    radius: float = 1e-3,
    samples: int = 20,
    rtol: float = 1e-4,
    rng: Seed = None,
) -> GradientCheck:
    """Test `jac` along random directions, at random points within about `radius` of x.

    Random points are off the kinks, even if x is on one. A difference may still straddle a kink,
    so each point is tried on both sides and at several step lengths, and its best agreement counts.
    """
    centre, radius = finite_array(x, "x"), above_zero(radius, "radius")
    rtol, generator = above_zero(rtol, "rtol"), np.random.default_rng(rng)
    objective, errors = Objective(fun, jac, args, centre.shape, generator), []
    with np.errstate(all="ignore"):
        flat = objective.start(centre.ravel()).x
        widths = np.maximum(radius, 1e-7 * np.abs(flat))
        for _ in range(whole_number(samples, "samples")):
            point = objective.near(flat, widths)
            if objective.gradient(point) is not None:
                direction = widths * generator.standard_normal(len(flat))
                errors.append((_disagreement(objective, point, direction, rtol), point.x))
    if not errors:
        raise ValueError("fun or its gradient is NaN or inf all around x; try a smaller radius")
    error, where = max(errors, key=lambda pair: pair[0])
    return GradientCheck(error <= rtol, error, where.reshape(centre.shape))


def _disagreement(objective: Objective, point: Point, direction: Array, rtol: float) -> float:
    gradient, best = objective.gradient(point), math.inf
    assert gradient is not None
    rounding = 8 * EPS * (abs(point.value) + np.abs(gradient) @ np.abs(point.x))
    for length in (sign * 10.0**-power for power in range(1, 7) for sign in (1, -1)):
        other = objective.at(point.x + length * direction)
        if (far_gradient := objective.gradient(other)) is None:
            continue
        # The trapezoid rule, which is second order on a smooth piece.
        terms = (gradient + far_gradient) / 2 * (other.x - point.x)
        change = other.value - point.value
        size = max(float(np.linalg.norm(terms)), abs(change))
        # A step so short that rounding hides the change would agree with any gradient.
        if best < math.inf and 0 < size < rounding / rtol:
            break
        best = min(best, max(abs(change - terms.sum()) - rounding, 0.0) / (size or 1.0))
        if best <= rtol / 100:
            break
    return float(best)
