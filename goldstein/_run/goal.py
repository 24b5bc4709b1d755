"""What a run is asked to reach, and the coarser tolerances on the way there."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from cutplane._support.checks import Array, positive
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.problem import Problem
from goldstein._evaluation.tolerance import Tolerance, least_delta
from goldstein._run.merit import Merit
from goldstein._run.options import Options

# With no tolerance given, this is the level in the user's units, and in the problem's own.
FIRST_LEVEL, DEFAULT_LEVEL = 0.1, 1e-6
# Differences are too rough for a finer level than this, in the problem's own units.
INEXACT_LEVEL = 1e-5
# A certificate that is this much looser than the problem's own level says too little.
_TOO_LOOSE = 300.0


class Goal(NamedTuple):
    """A `stated` tolerance, a `level` relative to the problem's sizes, or by default both."""

    stated: Tolerance | None
    level: float | None
    is_given: bool = True  # by the user
    is_differenced: bool = False
    is_feasibility: bool = False  # whether any feasible point will do

    @property
    def relative_level(self) -> float:
        return self.level or DEFAULT_LEVEL

    def is_met_by_feasibility(self, evaluator: Evaluator) -> bool:
        return self.is_feasibility and evaluator.is_feasible(evaluator.best)

    def target(self, merit: Merit, point: Point) -> Tolerance:
        return self.stated or self.relative(merit, point)

    def relative(self, merit: Merit, point: Point, level: float | None = None) -> Tolerance:
        level = level or self.relative_level
        # Gradients that cancel to a hundredth are enough, if that is also `level` times |f|.
        leeway = max(1.0, 1e-2 / level) if self.stated is None else 1.0
        tolerance = merit.units.tolerance(level, point.value, leeway)
        # Differences blur the kinks, so the ball must be much wider than their steps.
        return tolerance._replace(delta=level) if self.is_differenced else tolerance

    def is_too_loose(self, merit: Merit, point: Point) -> bool:
        """Whether the default tolerance would prove nothing in the problem's own units."""
        if self.stated is None or self.level is None:
            return False
        return not self.stated.within(self.relative(merit, point), _TOO_LOOSE)

    def negligible(self, merit: Merit, point: Point) -> float:
        """A decrease in f too small to matter."""
        relative = self.level and self.relative(merit, point, min(self.level, 1e-5))
        return min(each.delta * each.eps / 10 for each in (self.stated, relative) if each)

    def coarser(
        self, merit: Merit, present: Callable[[], Point], accelerated: bool
    ) -> Iterator[Tolerance]:
        """Each a tenth of the last: relative ones, and then those in the user's units."""
        stated = self.stated
        is_relative = accelerated or stated is None or self.is_too_loose(merit, present())
        for level in _levels(FIRST_LEVEL) if is_relative else ():
            tolerance = self.relative(merit, present(), level)
            if level <= 1.01 * self.relative_level:
                break
            if stated is not None and self.level is None and tolerance.within(stated):
                break
            yield tolerance
        if stated is None:
            return
        for level in _levels(DEFAULT_LEVEL if is_relative else FIRST_LEVEL):
            floor = least_delta(present().x, stated)
            if level <= 1.01 * min(max(stated.delta, floor), max(stated.eps, floor)):
                return
            yield Tolerance(max(level, stated.delta), max(level, stated.eps), stated.scale)


def goal_for(problem: Problem, options: Options, x_scale: Array | None) -> Goal:
    delta, eps, rtol = options.delta, options.eps, options.rtol
    is_stated, is_differenced = delta is not None or eps is not None, bool(problem.differences)
    if rtol is not None and is_stated:
        raise ValueError("rtol takes the place of delta and eps, so give either it or them")
    if rtol is not None:
        return Goal(None, positive(rtol, "rtol"), is_differenced=is_differenced)
    if not is_stated and (problem.lacks_gradient or problem.rounds_x):
        return Goal(None, INEXACT_LEVEL, is_given=False, is_differenced=is_differenced)
    delta = DEFAULT_LEVEL if delta is None else positive(delta, "delta")
    eps = DEFAULT_LEVEL if eps is None else positive(eps, "eps")
    level = None if is_stated else DEFAULT_LEVEL
    return Goal(Tolerance(delta, eps, x_scale), level, is_differenced=is_differenced)


def _levels(first: float) -> Iterator[float]:
    return (first * 10.0**-power for power in itertools.count())
