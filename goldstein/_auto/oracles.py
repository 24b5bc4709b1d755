"""The inner-product oracles.

If f falls by less than delta eps / 3 along the segment from x to x - delta v, its slope <u, v>
averages under eps / 3 there. An oracle finds a gradient u on it with <u, v> <= eps / 2.
"""

import math
from dataclasses import dataclass

from cutplane._support.checks import EPS, Array
from goldstein._auto.problem import Problem
from goldstein._evaluation.point import Point
from goldstein._hull.hull import Hull

# Halvings of the segment before a search gives up.
_DEPTH = 24


@dataclass
class Segment:
    """The points centre - t length direction, for t in [0, 1], in the units of the hull."""

    problem: Problem
    hull: Hull  # receives every gradient that is looked at
    centre: Point
    direction: Array
    length: float
    noise: Array
    level: float  # the largest <u, direction> that answers the oracle

    def __post_init__(self) -> None:
        self.lowest, self.merit = self.centre, self.problem.merit
        self.least_slope = math.inf
        self.finite = True
        self._step = self.hull.tolerance.scaled(self.length * self.direction)

    def at(self, t: float, perturbed: bool = True) -> Point:
        x, evaluator = self.centre.x - t * self._step, self.problem.evaluator
        point = evaluator.near(x, self.noise) if perturbed else evaluator.at(x)
        self.finite &= point.value < math.inf
        if self.merit(point) < self.merit(self.lowest):
            self.lowest = point
        return point

    def answers(self, point: Point) -> bool:
        gradient = self.problem.evaluator.gradient(point)
        self.finite &= gradient is not None
        if gradient is None or not point.perturbed:
            return False
        slope = float(self.hull.take(point) @ self.direction)
        self.least_slope = min(self.least_slope, slope)
        return slope <= self.level

    @property
    def blur(self) -> float:
        """How much of a difference between two values may be rounding or perturbation."""
        perturbation = self.hull.steepest * float(self.hull.tolerance.lengths(self.noise))
        return 2 * self.problem.merit.rounding(self.centre) + perturbation


def by_sampling(segment: Segment, far: Point) -> bool:
    """The oracle for Lipschitz functions: uniform samples, in turn with samples led by the values.

    Uniform samples carry the guarantee, but need about L / eps tries to find a narrow step. The
    others halve the part of the segment where f falls least, and so reach it in log(L / eps).
    """
    a, b, near = 0.0, 1.0, segment.centre
    for depth in range(_DEPTH):
        if segment.answers(segment.at(segment.problem.rng.random())):
            return True
        middle = segment.at((a + b) / 2)
        if segment.answers(middle):
            return True
        a, b, near, far = _flatter_half(segment, a, b, near, middle, far)
        rise = segment.merit(far) - segment.merit(near)
        unexplained = rise + (b - a) * segment.length * segment.least_slope
        if depth and unexplained < segment.blur / 8:
            break
    return False


def by_bisection(segment: Segment, far: Point, rho: float, eps: float) -> bool:
    """The oracle for rho-weakly convex functions (Algorithm 4), which needs only one gradient."""
    a, b, near, end = 0.0, 1.0, segment.centre, far
    while 6 * segment.length * rho * (b - a) > eps and b - a > EPS:
        a, b, near, end = _flatter_half(segment, a, b, near, segment.at((a + b) / 2), end)
    # Weak convexity bounds the slope at the far end, not at the near one that the paper returns.
    return segment.answers(end)


def _flatter_half(
    segment: Segment, a: float, b: float, near: Point, middle: Point, far: Point
) -> tuple[float, float, Point, Point]:
    """The half of [a, b] on which f falls less, and the points at its ends."""
    first, second, third = map(segment.merit, (near, middle, far))
    if second == math.inf or first - second <= second - third:
        return a, (a + b) / 2, near, middle
    return (a + b) / 2, b, middle, far
