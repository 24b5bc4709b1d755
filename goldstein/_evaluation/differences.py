"""Difference quotients that neither rounding, nor noise, nor a kink has spoiled."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.noise import largest_jump, measure_noise

# The relative steps that balance rounding against curvature, in double precision.
DIFFERENCE_STEPS = {"2-point": EPS ** (1 / 2), "3-point": EPS ** (1 / 3) / 100}
# A step grows by this factor, up to this share of its variable or of 1, while it is lost.
_GROWTH, _LONGEST = 100.0, 0.03
# It is lost if its rounding error is this share of its change, and of the steepest slope too.
_LOST = 1e-3
# Quotients must predict the change over one more step to this share.
_AGREEMENT = 1e-4
# If they do not, they straddle a kink, and are taken again about so many steps away.
_SHIFTS = (10, 30, 60)
# Scatter up to this many rounding errors leaves the usual steps usable.
_ROUNDINGS = 30.0
# The noise is measured again once the values have changed by this factor: if it was seen, or not.
_NOISY_CHANGE, _CLEAN_CHANGE = 4.0, 1e3
# Under noise, a step is fitted until its second difference is about this many times the noise.
_SIGNAL, _REFITS = 20.0, 5
# Such a step is at first, and at most, this share of its variable.
_FIRST_WIDE, _WIDEST = 1e-3, 0.1


class Differences:
    """Of one function, from points within the bounds. The variables are on the last axis.

    The function is taken to be clean until its quotients fail to predict it.
    """

    def __init__(self, scheme: str, lower: Array, upper: Array) -> None:
        self._scheme, self._box, self._rng = scheme, (lower, upper), np.random.default_rng(0)
        # The steps of the last gradient, and the errors of its quotients.
        self.steps, self.errors = np.zeros((2, len(lower)))
        self.noise: Any = 0.0  # the standard deviation of each output, if that is beyond rounding
        self.blur: Any = 0.0  # by how much a kink spoiled the last quotients, over their steps
        self.has_met_kinks, self.jumps = False, 0.0
        self._measured_at = math.nan  # the size of the values then
        self._largest = 0.0  # of the terms in any value so far

    @property
    def is_noisy(self) -> bool:
        return bool(np.any(self.noise))

    @property
    def true_noise(self) -> float:
        """The largest, unless it is what cancellation would leave of the largest terms seen."""
        noise = float(np.max(self.noise))
        return noise if noise > _ROUNDINGS * EPS * self._largest else 0.0

    def __call__(self, values_at: Callable[[Array], Any], x: Array, here: Any, sizes: Any) -> Array:
        """`here` is the value at x, and `sizes` is a guess at the units."""
        sizes = np.maximum(np.abs(x), sizes)
        if self.is_noisy:
            self.remeasure(values_at, x, here, sizes)
        if not self.is_noisy and (quotients := self._clean(values_at, x, here, sizes)) is not None:
            return quotients
        return self._fitted(values_at, x, np.asarray(here), sizes)

    def remeasure(
        self, values_at: Callable[[Array], Any], x: Array, here: Any, sizes: Array, terms: Any = 0.0
    ) -> None:
        """Measure the noise, unless that was done at values of about this size."""
        size, change = float(np.abs(here).max()), _NOISY_CHANGE if self.is_noisy else _CLEAN_CHANGE
        if self._measured_at / change <= size <= self._measured_at * change:
            return
        noise, was_noisy = measure_noise(self._line(values_at, x, sizes)), self.is_noisy
        self._measured_at, self.jumps = size, 0.0
        if noise is not None:
            rounding = EPS * np.maximum(np.abs(here), terms)
            self.noise = np.where(noise > _ROUNDINGS * rounding, noise, 0.0)
        if not was_noisy:
            self.steps = _FIRST_WIDE * sizes

    def look_for_jumps(
        self, value_at: Callable[[Array], float], x: Array, here: float, sizes: Array
    ) -> None:
        """Of a scalar function: set `jumps` to the noise that its discontinuities amount to."""
        jumps = largest_jump(self._line(value_at, x, sizes), _LONGEST, here) / math.sqrt(12)
        self.jumps = jumps if jumps > max(1e3 * EPS * self._largest, 3 * self.noise) else 0.0

    def _line(
        self, values_at: Callable[[Array], Any], x: Array, sizes: Array
    ) -> Callable[..., Any]:
        """In a random direction that has room within the bounds."""
        lower, upper = self._box
        way = sizes * self._rng.uniform(0.5, 1, len(x)) * self._rng.choice([-1, 1], len(x))
        lacks_room = np.where(way > 0, upper - x, x - lower) < np.minimum(sizes, upper - lower) / 2
        way = np.clip(np.where(lacks_room, -way, way), lower - upper, upper - lower)
        return lambda t: values_at(np.clip(x + t * way, lower, upper))

    def _clean(
        self, values_at: Callable[[Array], Any], x: Array, here: Any, sizes: Array
    ) -> Array | None:
        """With the steps that suit double precision; or None, if the function proves noisy."""
        steps, is_central = DIFFERENCE_STEPS[self._scheme] * sizes, self._scheme == "3-point"
        stencil = _Stencil(values_at, x, here, steps, self._box, is_central)
        terms = np.abs(here) + np.abs(stencil.quotients()) @ np.abs(x)
        rounding, self.blur = EPS * terms, 0.0
        predicts = stencil.predicts(self._rng, rounding)
        if not (predicts or is_central):
            stencil.centre()  # that cures curvature, which matters only near a smooth minimum
            predicts = stencil.predicts(self._rng, rounding)
        if not (predicts and stencil.changes().any()):
            self.remeasure(values_at, x, here, sizes, terms)
            if self.is_noisy:
                return None
        self._largest = max(self._largest, float(np.max(np.nan_to_num(terms, posinf=0.0))))
        if not predicts:
            self.blur, self.has_met_kinks = stencil.miss, True
            for shift in _SHIFTS:
                y = np.clip(x + shift * steps * self._rng.uniform(-1, 1, len(x)), *self._box)
                other = _Stencil(values_at, y, values_at(y), steps, self._box, is_central)
                if other.predicts(self._rng, rounding):
                    stencil = other
                    break
        return self._lengthened(stencil, sizes, np.asarray(rounding)[..., None])

    def _fitted(
        self, values_at: Callable[[Array], Any], x: Array, here: Array, sizes: Array
    ) -> Array:
        """Each variable's step is fitted to the noise (Shi, Xuan, Oztoprak and Nocedal, 2021)."""
        (lower, upper), noise = self._box, np.where(self.noise > 0, self.noise, np.inf)
        widest = np.minimum(_WIDEST * sizes, (upper - lower) / 3)
        steps, quotients = np.minimum(self.steps, widest), np.zeros((*here.shape, len(x)))
        for i in np.flatnonzero(widest).tolist():
            for _ in range(_REFITS):
                step = steps[i]
                slope, second_difference = _parabola(
                    values_at, x, here, i, step, lower[i], upper[i]
                )
                change, bend = _typical(slope * step / noise), _typical(second_difference / noise)
                factor = math.sqrt(_SIGNAL / max(bend, 1.0)) if bend < math.inf else 0.1
                is_long_enough = bend > _SIGNAL / 4 or change > 10 * _SIGNAL or step == widest[i]
                if factor < 1 or not is_long_enough:
                    steps[i] = min(factor * step, widest[i])
                if is_long_enough and bend < 4 * _SIGNAL:
                    break
            # A slope that noise alone could give would mislead the guess at the units.
            quotients[..., i] = np.where(np.abs(slope) * step > 2 * self.noise, slope, 0.0)
        self.steps, self.blur = steps, 0.0
        self.errors = np.max(self.noise) / np.where(steps > 0, steps, np.inf)
        return quotients

    def _lengthened(self, stencil: "_Stencil", sizes: Array, rounding: Array) -> Array:
        """The quotients, with longer steps in the variables whose changes were lost."""
        quotients, changes, widths = stencil.quotients(), stencil.changes(), np.maximum(sizes, 1.0)
        while True:
            steepest, steps = (np.abs(quotients) * sizes).max(axis=-1, keepdims=True), stencil.steps
            is_lost = rounding > _LOST * np.maximum(changes, steepest * steps / widths)
            which = np.atleast_2d(is_lost).any(axis=0) & (_GROWTH * steps <= _LONGEST * widths)
            if not which.any():
                self.steps, self.errors = steps, np.atleast_2d(rounding / steps).max(axis=0)
                return np.ascontiguousarray(quotients)
            stencil.steps = np.where(which, _GROWTH * steps, steps)
            stencil.centre(which)
            better = is_lost & which & np.isfinite(longer := stencil.quotients())
            quotients = np.where(better, longer, quotients)
            changes = np.where(better, stencil.changes(), changes)


