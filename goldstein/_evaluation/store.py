"""The recent gradients that may enter a certificate."""

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance


class GradientStore:
    """A ring of points. It also knows the longest gradient of the whole run."""

    def __init__(self, capacity: int, dim: int) -> None:
        self.steepest = 0.0
        self._places, self._points = np.empty((capacity, dim)), list[Point]()
        self._count = 0

    def add(self, point: Point) -> None:
        """A point that was not perturbed may be on a kink, so it is not kept."""
        if point.steepness > self.steepest:
            self.steepest = point.steepness
        if point.perturbed:
            row = self._count % len(self._places)
            self._places[row] = point.x
            self._points[row : row + 1] = [point]
            self._count += 1

    def discard(self, value: float) -> None:
        """Forget the points at which f has this value, which is that of a failure."""
        self._places[[row for row, each in enumerate(self._points) if each.value == value]] = np.inf

    def clear(self) -> None:
        self._points, self._count = [], 0

    def within(self, x: Array, tolerance: Tolerance) -> list[Point]:
        """Those within delta of x, oldest first."""
        distances = tolerance.lengths(self._places[: self._count] - x)
        rows = np.flatnonzero(distances < tolerance.delta * (1 - 1e-9))
        if self._count > len(self._places):
            rows = rows[np.argsort((rows - self._count) % len(self._places))]
        return [self._points[row] for row in rows]

    def granularity(self, point: Point) -> float:
        """How much rounding x would change f. A smaller gain may be chance."""
        # The point's own gradient may be that of a kink's floor, so its neighbours are asked.
        rows = np.arange(max(self._count - 4, 0), self._count) % len(self._places)
        slopes = [self._points[row].gradient for row in rows]
        return EPS * max((float(abs(slope) @ abs(point.x)) for slope in slopes), default=0.0)
