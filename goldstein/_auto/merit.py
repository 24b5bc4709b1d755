"""What the loops lower: f plus the penalty, with a guess at its units and at its noise."""

import math

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._auto.penalty import Penalty
from goldstein._auto.settings import Settings
from goldstein._auto.units import DOUBTFUL, Units
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, perturbation_at


class Merit:
    """All that a run has guessed about its problem. `start` must be called first."""

    def __init__(
        self,
        evaluator: Evaluator,
        settings: Settings,
        x_scale: Array | None = None,
        rows_in_user_units: bool = False,
    ) -> None:
        self._evaluator, self._settings, self.x_scale = evaluator, settings, x_scale
        constraints = evaluator.constraints
        # Among thousands of active rows, the weight would magnify their rounding error.
        slack = evaluator.problem.constraint_tol if constraints.projected else 0.0
        self.penalty = Penalty(len(constraints), slack, rows_in_user_units)
        self._noise, self._least_sizes = 0.0, np.zeros(evaluator.dim)

    def __call__(self, point: Point) -> float:
        if point.rows is None or point.value == math.inf:
            return point.value
        return point.value + self.penalty(point)

    @property
    def units(self) -> Units:
        return self._units

    @property
    def noise(self) -> float:
        """The standard deviation of a value, where that has been measured."""
        if not self._evaluator.is_differenced:
            return self._noise
        differences, penalty = self._evaluator.problem.objective.differences, self.penalty
        own = 0.0 if differences is None else float(differences.noise + differences.blur)
        of_rows = (self._evaluator.constraints.noise / penalty.slopes).max(initial=0.0)
        return max(self._noise, own + penalty.weight * float(of_rows))

    def allow_for_noise(self, noise: float) -> None:
        self._noise = max(self._noise, noise)

    def size(self, point: Point) -> float:
        """Of f, without any constant that it may hold."""
        return self._units.tolerance(1.0, point.value).eps

    def rounding(self, point: Point) -> float:
        """A difference in values that may be error alone."""
        return max(2 * EPS * abs(point.value), self.noise)

    def penalty_rounding(self, point: Point) -> float:
        """How much of the merit may be the rounding of rows that are as good as met."""
        if point.violation == 0 or not self._evaluator.is_feasible(point):
            return 0.0
        return 16 * EPS * self.penalty.weight * float(np.linalg.norm(point.x / self._units.sizes))

    def start(self) -> Point:
        """Evaluate the starting point, and make the first guesses there."""
        point, sloped = self._evaluator.start()
        self._guess_afresh(point, sloped, np.abs(sloped.gradient))
        return point

    def restart(self, point: Point, level: float, extents: Array | float = 0.0) -> None:
        """Forget every guess, and take the sizes from a point and a ball of `level` about it.

        `extents` are distances that variables were seen to need. Those are not forgotten.
        """
        evaluator, x = self._evaluator, point.x
        self._least_sizes = np.maximum(self._least_sizes, extents)
        # At a minimum the gradient is noise, or that of one piece, so neighbours are asked too.
        shift = level * np.abs(x) * evaluator.rng.uniform(-1, 1, evaluator.dim)
        ball = Tolerance(level, level, np.where(x == 0, self._units.sizes, np.abs(x)))
        widths = perturbation_at(x, ball)
        nearby = [point, evaluator.near(x + shift, widths), evaluator.near(x - shift, widths)]
        nearby += evaluator.store.within(x, ball)
        if sloped := [each for each in nearby if evaluator.gradient(each) is not None]:
            slopes = np.abs([each.gradient for each in sloped]).max(axis=0)
            # At 0 a variable has moved by noise alone, so a slope that is slight is noise too.
            effects = slopes * self._units.sizes
            is_real = (x != 0) | (effects > DOUBTFUL * effects.max())
            self._guess_afresh(point, sloped[0], slopes * is_real)

    def observe(self, point: Point) -> bool:
        """Let the units learn from a point with a gradient. Returns whether they may have moved."""
        if moved := self._units.observe(point.x, point.gradient):
            self._evaluator.use_sizes(self._units.sizes)
        return moved

    def activate_zero_variables(self, point: Point) -> Array:
        """The idle variables on which no row depends either. They are about to get a value."""
        idle = self._units.idle
        if point.jacobian is not None:
            effects = (1 / self.penalty.slopes) @ abs(point.jacobian) * self._units.sizes
            idle &= effects < DOUBTFUL
        self._units.give_values(idle)
        return idle

    def _guess_afresh(self, point: Point, sloped: Point, slopes: Array) -> None:
        widths = self._evaluator.constraints.upper - self._evaluator.constraints.lower
        self._units = Units(
            point.x, point.value, slopes, (self._least_sizes, widths), self.x_scale, self._settings
        )
        self._evaluator.use_sizes(self._units.sizes)
        self.penalty.restart(point, sloped, self._units.sizes)
