"""Return from a trial point to the kinks that it has just left."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.accelerator.cluster import ClusterModel, Planes
from goldstein._evaluation.point import Point
from goldstein._run.merit import Merit

# A correction ends once its model sees under this share of the step's predicted gain left.
_LEFT = 0.05
# Its steps aim to fall this many times as far as is needed, so as to see the kink's other side.
_OVERSHOOT = 3.0
# A step that gains this share of its prediction has met no kink, and the next is longer.
_UNHINDERED, _GROWTH = 0.7, 4.0
# A slope this many times the one along the kink is taken for the side of a further kink.
_ACROSS = 3.0
# The search for that kink ends at this share of the length of the step.
_FARTHEST = 0.25
# A correction is repeated until its points are near enough to give the slope to this share.
_SLOPE_ERROR, _REPEATS = 0.2, 2
# Near the minimum, the slope is expected to shrink to this share in one step.
_SHRINKAGE = 0.1
# A step that loses this many times its predicted gain is not corrected again.
_HOPELESS = 5.0
# One pass makes at most this many calls for each variable, and as many more.
_CALLS_A_VARIABLE = 4


class Expectation(NamedTuple):
    """What is expected of the step that is to be corrected."""

    value: float  # of the merit, back on the kinks
    gain: float
    length: float
    curvature: float  # of the pieces, at most

    @property
    def slope(self) -> float:
        return self.gain / self.length


class Landing(NamedTuple):
    """Where a correction has ended, with the points about it and the gradient along the kinks."""

    centre: Point
    points: list[Point]
    slope: Array
    steepness: float  # of the pieces themselves


class Corrector:
    """`move` takes a point, a step and the gain hoped for. It gives None where f has failed."""

    def __init__(
        self, model: ClusterModel, merit: Merit, move: Callable[[Point, Array, float], Point | None]
    ) -> None:
        self._model, self._merit, self._move = model, merit, move

    def land(self, trial: Point, expected: Expectation, steepness: float) -> Landing:
        """Points that are far apart give a poor gradient along the kinks, so it may be repeated."""
        left = _LEFT * expected.gain
        centre, points, active = self._descend(trial, expected, left, steepness)
        for _ in range(_REPEATS):
            value = self._merit(centre)
            is_hopeless = value > expected.value + _HOPELESS * expected.gain
            if is_hopeless or self._gives_the_slope(active, expected):
                break
            nearer = expected._replace(value=value - left)
            centre, points, active = self._descend(centre, nearer, 0.6 * left, steepness)
        steepness = float(np.mean([self._model.steepness(point) for point in points]))
        return Landing(centre, points, self._model.slope_along(active), steepness)

    def _gives_the_slope(self, active: Planes, expected: Expectation) -> bool:
        slope = float(np.linalg.norm(self._model.slope_along(active)))
        slope = min(max(slope, _SHRINKAGE * expected.slope), expected.slope)
        width = float(np.linalg.norm(active.offsets, axis=1).max())
        return expected.curvature * width < _SLOPE_ERROR * slope

    def _descend(
        self, start: Point, expected: Expectation, left: float, steepness: float
    ) -> tuple[Point, list[Point], Planes]:
        """A proximal bundle method so stiff that it only goes back to the kinks.

        It begins with no planes, since those of an earlier step are off by the kinks' curvature.
        """
        steepness = max(steepness, self._model.steepness(start), expected.slope)
        fall = _OVERSHOOT * max(self._merit(start) - expected.value, left)
        centre, points, seeks_a_further_kink = start, [start], False
        while True:
            planes = self._model.planes(points, centre, 10 * max(fall / steepness, expected.length))
            step, gain, active, _ = self._model.minimised(planes, math.sqrt(fall) / steepness)
            if len(points) > _CALLS_A_VARIABLE * (len(step) + 1):
                break
            if not gain > left:
                # A shallow kink beside a steep one shows only in a softer model.
                slope = float(np.linalg.norm(step)) * steepness / fall * steepness
                if not _ACROSS * expected.slope < slope < 0.9 * steepness:
                    break
                steepness, fall, seeks_a_further_kink = slope, _OVERSHOOT * left, True
                continue
            point = self._move(centre, step, gain)
            if point is None or point in points:
                break
            points.append(point)
            is_unhindered = self._merit(point) < self._merit(centre) - _UNHINDERED * gain
            centre = min(centre, point, key=self._merit)
            if is_unhindered:
                fall *= _GROWTH
                if seeks_a_further_kink and fall / steepness > _FARTHEST * expected.length:
                    break
        return centre, points, active
