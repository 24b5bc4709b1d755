"""The paper's outer loop at one tolerance, with the accelerator and longer steps inside it."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from cutplane._support.checks import Array
from goldstein import _paper as paper
from goldstein._auto import kinks
from goldstein._auto.accelerator.quasi_newton import QuasiNewton
from goldstein._auto.approach import Approach
from goldstein._auto.filtering import MOST_VARIABLES
from goldstein._auto.goal import Goal
from goldstein._auto.inner import InnerLoop
from goldstein._auto.merit import Merit
from goldstein._auto.method import Method
from goldstein._auto.stall import Stall
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, least_delta, perturbation_at
from goldstein._hull.hull import Hull

OnStep = Callable[[Point, Tolerance], None]

# A move that is doubled may span this many steps.
_LAGS = (1, 2, 4, 8, 16, 32)
# This many futile steps in a row are a stall.
_FUTILE_STEPS = 8
# A hull that confirms a search by values gets about this many gradients a variable. Its steps go
# on while they gain this share of f.
_CONFIRMING_GRADIENTS, _CONFIRMING_GAIN = 6, 1e-3


class OuterLoop:
    """It owns the present `point`, which is at first the evaluator's start."""

    def __init__(
        self, evaluator: Evaluator, merit: Merit, method: Method, goal: Goal, on_step: OnStep
    ) -> None:
        self._evaluator, self._merit, self._method = evaluator, merit, method
        self._goal, self._on_step, self._settings = goal, on_step, method.settings
        self.inner = InnerLoop(evaluator, merit, method)
        self._approach = Approach(evaluator, merit)
        is_small = evaluator.dim <= MOST_VARIABLES and not len(evaluator.constraints)
        self._suits_filtering = evaluator.is_differenced and is_small and method.is_accelerated
        self._trail: deque[Point] = deque(maxlen=_LAGS[-1])
        self._is_confirming = False
        self._begin(merit.start(), try_long_step=False)

    @property
    def has_converged(self) -> bool:
        """Whether the accelerator's model sees nothing left to gain."""
        return self._accelerator is not None and self._accelerator.converged

    def settle(
        self, tolerance: Tolerance, calls: float = math.inf, patient: bool = True
    ) -> Hull | Stall:
        """Take descent steps until the point is stationary, or the inner loop gives up as told."""
        can_probe = self._method.is_accelerated and kinks.can_probe(self._evaluator)
        self._trail.clear()
        find_step = partial(self._find_step, tolerance, calls, patient or not can_probe)
        return paper.ingd(self.point, find_step, lambda to: self.move(to, self._widened(tolerance)))

    def move(self, point: Point, tolerance: Tolerance) -> None:
        self.point = point
        if point.steepness < math.inf:
            self._merit.observe(point)
        if self._settings.increase_penalty_on_straying:
            self._merit.penalty.note_step(point)
        self._on_step(point, tolerance)

    def slide(self, point: Point, tolerance: Tolerance) -> None:
        """Move along the kinks. However far that is, they are still close by."""
        self.move(point, tolerance)
        self._has_slid = self._settings.forget_after_sliding
        if self._accelerator is not None:
            self._accelerator.resume_near(point, tolerance)

    def restart(self, point: Point, level: float, extents: Array | float = 0.0) -> None:
        """Go on from a point as if the run began there. Only the evaluations are kept."""
        self._merit.restart(point, level, extents)
        has_moved = point is not self.point
        self._begin(point, try_long_step=self._settings.try_long_step)
        if has_moved:
            self._on_step(point, Tolerance(math.nan, math.nan))

    def confirm(self, point: Point, resolution: float) -> float:
        """Where many kinks meet, a search by values can miss the way down that a hull finds.

        Returns the change in f that the hull's ball could hide.
        """
        goal, merit, dim = self._goal, self._merit, self._evaluator.dim
        self.restart(point, goal.relative_level)
        self._is_confirming, gain = True, math.inf
        while gain > max(resolution, _CONFIRMING_GAIN * abs(self.point.value)):
            before, tolerance = self.point, self._widened(goal.relative(merit, self.point))
            lower = self.inner(before, tolerance, _CONFIRMING_GRADIENTS * (dim + 1) ** 2)
            if self._accelerator is None or not isinstance(lower, Point):
                break
            self._accelerator.begin(before, tolerance)
            self._trail.clear()
            self.move(self._extended(lower, tolerance), tolerance)
            self._accelerate(goal.relative(merit, self.point, math.sqrt(_CONFIRMING_GAIN)))
            gain = merit(before) - merit(self.point)
        self._is_confirming = False
        slopes = self._evaluator.gradient(self.point)
        return 0.0 if slopes is None else tolerance.delta * math.hypot(*tolerance.scaled(slopes))

    def _begin(self, point: Point, try_long_step: bool) -> None:
        self.point, self._has_slid, self._futile_steps = point, False, 0
        self._futility: Stall | None = None
        self._accelerator: QuasiNewton | None = None
        if self._method.is_accelerated:
            parts = self._evaluator, self._merit, self.inner.treatment, self._settings
            negligible = partial(self._goal.negligible, self._merit)
            self._accelerator = QuasiNewton(*parts, negligible, self._is_hurried, try_long_step)

    def _find_step(
        self, tolerance: Tolerance, calls: float, patient: bool, start: Point
    ) -> paper.Step | Hull | Stall:
        """Any quasi-Newton steps that pay, and then the inner loop."""
        if self._futile_steps >= _FUTILE_STEPS and self._futility is not None:
            self._futile_steps = 0
            return self._futility
        if (stall := self._accelerate(tolerance)) is not None:
            return stall
        if self._goal.is_met_by_feasibility(self._evaluator):
            return Stall.FEASIBLE
        if self._has_rough_differences():
            return Stall.NOISE
        if self.point is not start:
            if calls < self._evaluator.dim:
                return Stall.OUT_OF_CALLS  # so few calls would find no step
            self._trail.clear()
        if self._has_slid:  # gradients from before would slow the hull several times over
            self._evaluator.store.clear()
            self._has_slid = False
        tolerance = self._widened(tolerance)
        outcome = self.inner(self.point, tolerance, calls, patient)
        if not isinstance(outcome, Point):
            return outcome
        point = self._extended(outcome, tolerance) if self._method.is_shrinking else outcome
        self._futility = self._why_futile(start, point)
        self._futile_steps = 0 if self._futility is None else self._futile_steps + 1
        return paper.Step(point)

    def _has_rough_differences(self) -> bool:
        """Whether a search by values should take the inner loop's place.

        Among kinks a hull is slow but sound. So it still serves a tolerance that was given, and
        any problem that does not suit that search.
        """
        problem = self._evaluator.problem
        if self._goal.is_given or not self._suits_filtering:
            return problem.is_noisy
        return any(each.is_noisy or each.has_met_kinks for each in problem.differences)

    def _is_hurried(self) -> bool:
        return self._suits_filtering and self._has_rough_differences() and not self._is_confirming

    def _widened(self, tolerance: Tolerance) -> Tolerance:
        """With a ball that has room for perturbed points."""
        return tolerance._replace(delta=max(tolerance.delta, least_delta(self.point.x, tolerance)))

    def _accelerate(self, tolerance: Tolerance) -> Stall | None:
        if self._accelerator is None:
            return None
        self._accelerator.begin(self.point, tolerance)
        while not self._goal.is_met_by_feasibility(self._evaluator):
            before, point = self.point, self._accelerator.step(self.point)
            if point is not None:
                self.point = point
                self._on_step(point, tolerance)
            if self._approach.is_slow(before, self.point):
                return Stall.SLOW_APPROACH
            if point is None:
                break
        return None

    def _extended(self, point: Point, tolerance: Tolerance) -> Point:
        """Steps zigzag in a valley, so the last few are doubled together, as well as the last."""
        self._trail.append(self.point)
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

    def _why_futile(self, before: Point, after: Point) -> Stall | None:
        """Why more rounds like this one would lead nowhere."""
        merit = self._merit
        is_stuck = self._accelerator is not None and self.point is before
        if is_stuck and merit.penalty.is_huge and self._settings.stall_on_huge_penalty:
            return Stall.HUGE_MULTIPLIERS
        rounding_bound = self._evaluator.store.granularity(after) + merit.penalty_rounding(after)
        return Stall.ROUNDING if merit(before) - merit(after) < rounding_bound else None
