"""A local model of f: the maximum of recent tangent planes, plus a BFGS quadratic.

The planes use function values, so they locate kinks, and the metric need only learn the curvature
along them.
"""

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.accelerator import planes
from goldstein._auto.accelerator.metric import Metric
from goldstein._compiled import dot
from goldstein._evaluation.point import STORE_FLOATS, Point
from goldstein._hull import active_set, factors
from goldstein._hull.factors import OBJECTIVE, ActiveSet
from goldstein._run.penalty import Multipliers
from goldstein._run.settings import Settings

# Bounds on the factor by which one update raises the curvature along its step. Across a kink the
# jump in the gradient is not curvature, so it stiffens the metric little, and only on failure.
_STIFFEN, _STIFFEN_AT_KINK = 10.0, 3.0
# An update lowers it by at most this factor, and only while the metric, not the planes, gives
# this share of the predicted decrease. Or the metric would grow until the QP lost its digits.
_SOFTEN, _MIN_QUADRATIC_SHARE = 0.25, 0.2
# The whole metric shrinks after a failure and grows after a success, for about the first 0.4 d
# steps: until then most directions have only its first guess. Later it may only grow back.
_SHRINK, _GROW, _NEW_STEPS = 0.93, 1.07, 0.4
# For this many steps it follows the curvature that is measured instead, and a kink counts as this
# many. Later, a sum of many kinks would pass for curvature and stiffen every direction.
_SELF_SCALED_STEPS, _KINK_STEPS = 40, 20
# A plane of f is lowered by at least this share of its squared whitened distance, so far ones fade.
# A flat piece that is met again was forgotten too soon, so the share drops, and slowly recovers.
_LOCALITY, _REMEMBER, _FORGET = 3e-3, 0.1, 1.05
# For this many steps after that, no pair is believed. The kinks between many flat pieces pass for
# curvature, and would stiffen the metric without end.
_FLAT_SPELL = 50
# Where this many pieces meet, one counts as met again if its gradient is this close.
# The locality stays above this many times that distance, for the plane is not quite right.
_MANY_PIECES, _SAME_PIECE, _LEAST_LOCALITY = 8, 0.01, 0.03
# Short steps change any gradient little. So that piece counts as flat only if it has at most this
# share of the metric's curvature.
_FLAT = 0.01
# The model is solved to this share of its predicted decrease. Where pivots are costly the share is
# larger, and only so many planes may enter a face that is not cheap: later steps finish the work.
_THOROUGH, _ROUGH, COSTLY_DIM, _CHEAP_FACE = (0.05, active_set.UNLIMITED), (0.4, 3), 50, 12
# There are this many slots at first. They grow by this factor, up to twice the active planes.
_FIRST_SLOTS, _MORE_SLOTS = 40, 1.3
# In high dimension the planes are limited to about this many floats, until that proves too few.
_PLANE_FLOATS = 20_000


