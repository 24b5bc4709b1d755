"""The loop that takes a run to its goal, trying remedies wherever it stalls."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from goldstein._auto.outer import OuterLoop
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.hull import Hull
from goldstein._run import kkt
from goldstein._run.candidate import Start
from goldstein._run.context import Context
from goldstein._run.results import NO_TOLERANCE
from goldstein._run.stall import Stall

_log = logging.getLogger("goldstein")

# A remedy returns the state that came of it, or None if it does not apply.
Remedy: TypeAlias = Callable[["Driver", "State"], "State | None"]

# The approach ends when the inner loop has failed in one way at this many scales in a row.
_FAILURES = {Stall.ROUNDING: 2, Stall.BAD_GRADIENT: 4, Stall.NOT_FINITE: 20}
# With the accelerator, a coarse scale is only searched for a step, in this many calls.
_COARSE_CALLS = 40


@dataclass(frozen=True)
class State:
    """All that the driver has learnt since the last fresh start."""

    point: Point
    origin: Point | None  # the best point at that start; None if it was the first
    # A hull that certifies the point at the tolerance, or the reason for none.
    outcome: Hull | Stall = Stall.INCONCLUSIVE
    tolerance: Tolerance = NO_TOLERANCE
    is_relative: bool = False  # whether that is in the problem's own units
    relative_hull: Hull | None = None  # the last to show stationarity in those units
    relative_value: float = math.inf  # of f there
    has_had_hull: bool = False  # at any scale, since the run began
    tried: frozenset[Remedy] = frozenset()  # of those that get one try at each tolerance
    stalled_norm: float = math.inf  # of the hull that gave the last step along the kinks

    def having_tried(self, remedy: Remedy) -> "State":
        return replace(self, tried=self.tried | {remedy})


class Driver:
    """Each method takes a state, and returns the next."""

    def __init__(self, context: Context, is_restart: bool) -> None:
        self.context, self.loop = context, OuterLoop(context, is_restart)
        self.evaluator, self.merit, self.goal = context.evaluator, context.merit, context.goal
        self.is_shrinking = context.options.is_shrinking

    def run(self, start: Start, remedies: Sequence[Remedy]) -> State:
        state = self.descend(State(start.point, self.evaluator.best if start.is_restart else None))
        while state.outcome is not Stall.FEASIBLE:
            for remedy in remedies:
                if (remedied := remedy(self, state)) is not None:
                    _log.info(
                        "Remedy %s: %s, then %s", remedy.__name__, *map(_name, (state, remedied))
                    )
                    state = remedied
                    break
            else:
                break
        return state

    def restart(self, state: State, point: Point, origin: Point | None) -> State:
        """Descend afresh from a point, with new guesses at the units."""
        self.loop.restart(point)
        return self.descend(State(point, origin, has_had_hull=state.has_had_hull))

    def descend(self, state: State) -> State:
        """From the coarsest scale to the goal; or, if that is too loose, to its relative form."""
        if self.is_shrinking and (state.origin is None or not self.loop.is_accelerated):
            state, stall = self._through_coarse_scales(state)
            if stall is not None:
                return replace(state, outcome=stall)
        is_too_loose = self.is_shrinking and self.goal.is_too_loose(self.merit, state.point)
        return self.aim(state, relative=is_too_loose or self.goal.stated is None)

    def aim(self, state: State, relative: bool) -> State:
        """Descend to the goal's relative tolerance, or to its stated one."""
        stated = None if relative else self.goal.stated
        tolerance = stated or self.goal.relative(self.merit, state.point)
        state = replace(state, tolerance=tolerance, is_relative=relative)
        state = replace(state, tried=frozenset(), stalled_norm=math.inf)
        if self.goal.stated is None and state.origin is None and self.loop.is_accelerated:
            # A fresh start must follow, so a certificate in these units would be wasted.
            return self.descend_to_tolerance(state, calls=_COARSE_CALLS)
        return self.descend_to_tolerance(state, patient=False)

    def descend_to_tolerance(
        self, state: State, calls: float = math.inf, patient: bool = True
    ) -> State:
        point, outcome = self._descend_at(state.point, state.tolerance, calls, patient)
        if isinstance(outcome, Hull):
            return self.with_hull(state, point, outcome)
        return replace(state, point=point, outcome=outcome)

    def with_hull(self, state: State, point: Point, hull: Hull) -> State:
        """The hull is as short as it will get. It is the outcome if it meets the tolerance."""
        if (flaw := kkt.flaw(self.evaluator, self.merit, hull, point)) is not None:
            return replace(state, point=point, outcome=flaw)
        if state.is_relative:
            state = replace(state, relative_hull=hull, relative_value=point.value)
        fits = hull.tolerance.delta <= state.tolerance.delta and hull.norm <= state.tolerance.eps
        is_resolved = self.evaluator.problem.resolves(point, state.tolerance)
        outcome = hull if fits and is_resolved else Stall.TOO_FINE
        return replace(state, point=point, outcome=outcome, has_had_hull=True)

    def _through_coarse_scales(self, state: State) -> tuple[State, Stall | None]:
        """Descend at each. Also returns the cause of any failures but rounding."""
        loop, failures = self.loop, list[Stall]()
        calls = _COARSE_CALLS if loop.is_accelerated else math.inf

        def present() -> Point:
            return state.point

        for tolerance in self.goal.coarser(self.merit, present, loop.is_accelerated):
            point, outcome = self._descend_at(state.point, tolerance, calls)
            state = replace(state, point=point)
            if outcome in (Stall.SLOW_APPROACH, Stall.FEASIBLE, Stall.NOISE):
                assert isinstance(outcome, Stall)
                return state, outcome
            if isinstance(outcome, Hull) and outcome.is_infeasible:
                self.merit.penalty.increase()
            elif isinstance(outcome, Stall) and outcome in _FAILURES:
                failures.append(outcome)
                if failures.count(outcome) >= _FAILURES[outcome]:
                    return state, None if failures[0] is Stall.ROUNDING else failures[0]
            else:
                failures = []
                state = replace(state, has_had_hull=state.has_had_hull or isinstance(outcome, Hull))
                if loop.has_converged and self.context.settings.skip_middle_scales:
                    break  # the scales between would only cost calls
        return state, None

    def _descend_at(
        self, point: Point, tolerance: Tolerance, calls: float, patient: bool = True
    ) -> tuple[Point, Hull | Stall]:
        units = "your" if tolerance.scale is self.merit.x_scale else "the problem's own"
        _log.info("Descending to delta = %.1e, eps = %.1e, in %s units", *tolerance[:2], units)
        return self.loop.descend(point, tolerance, calls, patient)


def _name(state: State) -> str:
    return state.outcome.name if isinstance(state.outcome, Stall) else "STATIONARY"
