"""The outer loop (Algorithm 2) at one tolerance, shared by every method."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from goldstein._auto import kinks
from goldstein._auto.accelerator.quasi_newton import QuasiNewton
from goldstein._auto.goal import Goal
from goldstein._auto.inner import InnerLoop
from goldstein._auto.stall import Stall
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, least_delta, noise_at
from goldstein._hull.hull import Hull

# A move that is doubled may span this many steps. With the accelerator, one is enough.
_LAGS = (1, 2, 4, 8, 16, 32)
# This many futile steps in a row are a stall.
_FUTILE_STEPS = 8
# On the way to the feasible set, the violation should halve within this many gradients.
_HALVING = 15
# Steps that end within this share of their length from that set run along it, and do not count.
_ALONG = 0.1


class OuterLoop:
    """It evaluates the start. With `shrinking` tolerances, successful steps are doubled."""

    def __init__(
        self,
        inner: InnerLoop,
        goal: Goal,
        accelerated: bool,
        shrinking: bool,
        on_step: Callable[[Point, Tolerance], None],
    ) -> None:
        self.inner, self.problem, self._goal, self._on_step = inner, inner.problem, goal, on_step
        self.accelerated, self.shrinking = accelerated, shrinking
        # The violation when it last halved, and the count of gradients at which its clock began.
        self._approach = math.inf, 0.0
        self._begin(self.problem.start(), False)

    def restart(self, point: Point, level: float) -> None:
        """Go on from a point as if the run began there. Only the evaluations are kept."""
        self.problem.restart(point, level)
        has_moved = point is not self.point
        self._begin(point, True)
        if has_moved:
            self._on_step(point, Tolerance(math.nan, math.nan))

    def _begin(self, point: Point, doubts: bool) -> None:
        problem, self.point, self._futile, self._has_slid = self.problem, point, 0, False
        negligible = partial(self._goal.negligible, problem)
        self.accelerator = QuasiNewton(problem, negligible, doubts) if self.accelerated else None
        # A penalty that is too weak lets the steps run away from the feasible set.
        self._deepest = max(1.0, 2 * problem.merit.depth(point))

    def settle(
        self, tolerance: Tolerance, calls: float = math.inf, patient: bool = True
    ) -> Hull | Stall:
        """Take descent steps until the inner loop finds none, or gives up as it is told to."""
        patient = patient or not (self.accelerated and kinks.can_probe(self.problem))
        trail: deque[Point] = deque(maxlen=_LAGS[-1])
        while True:
            before = self.point
            if (stall := self._accelerate(tolerance)) is not None:
                return stall
            if calls < self.problem.dim and self.point is not before:
                return Stall.OUT_OF_CALLS  # so few calls would find no step
            if self.point is not before:
                trail.clear()
            radius = max(tolerance.delta, least_delta(self.point.x, tolerance))
            roomy = tolerance._replace(delta=radius)
            if self._has_slid:  # gradients from before would slow the hull several times over
                self.problem.evaluator.forget()
                self._has_slid = False
            outcome = self.inner(self.point, roomy, calls, patient)
            if not isinstance(outcome, Point):
                return outcome
            trail.append(self.point)
            # Steps zigzag in a valley, so the last few are also doubled together.
            for lag in _LAGS if self.shrinking else ():
                if lag <= len(trail):
                    outcome = self._doubled(trail[-lag], outcome, roomy)
            stall = self._futility(before, outcome)
            self._futile = 0 if stall is None else self._futile + 1
            self.move(outcome, roomy)
            if stall is not None and self._futile % _FUTILE_STEPS == 0:
                return stall

    def _futility(self, before: Point, after: Point) -> Stall | None:
        """Why more rounds like this one would lead nowhere."""
        problem, merit = self.problem, self.problem.merit
        if self.accelerated and self.point is before and merit.overwhelms:
            return Stall.HUGE_MULTIPLIERS  # the accelerator is stuck, and f has no say
        luck = problem.evaluator.granularity(after) + problem.penalty_rounding(after)
        return Stall.ROUNDING if merit(before) - merit(after) < luck else None

    def move(self, point: Point, tolerance: Tolerance) -> None:
        problem, self.point = self.problem, point
        if point.steepness < math.inf:
            problem.observe(point)
        if (depth := problem.merit.depth(point)) > self._deepest:
            problem.merit.stiffen()
            self._deepest = 2 * depth
        self._on_step(point, tolerance)

    def slide(self, point: Point, tolerance: Tolerance) -> None:
        """Move along the kinks. However far that is, they are still close by."""
        self.move(point, tolerance)
        self._has_slid = True
        if self.accelerator is not None:
            self.accelerator.resume_near(point, tolerance)

    def _accelerate(self, tolerance: Tolerance) -> Stall | None:
        """Take quasi-Newton steps for as long as they pay."""
        if self.accelerator is None:
            return None
        self.accelerator.begin(self.point, tolerance)
        while (point := self.accelerator.step(self.point)) is not None:
            before, self.point = self.point, point
            self._on_step(point, tolerance)
            if self._is_slow_approach(before):
                return Stall.SLOW_APPROACH
        return Stall.SLOW_APPROACH if self._is_slow_approach(self.point) else None

    def _is_slow_approach(self, before: Point) -> bool:
        """True at most once for each approach, since the remedy need not help."""
        if not self.problem.constrained:
            return False
        problem, (violation, gradients) = self.problem, self._approach
        evaluator, merit = problem.evaluator, problem.merit
        if not evaluator.is_feasible(evaluator.best):
            if evaluator.best.violation < violation / 2:
                violation, gradients = evaluator.best.violation, evaluator.njev
        elif merit(self.point) < merit(evaluator.best) + merit.f_slope:
            self._approach = violation, evaluator.njev  # it has not strayed under a weak penalty
            return False
        length = np.linalg.norm((self.point.x - before.x) / problem.units.sizes)
        gradients += merit.depth(self.point) < _ALONG * length
        is_slow = evaluator.njev > gradients + _HALVING
        self._approach = (0.0, math.inf) if is_slow else (violation, gradients)
        return is_slow

    def _doubled(self, start: Point, point: Point, tolerance: Tolerance) -> Point:
        """Double the move from `start` to `point` for as long as f keeps falling."""
        problem = self.problem
        while problem.merit.depth(point) <= self._deepest:
            x = 2 * point.x - start.x
            farther = problem.evaluator.near(x, noise_at(x, tolerance))
            if not problem.merit(farther) < problem.merit(point):
                break
            point = farther
        return point
