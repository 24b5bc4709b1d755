"""The bundle under more bounds and rows than could each have a plane.

The model sees each gradient less what the limits that it presses on hold back, and its steps are
projected onto the feasible set.
"""

from dataclasses import replace

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.accelerator.bundle import Bundle
from goldstein._auto.accelerator.metric import Metric
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.point import Point
from goldstein._hull.linearisation import Linearisation
from goldstein._run.penalty import Multipliers, Penalty
from goldstein._run.settings import Settings

# A side counts as met within this many units, for the points are perturbed off it.
_MET = 1e-9
# Further than this from the feasible set, the sides that are met need not all be met at once.
_NEAR = 1e-2


class ProjectedBundle(Bundle):
    def __init__(
        self,
        constraints: Constraints,
        penalty: Penalty,
        centre: Point,
        metric: Metric,
        sizes: Array,
        settings: Settings,
    ) -> None:
        """It reads the penalty, and never changes it."""
        self._constraints, self._penalty, self._sizes = constraints, penalty, sizes
        self._held, self._pushed = np.zeros((2, len(constraints) + len(sizes)))
        self._has_moved = True
        super().__init__(self._reduced(centre, is_centre=True), metric, sizes, settings)

    def solve(self) -> Multipliers | None:
        super().solve()
        constraints, has_moved, self._has_moved = self._constraints, self._has_moved, False
        if not (has_moved and len(constraints)):
            return None
        values = (self._held / self._limits.units)[: len(constraints)]
        total = float(np.abs(values) @ self._penalty.slopes)
        return Multipliers(total, values, np.where(values > 0, constraints.high, constraints.low))

    def propose(self) -> tuple[Array, float]:
        step, predicted = super().propose()
        depth = self._penalty.depth(self._point)
        step = self._limits.nearest(step / self._sizes, self._held * (depth < _NEAR), self._pushed)
        return step * self._sizes, predicted + self._penalty.weight * depth

    def learn(self, share: float, trial: Point, accepted: bool) -> None:
        super().learn(share, self._reduced(trial, accepted), accepted)

    def _reduced(self, point: Point, is_centre: bool) -> Point:
        limits = Linearisation(self._constraints, point, point, self._sizes)
        held = self._held.copy()
        gradient = limits.reduced(point.gradient * self._sizes, _MET, held) / self._sizes
        if is_centre:
            self._point, self._limits, self._held, self._has_moved = point, limits, held, True
        return replace(point, gradient=gradient)
