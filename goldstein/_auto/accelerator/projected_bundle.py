"""The bundle under more bounds and rows than could each have a plane.

The model sees each gradient less what the limits that it presses on hold back, and its steps are
projected onto the feasible set.
"""

from dataclasses import replace

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.accelerator.bundle import Bundle
from goldstein._auto.accelerator.metric import Metric
from goldstein._auto.problem import Problem
from goldstein._evaluation.point import Point
from goldstein._hull.linearisation import Linearisation

# A side counts as met within this many units, for the points are perturbed off it.
_MET = 1e-9
# Further than this from the feasible set, the sides that are met need not all be met at once.
_NEAR = 1e-2


class ProjectedBundle(Bundle):
    def __init__(self, problem: Problem, centre: Point, metric: Metric, sizes: Array) -> None:
        self._problem, self._sizes = problem, sizes
        self._held, self._pushed = np.zeros((2, len(problem.constraints) + problem.dim))
        super().__init__(self._reduced(centre, True), metric, sizes)

    def propose(self) -> tuple[Array, float]:
        (step, predicted), merit = super().propose(), self._problem.merit
        depth = merit.depth(self._point)
        step = self._limits.nearest(step / self._sizes, self._held * (depth < _NEAR), self._pushed)
        return step * self._sizes, predicted + merit.weight * depth

    def learn(self, share: float, trial: Point, accepted: bool) -> None:
        super().learn(share, self._reduced(trial, accepted), accepted)

    def _reduced(self, point: Point, is_centre: bool) -> Point:
        problem, sizes, held = self._problem, self._sizes, self._held.copy()
        limits, box = Linearisation(problem, point, point, sizes), problem.constraints
        gradient = limits.reduced(point.gradient * sizes, _MET, held) / sizes
        if is_centre:
            self._point, self._limits, self._held = point, limits, held
            if len(box):
                multipliers = (held / limits.units)[: len(box)]
                problem.merit.price(multipliers, np.where(multipliers > 0, box.high, box.low))
        return replace(point, gradient=gradient)
