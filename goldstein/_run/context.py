"""All that a method and the judge know of a run."""

from collections.abc import Callable, Iterable

from cutplane._support.checks import Array
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.problem import Problem
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.constrained import ConstrainedHull
from goldstein._hull.hull import FactoredHull, Hull, SegmentHull
from goldstein._hull.projected import ProjectedHull
from goldstein._run.call import Call
from goldstein._run.goal import Goal, goal_for
from goldstein._run.merit import Merit
from goldstein._run.results import Recorder
from goldstein._run.settings import current_settings

# An exact fit at x = 0 has no rounding error to end it. This near its least value, f is there.
_UNDERFLOW = 1e-150


class Context:
    """One problem from one start. It owns the call, the history, and through the evaluator the
    best point. A problem that is derived from the user's gets a context of its own.
    """

    def __init__(self, call: Call, problem: Problem, x0: Array, goal: Goal | None = None) -> None:
        self.call, self.options, self.rng, self.problem = call, call.options, call.rng, problem
        self.settings, x_scale = current_settings(), call.options.scales(x0.size)
        self.goal = goal or goal_for(problem, call.options, x_scale)
        self.evaluator = Evaluator(problem, x0, call.rng)
        self.merit = Merit(self.evaluator, self.settings, x_scale)
        self.was_vacuous = False  # of any verdict so far
        self.record = Recorder(
            problem.shape, problem.objective, call.options.callback, call.progress
        )

    @property
    def first_value(self) -> float:
        """Of f, without any constant that the objective keeps apart."""
        return self.record.history[0].fun - self.problem.objective.offset

    def has_nothing_to_gain(self, point: Point) -> bool:
        """Whether f is as good as at its least. One that began tiny must fall as far."""
        least = self.problem.objective.least
        return point.value - least <= _UNDERFLOW * min(1.0, self.first_value - least)

    def hull(self, points: Iterable[Point], centre: Point, tolerance: Tolerance) -> Hull:
        """Of the gradients at these points, in the form that suits the method and constraints."""
        hull = self._empty_hull(centre, tolerance)
        for point in points:
            hull.take(point)
        return hull

    def _empty_hull(self, centre: Point, tolerance: Tolerance) -> Hull:
        constraints, penalty = self.problem.constraints, self.merit.penalty
        if not constraints.absent:
            kind: Callable[..., Hull] = ProjectedHull if constraints.projected else ConstrainedHull
            return kind(constraints, penalty.slopes, penalty.weight, centre, tolerance)
        dim, method, solver = len(centre.x), self.options.method, self.options.projection
        if method == "ingd":
            return SegmentHull(dim, tolerance, solver)
        if method == "auto" and solver is None:
            return FactoredHull(dim, tolerance)
        return Hull(dim, tolerance, solver)
