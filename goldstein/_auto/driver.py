"""The loop that takes a run to its goal, trying remedies wherever it stalls."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from goldstein._auto import kkt
from goldstein._auto.goal import Goal
from goldstein._auto.outer import OuterLoop
from goldstein._auto.stall import Stall
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.constrained import Normal
from goldstein._hull.hull import Hull

# A hull that certifies the present point at the present tolerance, or the reason for none.
Outcome: TypeAlias = Hull | Stall
# A remedy returns what came of it, or None if it does not apply.
Remedy: TypeAlias = Callable[["Driver", Outcome], Outcome | None]

# The approach ends when the inner loop has failed in one way at this many scales in a row.
_FAILURES = {Stall.ROUNDING: 2, Stall.BAD_GRADIENT: 4, Stall.NOT_FINITE: 20}
# With the accelerator, a coarse scale is only searched for a step, in this many calls.
_COARSE_CALLS = 40


@dataclass
class Attempt:
    """All that the driver has learnt since the last fresh start."""

    origin: Point | None  # the best point when it began; None in the first attempt
    tolerance: Tolerance = Tolerance(math.nan, math.nan)  # noqa: RUF009
    is_relative: bool = False  # whether that is in the problem's own units
    relative_hull: Hull | None = None  # the last to show stationarity in those units
    relative_value: float = math.inf  # of f there
    hull_norm: float = math.inf  # before the last Newton step along the kinks
    tried: set[Remedy] = field(default_factory=set)


class Driver:
    def __init__(self, loop: OuterLoop, goal: Goal, remedies: Sequence[Remedy]) -> None:
        self.loop, self.problem, self.goal, self.remedies = loop, loop.problem, goal, remedies
        self.attempt = Attempt(None)
        self.hull: Hull | None = None  # the last one to reach its eps

    def run(self) -> Outcome:
        outcome = self.descend()
        while True:
            for remedy in self.remedies:
                if (retried := remedy(self, outcome)) is not None:
                    outcome = retried
                    break
            else:
                return outcome

    def descend(self) -> Outcome:
        """From the coarsest scale to the goal; or, if that is vacuous, to its relative form."""
        is_far = self.attempt.origin is None or not self.loop.accelerated
        if self.loop.shrinking and is_far and (stall := self._approach()) is not None:
            return stall
        is_vacuous = self.loop.shrinking and self.goal.is_vacuous(self.problem, self.loop.point)
        return self.aim(relative=is_vacuous or self.goal.stated is None)

    def aim(self, relative: bool) -> Outcome:
        attempt, goal = self.attempt, self.goal
        stated = None if relative else goal.stated
        attempt.tolerance = stated or goal.relative(self.problem, self.loop.point)
        attempt.is_relative, attempt.tried, attempt.hull_norm = relative, set(), math.inf
        if goal.stated is None and attempt.origin is None and self.loop.accelerated:
            # A fresh start must follow, so a certificate in these units would be wasted.
            return self.settle(calls=_COARSE_CALLS)
        return self.settle(patient=False)

    def settle(self, calls: float = math.inf, patient: bool = True) -> Outcome:
        """Step for as long as that pays at the present tolerance."""
        outcome = self.loop.settle(self.attempt.tolerance, calls, patient)
        return self.judge(outcome) if isinstance(outcome, Hull) else outcome

    def judge(self, hull: Hull) -> Outcome:
        """Whether a hull that is as short as it will get certifies the present point."""
        attempt, point = self.attempt, self.loop.point
        if (flaw := kkt.flaw(self.problem, hull, point)) is not None:
            return flaw
        self.hull, (delta, eps, _) = hull, attempt.tolerance
        if attempt.is_relative:
            attempt.relative_hull, attempt.relative_value = hull, point.value
        fits = hull.tolerance.delta <= delta and hull.norm <= eps
        resolved = self.problem.evaluator.resolves(attempt.tolerance)
        return hull if fits and resolved else Stall.TOO_FINE

    def restated(self, hull: Hull, stated: Tolerance) -> Hull | None:
        """The tighter certificate that a relative one implies in the user's units, if any."""
        if self.problem.constrained or not hull.tolerance.within(stated):
            return None
        points = [source for source in hull.support()[0] if not isinstance(source, Normal | None)]
        tighter = stated._replace(eps=hull.tolerance.eps / hull.tolerance.ratios(stated).min())
        self.hull = hull = self.loop.inner.hulls.of(points, self.loop.point, tighter)
        return hull if hull.reaches(tighter.eps) and hull.norm <= stated.eps else None

    def _approach(self) -> Stall | None:
        """Settle at each coarse scale. Returns the cause of any failures but rounding."""
        loop, failures = self.loop, list[Stall]()
        calls = _COARSE_CALLS if loop.accelerated else math.inf
        for tolerance in self.goal.coarser(self.problem, lambda: loop.point, loop.accelerated):
            outcome = loop.settle(tolerance, calls)
            if outcome is Stall.SLOW_APPROACH:
                return outcome
            if isinstance(outcome, Hull) and outcome.forced:
                self.problem.merit.stiffen()
            elif isinstance(outcome, Stall) and outcome in _FAILURES:
                failures.append(outcome)
                if failures.count(outcome) >= _FAILURES[outcome]:
                    return None if failures[0] is Stall.ROUNDING else failures[0]
            else:
                self.hull, failures = outcome if isinstance(outcome, Hull) else self.hull, []
                if loop.accelerator is not None and loop.accelerator.converged:
                    break  # the scales between would only cost calls
        return None
