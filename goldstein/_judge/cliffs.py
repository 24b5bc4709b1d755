"""A simulator may return a huge value all over a region where it fails.

Its edge looks like a kink, to values and to gradients alike, though f may still fall along it.
"""

import math

import numpy as np

from goldstein._evaluation.point import Point
from goldstein._run.context import Context

# A cliff is this many times as high as the whole descent. With gradients this share of that is
# enough, on top of this many times what they explain.
_DESCENTS, _WITH_GRADIENTS, _UNEXPLAINED = 3.0, 0.01, 100.0


def cliff_height(context: Context, point: Point) -> float:
    """Next to the point, a greater rise is no ordinary step of rounded output."""
    first = context.record.history[0].fun - context.problem.objective.offset
    return max(_DESCENTS * abs(first - point.value), abs(point.value)) or math.inf


def spans_a_cliff(context: Context, point: Point, samples: list[Point]) -> bool:
    steepest = max((each.steepness for each in samples), default=0.0)
    top = point.value + _WITH_GRADIENTS * cliff_height(context, point)
    return any(
        each.value > top + _UNEXPLAINED * steepest * np.linalg.norm(each.x - point.x)
        for each in samples
    )
