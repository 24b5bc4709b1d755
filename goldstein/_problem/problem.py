"""A problem as the loops see it: its functions, their merit, and a guess at their units."""

from goldstein._checks import Array
from goldstein._problem.evaluator import Evaluator
from goldstein._problem.merit import Merit
from goldstein._problem.point import Point
from goldstein._problem.units import Units


class Problem:
    def __init__(self, evaluator: Evaluator, x_scale: Array | None = None) -> None:
        self.evaluator, self._x_scale = evaluator, x_scale
        self.dim, self.rng, self.constraints = evaluator.dim, evaluator.rng, evaluator.constraints
        self.constrained = evaluator.constrained
        self.units, self.merit = Units(evaluator.x0, x_scale), Merit(len(self.constraints))
        evaluator.step_sizes = self.units.sizes()

    def start(self) -> Point:
        point, sloped = self.evaluator.start()
        self.units.first_value = point.value
        self.observe(Point(point.x, point.value, False, sloped.gradient))
        self.merit.begin(sloped, self.units.sizes())
        return point

    def observe(self, point: Point) -> bool:
        """Let the units learn from a point with a gradient. Returns whether they may have moved."""
        if moved := self.units.observe(point.x, point.gradient):
            self.evaluator.step_sizes = self.units.sizes()
        return moved
