"""The accelerator of method="auto": quasi-Newton bundle steps, for as long as they pay."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.accelerator.bundle import COSTLY_DIM, Bundle
from goldstein._auto.accelerator.constrained_bundle import ConstrainedBundle
from goldstein._auto.accelerator.metric import Metric
from goldstein._auto.accelerator.projected_bundle import ProjectedBundle
from goldstein._auto.problem import Problem
from goldstein._compiled import dot
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, noise_at

# The share of the predicted decrease that a step must achieve.
_ARMIJO = 0.05
# A step too small for values to judge is taken unless f rises by this many rounding errors.
_ERRORS = 4.0
# A trial is at most this many times as long as the recent ones.
_GROWTH = 4.0
# The first step is turned at random by about this angle. Gradients alone never break a symmetry
# of the start, such as equal terms of a sum, and so would lead to a saddle. Undoing the turn
# takes O(d) calls where it was not needed, so it fades in high dimension.
_FIRST_TURN = 0.02
# A first trial that rises this many times as far as it should have fallen teaches nothing.
_WILD = 1e3
# The metric starts afresh once two variables' units have moved apart by this factor.
_WRONG_UNITS = 100.0
# It is widened whenever x has grown by this factor. It softens only along the steps, so a
# growing x would otherwise run off without turning.
_GROWN = 5.0
# At a restart, no direction is left flatter than this many times the slope over the size of x.
_FLATTEST = 1e6
# Calls allowed without a Goldstein decrease. The cap keeps the bound free of dimension.
_MOST_PATIENCE = 200
# Moves of this share of delta no longer change which kinks the ball meets.
_SETTLED = 0.01
# About 200 steps of a difference.
_CLEARANCE = 3e-6
# A step that backtracks is cut to this share.
_BACKTRACK = 0.3
# So is one within this share of the step that has just failed. Where f is not convex, or rises
# like exp, the plane from that failure may cut off next to nothing.
_REPEATED = 0.3


class QuasiNewton:
    """Lengths are in the units `_sizes` of the variables, as estimated when the model began."""

    def __init__(
        self, problem: Problem, negligible: Callable[[Point], float], doubts: bool
    ) -> None:
        """If it `doubts` that the start is a minimum, it tries one long step before giving up."""
        self._doubts = doubts
        self._problem, self._negligible_at = problem, negligible
        self._patience = min(15 + problem.dim, _MOST_PATIENCE)
        self._bundle: Bundle | None = None
        self._metric: Metric | None = None
        self._centre: Point | None = None
        self._radius, self._has_moved, self._sizes = math.inf, False, np.ones(problem.dim)
        self._turn: Array | None = None
        self._failure: tuple[Array, float] | None = None  # the step proposed, and the length tried
        self._decrements = deque([0.0], maxlen=8)  # BFGS does not shrink them at every step
        self.converged = False

    def begin(self, centre: Point, tolerance: Tolerance) -> None:
        """Start a spell of steps at this scale."""
        if self._centre is None:
            self._start(centre, None, None)
        elif centre is not self._centre:  # a step of the inner loop refutes the planes
            if not self.converged:  # it gave up too soon
                self._patience = min(3 * self._patience // 2, _MOST_PATIENCE)
            self._start(centre, centre.x - self._centre.x, self._metric)
        elif self._bundle is None and not self._problem.evaluator.is_feasible(centre):
            self._start(centre, self._sizes * min(self._radius, 1.0), self._metric)
        self._tolerance = tolerance
        granularity = self._problem.evaluator.granularity(centre)
        self._decrease = max(tolerance.delta * tolerance.eps / 3, granularity)
        self._first, self._mark, self._idle = centre, centre, 0
        self._anchor, self._since = centre, 0
        self._refresh(centre)

    def resume_near(self, centre: Point, tolerance: Tolerance) -> None:
        """Go on from a point among the same kinks, where the metric still holds."""
        if self._metric is not None and not self._metric.exhausted:
            self._centre, self.converged = centre, False
            self._radius = tolerance.delta * float(np.max(tolerance.scaled(1 / self._sizes)))
            self._renew(centre)

    def step(self, centre: Point) -> Point | None:
        """A lower point; or None, once f has not fallen by delta eps / 3 in `_patience` calls."""
        merit = self._problem.merit
        while self._bundle is not None and self._idle < self._patience and self._travels(centre):
            self._centre = point = self._try_step(self._bundle, centre)
            self._idle += 1
            if self._bundle is not None and self._bundle.metric.exhausted:
                self._start(point, self._sizes * self._radius / math.sqrt(len(point.x)), None)
            if point is not centre:
                if merit(point) <= merit(self._mark) - self._decrease:
                    self._mark, self._idle = point, 0
                return point
        if centre is self._first:  # no use here, so it rests until the inner loop moves on
            self._bundle = None
        return None

    def _travels(self, centre: Point) -> bool:
        """False if a whole spell of patience has moved x by next to nothing beside delta."""
        self._since += 1
        if self._since < self._patience:
            return True
        distance = self._tolerance.lengths(centre.x - self._anchor.x)
        self._anchor, self._since = centre, 0
        is_feasible = self._problem.evaluator.is_feasible(centre)
        return bool(distance > _SETTLED * self._tolerance.delta or not is_feasible)

    def _try_step(self, bundle: Bundle, centre: Point) -> Point:
        problem, (step, predicted) = self._problem, bundle.propose()
        length = self._length(step)
        if self._failure is not None:
            (failed, before), self._failure = self._failure, None
            if self._length(step - failed) < _REPEATED * length:
                self._radius = min(self._radius, _BACKTRACK * before / _GROWTH)
        share = most / length if length > (most := _GROWTH * self._radius) else 1.0
        step, tried = step if share == 1 else step * share, share * length
        is_blind = not self._is_worth(predicted, centre)
        is_useful = not is_blind or self._converges(bundle.decrement, centre)
        self._decrements.append(bundle.decrement)
        if not (is_useful and 0 < length < math.inf):
            # Across a steep kink or constraint, the first guess at the metric is far too stiff.
            if self._doubts and 1e-13 < length / self._extent < 1e-6:
                bundle.stretch(0.1 * self._extent / length)
                self._doubts, self._radius = False, self._extent
                return centre
            self._bundle, self.converged = None, True
            return centre
        trial = self._evaluate(self._turned(centre.x + step, centre, length), centre, predicted)
        gain = problem.merit(centre) - problem.merit(trial)
        if not self._has_moved and math.inf > -gain > _WILD * share * predicted:
            self._start(centre, step / _GROWTH**2, None)
            self._radius = tried / _GROWTH**2  # however far the feasible set seems
            return centre
        if problem.evaluator.gradient(trial) is None:
            self._radius = tried / _GROWTH**2
            return centre
        least = -_ERRORS * self._rounding(centre) if is_blind else _ARMIJO * share * predicted
        accepted = gain > least or bundle.accepts(share, trial, tried)
        bundle.learn(share, trial, accepted)
        self._radius = max(tried, self._radius / 2)
        if bundle.backtracks:
            self._radius = _BACKTRACK * tried / _GROWTH
        if not accepted:
            if len(step) <= COSTLY_DIM:  # a model that is solved roughly gains from a repeat
                self._failure = step / share, tried
            return centre
        self._has_moved = True
        self._follow_units(trial, step)
        return trial

    def _turned(self, target: Array, centre: Point, length: float) -> Array:
        """Variables that are idle wait one move, which often gives them a slope and so a unit."""
        problem, dim = self._problem, len(target)
        if self._radius == math.inf:
            angle = _FIRST_TURN * min(1.0, 20 / dim) ** 3 / math.sqrt(dim)
            self._turn, self._radius = problem.rng.normal(0, angle * length, dim), length
            turn = self._turn * ~problem.units.idle
        elif self._turn is not None and self._has_moved:
            turn, self._turn = self._turn * problem.wake(centre), None
        else:
            return target
        return problem.constraints.reflect(target + turn * self._sizes)

    def _is_worth(self, predicted: float, centre: Point) -> bool:
        if predicted > self._negligible + (rounding := self._rounding(centre)):
            return True
        self._refresh(centre)  # f may have shrunk since
        return predicted > self._negligible * self._problem.evaluator.is_feasible(centre) + rounding

    def _converges(self, decrement: float, centre: Point) -> bool:
        """Whether the gradients are still shrinking, where values can no longer judge a step."""
        most = min(max(self._decrements), _ERRORS * self._rounding(centre))
        return self._problem.evaluator.exact and self._negligible < decrement < most

    def _rounding(self, centre: Point) -> float:
        return self._problem.merit.rounding(centre) + self._problem.penalty_rounding(centre)

    def _evaluate(self, target: Array, centre: Point, predicted: float) -> Point:
        """Perturbed points can serve a certificate later, unless the noise would hide the step."""
        problem, evaluator = self._problem, self._problem.evaluator
        if evaluator.differenced:
            # Steps land on kinks, and differences must be taken clear of them.
            slope = float(np.linalg.norm(centre.gradient * self._sizes))
            slope += problem.constrained * problem.merit.weight
            width = min(_CLEARANCE, predicted / (20 * slope))
            shift = problem.rng.uniform(-width, width, problem.dim)
            return evaluator.at(target + self._sizes * shift)
        slope = centre.steepness
        if problem.constrained:
            slope += problem.merit.weight / self._sizes.min()
        for noise, blur in self._noises:
            if 100 * blur * slope <= predicted:
                return evaluator.near(target, noise)
        return evaluator.at(target)

    def _refresh(self, centre: Point) -> None:
        self._negligible = self._negligible_at(centre)
        noises = (noise_at(centre.x, self._tolerance, share) for share in (1.0, 0.0))
        self._noises = [(noise, math.sqrt(noise @ noise)) for noise in noises]

    def _follow_units(self, point: Point, step: Array) -> None:
        problem = self._problem
        if problem.observe(point):
            ratios = problem.units.sizes / self._sizes
            if ratios.max() > _WRONG_UNITS * ratios.min():
                self._start(point, step, None)
            elif self._length(point.x) > _GROWN * self._extent:
                self._start(point, step, self._metric)
        if problem.merit.measure(point, self._sizes):
            self._renew(point)

    def _start(self, centre: Point, step: Array | None, learnt: Metric | None) -> None:
        """A new model, whose first step is at least about as long as `step`."""
        problem = self._problem
        self._centre, self._bundle, self.converged = centre, None, False
        if (gradient := problem.evaluator.gradient(centre)) is None:
            return
        self._sizes = sizes = problem.units.sizes
        self._extent = max(1.0, self._length(centre.x))
        problem.merit.measure(centre, sizes)
        if step is not None:
            self._radius = max(self._length(step), problem.merit.depth(centre), 1e-150)
        slope = math.sqrt(dot(gradient * sizes, gradient * sizes))
        if problem.constrained:
            slope = max(slope, problem.merit.f_slope)
        if slope > 0:
            first = self._extent if centre.x.any() else min(1.0, abs(centre.value) / slope or 1.0)
            floor = sizes * math.sqrt((first if step is None else self._radius) / slope)
            most = math.sqrt(_FLATTEST * self._extent / self._radius)
            self._metric = Metric(floor) if learnt is None else learnt.widened(floor, most)
            self._renew(centre)

    def _renew(self, centre: Point) -> None:
        """Drop the planes, and keep the metric."""
        problem, metric = self._problem, self._metric
        assert metric is not None
        if problem.constraints.projected:
            self._bundle = ProjectedBundle(problem, centre, metric, self._sizes)
        elif problem.constrained:
            self._bundle = ConstrainedBundle(problem, centre, metric, self._sizes)
        else:
            self._bundle = Bundle(centre, metric, self._sizes)

    def _length(self, step: Array) -> float:
        return math.sqrt(dot(scaled := step / self._sizes, scaled))
