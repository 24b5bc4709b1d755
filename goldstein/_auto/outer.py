"""The paper's outer loop at one tolerance, with the accelerator and longer steps inside it."""

import math
from collections import deque
from functools import partial

from goldstein import _paper as paper
from goldstein._auto import kinks
from goldstein._auto.accelerator.quasi_newton import QuasiNewton
from goldstein._auto.approach import Approach
from goldstein._auto.inner import inner_loop
from goldstein._by_values.stencil import MOST_VARIABLES
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, least_delta, perturbation_at
from goldstein._hull.hull import Hull
from goldstein._run.context import Context
from goldstein._run.stall import Stall

# This many futile steps in a row are a stall.
_FUTILE_STEPS = 8
# The units are guessed again once the accelerator has converged too soon this many times in a row.
_REFUTATIONS = 4
# A move that is doubled spans one of these numbers of steps.
_LAGS = (1, 2, 4, 8, 16, 32)


class OuterLoop:
    """It keeps what the accelerator has learnt from one call of `descend` to the next."""

    def __init__(self, context: Context, is_restart: bool) -> None:
        self._context, self._evaluator, self._merit = context, context.evaluator, context.merit
        self._goal, self._settings, evaluator = context.goal, context.settings, context.evaluator
        self.is_accelerated = context.options.method == "auto"
        self._approach = Approach(evaluator, self._merit)
        is_small = evaluator.dim <= MOST_VARIABLES and not len(evaluator.constraints)
        self._suits_values = evaluator.is_differenced and is_small and self.is_accelerated
        self._forget(is_restart)

    @property
    def has_converged(self) -> bool:
        """Whether the accelerator's model sees nothing left to gain."""
        return self._accelerator is not None and self._accelerator.converged

    def descend(
        self, point: Point, tolerance: Tolerance, calls: float = math.inf, patient: bool = True
    ) -> tuple[Point, Hull | Stall]:
        """Take descent steps until the point is stationary, or the inner loop gives up as told."""
        can_probe = self.is_accelerated and kinks.can_probe(self._evaluator)
        find_step = partial(self._find_step, tolerance, calls, patient or not can_probe)
        return paper.ingd(point, find_step, lambda to: self.note_step(to, _widened(to, tolerance)))

    def note_step(self, point: Point, tolerance: Tolerance) -> None:
        if point.steepness < math.inf:
            self._merit.observe(point)
        if self._settings.increase_penalty_on_straying:
            self._merit.penalty.note_step(point)
        self._context.record(point, tolerance)

    def note_slide(self, point: Point, tolerance: Tolerance) -> None:
        """Of a move along the kinks. However far that is, they are still close by."""
        self.note_step(point, tolerance)
        self._has_slid = self._settings.forget_after_sliding
        if self._accelerator is not None:
            self._accelerator.resume_near(point, tolerance)

    def restart(self, point: Point) -> None:
        """Go on as if the run began at this point. Only the evaluations are kept."""
        self._merit.restart(point, self._goal.relative_level)
        self._forget(is_restart=True)
        self._context.record(point)

    def _forget(self, is_restart: bool) -> None:
        self._has_slid, self._futile_steps, self._refutations = False, 0, 0
        self._futility: Stall | None = None
        self.last_hull: Hull | None = None  # of the inner loop, even if that stalled
        self._trail: deque[Point] = deque(maxlen=_LAGS[-1])  # where the last steps began
        self._accelerator: QuasiNewton | None = None
        if self.is_accelerated:
            try_long_step = is_restart and self._settings.try_long_step
            self._accelerator = QuasiNewton(self._context, self._uses_short_patience, try_long_step)

    def _find_step(
        self, tolerance: Tolerance, calls: float, patient: bool, start: Point
    ) -> paper.Step | tuple[Point, Hull | Stall]:
        """Any quasi-Newton steps that pay, and then the inner loop."""
        if self._futile_steps >= _FUTILE_STEPS and self._futility is not None:
            self._futile_steps = 0
            return start, self._futility
        centre, stall = self._accelerate(start, tolerance)
        if stall is not None:
            return centre, stall
        if self._goal.is_met_by_feasibility(self._evaluator):
            return centre, Stall.FEASIBLE
        if self._has_rough_differences():
            return centre, Stall.NOISE
        if centre is not start:
            if calls < self._evaluator.dim:
                return centre, Stall.OUT_OF_CALLS  # so few calls would find no step
            self._trail.clear()
        if self._has_slid:  # gradients from before would slow the hull several times over
            self._evaluator.store.clear()
            self._has_slid = False
        tolerance = _widened(centre, tolerance)
        self.last_hull = self._context.hull([], centre, tolerance)
        point = inner_loop(self._context, centre, tolerance, calls, patient, self.last_hull)
        if not isinstance(point, Point):
            return centre, point
        if self._context.options.is_shrinking:
            point = self._extended(centre, point, tolerance)
        self._futility = self._why_futile(start, centre, point)
        self._futile_steps = 0 if self._futility is None else self._futile_steps + 1
        self._doubt_the_units(point)
        return paper.Step(point)

    def _doubt_the_units(self, point: Point) -> None:
        """A model that keeps converging where the inner loop finds a real step has stale units.

        They follow a variable that grows, but not one that shrinks by many powers of ten.
        """
        is_refuted = self.has_converged and self._futility is None
        self._refutations = self._refutations + 1 if is_refuted else 0
        if self._refutations >= _REFUTATIONS and self._settings.renew_stale_units:
            self.restart(point)

    def _has_rough_differences(self) -> bool:
        """Whether a search by values should take the inner loop's place.

        Among kinks a hull is slow but sound. So it still serves a tolerance that was given, and
        any problem that does not suit that search.
        """
        evaluator = self._evaluator
        if self._goal.is_given or not self._suits_values:
            return evaluator.is_noisy
        differences = evaluator.problem.differences
        return any(each.noise.is_seen or each.has_met_kinks for each in differences)

    def _uses_short_patience(self) -> bool:
        return self._suits_values and self._has_rough_differences()

    def _accelerate(self, point: Point, tolerance: Tolerance) -> tuple[Point, Stall | None]:
        if self._accelerator is None:
            return point, None
        self._accelerator.begin(point, tolerance)
        while not self._goal.is_met_by_feasibility(self._evaluator):
            lower = self._accelerator.step(point)
            if lower is not None:
                self._context.record(lower, tolerance)
            if self._approach.is_slow(point, lower or point):
                return lower or point, Stall.SLOW_APPROACH
            if lower is None:
                break
            point = lower
        return point, None

    def _extended(self, start: Point, point: Point, tolerance: Tolerance) -> Point:
        """Steps zigzag in a valley, so the last few are doubled together, as well as the last."""
        self._trail.append(start)
        for lag in _LAGS if self._settings.double_several_steps else _LAGS[:1]:
            if lag <= len(self._trail):
                point = self._doubled(self._trail[-lag], point, tolerance)
        return point

    def _doubled(self, start: Point, point: Point, tolerance: Tolerance) -> Point:
        """Double the move from `start` to `point` for as long as the merit keeps falling."""
        while not self._merit.penalty.has_strayed(point):
            x = 2 * point.x - start.x
            farther = self._evaluator.near(x, perturbation_at(x, tolerance))
            if not self._merit(farther) < self._merit(point):
                break
            point = farther
        return point

    def _why_futile(self, start: Point, accelerated: Point, end: Point) -> Stall | None:
        """Why more rounds like this one would lead nowhere."""
        merit = self._merit
        is_stuck = self.is_accelerated and accelerated is start
        if is_stuck and merit.penalty.is_huge and self._settings.stall_on_huge_penalty:
            return Stall.HUGE_MULTIPLIERS
        rounding_bound = self._evaluator.store.granularity(end) + merit.penalty_rounding(end)
        return Stall.ROUNDING if merit(start) - merit(end) < rounding_bound else None


def _widened(point: Point, tolerance: Tolerance) -> Tolerance:
    """With a ball that has room for perturbed points."""
    return tolerance._replace(delta=max(tolerance.delta, least_delta(point.x, tolerance)))
