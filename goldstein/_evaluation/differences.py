"""Difference quotients that neither rounding, nor noise, nor a kink has spoiled."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.noise import Noise
from goldstein._evaluation.prefetch import Expect, expect_nothing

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
# Under noise, a step is fitted until its second difference is about this many times the noise.
_SIGNAL, _REFITS = 20.0, 5
# Such a step is at first, and at most, this share of its variable.
_FIRST_WIDE, _WIDEST = 1e-3, 0.1
# Collinear columns need changes of this many rounding errors. A step along which the function is
# straight grows toward that by this factor.
_RESOLVED, _LONGER = 1e11, 1e3


class Differences:
    """Of one function, from points within the bounds. The variables are on the last axis.

    The function is taken to be clean until its quotients fail to predict it.
    """

    def __init__(
        self, scheme: str, lower: Array, upper: Array, expect: Expect = expect_nothing
    ) -> None:
        self._expect = expect
        self._scheme = scheme
        self._bounds = (lower, upper)
        self._rng = np.random.default_rng(0)
        # The steps of the last gradient, and the errors of the values that it came from.
        self.steps = np.zeros(len(lower))
        self.value_errors: Any = 0.0
        self.noise = Noise(lower, upper, expect)
        # By how much a kink spoiled the last quotients, over their steps.
        self.kink_error: Any = 0.0
        self.has_met_kinks = False
        self._wide_steps: Array | None = None  # those that were last fitted to the noise
        self._is_straight = np.zeros(len(lower), dtype=bool)  # whether those met no curvature

    @property
    def spans(self) -> Array:
        """The error of a quotient is that of a value, over this."""
        return np.where(self.steps > 0, self.steps, np.inf)

    def usual_steps(self, sizes: Array) -> Array:
        return DIFFERENCE_STEPS[self._scheme] * sizes

    def __call__(
        self,
        values_at: Callable[[Array], Any],
        x: Array,
        here: Any,
        sizes: Any,
        rounding: Any = None,
    ) -> Array:
        """`here` is the value at x, and `sizes` is a guess at the units.

        Given the `rounding` errors of the values, each step is made as long as curvature allows.
        """
        sizes, noise = np.maximum(np.abs(x), sizes), self.noise
        if noise.is_seen:
            noise.measure(values_at, x, here, sizes)
        elif rounding is None and (quotients := self._clean(values_at, x, here, sizes)) is not None:
            return quotients
        if rounding is None:
            return self._fitted(values_at, x, np.asarray(here), sizes, noise.scatter)
        return self._longest(values_at, x, here, sizes, np.maximum(noise.scatter, rounding))

    def _longest(
        self, values_at: Callable[[Array], Any], x: Array, here: Array, sizes: Array, errors: Array
    ) -> Array:
        """A variable whose term is small beside the others needs a step far beyond its size."""
        quotients = self._fitted(values_at, x, here, sizes, errors)
        for _ in range(_REFITS):
            changes = np.array([_typical(each / errors) for each in (quotients * self.steps).T])
            is_short = self._is_straight & (changes > 10 * _SIGNAL) & (changes < _RESOLVED)
            if not is_short.any():
                break
            self._wide_steps = np.where(is_short, _LONGER * self.steps, self.steps)
            wider = np.maximum(sizes, self._wide_steps / _WIDEST)
            quotients = self._fitted(values_at, x, here, wider, errors)
        return quotients

    def _clean(
        self, values_at: Callable[[Array], Any], x: Array, here: Any, sizes: Array
    ) -> Array | None:
        """With the steps that suit double precision; or None, if the function proves noisy."""
        steps, is_central = self.usual_steps(sizes), self._scheme == "3-point"
        stencil_at = partial(_Stencil, values_at, self._expect, self._bounds, steps, is_central)
        stencil = stencil_at(x, here)
        terms = np.abs(here) + np.abs(stencil.quotients()) @ np.abs(x)
        rounding, self.kink_error = EPS * terms, 0.0
        predicts = stencil.predicts(self._rng, rounding)
        if not (predicts or is_central):
            stencil.centre()  # that cures curvature, which matters only near a smooth minimum
            predicts = stencil.predicts(self._rng, rounding)
        if not (predicts and stencil.changes().any()):
            self.noise.measure(values_at, x, here, sizes, terms)
            if self.noise.is_seen:
                return None
        self.noise.note_terms(terms)
        if not predicts:
            self.kink_error, self.has_met_kinks = stencil.miss, True
            for shift in _SHIFTS:
                y = np.clip(x + shift * steps * self._rng.uniform(-1, 1, len(x)), *self._bounds)
                other = stencil_at(y, values_at(y))
                if other.predicts(self._rng, rounding):
                    stencil = other
                    break
        return self._lengthened(stencil, sizes, np.asarray(rounding)[..., None])

    def _fitted(
        self, values_at: Callable[[Array], Any], x: Array, here: Array, sizes: Array, scatter: Any
    ) -> Array:
        """Each variable's step is fitted to the noise (Shi, Xuan, Oztoprak and Nocedal, 2021)."""
        lower, upper = self._bounds
        noise = np.where(scatter > 0, scatter, np.inf)
        widest = np.minimum(_WIDEST * sizes, (upper - lower) / 3)
        steps = _FIRST_WIDE * sizes if self._wide_steps is None else self._wide_steps
        steps, quotients = np.minimum(steps, widest), np.zeros((*here.shape, len(x)))
        is_open, self._is_straight = widest > 0, np.zeros(len(x), dtype=bool)
        for _ in range(_REFITS):
            # Beside a bound, both points are on one side.
            first = np.where(x - steps < lower, 2 * steps, -steps)
            second = np.where(x + steps > upper, -2 * steps, steps)
            ends = np.clip(x + np.array([first, second]), lower, upper)
            variables = np.flatnonzero(is_open)
            self._expect(_with_entry(x, i, end) for i in variables for end in ends[:, i])
            for i in variables:
                step, a, b = steps[i], first[i], second[i]
                at_a, at_b = (values_at(_with_entry(x, i, end)) - here for end in ends[:, i])
                slope = (b * at_a / a - a * at_b / b) / (b - a)
                second_difference = 2 * step**2 * (at_b / b - at_a / a) / (b - a)
                change, bend = _typical(slope * step / noise), _typical(second_difference / noise)
                factor = math.sqrt(_SIGNAL / max(bend, 1.0)) if bend < math.inf else 0.1
                is_long_enough = bend > _SIGNAL / 4 or change > 10 * _SIGNAL or step == widest[i]
                if factor < 1 or not is_long_enough:
                    steps[i] = min(factor * step, widest[i])
                self._is_straight[i] = bend < _SIGNAL / 4 and step < (upper[i] - lower[i]) / 3
                is_open[i] = not (is_long_enough and bend < 4 * _SIGNAL)
                # A slope that noise alone could give would mislead the guess at the units.
                quotients[..., i] = np.where(np.abs(slope) * step > 2 * scatter, slope, 0.0)
        self.steps, self._wide_steps, self.kink_error = steps, steps, 0.0
        self.value_errors = scatter
        return quotients

    def _lengthened(self, stencil: "_Stencil", sizes: Array, rounding: Array) -> Array:
        """The quotients, with longer steps in the variables whose changes were lost."""
        quotients, changes, widths = stencil.quotients(), stencil.changes(), np.maximum(sizes, 1.0)
        while True:
            steepest, steps = (np.abs(quotients) * sizes).max(axis=-1, keepdims=True), stencil.steps
            is_lost = rounding > _LOST * np.maximum(changes, steepest * steps / widths)
            which = np.atleast_2d(is_lost).any(axis=0) & (_GROWTH * steps <= _LONGEST * widths)
            if not which.any():
                self.steps, self.value_errors = steps, rounding[..., 0]
                return np.ascontiguousarray(quotients)
            stencil.steps = np.where(which, _GROWTH * steps, steps)
            stencil.centre(which)
            better = is_lost & which & np.isfinite(longer := stencil.quotients())
            quotients = np.where(better, longer, quotients)
            changes = np.where(better, stencil.changes(), changes)


