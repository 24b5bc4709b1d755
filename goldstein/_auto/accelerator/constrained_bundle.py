"""The bundle with the constraints' planes in its model, and the bounds and linear rows exactly.

A "side" is one limit of one row or variable. Its plane joins the model only when a step would
cross it. The metric learns the curvature of the Lagrangian.
"""

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._auto.accelerator import planes
from goldstein._auto.accelerator.bundle import Bundle, slots_for
from goldstein._auto.accelerator.metric import Metric
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.point import STORE_FLOATS, Point
from goldstein._hull import active_set, factors
from goldstein._hull.constrained import LINEAR_CAP
from goldstein._hull.factors import LINEAR, NONLINEAR, OBJECTIVE
from goldstein._run.penalty import Multipliers, Penalty
from goldstein._run.settings import Settings

# The multipliers may exceed the penalty's weight this many times, which lets the weight grow.
HEADROOM = 10.0
# Curved sides are loosened by this share, so that no weight rests on both sides of an equality.
_LEEWAY = 1e-7
# Rounds of adding the sides that a step crosses, and solving again.
_ROUNDS = 12
# The trapezoid rule may miss by this share of a row's change of slope, on one smooth piece.
_SMOOTH = 0.2
# A step stays near the feasible set if it ends within this share of its length from it. Then it
# is accepted for this share of the decrease that was predicted in the Lagrangian.
_NEAR, _LAGRANGIAN_ARMIJO = 0.1, 0.1
# A step toward the feasible set is not cut back to less than this share.
_SHORTEST = 1e-3


