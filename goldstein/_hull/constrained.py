"""Q_k with constraints: the hull of the gradients of f, plus capped cones of normals."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from cutplane._support.checks import Array
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.point import STORE_FLOATS, Point
from goldstein._evaluation.tolerance import Tolerance, multiplier_cap
from goldstein._hull import factors
from goldstein._hull.active_set import UNLIMITED
from goldstein._hull.factors import LINEAR, NONLINEAR
from goldstein._hull.hull import FactoredHull

# Constant normals cannot cancel by accident, so their cap only keeps rounding error out.
LINEAR_CAP = 1e7
# Normals whose angle is within this of a half turn are one equality, stated twice; unless they
# form a wedge whose multipliers a certificate allows.
_OPPOSED = 1e-3


class Normal(NamedTuple):
    """`factor` times the gradient at `point` of a row; or, with no point, of a variable."""

    number: int
    factor: float
    point: Point | None


class ConstrainedHull(FactoredHull):
    """It holds every gradient of the penalised function that has been seen in the ball.

    Where the whole ball is infeasible the penalty cannot be switched off.
    """

    ENTRIES = UNLIMITED  # a known normal is not met again by sampling

    def __init__(
        self,
        constraints: Constraints,
        slopes: Array,
        weight: float,
        centre: Point,
        tolerance: Tolerance,
    ) -> None:
        """The penalty is `weight` times the largest violation of a row, over its slope."""
        super().__init__(len(centre.x), tolerance)
        self._constraints, self._centre = constraints, centre
        self._slopes, self._weight = slopes, weight
        room = 2 * (self._capacity + self.dim + len(self._constraints))
        self._capacity = max(self._capacity, min(room, STORE_FLOATS // self.dim))
        self._known: dict[tuple[int, float], list[Array]] = defaultdict(list)
        self._floor, self.is_infeasible = 0.0, False

    def take(self, point: Point) -> None:
        is_first = not len(self)
        super().take(point)
        normals = self.tolerance.scaled(point.jacobian) / self._slopes[:, None]
        reach = self.tolerance.delta * (1 - 1e-6) * np.linalg.norm(normals, axis=1)
        if is_first:
            self._open(point, normals, reach)
        for sign, depths in self._depths():
            near = (depths + reach > self._floor) & (self.is_infeasible | ~self._constraints.linear)
            for row in np.flatnonzero(near).tolist():
                self._add_if_new(Normal(row, sign / self._slopes[row], point), sign * normals[row])

    def merit_gradient(self, point: Point) -> Array:
        gradient = super().merit_gradient(point)
        if point.violation == 0:
            return gradient
        row = (point.excess / self._slopes).argmax()
        sign = 1.0 if point.rows[row] > self._constraints.high[row] else -1.0
        normal = self.tolerance.scaled(point.jacobian[row]) / self._slopes[row]
        return gradient + self._weight * sign * normal

    def least(self, direction: Array) -> Array:
        slopes, groups = self.vectors @ direction, self.qp.groups[: len(self)]
        lowest = [np.where(groups == group, slopes, np.inf).argmin() for group in range(3)]
        return self.qp.totals @ self.vectors[lowest]

    def reaches(self, eps: float) -> bool:
        # In an infeasible ball, it is the violation that is stationary or not.
        return super().reaches(max(eps, 1e-6 * self.steepest) if self.is_infeasible else eps)

    def is_kkt(self) -> bool:
        """Give each equality one sign, however it was stated. False in an infeasible ball."""
        while not self.is_infeasible and (loser := self._opposed()) is not None:
            for slot, source in enumerate(self.sources):
                is_loser = isinstance(source, Normal) and _side(source) == loser
                if is_loser and self.qp.groups[slot] == NONLINEAR:
                    self._drop(slot)
        return not self.is_infeasible

    def _drop(self, slot: int) -> None:
        qp = self.qp
        if qp.weights[slot] >= qp.totals[NONLINEAR] * (1 - 1e-12):
            qp.open_group(NONLINEAR, self._slack, qp.totals[NONLINEAR])
            qp.weights[slot] = 0.0
        factors.vacate(qp, slot)
        self._stale = True

    def _opposed(self) -> tuple[int, bool] | None:
        """The lighter of two sides in use that face each other."""
        self.project()
        used = (self.weights > 0) & (self.qp.groups[: len(self)] == NONLINEAR)
        slots = [slot for slot in np.flatnonzero(used) if self._lengths[slot] > 0]
        sides = [_side(self.sources[slot]) for slot in slots]
        loads = defaultdict[tuple, float](float)
        for slot, side in zip(slots, sides, strict=True):
            loads[side] += self.weights[slot] * self._lengths[slot]
        directions = self.vectors[slots] / self._lengths[slots, None]
        rows = np.array([row for row, _ in sides])
        angle = min(_OPPOSED, 1 / multiplier_cap(self.tolerance.delta))
        facing = (directions @ directions.T < angle**2 / 2 - 1) | (rows == rows[:, None])
        for a, b in zip(*np.nonzero(facing), strict=True):
            if sides[a] != sides[b]:
                return min(sides[a], sides[b], key=loads.__getitem__)
        return None

    def _depths(self) -> list[tuple[float, Array]]:
        """How far the centre is beyond each row's upper limit, and beyond its lower one."""
        rows = np.empty(0) if self._centre.rows is None else self._centre.rows
        high, low = self._constraints.high, self._constraints.low
        return [(1.0, (rows - high) / self._slopes), (-1.0, (low - rows) / self._slopes)]

    def _open(self, point: Point, normals: Array, reach: Array) -> None:
        """Start the groups, and add the normals of the bounds and linear rows that are near."""
        constraints, x, zero = self._constraints, self._centre.x, np.zeros(self.dim)
        self._floor = max((depths - reach).max(initial=0.0) for _, depths in self._depths())
        self.is_infeasible = self._floor > 0
        pulls = self._weight * np.linalg.norm(normals, axis=1)
        pull = self.steepest + pulls[self.is_infeasible | ~constraints.linear].max(initial=0.0)
        if not self.is_infeasible:
            self._slack = self.add(None, zero, NONLINEAR)
            self.qp.open_group(NONLINEAR, self._slack, self._weight)
        slot = self.add(None, zero, LINEAR)
        self.qp.open_group(LINEAR, slot, LINEAR_CAP * (pull + self.tolerance.eps))
        for sign, depths in self._depths():
            near = (depths + reach > 0) & (reach > 0) & constraints.linear
            for row in np.flatnonzero(near).tolist():
                factor = sign / np.linalg.norm(normals[row])
                source = Normal(row, factor / self._slopes[row], point)
                self.add(source, factor * normals[row], LINEAR)
        units = self.tolerance.scaled(np.ones(self.dim))
        for sign, gaps in ((1.0, constraints.upper - x), (-1.0, x - constraints.lower)):
            near = (gaps < self.tolerance.delta * (1 - 1e-6) * units) & ~constraints.fixed
            for i in np.flatnonzero(near).tolist():
                self.add(Normal(i, sign / units[i], None), sign * np.eye(1, self.dim, i)[0], LINEAR)
        self.steepest += pulls.max(initial=0.0)

    def _add_if_new(self, source: Normal, vector: Array) -> None:
        """A near copy would add nothing but the means to cancel by accident."""
        known = self._known[_side(source)]
        if known:
            nearest = np.linalg.norm(np.array(known[-8:]) - vector, axis=1).min()
            if self._weight * nearest <= self.tolerance.eps / 8:
                return
        known.append(vector)
        steepest, slot = self.steepest, self.add(source, vector, NONLINEAR)
        self.steepest = max(steepest, self._weight * self._lengths[slot])
        if self.qp.bases[NONLINEAR] < 0:
            self.qp.open_group(NONLINEAR, slot, self._weight)


def _side(normal: Normal) -> tuple[int, bool]:
    return normal.number, normal.factor > 0
