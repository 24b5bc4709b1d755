"""The best point so far, and the test for a run that diverges."""

import math
from collections.abc import Callable

import numpy as np

from cutplane._support.checks import Array
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.point import Point
from goldstein._status import Status, Stop

# f counts as unbounded once it has fallen by the first factor, or x has grown by the second.
_FALLEN, _GROWN = 1e100, 1e30


class Incumbent:
    def __init__(self, x0: Array, constraints: Constraints, constraint_tol: float) -> None:
        self._none = Point(x0, math.inf, False, violation=math.inf)
        self.point = self.previous = self._first = self._none
        self._x0, self._constraints, self._constraint_tol = x0, constraints, constraint_tol
        self._least_value, self._largest_square = -math.inf, math.inf

    def set_scale(self, start: Point, steepest: float) -> None:
        """From now on, divergence is judged against the sizes at this point."""
        size = 1 + math.sqrt(start.x @ start.x)
        self._least_value = start.value - _FALLEN * (abs(start.value) + size * steepest + 1)
        self._largest_square = _GROWN**2 * size * size  # inf, where a power would raise

    def offer(self, point: Point) -> None:
        if point.value < math.inf and self._is_better(point):
            self.point, self.previous = point, self.point
            if self._first is self._none:
                self._first = point

    def reconsider(self, record_rows: Callable[[Point], None]) -> None:
        """Choose again among the first and the latest best points, with their rows taken afresh."""
        points = [
            each for each in (self._first, self.previous, self.point) if each.value < math.inf
        ]
        for point in points:
            record_rows(point)
        self.revert(self._first, self._first)
        for point in points:
            self.offer(point)

    def revert(self, earlier: Point, other: Point) -> None:
        """All that came after the `earlier` best point has failed, except for the `other` one."""
        self.point, self.previous = earlier, self._none
        self.offer(other)

    def has_fallen(self, value: float) -> bool:
        """Whether a value, as f returned it, is below all measure."""
        return value < self._least_value or value == -math.inf

    def check_divergence(self, point: Point, value: float, square: float) -> None:
        """Raise Stop if f or x is beyond all measure, on a way down that no bound will end.

        `value` is f as it was returned, which may be -inf, and `square` is x . x.
        """
        has_fallen = self.has_fallen(value)
        if not (has_fallen or square > self._largest_square) or self.point.value == math.inf:
            return
        constraints, step = self._constraints, point.x - self._x0
        is_open = np.where(
            step > 0, constraints.upper == math.inf, (step < 0) & (constraints.lower == -math.inf)
        )
        is_far = has_fallen or step**2 @ is_open > self._largest_square / 2
        is_lower = value < self.point.value or self._is_better(point)
        if is_far and is_lower and is_open.any() and point.violation <= self._constraint_tol:
            self.point = point if point.value < math.inf else self.point
            raise Stop(Status.UNBOUNDED)

    def _is_better(self, point: Point) -> bool:
        """Of two feasible points the lower is better, and else the less infeasible."""
        best = self.point
        if point.violation <= self._constraint_tol and best.violation <= self._constraint_tol:
            return point.value < best.value
        return (point.violation, point.value) < (best.violation, best.value)