def _typical(ratios: Array) -> float:
    """Their root mean square, or inf if one is not finite."""
    return float(np.nan_to_num(np.sqrt(np.mean(np.square(ratios))), nan=np.inf, posinf=np.inf))


class _Stencil:
    """The values one step ahead of x in each variable, and one step behind or else at x."""

    def __init__(
        self,
        values_at: Callable[[Array], Any],
        expect: Expect,
        bounds: tuple[Array, Array],
        steps: Array,
        is_central: bool,
        x: Array,
        here: Any,
    ) -> None:
        self._expect = expect
        self._values_at, self._x, self._bounds, self.steps = values_at, x, bounds, steps
        self._here, self._ends, self._is_central = np.asarray(here), np.array([x, x]), False
        self.values = np.broadcast_to(self._here[..., None], (2, *np.shape(here), len(x))).copy()
        if is_central:
            self.centre()
        else:
            ahead, behind = np.clip([x + steps, x - steps], *bounds)
            self._move(np.array([np.where(ahead - x >= (x - behind) / 2, ahead, behind), x]))

    def centre(self, which: Any = True) -> None:
        ends = np.clip([self._x + self.steps, self._x - self.steps], *self._bounds)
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
        ahead, behind = np.clip([x + step, x - self._is_central * step], *self._bounds)
        self._expect(y for y in (ahead, behind) if not np.array_equal(y, x))
        ends = [self._here if np.array_equal(y, x) else self._values_at(y) for y in (ahead, behind)]
        allowed = _AGREEMENT * np.abs(quotients) @ self.steps + 10 * math.sqrt(len(x)) * rounding
        self.miss = np.abs(ends[0] - ends[1] - quotients @ (ahead - behind))
        return not np.any(self.miss > allowed)

    def _move(self, ends: Array) -> None:
        x, moves = self._x, np.argwhere(ends != self._ends)
        self._expect(_with_entry(x, i, ends[side, i]) for side, i in moves if ends[side, i] != x[i])
        for side, i in moves:
            y = _with_entry(x, i, ends[side, i])
            self.values[side, ..., i] = self._here if y[i] == x[i] else self._values_at(y)
        self._ends = ends


def _with_entry(x: Array, i: Any, entry: float) -> Array:
    y = x.copy()
    y[i] = entry
    return y
