"""Compare a gradient with differences of values, without being misled by kinks."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutplane._support.checks import (
    EPS,
    Array,
    Seed,
    finite_array,
    positive,
    whole_number,
)
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.problem import stated_problem
from goldstein._solvers.naming import takes_names

_SINGLE_EPS = 2.0**-23
# Against that noise, steps are at least this share of x.
_SINGLE_STEP = 1e-3


@dataclass(frozen=True)
class GradientCheck:
    """True if the gradient agreed with the values. `error` is the worst relative error, at `x`."""

    ok: bool
    error: float
    x: Array

    def __bool__(self) -> bool:
        return self.ok


@takes_names()
def check_gradient(
    fun: Function,
    x: Any,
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
    Noise in the values is allowed for, up to that of single precision.

    Parameters
    ----------
    fun, args, jac
        As in `minimize`.
    x : array_like, dict or pandas.Series
        Where to test.
    radius : float
        How far from x the points lie.
    samples : int
        The number of points.
    rtol : float
        The relative error that passes.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    GradientCheck
        ``ok``, which is also its truth value; the worst relative ``error``; and the ``x`` where
        that was.

    Examples
    --------
    >>> import numpy as np, goldstein
    >>> bool(goldstein.check_gradient(lambda x: abs(x[0]), [0], jac=np.sign, rng=0))
    True
    """
    centre, radius = finite_array(x, "x"), positive(radius, "radius")
    rtol, generator = positive(rtol, "rtol"), np.random.default_rng(rng)
    problem = stated_problem(fun, jac, args, centre, Budget())
    evaluator, errors = Evaluator(problem, centre, generator), []
    if evaluator.is_differenced:
        raise ValueError(f"jac={jac!r} is not a gradient, so there is nothing to check")
    with np.errstate(all="ignore"):
        flat = evaluator.start()[0].x
        widths = np.maximum(radius, 1e-7 * np.abs(flat))
        for _ in range(whole_number(samples, "samples")):
            point = evaluator.near(flat, widths)
            if evaluator.gradient(point) is not None:
                direction = widths * generator.standard_normal(len(flat))
                error = _disagreement(evaluator, point, direction, rtol, 0.0)
                if error > rtol and (noise := _noise(evaluator, point, widths)):
                    longer = direction * np.maximum(1, _SINGLE_STEP * np.abs(flat) / widths)
                    error = _disagreement(evaluator, point, 10 * longer, rtol, noise)
                errors.append((error, point.x))
    if not errors:
        raise ValueError("fun or its gradient is NaN or inf all around x; try a smaller radius")
    error, where = max(errors, key=lambda pair: pair[0])
    return GradientCheck(error <= rtol, error, where.reshape(centre.shape))


def _terms(point: Point) -> float:
    """The size of the terms in a value, which sets its rounding error."""
    return abs(point.value) + float(np.abs(point.gradient) @ np.abs(point.x))


def _noise(evaluator: Evaluator, point: Point, widths: Array) -> float:
    """The error of single precision, if steps far too short to meet a kink show such noise."""
    jumps = []
    for _ in range(5):
        step = 1e-5 * widths * evaluator.rng.standard_normal(len(widths))
        ahead, behind = (evaluator.at(point.x + side * step).value for side in (1, -1))
        is_stuck = point.value in (ahead, behind)
        bend = abs(point.gradient @ step) if is_stuck else abs(ahead + behind - 2 * point.value)
        jumps.append(bend)
    is_noisy = np.median(jumps) > 1e3 * EPS * _terms(point)
    return max(_SINGLE_EPS * _terms(point), min(max(jumps), 1e-6 * _terms(point))) * is_noisy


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
