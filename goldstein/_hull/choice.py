"""Which kind of hull serves a problem."""

from collections.abc import Iterable
from dataclasses import dataclass

from goldstein._auto.problem import Problem
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.constrained import ConstrainedHull
from goldstein._hull.hull import FactoredHull, Hull, SolvedHull
from goldstein._hull.min_norm import Solver
from goldstein._hull.projected import ProjectedHull


@dataclass(frozen=True)
class Hulls:
    """Makes hulls. With no `solver`, and always under constraints, the active set projects."""

    problem: Problem
    solver: Solver | None = None
    window: int | None = None

    def of(self, points: Iterable[Point], centre: Point, tolerance: Tolerance) -> Hull:
        hull: Hull
        if self.problem.constraints.projected:
            hull = ProjectedHull(self.problem, centre, tolerance)
        elif self.problem.constrained:
            hull = ConstrainedHull(self.problem, centre, tolerance)
        elif self.solver is None:
            hull = FactoredHull(self.problem.dim, tolerance)
        else:
            hull = SolvedHull(self.problem.dim, tolerance, self.solver, self.window)
        for point in points:
            hull.take(point)
        return hull

    def recall(self, centre: Point, tolerance: Tolerance) -> Hull:
        """The hull of the known gradients within delta. MinNorm starts afresh, as in the paper."""
        known = [] if self.window == 1 else self.problem.evaluator.remembered(centre.x, tolerance)
        if self.window is None and self.solver is None:  # newest first, and no more than fit
            known = known[::-1][: 3 * self.problem.dim // 2 + 50]
        return self.of(known, centre, tolerance)
