"""Q_k under more bounds and rows than could each have a vector.

The squared distance of the hull from the normal cone is piecewise quadratic in the weights. The
active set minimises one piece, on which a mask hides the variables that bounds hold.
"""

from typing import Any

import numpy as np

from cutplane._support.checks import Array
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.constrained import Normal
from goldstein._hull.hull import FactoredHull, Hull
from goldstein._hull.linearisation import Linearisation

# A piece is kept while its element is within this share of the true one.
_FAITHFUL = 0.3
# At most this many pieces are tried for one projection, with these lengths of step on each.
_PIECES, _STEPS = 3, (1.0, 0.5, 0.2, 0.05)
# The first projection may take this many times the work that a step is given.
_EFFORT = 8


class ProjectedHull(Hull):
    def __init__(
        self,
        constraints: Constraints,
        slopes: Array,
        weight: float,
        centre: Point,
        tolerance: Tolerance,
    ) -> None:
        super().__init__(len(centre.x), tolerance)
        self._constraints, self._centre = constraints, centre
        self._slopes, self._weight = slopes, weight
        self._multipliers = np.zeros(len(constraints) + self.dim)
        self._piece: FactoredHull | None = None

    def take(self, point: Point) -> None:
        if not len(self):
            sizes, rows = self.tolerance.scaled(np.ones(self.dim)), len(self._constraints)
            self._limits = Linearisation(self._constraints, self._centre, point, sizes)
            self._sloped = point
            self.steepest = self._weight * (self._limits.units[:rows] / self._slopes).max(initial=0)
            depth = max(self._limits.low.max(), -self._limits.high.min())
            self.is_infeasible = depth > self.tolerance.delta
        super().take(point)

    def reaches(self, eps: float) -> bool:
        # It knows nothing of the penalty, so it has no direction to offer in an infeasible ball.
        return super().reaches(eps) or self.is_infeasible

    def project(self) -> None:
        if not self._stale:
            return
        self._stale = False
        self.weights = np.append(self.weights, np.zeros(len(self) - len(self.weights)))
        if self.norm == np.inf:
            self._improves(np.eye(1, len(self))[0])
        for _ in range(_PIECES if len(self) > 1 else 0):
            piece = self._solved_piece()
            target = np.bincount(piece.sources, piece.weights, len(self))
            for step in _STEPS:
                if self._improves((1 - step) * self.weights + step * target):
                    break
            if np.linalg.norm(piece.element - self.element) <= _FAITHFUL * self.norm:
                break
            self._piece = None

    def support(self) -> tuple[list[Any], Array]:
        sources, weights = super().support()
        rows, units = len(self._constraints), self._limits.units
        for k in (used := np.flatnonzero(self._multipliers)).tolist():
            factor = np.sign(self._multipliers[k]) / units[k]
            number, point = (k, self._sloped) if k < rows else (k - rows, None)
            sources.append(Normal(number, factor, point))
        return sources, np.append(weights, np.abs(self._multipliers[used]))

    def _improves(self, weights: Array) -> bool:
        """Take these weights if their element is shorter."""
        multipliers, radius = self._multipliers.copy(), self.tolerance.delta * (1 - 1e-3)
        for _ in range(_EFFORT if self.norm == np.inf else 1):  # later ones start warm
            element = self._limits.reduced(weights @ self.vectors, radius, multipliers)
            if self._limits.is_settled:
                break
        if not (norm := float(np.linalg.norm(element))) < self.norm:
            return False
        self.weights, self.element, self.norm = weights, element, norm
        self._multipliers = multipliers
        return True

    def _solved_piece(self) -> FactoredHull:
        if self._piece is None:
            self._piece, self._taken = FactoredHull(self.dim, self.tolerance), 0
            self._shift = self._limits.pull_of_rows(self._multipliers)
            self._is_free = self._multipliers[-self.dim :] == 0
        for slot in range(self._taken, len(self)):
            self._piece.add(slot, (self._vectors[slot] + self._shift) * self._is_free)
        self._taken = len(self)
        self._piece.project()
        return self._piece

    def _make_room(self) -> None:
        super()._make_room()
        self._piece = None
