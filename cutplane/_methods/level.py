"""Queries by a level method (Lemarechal, Nemirovskii and Nesterov, 1995), by components.

The best point is projected on the set where the model is lower by a share of the gap. That share
grows while the model's promises come true, up to Kelley's own step.
"""

from itertools import groupby

import numpy as np

from cutplane._errors import PrecisionError
from cutplane._geometry.matrices import rescaled, row_lengths
from cutplane._methods.duality import proved
from cutplane._methods.master import Lowest, deepest, lowest, proves_infeasible
from cutplane._methods.model import CUT
from cutplane._methods.projection import project
from cutplane._methods.quadratic_master import Damping, lowest_exactly
from cutplane._methods.record import OracleAnswer, Record
from cutplane._methods.results import Status
from cutplane._support.checks import EPS, Array

# The share of the gap that a step aims to gain: at first, and at least.
_SHARE, _LEAST_SHARE = 0.3, 0.1
# The first query is this share of the box from its centre, where symmetric functions have kinks.
_JITTER = 0.005
_RETRIES = 4
# The linear program is solved again when the calls have grown by this factor, or a step needs it.
_RENEWAL = 1.05


class LevelMethod:
    """`propose` returns None when the model can do no more."""

    def __init__(self, record: Record, rng: np.random.Generator) -> None:
        self._record, self._rng, self.box = record, rng, record.domain.box
        self.gap = np.inf  # between the best value and the model's least in the box
        self.cuts_leave_no_interior = False  # whether it gave up because the cuts leave no room
        self._share, self._stride, self._margin = _SHARE, 0.1, 0.0
        self._promise: tuple[float, float] | None = None  # the value at the centre, and the fall
        self._last: OracleAnswer | None = None
        self._least: Lowest | None = None
        self._renewal = self._damping = 0.0

    def propose(self) -> Array | Status | None:
        record = self._record
        unprocessed, record.unprocessed_answers = record.unprocessed_answers, []
        # However many cuts come of one query, they say only once that it strayed too far.
        for _, answers in groupby(unprocessed, key=lambda answer: answer.x.tobytes()):
            self._adapt(max(answers, key=self._depth))
        if self._last is None:
            return self._start()
        try:
            return self._descend() if record.is_feasible else self._seek_feasibility(self._last)
        except PrecisionError:
            self.cuts_leave_no_interior = any(map(len, record.cuts))
            return None

    def raise_bound(self) -> Lowest:
        record = self._record
        centre, value = record.incumbent()
        model, wanted = record.model, value - self._resolution()
        if record.known:
            exact = lowest_exactly(model, record.known, centre, self._sides, self.gap, Damping())
            curvatures = sum(each._curvatures for each in record.known.values())
            record.offer(proved(model, exact.multipliers, exact.x, wanted, np.array(curvatures)))
            if record.bound.value > exact.value - (value - exact.value) / 10:
                return exact
        least = lowest(model, centre, self._sides, self.gap)
        record.offer(proved(model, least.multipliers, centre, wanted))
        return exact if record.known else least

    def nearby(self) -> Array:
        """When no step is found, a point close to the best may give the planes that are missing."""
        centre = self._record.incumbent()[0]
        shift = self._rng.normal(size=len(centre)) * self._widths / np.sqrt(len(centre))
        return self._inside(centre + max(self._stride, EPS**0.5) * shift)

    @property
    def _sides(self) -> tuple[Array, Array]:
        return self._record.domain.sides(self.box)

    @property
    def _widths(self) -> Array:
        low, high = self._sides
        return np.where(high > low, high - low, 1.0)

    def _resolution(self) -> float:
        return self._record.tolerance + self._record.error

    def _start(self) -> Array:
        domain = self._record.domain
        if domain.x0 is not None:
            return domain.x0
        jitter = _JITTER * self._widths * self._rng.uniform(-1, 1, domain.dim)
        return (domain.inner + domain.admit(domain.inner + 2 * jitter)) / 2

    def _depth(self, answer: OracleAnswer) -> float:
        """Of a cut, in shares of the box."""
        width = float(np.linalg.norm(answer.slope * self._widths))
        return answer.value / width if width else np.inf

    def _adapt(self, answer: OracleAnswer) -> None:
        self._last = answer
        if answer.source is not None:
            depth = self._depth(answer)
            self._margin = max(2 * self._margin, depth if depth < np.inf else 0.0)
            return
        self._margin /= 4
        if self._promise is not None:
            (before, fall), self._promise = self._promise, None
            if answer.value < before - fall / 2:
                self._share = min(2 * self._share, 1.0)
            elif answer.value > before + fall:
                self._share = max(self._share / 2, _LEAST_SHARE)

    def _descend(self) -> Array | Status | None:
        record = self._record
        centre, value = record.incumbent()
        while not self.box.holds(centre):
            if not self._grow():
                return record.verdict_at_the_horizon()
        if self._least is not None and record.model.round < self._renewal and self._share < 1:
            self.gap = value - self._least.value
            if (
                self.gap > 4 * self._resolution()
                and (x := self._step(centre, value, self._least, 1)) is not None
            ):
                return x
        while True:
            self._least = least = self.raise_bound()
            self._renewal = _RENEWAL * record.model.round
            if (status := record.verdict()) is not None:
                return status
            self.gap = value - max(least.value, record.bound.value + record.bound.loosening)
            if value - record.bound.value <= 4 * record.bound.rounding:
                return Status.PRECISION_LIMIT
            if self.gap > max(self._resolution() / 2, 16 * EPS * abs(value)):
                return self._step(centre, value, least, _RETRIES)
            if not (self._presses(least.x) and self._grow()):
                return None

    def _grow(self) -> bool:
        self._record.note_growth()
        if not self.box.can_grow:
            return False
        before, self.box, self.gap = self._widths, self.box.grown(), np.inf
        self._least = None
        shrinkage = float((before / self._widths).min())
        self._stride, self._margin = shrinkage * self._stride, shrinkage * self._margin
        return True

    def _step(self, centre: Array, value: float, least: Lowest, tries: int) -> Array | None:
        record, model = self._record, self._record.model
        cuts = np.flatnonzero(model.owners[: len(least.multipliers)] == CUT)
        x = least.x
        if self._share < 1 or len(cuts) or record.domain.sphere:
            # Queries keep inside the cuts, or rounding and curvature would put them outside.
            price = least.multipliers[cuts] @ row_lengths(
                rescaled(model.rows[cuts], columns=self._widths)
            )
            low, high = 0.05 * self._resolution(), 0.3 * self._share * self.gap
            margin = np.clip(self._margin, low / price, high / price) if price else self._margin
            margin = min(float(margin), self._stride)
            depth = self._share * (self.gap - 2 * margin * price)
            if (nearest := self._project(centre, depth, margin, tries)) is not None:
                x = nearest
            elif tries == 1:  # the bound is out of date
                return None
            elif len(cuts):
                self.cuts_leave_no_interior = True
                return None
            else:
                x = centre + self._share * (x - centre)
        x = self._inside(x)
        self._stride = float(np.linalg.norm((x - centre) / self._widths))
        self._promise = value, value - float(model.heights(x).sum())
        is_new = not np.any(np.all(record.objective.points == x, axis=1))
        is_repeat = self._last is not None and np.array_equal(x, self._last.x)
        return x if is_new and self._stride and not is_repeat else None

    def _project(self, centre: Array, depth: float, margin: float, tries: int) -> Array | None:
        model, stride = self._record.model, self._stride
        if self._record.known and depth > 0:
            return self._damped(centre, depth, margin)
        for _ in range(tries):
            if (found := project(model, centre, self._sides, depth, stride, margin)) is not None:
                if self._record.domain.sphere and self._record.is_feasible:
                    self._record.offer(proved(model, found.multipliers, centre, np.inf))
                return found.x
            # The step is far longer than the last, or else there is no room for the margin.
            stride, margin = min(30 * stride, np.sqrt(len(centre))), margin / 10
        return None

    def _damped(self, centre: Array, depth: float, margin: float) -> Array | None:
        """The projection on a level set that is curved, as the proximal step that falls as far."""
        record = self._record
        weight, value = self._damping or depth / self._stride**2, record.incumbent()[1]
        for _ in range(_RETRIES):
            damping = Damping(weight, margin)
            found = lowest_exactly(
                record.model, record.known, centre, self._sides, self.gap, damping
            )
            self._damping, ratio = weight, (value - found.value) / depth
            if 0.7 < ratio < 1.5:
                break
            weight *= float(np.clip(ratio, 0.1, 4.0)) ** 2
        return found.x if ratio > 0 else None

    def _seek_feasibility(self, last: OracleAnswer) -> Array | Status | None:
        record, domain = self._record, self._record.domain
        if last.source is None:  # a plane from outside the body
            return self._start()
        if last.value == np.inf or not last.slope.any():
            return Status.INFEASIBLE
        self._stride = max(self._margin, 1e-6 * self._stride)
        while True:
            x = self._project(domain.admit(last.x), 0.0, self._margin, _RETRIES)
            if x is not None and not np.array_equal(x := domain.admit(x, EPS**0.5), last.x):
                self._stride = max(self._stride, 0.01)
                return x
            if proves_infeasible(domain, record.cuts, last.x, self.box):
                return Status.INFEASIBLE
            if not (self._has_room_beyond(last.x) and self._grow()):
                self.cuts_leave_no_interior = True
                return None

    def _has_room_beyond(self, x: Array) -> bool:
        """Whether it is the box that keeps the cuts from being met."""
        record = self._record
        least = deepest(record.domain, record.cuts, x, self.box)[1]
        return least.value > 0 and self._presses(least.x)

    def _presses(self, x: Array) -> bool:
        return bool(np.any(np.abs(x - self.box.centre) > 0.99 * self.box.half))

    def _inside(self, x: Array) -> Array:
        """Off the body's boundary, where slopes may be infinite, by what the tolerance allows."""
        record, domain = self._record, self._record.domain
        x = domain.admit(x)
        rise = record.model.heights(domain.inner).sum() - record.model.heights(x).sum()
        share = 0.05 * record.tolerance / max(rise, self.gap)
        if any(map(len, record.cuts)):
            slack, at_inner = -record.model.at(x), record.model.at(domain.inner)
            beyond = (record.model.owners == CUT) & (at_inner > 0) & (slack > 0)
            crossings = slack[beyond] / (slack + at_inner)[beyond]
            share = min(share, crossings.min(initial=1.0) / 2)
        return domain.admit(x, min(max(share, 4 * EPS), 1e-6))