class ConstrainedBundle(Bundle):
    # The Lagrangian's curvature may be negative, and then only this keeps the steps short.
    RETREAT, SOFTENS_ON_FAILURE = 0.6, False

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
        dim = len(sizes)
        slots = 2 * slots_for(dim) + 8 + 2 * min(len(constraints) + dim, 2 * dim)
        slots = min(slots, max(16, STORE_FLOATS // (2 * dim)))
        self._sides, self._sources = np.full(slots, -1), [centre] * slots
        super().__init__(centre, metric, sizes, settings, slots)
        self._penalty, self._point, self._rows = penalty, centre, len(constraints)
        self._norms = np.concatenate([penalty.slopes, sizes])
        self._high = np.concatenate([constraints.high, constraints.upper])
        self._low = np.concatenate([constraints.low, constraints.lower])
        self._linear = np.tile(np.append(constraints.linear, np.ones(dim, dtype=bool)), 2)
        self._shifts: Array | float = 0.0  # second-order corrections of the sides
        self._is_equality = np.tile(self._low == self._high, 2)
        for group in (NONLINEAR, LINEAR):
            slot = self._add(centre.x, 0.0, self._origin, self._origin, self._origin, group)
            self._planes.exact[slot] = self._planes.needed[slot] = True
            self._qp.open_group(group, slot, 1.0)

    def solve(self) -> Multipliers:
        qp = self._qp
        cap = HEADROOM * max(self._penalty.weight, self._penalty.f_slope)
        qp.set_total(NONLINEAR, cap)
        qp.set_total(LINEAR, LINEAR_CAP * cap)
        depths = self._depths_beyond_rounding()
        self._step = self._solved(depths + self._shifts)
        heights = qp.vectors[qp.bases] @ qp.element + qp.errors[qp.bases]
        self._depth_gained = depths.max(initial=0.0) + min(heights[NONLINEAR], 0.0)
        self._fall, self.decrement = float(heights[OBJECTIVE]), float(self._offset @ self._offset)
        lowered = np.where(self._planes.exact, 0.0, qp.errors + self._planes.centre_values)
        self._lagrangian_fall = self.decrement + float(qp.weights @ lowered)
        rows = (self._sides >= 0) & (self._sides % len(self._norms) < self._rows)
        return Multipliers(float(qp.weights[rows].sum()))

    def propose(self) -> tuple[Array, float]:
        self._predicted = self._fall + float(self._penalty.weight * self._depth_gained)
        if not np.any(self._shifts):
            self._uncorrected = self._step / self._sizes
            return self._step, self._predicted
        correction = self._step / self._sizes - self._uncorrected
        if self._predicted > 0 and correction @ correction <= self._uncorrected @ self._uncorrected:
            return self._step, self._predicted
        self._shifts = 0.0  # a correction that is longer than its step is not of second order
        self.solve()
        return self.propose()

    def accepts(self, share: float, trial: Point, length: float) -> bool:
        """Curvature lifts a good step off the rows. The merit blames it, but the Lagrangian not."""
        point = self._point
        if self._linear.all() or not self._settings.accept_by_lagrangian:
            return False
        if self._penalty.depth(trial) > _NEAR * length:
            return False
        multipliers = self._multipliers()
        gain = point.value - trial.value + multipliers @ (point.rows - trial.rows)
        step = trial.x - point.x
        expected = share * self._fall - multipliers @ (point.jacobian @ step)
        return bool(expected > 0 and gain > _LAGRANGIAN_ARMIJO * expected)

    def _multipliers(self) -> Array:
        curved = self._curved_slots()
        lower, rows = np.divmod(self._sides[curved], len(self._norms))
        shares = self._qp.weights[curved] * (1 - 2 * lower) / self._norms[rows]
        return np.bincount(rows, shares, self._rows)

    def learn(self, share: float, trial: Point, accepted: bool) -> None:
        offset, slope = share * self._offset, self.metric.slope(trial.gradient)
        smooth = self._lagrangian_secant(offset, trial)
        is_cut_off = self._cuts_off(share, trial, float(slope @ offset))
        if self._linear.all():
            self._note_flat_piece(trial, offset, slope, accepted)
        slot = self._add(trial.x, trial.value, trial.gradient, offset, slope)
        self._sources[slot] = trial
        self.backtracks = False
        if accepted:
            self._retire(trial)
            self._point, self._shifts = trial, 0.0
        else:
            was_corrected = bool(np.any(self._shifts))
            may_correct = share == 1 and not was_corrected and self._settings.correct_second_order
            is_cut_off |= self._explain_violation(share, trial, may_correct)
            if np.any(self._shifts):  # they are right for this step alone, so the metric waits
                return
            self.backtracks = self._overshoots(share, trial) or (was_corrected and not is_cut_off)
        if not self.backtracks:
            self._conclude(slot, smooth, accepted, is_cut_off)

    def _overshoots(self, share: float, trial: Point) -> bool:
        """Whether a step toward the feasible set was too long. No metric would shorten it."""
        depth = self._penalty.depth
        is_normal = self._fall < self._predicted / 2 and (share < 1 or self._fall < 0)
        falls_short = depth(trial) > (1 - share / 2) * depth(self._point)
        return (
            is_normal
            and falls_short
            and share > _SHORTEST
            and self._settings.backtrack_on_overshoot
        )

    def _solved(self, depths: Array) -> Array:
        qp = self._qp
        point = self._point
        centre_values = self._planes.centre_values
        exact = self._planes.exact
        depths = depths - _LEEWAY * np.abs(np.where(self._linear | np.isinf(depths), 0.0, depths))
        held = self._sides >= 0
        centre_values[held] = depths[self._sides[held]]
        locality = self._locality * self._settings.fade_far_planes
        planes.measure(self._planes, qp.errors, qp.groups, self._centre, locality)
        for _ in range(_ROUNDS):
            active_set.solve(qp, self._count, 1e-3, 0.0, active_set.UNLIMITED, 0)
            self._offset = -qp.element
            step = self.metric.step(self._offset)
            changes = self._changes(step)
            crossed = depths + changes - 1e-9 * np.abs(changes)
            crossed[self._sides[exact & (self._sides >= 0)]] = 0.0
            sides = np.flatnonzero(crossed > 0)
            if not len(sides):
                break
            for side in sides[np.argsort(-crossed[sides])][: min(len(step), len(exact) // 4)]:
                slot = self._add_side(side, point, self._origin, depths[side])
                exact[slot] = True
                centre_values[slot] = depths[side]
                qp.errors[slot] = -depths[side]
        return step

    def _depths(self, point: Point) -> Array:
        """How far the point is beyond each side."""
        values = np.append(point.rows if self._rows else [], point.x)
        return np.append((values - self._high) / self._norms, (self._low - values) / self._norms)

    def _depths_beyond_rounding(self) -> Array:
        """Of the centre. No step can remove the rest, so the model must not promise to."""
        point = self._point
        terms = np.append(np.abs(point.jacobian) @ np.abs(point.x), np.zeros(len(point.x)))
        return self._depths(point) - 4 * EPS * np.tile(terms / self._norms, 2)

    def _changes(self, step: Array) -> Array:
        """How the depths change over a step from the centre, to first order."""
        changes = np.append(self._point.jacobian @ step, step) / self._norms
        return np.append(changes, -changes)

    def _gradients(self, sides: Array, point: Point) -> Array:
        """Of sides of rows."""
        lower, rows = np.divmod(sides, len(self._norms))
        return point.jacobian[rows] * ((1 - 2 * lower) / self._norms[rows])[:, None]

    def _add_side(self, side: int, point: Point, offset: Array, depth: float) -> int:
        lower, row = divmod(int(side), len(self._norms))
        is_row = row < self._rows
        normal = point.jacobian[row] if is_row else np.eye(1, len(point.x), row - self._rows)[0]
        gradient = normal * ((1 - 2 * lower) / self._norms[row])
        group = LINEAR if self._linear[side] else NONLINEAR
        slot = self._add(point.x, depth, gradient, offset, self.metric.slope(gradient), group)
        self._sides[slot], self._sources[slot] = side, point
        return slot

    def _add(self, *plane, **options) -> int:  # type: ignore[no-untyped-def]
        slot = super()._add(*plane, **options)
        self._sides[slot] = -1
        return slot

    def _curved_slots(self) -> Array:
        return np.flatnonzero((self._qp.groups == NONLINEAR) & (self._sides >= 0))

    def _lagrangian_secant(self, offset: Array, trial: Point) -> bool:
        qp, multipliers = self._qp, self._multipliers()
        active = np.flatnonzero((qp.weights > 0) & (qp.groups != LINEAR) & ~self._planes.needed)
        slots = list({id(self._sources[slot]): slot for slot in active}.values())
        points = [*(self._sources[slot] for slot in slots), trial]
        values = np.array([point.value for point in points])
        gradients = np.array([point.gradient for point in points])
        if multipliers.any():
            values += np.array([point.rows for point in points]) @ multipliers
            gradients += np.array([multipliers @ point.jacobian for point in points])
        slopes = self.metric.slopes(gradients)
        model = qp.weights[active] @ qp.vectors[active]
        known = self._planes.offsets[slots], values, slopes, np.ones(len(slots)), model
        return planes.secant(*known, offset, slopes[-1], values[-1], self._pair)

    def _is_smooth(self, rise: Array, before: Array, after: Array) -> Array:
        slack = _SMOOTH * np.abs(after - before) + 1e-6 * np.abs(after) + 100 * EPS
        return np.abs(2 * rise - before - after) <= slack

    def _retire(self, trial: Point) -> None:
        """On a move, drop the planes that curvature has lifted above their own smooth piece."""
        qp, (points, gradients, _, values, *_) = self._qp, self._planes
        slots = self._curved_slots()
        sides, gaps = self._sides[slots], trial.x - points[slots]
        self._planes.exact[slots] = False
        if not self._settings.retire_lifted_planes:
            return
        rise = self._depths(trial)[sides] - values[slots]
        before = np.einsum("ij,ij->i", gradients[slots], gaps)
        after = np.einsum("ij,ij->i", self._gradients(sides, trial), gaps)
        useless = (rise <= before + 1e-6 * np.abs(before)) | self._is_equality[sides]
        for slot in slots[useless & self._is_smooth(rise, before, after)]:
            if qp.bases[NONLINEAR] == slot and qp.weights[slot] > 0:
                self._return_to_slack()
            factors.vacate(qp, slot)
            self._sides[slot] = -1

    def _return_to_slack(self) -> None:
        """Take all weight off the constraints' planes, so that any of them can be dropped."""
        qp = self._qp
        slack = np.flatnonzero(self._planes.needed & (qp.groups == NONLINEAR))[0]
        base = qp.bases[NONLINEAR]
        for slot in np.flatnonzero((qp.groups == NONLINEAR) & (qp.weights > 0)):
            if slot != base:
                factors.vacate(qp, slot)
                qp.groups[slot] = NONLINEAR
        qp.weights[base] = 0.0
        qp.open_group(NONLINEAR, slack, qp.totals[NONLINEAR])

    def _explain_violation(self, share: float, trial: Point, may_correct: bool) -> bool:
        """Add planes, or corrections for curvature. Returns whether a plane cuts the trial off."""
        step, here, there = trial.x - self._point.x, self._depths(self._point), self._depths(trial)
        curved = np.flatnonzero(~self._linear & np.isfinite(here))
        rise, before = there[curved] - here[curved], self._changes(step)[curved]
        after = self._gradients(curved, trial) @ step
        planes_fail = self._is_equality[curved] | (rise <= before)  # as they do where it is concave
        corrected = planes_fail & self._is_smooth(rise, before, after)
        self._shifts = np.zeros(len(here))
        self._shifts[curved] = np.where(corrected & may_correct, rise - before, 0.0)
        weight, useful, corrects = self._penalty.weight, False, False
        for k in np.argsort(-there[curved])[: len(step)]:
            side = curved[k]
            if there[side] <= 0:
                break
            matters = weight * there[side] >= 0.5 * share * self._predicted
            if corrected[k]:
                corrects |= bool(matters)
            else:
                self._add_side(side, trial, share * self._offset, there[side])
                useful |= matters and after[k] >= rise[k]
        self._shifts = self._shifts * corrects
        return bool(useful)