def slots_for(dim: int, thrifty: bool = True) -> int:
    """Room for every plane that can be active; if `thrifty`, only while that is cheap."""
    cheap = max(_FIRST_SLOTS, _PLANE_FLOATS // dim) if thrifty else STORE_FLOATS
    return max(4, min(2 * dim + 6, cheap, STORE_FLOATS // (8 * dim)))


class Bundle:
    RETREAT = 1.0  # shrinks the whole metric after a failure that no plane explains
    SOFTENS_ON_FAILURE = True
    backtracks = False  # whether the last failure calls for a shorter step, not another one
    decrement = 0.0  # Newton's, squared: the metric's part of the last predicted fall

    def __init__(
        self, centre: Point, metric: Metric, sizes: Array, settings: Settings, slots: int = 0
    ) -> None:
        """With `slots`, all of them are there from the start."""
        self._settings, self._most_slots = settings, slots_for(len(sizes))
        slots = slots or min(self._most_slots, _FIRST_SLOTS)
        self.metric, self._qp = metric, ActiveSet.empty(slots, len(sizes))
        self._planes = planes.Planes.empty(slots, sizes)
        self._pair, self._count, self._centre = np.empty((2, len(sizes))), 0, 0
        self._sizes, self._locality, self._flat_for = sizes, _LOCALITY, 0
        self._origin, self._offset = np.zeros((2, len(sizes)))
        slope = metric.slope(centre.gradient)
        self._slack, self._entries = _THOROUGH if len(sizes) <= COSTLY_DIM else _ROUGH
        self._add(centre.x, centre.value, centre.gradient, self._origin, slope)
        self._qp.open_group(OBJECTIVE, 0, 1.0)

    @property
    def pieces(self) -> int:
        """How many planes of f are active."""
        return int(np.count_nonzero(self._qp.weights[self._qp.groups == OBJECTIVE]))

    def solve(self) -> Multipliers | None:
        """Minimise the model. Returns any news of the constraints' multipliers."""
        qp = self._qp
        locality = self._locality * self._settings.fade_far_planes
        planes.measure(self._planes, qp.errors, qp.groups, self._centre, locality)
        active_set.solve(qp, self._count, self._slack, 0.0, self._entries, _CHEAP_FACE)
        self.decrement, self._predicted = planes.aim(
            qp.element, qp.weights, qp.errors, self._offset
        )
        # The falls of f alone, and of the Lagrangian.
        self._fall = self._lagrangian_fall = self._predicted
        return None

    def propose(self) -> tuple[Array, float]:
        """The step to that minimiser, and the decrease in the merit that is predicted there."""
        return self.metric.step(self._offset), self._predicted

    def learn(self, share: float, trial: Point, accepted: bool) -> None:
        """Take in the trial at `share` of the proposed step: the new centre, if `accepted`."""
        qp, offsets, values = self._qp, self._planes.offsets, self._planes.values
        offset = self._offset if share == 1 else share * self._offset
        slope = self.metric.slope(trial.gradient)
        known = offsets, values, qp.vectors, qp.weights, qp.element
        smooth = planes.secant(*known, offset, slope, trial.value, self._pair)
        is_cut_off = self._cuts_off(share, trial, dot(slope, offset))
        self._note_flat_piece(trial, offset, slope, accepted)
        if len(values) == self._count < self._most_slots:
            self._make_room()
        slot = self._add(trial.x, trial.value, trial.gradient, offset, slope)
        self._conclude(slot, smooth, accepted, is_cut_off)

    def accepts(self, share: float, trial: Point, length: float) -> bool:
        """Whether to move to a trial that has not lowered the merit enough."""
        return False

    def stretch(self, factor: float) -> None:
        """Lengthen the steps that the planes leave free by this factor."""
        self._pair[:] = self._offset
        self._update(1.0, 1.0, factor**0.5)

    def _cuts_off(self, share: float, trial: Point, rise: float) -> bool:
        """Whether the trial's plane would stop the same step from being proposed again."""
        error = abs(self._planes.values.item(self._centre) - trial.value + rise)
        return rise - error >= share * (0.5 * self._predicted - self._fall)

    def _note_flat_piece(self, trial: Point, offset: Array, slope: Array, accepted: bool) -> None:
        if not self._settings.recognise_flat_pieces:
            return
        self._locality = min(_LOCALITY, self._locality * _FORGET)
        qp, gradients = self._qp, self._planes.gradients
        most = _SAME_PIECE if qp.edges.item(-1) >= _MANY_PIECES else 0.0
        same_piece, novelty = planes.nearest(
            gradients, qp.groups, self._sizes, trial.gradient, most
        )
        if same_piece >= 0 and (novelty == 0 or self._is_flat(same_piece, offset, slope)):
            self._locality = max(self._locality * _REMEMBER, _LEAST_LOCALITY * novelty)
            self._flat_for, self._most_slots = _FLAT_SPELL, slots_for(len(self._sizes), False)
        if self._flat_for > 0:
            self._flat_for -= 1
            self._pair[1] = self._pair[0] * (_SOFTEN if accepted else 1.0)

    def _is_flat(self, same_piece: int, offset: Array, slope: Array) -> bool:
        step = offset - self._planes.offsets[same_piece]
        return abs(dot(step, slope - self._qp.vectors[same_piece])) <= _FLAT * dot(step, step)

    def _conclude(self, slot: int, smooth: bool, accepted: bool, is_cut_off: bool) -> None:
        is_quadratic = self.decrement > _MIN_QUADRATIC_SHARE * self._lagrangian_fall
        least = _SOFTEN if is_quadratic and (accepted or self.SOFTENS_ON_FAILURE) else 1.0
        most = _STIFFEN if smooth else 1.0 if accepted else _STIFFEN_AT_KINK
        if accepted:
            self._centre = slot
        self._update(least, most, self._rescaling(smooth, accepted, least))
        if not (accepted or is_cut_off):  # then the metric must cut the trial off
            self._stiffen_along(self._planes.offsets[slot])

    def _rescaling(self, smooth: bool, accepted: bool, least: float) -> float:
        """The factor for the whole metric. Where f is smooth, it is Oren and Luenberger's."""
        metric = self.metric
        newness = 1 / (1 + (metric.age / (_NEW_STEPS * len(self._offset))) ** 2)
        metric.kinks += not smooth
        is_young = metric.age + _KINK_STEPS * metric.kinks < _SELF_SCALED_STEPS
        if not (smooth and is_young and self._settings.self_scale_metric):
            return (
                _GROW ** max(newness, 0.5 * (metric.factor < 1)) if accepted else _SHRINK**newness
            )
        step, change = self._pair
        curvature = min(max(dot(step, change) / (dot(step, step) + 1e-300), least), 1 / _SOFTEN)
        change /= curvature**newness  # or the update would count that curvature twice
        return curvature ** (-newness / 2)

    def _stiffen_along(self, offset: Array) -> None:
        self._pair[0], self._pair[1] = offset, 4 * offset
        self._update(1.0, _STIFFEN, self.RETREAT)

    def _update(self, least: float, most: float, factor: float) -> None:
        pair, count = self._pair, self._count
        planes.bend(self._planes, count, pair, (least, most), factor, self._centre)
        factors.shear(self._qp, count, pair, factor)
        self.metric.update(pair, factor)

    def _add(
        self,
        x: Array,
        value: float,
        gradient: Array,
        offset: Array,
        slope: Array,
        group: int = OBJECTIVE,
    ) -> int:
        plane = group, x, value, gradient, offset, slope
        slot = planes.add(self._planes, self._qp, self._centre, *plane)
        if slot == self._count:
            self._count += 1
        return slot

    def _make_room(self) -> None:
        if 2 * self._qp.edges.item(-1) > self._count:
            slots = min(self._most_slots, int(_MORE_SLOTS * self._count))
            self._qp = self._qp.enlarged(slots)
            self._planes = self._planes.enlarged(slots, self._sizes)
