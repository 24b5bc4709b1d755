"""The paper's hull with units and a limit on memory, and a quicker way to project on it."""

from typing import Any

import numpy as np

from cutplane._support.checks import Array
from goldstein import _paper as paper
from goldstein._evaluation.point import STORE_FLOATS, Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull import active_set
from goldstein._hull.factors import NONLINEAR, OBJECTIVE, VACANT, ActiveSet
from goldstein._paper.projection import Solver, thinned
from goldstein._paper.vectors import norm
from goldstein._status import Status, Stop

# Any gradient that answers the oracle gains far more than this share, so none is passed over.
_SLACK = 0.1
# On a face of this many vectors, a pivot costs more than many calls of a cheap function.
COSTLY_FACE = 300


class Hull(paper.Hull):
    """Its vectors are in the units of `tolerance`, and its sources are whole `Point`s."""

    is_infeasible = False  # whether the whole ball is infeasible, so that the penalty is always on

    def __init__(self, dim: int, tolerance: Tolerance, solver: Solver | None = None) -> None:
        super().__init__(dim, solver)
        self.tolerance, self.vectors_added = tolerance, 0
        self._capacity = max(4, min(2 * dim + 64, STORE_FLOATS // dim))

    @property
    def face_size(self) -> int:
        """How many vectors have weight."""
        return int(np.count_nonzero(self.weights))

    def merit_gradient(self, point: Point) -> Array:
        """The gradient of the function being lowered, in the hull's units."""
        return self.tolerance.scaled(point.gradient)

    def take(self, point: Point) -> None:
        """Add what a point reveals."""
        self.add(point, self.tolerance.scaled(point.gradient))

    def add(self, source: Any, vector: Array) -> int:
        self.vectors_added += 1
        return super().add(source, vector)

    def is_kkt(self) -> bool:
        """Whether its multipliers may enter a certificate."""
        return not self.is_infeasible

    def _free_slot(self) -> int:
        if len(self) >= self._capacity:
            self._make_room()
        return super()._free_slot()

    def _make_room(self) -> None:
        # Departure 18: the paper keeps every gradient, but memory is limited.
        self._drop_idle()
        if len(self) > 0.95 * self._capacity:
            raise Stop(Status.MEMORY_LIMIT)


class SegmentHull(Hull, paper.SegmentHull):
    """For MinNorm."""


class FactoredHull(Hull):
    """Projected by the active-set solver, at O(k d) for each gradient that enters or leaves."""

    # On a costly face, a new gradient brings in this many. A fresh answer gains more than the rest.
    ENTRIES = 2

    def __init__(self, dim: int, tolerance: Tolerance) -> None:
        super().__init__(dim, tolerance)
        self.qp, self._added = ActiveSet.empty(0, dim), 0

    def add(self, source: Any, vector: Array, group: int = OBJECTIVE) -> int:
        slot = super().add(source, vector)
        self.qp.groups[slot], self._added = group, self._added + 1
        self.qp.promising[slot] = True
        if group == OBJECTIVE and self.qp.bases[group] < 0:
            self.qp.open_group(group, slot, 1.0)
        return slot

    def project(self) -> None:
        if self._stale:
            entries, self._added = self.ENTRIES * max(self._added, 1), 0
            enough = self.tolerance.eps / 4
            active_set.solve(self.qp, len(self), _SLACK, enough, entries, COSTLY_FACE)
            self.weights, self.element = self.qp.weights[: len(self)], self.qp.element
            self.norm, self._stale = norm(self.element), False

    def _fewest_weights(self) -> Array:
        # Once the element is all rounding error, the solver may stop with a dependent vector in.
        weights = self.weights.copy()
        used = (weights > 0) & (self.qp.groups[: len(self)] == OBJECTIVE)
        weights[used] = thinned(self.vectors[used], weights[used])
        return weights

    def _free_slot(self) -> int:
        if len(self) < self._capacity:
            return super()._free_slot()
        self.project()
        groups, lengths = self.qp.groups[: len(self)], self._lengths[: len(self)]
        # Linear normals are added only once, and the zero vector makes its group's total a cap.
        may_go = (groups == OBJECTIVE) | ((groups == NONLINEAR) & (lengths > 0))
        idle = np.flatnonzero((self.weights == 0) & may_go)
        if len(idle) < 0.05 * self._capacity:
            raise Stop(Status.MEMORY_LIMIT)
        slot = int(idle[(self._vectors[idle[:64]] @ self.element).argmax()])
        self.qp.groups[slot] = VACANT
        return slot

    def _enlarge(self, slots: int) -> None:
        self.qp = self.qp.enlarged(min(slots, self._capacity))
        self._vectors, self._lengths = self.qp.vectors, np.resize(self._lengths, slots)
