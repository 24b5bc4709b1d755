"""What the loops lower: f plus the penalty, with a guess at its units and at its noise."""

import math

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, perturbation_at
from goldstein._run.penalty import Penalty
from goldstein._run.settings import Settings
from goldstein._run.units import DOUBTFUL, Units

# A fall in f is beyond doubt if it is this many errors of a value.
ERRORS = 16


class Merit:
    """All that a run has guessed about its problem. A method's `guess` gives it units."""

    def __init__(self, evaluator: Evaluator, settings: Settings, x_scale: Array | None) -> None:
        self._evaluator, self._settings, self.x_scale = evaluator, settings, x_scale
        constraints = evaluator.constraints
        # Among thousands of active rows, the weight would magnify their rounding error.
        slack = evaluator.problem.constraint_tol if constraints.projected else 0.0
        self.penalty = Penalty(len(constraints), slack)
        self.least_sizes, self.has_units = np.zeros(evaluator.dim), False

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
        evaluator, penalty = self._evaluator, self.penalty
        if not evaluator.constraints.inexact:
            return float(evaluator.noise.scatter)
        of_rows = (evaluator.constraints.noise / penalty.slopes).max(initial=0.0)
        return float(evaluator.noise.scatter + penalty.weight * of_rows)

    @property
    def difference_error(self) -> float:
        """The noise, and the change in f by which a kink has spoilt the last differences."""
        objective = self._evaluator.problem.objective
        if objective.differences is None or objective.is_vector:
            return self.noise
        return self.noise + float(objective.differences.kink_error)

    def sizes_at(self, x: Array) -> Array:
        """Of the variables."""
        return np.maximum(np.abs(x), np.maximum(self._units.sizes, self.least_sizes))

    def size(self, point: Point) -> float:
        """Of f, without any constant that it may hold."""
        return self._units.tolerance(1.0, point.value).eps

    def rounding(self, point: Point) -> float:
        """A difference between a value and its prediction that may be error alone."""
        return max(2 * EPS * abs(point.value), self.difference_error)

    def value_error(self, point: Point) -> float:
        return max(2 * EPS * abs(point.value), self.noise)

    def penalty_rounding(self, point: Point) -> float:
        """How much of the merit may be the rounding of rows that are as good as met."""
        if point.violation == 0 or not self._evaluator.is_feasible(point):
            return 0.0
        return 16 * EPS * self.penalty.weight * float(np.linalg.norm(point.x / self._units.sizes))

    def is_lower_by(self, origin: Point, point: Point, least: float) -> bool:
        """Whether f has fallen by this much, beyond any error."""
        # At a cusp, the slack in `constraint_tol` buys a lower f, but not a lower merit.
        gain = min(origin.value - point.value, self(origin) - self(point))
        return gain > least + ERRORS * self.rounding(point)

    def start(self, point: Point) -> bool:
        """Make the first guesses from the gradient at a point. False if there is none."""
        if (sloped := self._evaluator.with_gradient(point)) is not None:
            self.guess(point, sloped, np.abs(sloped.gradient))
        return sloped is not None

    def restart(self, point: Point, level: float) -> None:
        """Forget every guess, and take the sizes from a point and a ball of `level` about it."""
        evaluator, x = self._evaluator, point.x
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
            self.guess(point, sloped[0], slopes * is_real)

    def widen(self, extents: Array | float) -> None:
        """Variables were seen to need these distances. No later guess forgets that."""
        self.least_sizes = np.maximum(self.least_sizes, extents)
        self._evaluator.use_sizes(np.maximum(self._units.sizes, self.least_sizes))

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

    def guess(self, point: Point, sloped: Point, slopes: Array, sizes: Array | None = None) -> None:
        """From the sizes of f's `slopes`, and the Jacobian at `sloped`. `sizes` may be known."""
        constraints = self._evaluator.constraints
        limits = self.least_sizes, constraints.upper - constraints.lower
        stated = sizes if self.x_scale is None else self.x_scale
        self._units = Units(point.x, point.value, slopes, limits, stated, self._settings)
        self.has_units = True
        self._evaluator.use_sizes(self._units.sizes)
        self.penalty.restart(point, sloped, self._units.sizes)
