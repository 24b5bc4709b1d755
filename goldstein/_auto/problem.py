"""A problem as the loops see it: its functions, their merit, and a guess at their units."""

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._auto.merit import Merit
from goldstein._auto.units import DOUBTFUL, Units
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, noise_at


class Problem:
    units: Units  # from `start` on

    def __init__(self, evaluator: Evaluator, x_scale: Array | None = None) -> None:
        self.evaluator, self.x_scale = evaluator, x_scale
        self.dim, self.rng, self.constraints = evaluator.dim, evaluator.rng, evaluator.constraints
        # Among thousands of active rows, the weight would magnify their rounding error.
        pardoned = evaluator.constraint_tol * self.constraints.projected
        self.constrained, self.merit = evaluator.constrained, Merit(len(self.constraints), pardoned)

    def start(self) -> Point:
        point, sloped = self.evaluator.start()
        self._guess_afresh(point, sloped, np.abs(sloped.gradient))
        return point

    def restart(self, point: Point, level: float) -> None:
        """Forget every guess, and take the sizes from a point and a ball of `level` about it."""
        evaluator, x = self.evaluator, point.x
        # At a minimum the gradient is noise, or that of one piece, so its neighbours have a say.
        shift = level * np.abs(x) * self.rng.uniform(-1, 1, self.dim)
        ball = Tolerance(level, level, np.where(x == 0, self.units.sizes, np.abs(x)))
        nearby = [point, *(evaluator.near(x + side * shift, noise_at(x, ball)) for side in (1, -1))]
        nearby += evaluator.remembered(x, ball)
        if sloped := [each for each in nearby if evaluator.gradient(each) is not None]:
            slopes = np.abs([each.gradient for each in sloped]).max(axis=0)
            # At 0 a variable has moved by noise alone, so a slope that is slight is noise too.
            effects = slopes * self.units.sizes
            is_real = (x != 0) | (effects > DOUBTFUL * effects.max())
            self._guess_afresh(point, sloped[0], slopes * is_real)

    def observe(self, point: Point) -> bool:
        """Let the units learn from a point with a gradient. Returns whether they may have moved."""
        if moved := self.units.observe(point.x, point.gradient):
            self.evaluator.step_sizes = self.units.sizes
        return moved

    def wake(self, point: Point) -> Array:
        """The idle variables on which no row depends either. They are about to get a value."""
        idle = self.units.idle
        if point.jacobian is not None:
            idle &= (1 / self.merit.slopes) @ abs(point.jacobian) * self.units.sizes < DOUBTFUL
        self.units.has_value |= idle
        return idle

    def penalty_rounding(self, point: Point) -> float:
        """How much of the merit may be the rounding of rows that are as good as met."""
        if point.violation == 0 or not self.evaluator.is_feasible(point):
            return 0.0
        return 16 * EPS * self.merit.weight * float(np.linalg.norm(point.x / self.units.sizes))

    def _guess_afresh(self, point: Point, sloped: Point, slopes: Array) -> None:
        widths = self.constraints.upper - self.constraints.lower
        self.units = Units(point.x, point.value, slopes, widths, self.x_scale)
        self.evaluator.step_sizes = self.units.sizes
        self.merit.begin(sloped, self.units.sizes)
