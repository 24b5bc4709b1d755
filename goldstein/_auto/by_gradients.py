"""Going on when values are lost in rounding: gradients alone still locate a minimiser.

Each gradient cuts a small ball, as if f were convex there. That is only a heuristic, since the
certificate that comes of it is checked like any other.
"""

import copy
import math
from dataclasses import replace

import numpy as np

import cutplane
from goldstein._auto.inner import inner_loop
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, perturbation_at
from goldstein._hull.hull import Hull
from goldstein._run.context import Context
from goldstein._run.merit import Merit

# Above this dimension a cut costs several milliseconds.
AFFORDABLE_DIM = 60
# About 1.5 cuts for each dimension and each factor e by which the ball must shrink.
_CUTS_PER_DIM = 40
# The ball is at most this many units wide.
_WIDEST = 4.0
# A value this many errors above the best one is truly higher.
_ERRORS = 16


def by_gradients(
    context: Context, centre: Point, tolerance: Tolerance
) -> tuple[Point, Hull] | None:
    """A point that values cannot tell from the centre, with a hull that reaches eps; or None."""
    evaluator, merit, dim = context.evaluator, context.merit, context.evaluator.dim
    if context.options.method == "ingd":  # MinNorm would ignore the gradients that are gathered
        context = copy.copy(context)
        context.options = replace(context.options, method="auto")
    own = merit.units.tolerance(1.0, centre.value)
    error = _value_error(evaluator, merit, centre)
    # Where f is smooth, its values place the minimiser only to the square root of their error.
    width = min(30 * math.sqrt(error / own.eps) + 1e-5, _WIDEST)
    axes = own.scaled(np.ones(dim)) * own.delta * width
    region = cutplane.CenterOfGravity(
        cutplane.Ball(np.zeros(dim), 1.0), sweeps=8, rng=evaluator.rng
    )
    ceiling, exhausted = merit(centre) + _ERRORS * error, False
    for cut in range(1, _CUTS_PER_DIM * (dim + 1) + 1):
        query = region.query()
        x = centre.x + axes * query
        point = evaluator.near(x, perturbation_at(x, tolerance, 0.0))
        if evaluator.gradient(point) is None:
            return None
        normal = x - evaluator.constraints.clip(x)
        if not normal.any():
            normal = context.hull([], point, Tolerance(0.0, 0.0)).merit_gradient(point) * axes
        try:
            region.cut(normal, float(normal @ query))
        except (ValueError, cutplane.PrecisionError):
            exhausted = True
        if merit(point) <= ceiling and (exhausted or cut % (1 + dim // 2) == 0):
            # Along a flat direction the queries never gather, so now and then sample around one.
            calls = 3 * dim + 10 if exhausted or cut % (10 * (1 + dim // 2)) == 0 else 0
            hull = inner_loop(context, point, tolerance, calls)
            if isinstance(hull, Hull) and hull.norm <= tolerance.eps:
                return point, hull
        if exhausted:
            break
    return None


def _value_error(evaluator: Evaluator, merit: Merit, point: Point) -> float:
    """The error of a value, with that which comes from the rounding of x."""
    gradient = evaluator.gradient(point)
    terms = 0.0 if gradient is None else float(np.abs(gradient) @ np.spacing(np.abs(point.x)))
    return merit.rounding(point) + 32 * terms
