"""Steps along a curved kink, after the VU method of Mifflin and Sagastizabal (2005).

A straight step leaves such a kink by the square of its length, and f rises there by more than the
step has gained. So each step is predicted along the kink, corrected back on to it, and only then
judged. The metric sees only gradients along the kink, so it learns only the curvature along it.
"""

import math
from collections.abc import Callable

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.accelerator.cluster import ClusterModel
from goldstein._auto.accelerator.correction import Corrector, Expectation, Landing
from goldstein._auto.accelerator.planes import damped_bfgs
from goldstein._evaluation.point import Point
from goldstein._run.context import Context
from goldstein._run.penalty import Multipliers

# The share of the predicted gain that a step must achieve.
_ARMIJO = 0.02
# A step is at most this many times as long as the last, and is expected to be at most this many
# times as steep, or to find the pieces as much more curved.
_GROWTH, _SURPRISE = 4.0, 3.0
# After a failure it is at most this share of the last.
_RETREAT = 0.5
# A step that is corrected back to this share of itself has met a further kink.
_BLOCKED = 0.3
# The first correction expects this share of what the crawl gained.
_FIRST = 0.3
# The method gives up after this many failures in a row.
_FAILURES = 6
# An update changes the curvature along its step by a factor within these limits.
_SOFTEST, _STIFFEST = 0.2, 100.0


class KinkFollower:
    """Lengths are in the units `sizes`. `evaluate` takes a point, a centre and a hoped-for gain."""

    def __init__(
        self,
        context: Context,
        sizes: Array,
        evaluate: Callable[[Array, Point, float], Point],
        length: float,
        gain: float,
    ) -> None:
        """`length` and `gain` are what the plain steps have just made in many calls."""
        self._evaluator, self._merit, self._evaluate = context.evaluator, context.merit, evaluate
        self._sizes = sizes
        self._model = ClusterModel(context.problem.constraints, context.merit.penalty, sizes)
        self._corrector = Corrector(self._model, context.merit, self._move)
        self.length, self._slope = length, gain / length  # of recent steps
        self._curvature = math.inf  # of the pieces
        self._root = np.eye(len(sizes)) * math.sqrt(length / self._slope)  # of the inverse Hessian
        self._is_scaled, self._failures = False, 0
        self._here: Landing | None = None
        self._last: tuple[Array, Array] | None = None  # a step, and its correction
        self.has_converged = False

    @property
    def is_lost(self) -> bool:
        return self._failures >= _FAILURES

    def step(self, centre: Point, negligible: float) -> Point:
        """A lower point, or else the centre. There is no call if the gain would be `negligible`."""
        if self._here is None or centre is not self._here.centre:
            length = _FIRST * self.length
            gain = self._slope * length
            expected = Expectation(self._merit(centre) - gain, gain, length, self._curvature)
            self._here, self._last = self._corrector.land(centre, expected, 0.0), None
        else:
            self._here = self._advance(self._here, negligible)
        return self._here.centre

    def _advance(self, here: Landing, negligible: float) -> Landing:
        step, gain, is_full_step = self._predict(here)
        length = float(np.linalg.norm(step))
        self.has_converged = not (gain > negligible and length > 0)
        if self.has_converged:
            return here
        share = min(1.0, _GROWTH * self.length / length)
        step, length = share * step, share * length
        gain = min(share * gain, _SURPRISE * self._slope * length)
        there = self._land(here, step, gain)
        if there is None:
            self._failures, self.length = self._failures + 1, length / _GROWTH**2
            return here
        moved = self._offset(here.centre, there.centre)
        fall = self._merit(here.centre) - self._merit(there.centre)
        is_blocked = moved @ step < _BLOCKED * length**2
        if not is_blocked and _are_on_one_kink(here, there, moved, fall, gain):
            self._update_the_metric(moved, there.slope - here.slope)
            self._last = step, moved - step
        elif not is_blocked and is_full_step and share == 1 and fall > 0.7 * gain:
            self._root = math.sqrt(2) * self._root
        if fall > _ARMIJO * gain:
            self._failures, self.length = 0, max(length, self.length / 2)
            if not is_blocked:
                self._slope = max(fall, gain / _SURPRISE) / length
            return there
        self._failures += 1
        self.length = 0.2 * min(self.length, length) if is_blocked else _RETREAT * length / _GROWTH
        return here

    def _predict(self, here: Landing) -> tuple[Array, float, bool]:
        """The step, its gain, and whether the metric alone has set its length."""
        reach = _GROWTH * self.length
        axes, widths, _ = np.linalg.svd(self._root)
        widths = np.maximum(widths, 1e-6 * widths[0])
        self._root = axes * widths
        widest = math.sqrt(reach / (np.linalg.norm(here.slope) + 1e-3 * self._slope))
        planes = self._model.planes(here.points, here.centre, reach)
        proposal = self._model.minimised(planes, axes * np.minimum(widths, widest))
        if len(self._evaluator.constraints):
            self._merit.penalty.follow(Multipliers(proposal.multipliers))
        return proposal.step, proposal.gain, bool(widths[0] < widest)

    def _land(self, here: Landing, step: Array, gain: float) -> Landing | None:
        trial = self._move(here.centre, step + self._bend(step), gain)
        if trial is None:
            return None
        length = float(np.linalg.norm(step))
        changes = np.array([point.gradient for point in here.points]) - trial.gradient
        least_change = float(np.linalg.norm(changes * self._sizes, axis=1).min())
        self._curvature = min(_SURPRISE * self._curvature or math.inf, least_change / length)
        expected = Expectation(self._merit(here.centre) - gain, gain, length, self._curvature)
        return self._corrector.land(trial, expected, here.steepness)

    def _bend(self, step: Array) -> Array:
        """The last correction predicts the next, as far as the two steps are parallel."""
        if self._last is None:
            return np.zeros_like(step)
        last, correction = self._last
        across = correction - last * (correction @ last) / (last @ last)
        return across * (step @ last / (last @ last)) ** 2

    def _update_the_metric(self, step: Array, change: Array) -> None:
        """By BFGS. The first pair also sets the scale, as Shanno and Phua (1978) advise."""
        s, y = np.linalg.solve(self._root, step), change @ self._root
        if not self._is_scaled and s @ y > 0:
            factor = math.sqrt(min(float(s @ s / (s @ y)), _STIFFEST))
            self._root, self._is_scaled = factor * self._root, True
            s, y = s / factor, y * factor
        pair = np.array([s, y])
        damped_bfgs(pair, _SOFTEST, _STIFFEST)
        self._root = self._root + np.outer(self._root @ pair[0], pair[1])

    def _offset(self, origin: Point, point: Point) -> Array:
        return (point.x - origin.x) / self._sizes

    def _move(self, centre: Point, step: Array, gain: float) -> Point | None:
        point = self._evaluate(centre.x + self._sizes * step, centre, gain)
        return None if self._evaluator.gradient(point) is None else point


def _are_on_one_kink(here: Landing, there: Landing, step: Array, fall: float, gain: float) -> bool:
    """Along one smooth kink, the trapezoid rule gives the fall from the two slopes."""
    defect = abs(2 * fall + (here.slope + there.slope) @ step)
    return bool(defect < 0.5 * abs(step @ (there.slope - here.slope)) + 0.1 * gain)
