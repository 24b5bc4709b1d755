"""Difference quotients that neither rounding nor a kink has spoiled."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cutplane._support.checks import EPS, Array

# The relative steps that balance rounding against curvature, in double precision.
DIFFERENCE_STEPS = {"2-point": EPS ** (1 / 2), "3-point": EPS ** (1 / 3) / 100}
_SINGLE_EPS = float(np.finfo(np.float32).eps)
# A step grows by this factor, up to this share of its variable or of 1, while it is lost.
_GROWTH, _LONGEST = 100.0, 0.03
# It is lost if its rounding error is this share of its change, and of the steepest slope too.
_LOST = 1e-3
# Quotients must predict the change over one more step to this share.
_AGREEMENT = 1e-4
# If they do not, they straddle a kink, and are taken again about so many steps away.
_SHIFTS = (10, 30, 60)


class Differences:
    """Of one function, from points within the bounds. The variables are on the last axis."""

    def __init__(self, scheme: str, lower: Array, upper: Array) -> None:
        self._scheme, self._box, self._precision = scheme, (lower, upper), EPS
        self._rng = np.random.default_rng(0)
        # The steps of the last gradient, and the rounding errors of its quotients.
        self.steps, self.errors = np.zeros((2, len(lower)))

    def __call__(self, values_at: Callable[[Array], Any], x: Array, here: Any, sizes: Any) -> Array:
        """`here` is the value at x, and `sizes` is a guess at the units."""
        sizes, is_central = np.maximum(np.abs(x), sizes), self._scheme == "3-point"
        steps = DIFFERENCE_STEPS[self._scheme] * (self._precision / EPS) ** 0.5 * sizes
        stencil = _Stencil(values_at, x, here, steps, self._box, is_central)
        values = stencil.values
        is_single = np.array_equal(values.astype(np.float32), values) and np.ptp(values, 0).any()
        self._precision = _SINGLE_EPS if is_single else EPS
        rounding = self._precision * (np.abs(here) + np.abs(stencil.quotients()) @ np.abs(x))
        if not stencil.predicts(self._rng, rounding):
            stencil.centre()  # that cures curvature, which matters only near a smooth minimum
            for shift in _SHIFTS if is_central or not stencil.predicts(self._rng, rounding) else ():
                y = np.clip(x + shift * steps * self._rng.uniform(-1, 1, len(x)), *self._box)
                other = _Stencil(values_at, y, values_at(y), steps, self._box, is_central)
                if other.predicts(self._rng, rounding):
                    stencil = other
                    break
        return self._lengthened(stencil, sizes, np.asarray(rounding)[..., None])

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
        return not np.any(np.abs(ends[0] - ends[1] - quotients @ (ahead - behind)) > allowed)

    def _move(self, ends: Array) -> None:
        for side, i in np.argwhere(ends != self._ends):
            y = np.concatenate([self._x[:i], [ends[side, i]], self._x[i + 1 :]])
            self.values[side, ..., i] = self._here if y[i] == self._x[i] else self._values_at(y)
        self._ends = ends
