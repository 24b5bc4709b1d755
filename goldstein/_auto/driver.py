"""The loop that takes a run to its goal, trying remedies wherever it stalls."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from goldstein._auto import kkt
from goldstein._auto.goal import Goal
from goldstein._auto.merit import Merit
from goldstein._auto.method import Method
from goldstein._auto.outer import OnStep, OuterLoop
from goldstein._auto.stall import Stall
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.constrained import Normal
from goldstein._hull.hull import Hull

_log = logging.getLogger("goldstein")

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
    resolution: float = 0.0  # the least gain that a search by values has looked for
    noise: float = 0.0  # of f, where that search ended
    tried: set[Remedy] = field(default_factory=set)


class Driver:
    """Making one evaluates the start."""

    def __init__(
        self, evaluator: Evaluator, merit: Merit, method: Method, goal: Goal, on_step: OnStep
    ) -> None:
        self.evaluator, self.merit, self.method, self.goal = evaluator, merit, method, goal
        self.loop = OuterLoop(evaluator, merit, method, goal, on_step)
        self.start, self.attempt = self.loop.point, Attempt(None)
        self.hull: Hull | None = None  # the last one to reach its eps
        self.probed: Point | None = None  # where silent variables were last probed
        self.flat = np.zeros(evaluator.dim, dtype=bool)  # those on which f did not depend there

    def run(self, remedies: Sequence[Remedy]) -> Outcome:
        outcome = self.descend()
        while outcome is not Stall.FEASIBLE:
            for remedy in remedies:
                if (retried := remedy(self, outcome)) is not None:
                    _log.info(
                        "Remedy %s: %s, then %s", remedy.__name__, *map(_name, (outcome, retried))
                    )
                    outcome = retried
                    break
            else:
                break
        return outcome

    def descend(self) -> Outcome:
        """From the coarsest scale to the goal; or, if that is vacuous, to its relative form."""
        is_far = self.attempt.origin is None or not self.method.is_accelerated
        if self.method.is_shrinking and is_far and (stall := self._approach()) is not None:
            return stall
        is_vacuous = self.method.is_shrinking and self.goal.is_vacuous(self.merit, self.loop.point)
        return self.aim(relative=is_vacuous or self.goal.stated is None)

    def aim(self, relative: bool) -> Outcome:
        attempt, goal = self.attempt, self.goal
        stated = None if relative else goal.stated
        attempt.tolerance = stated or goal.relative(self.merit, self.loop.point)
        attempt.is_relative, attempt.tried, attempt.hull_norm = relative, set(), math.inf
        if goal.stated is None and attempt.origin is None and self.method.is_accelerated:
            # A fresh start must follow, so a certificate in these units would be wasted.
            return self.settle(calls=_COARSE_CALLS)
        return self.settle(patient=False)

    def settle(self, calls: float = math.inf, patient: bool = True) -> Outcome:
        """Step for as long as that pays at the present tolerance."""
        outcome = self._settle_at(self.attempt.tolerance, calls, patient)
        return self.judge(outcome) if isinstance(outcome, Hull) else outcome

    def judge(self, hull: Hull) -> Outcome:
        """Whether a hull that is as short as it will get certifies the present point."""
        attempt, point = self.attempt, self.loop.point
        if (flaw := kkt.flaw(self.evaluator, self.merit, hull, point)) is not None:
            return flaw
        self.hull, (delta, eps, _) = hull, attempt.tolerance
        if attempt.is_relative:
            attempt.relative_hull, attempt.relative_value = hull, point.value
        fits = hull.tolerance.delta <= delta and hull.norm <= eps
        resolved = self.evaluator.problem.resolves(attempt.tolerance)
        return hull if fits and resolved else Stall.TOO_FINE

    def restated(self, hull: Hull, stated: Tolerance) -> Hull | None:
        """The tighter certificate that a relative one implies in the user's units, if any."""
        if self.evaluator.is_constrained or not hull.tolerance.within(stated):
            return None
        points = [source for source in hull.support()[0] if not isinstance(source, Normal | None)]
        tighter = stated._replace(eps=hull.tolerance.eps / hull.tolerance.ratios(stated).min())
        self.hull = hull = self.loop.inner.treatment.hull(points, self.loop.point, tighter)
        return hull if hull.reaches(tighter.eps) and hull.norm <= stated.eps else None

    def _approach(self) -> Stall | None:
        """Settle at each coarse scale. Returns the cause of any failures but rounding."""
        loop, failures = self.loop, list[Stall]()
        calls = _COARSE_CALLS if self.method.is_accelerated else math.inf
        for tolerance in self.goal.coarser(
            self.merit, lambda: loop.point, self.method.is_accelerated
        ):
            outcome = self._settle_at(tolerance, calls)
            if outcome in (Stall.SLOW_APPROACH, Stall.FEASIBLE, Stall.NOISE):
                assert isinstance(outcome, Stall)
                return outcome
            if isinstance(outcome, Hull) and outcome.is_infeasible:
                self.merit.penalty.increase()
            elif isinstance(outcome, Stall) and outcome in _FAILURES:
                failures.append(outcome)
                if failures.count(outcome) >= _FAILURES[outcome]:
                    return None if failures[0] is Stall.ROUNDING else failures[0]
            else:
                self.hull, failures = outcome if isinstance(outcome, Hull) else self.hull, []
                if loop.has_converged and self.method.settings.skip_middle_scales:
                    break  # the scales between would only cost calls
        return None

    def _settle_at(self, tolerance: Tolerance, calls: float, patient: bool = True) -> Outcome:
        units = "your" if tolerance.scale is self.merit.x_scale else "the problem's own"
        _log.info("Descending to delta = %.1e, eps = %.1e, in %s units", *tolerance[:2], units)
        return self.loop.settle(tolerance, calls, patient)


def _name(outcome: Outcome) -> str:
    return outcome.name if isinstance(outcome, Stall) else "STATIONARY"