def _parabola(
    values_at: Callable[[Array], Any],
    x: Array,
    here: Array,
    i: int,
    step: float,
    low: float,
    high: float,
) -> tuple[Array, Array]:
    """The slope at x and the second difference, from two more points along variable i."""
    a, b = -step, step
    if x[i] - step < low:
        a = 2 * step
    elif x[i] + step > high:
        b = -2 * step
    slopes = []
    for offset in (a, b):
        y = x.copy()
        y[i] = min(max(x[i] + offset, low), high)
        slopes.append((values_at(y) - here) / offset)
    return (b * slopes[0] - a * slopes[1]) / (b - a), 2 * step**2 * (slopes[1] - slopes[0]) / (
        b - a
    )


def _typical(ratios: Array) -> float:
    """Their root mean square, or inf if one is not finite."""
    return float(np.nan_to_num(np.sqrt(np.mean(np.square(ratios))), nan=np.inf, posinf=np.inf))


class _Stencil:
    """The values one step ahead of x in each variable, and one step behind or else at x."""

    def __init__(
        self,
        values_at: Callable[[Array], Any],
        x: Array,
        here: Any,
        steps: Array,
        box: tuple[Array, Array],
        is_central: bool,
    ) -> None:
        self._values_at, self._x, self._box, self.steps = values_at, x, box, steps
        self._here, self._ends, self._is_central = np.asarray(here), np.array([x, x]), False
        self.values = np.broadcast_to(self._here[..., None], (2, *np.shape(here), len(x))).copy()
        if is_central:
            self.centre()
        else:
            ahead, behind = np.clip([x + steps, x - steps], *box)
            self._move(np.array([np.where(ahead - x >= (x - behind) / 2, ahead, behind), x]))

    def centre(self, which: Any = True) -> None:
        ends = np.clip([self._x + self.steps, self._x - self.steps], *self._box)
        self._move(np.where(which, ends, self._ends))
        self._is_central = True

    def quotients(self) -> Array:
        spans = self._ends[0] - self._ends[1]
        return (self.values[0] - self.values[1]) / np.where(spans == 0, 1.0, spans)

    def changes(self) -> Array:
        return np.abs(self.values - self._here[..., None]).max(axis=0)

    def predicts(self, rng: np.random.Generator, rounding: Any) -> bool:
        """Whether the quotients give the change over a step in all the variables at once."""
        x, quotients = self._x, self.quotients()
        step = self.steps * rng.uniform(0.5, 1, len(x)) * rng.choice([-1, 1], len(x))
        ahead, behind = np.clip([x + step, x - self._is_central * step], *self._box)
        ends = [self._here if np.array_equal(y, x) else self._values_at(y) for y in (ahead, behind)]
        allowed = _AGREEMENT * np.abs(quotients) @ self.steps + 10 * math.sqrt(len(x)) * rounding
        self.miss = np.abs(ends[0] - ends[1] - quotients @ (ahead - behind))
        return not np.any(self.miss > allowed)

    def _move(self, ends: Array) -> None:
        for side, i in np.argwhere(ends != self._ends):
            y = np.concatenate([self._x[:i], [ends[side, i]], self._x[i + 1 :]])
            self.values[side, ..., i] = self._here if y[i] == self._x[i] else self._values_at(y)
        self._ends = ends
