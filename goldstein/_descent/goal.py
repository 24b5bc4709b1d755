"""What a run is asked to reach."""

from typing import NamedTuple

from goldstein._problem.point import Point
from goldstein._problem.problem import Problem
from goldstein._problem.tolerance import Tolerance

# With no tolerance given, this is the level in the user's units, and in the problem's own.
DEFAULT_LEVEL = 1e-6
# A certificate that is this much looser than the problem's own level says too little.
_EMPTY = 300.0


class Goal(NamedTuple):
    """A `stated` tolerance, a `level` in the problem's own units, or by default both."""

    stated: Tolerance | None
    level: float | None

    def target(self, problem: Problem, point: Point) -> Tolerance:
        return self.stated or self.own(problem, point)

    def own(self, problem: Problem, point: Point, level: float | None = None) -> Tolerance:
        level = level or self.level or DEFAULT_LEVEL
        tolerance = problem.units.tolerance(level, point.value)
        # Differences blur the kinks, so the ball must be much wider than their steps.
        return tolerance._replace(delta=level) if problem.evaluator.differenced else tolerance

    def is_empty(self, problem: Problem, point: Point) -> bool:
        """Whether the default tolerance would prove nothing in the problem's own units."""
        if self.stated is None or self.level is None:
            return False
        return not self.stated.within(self.own(problem, point), _EMPTY)

    def negligible(self, problem: Problem, point: Point) -> float:
        """A decrease in f too small to matter."""
        own = None if self.level is None else self.own(problem, point, min(self.level, 1e-5))
        return min(each.delta * each.eps / 10 for each in (self.stated, own) if each is not None)
