"""The accelerator of method="auto": quasi-Newton bundle steps, for as long as they pay."""

import logging
import math
from collections import deque
from collections.abc import Callable

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.accelerator.bundle import COSTLY_DIM, Bundle
from goldstein._auto.accelerator.constrained_bundle import ConstrainedBundle
from goldstein._auto.accelerator.crawl import Crawl
from goldstein._auto.accelerator.curved_kinks import KinkFollower
from goldstein._auto.accelerator.metric import Metric
from goldstein._auto.accelerator.projected_bundle import ProjectedBundle
from goldstein._compiled import dot
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, perturbation_at
from goldstein._run.context import Context

_log = logging.getLogger("goldstein")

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
# At a restart, no direction is left flatter than this many times the slope over the size of x.
_FLATTEST = 1e6
# Calls allowed without a Goldstein decrease. The cap keeps the bound free of dimension.
_MOST_PATIENCE = 200
# With short patience, f must fall by this share in the calls of one step by values.
_QUICK_FALL = 0.05
# Moves of this share of delta no longer change which kinks the ball meets.
_SETTLED = 0.01
# About 200 steps of a difference.
_CLEARANCE = 3e-6
# A step that backtracks is cut to this share.
_BACKTRACK = 0.3
# So is one within this share of the step that has just failed. Where f is not convex, or rises
# like exp, the plane from that failure may cut off next to nothing.
_REPEATED = 0.3
# A corrected step must gain this many of f's least changes, so that its parts still show in f.
_GRAINS = 20.0


class QuasiNewton:
    """Lengths are in the units `_sizes` of the variables, as estimated when the model began."""

    def __init__(
        self, context: Context, uses_short_patience: Callable[[], bool], try_long_step: bool
    ) -> None:
        """With `try_long_step`, it tries one before it takes the start for a minimum."""
        self._evaluator, self._merit = evaluator, merit = context.evaluator, context.merit
        self._goal, self._penalty, self._settings = context.goal, merit.penalty, context.settings
        self._uses_short_patience, self._try_long_step = uses_short_patience, try_long_step
        self._patience = min(15 + evaluator.dim, _MOST_PATIENCE)
        self._bundle: Bundle | None = None
        self._metric: Metric | None = None
        self._centre: Point | None = None
        self._radius, self._has_moved, self._sizes = math.inf, False, np.ones(evaluator.dim)
        self._turn: Array | None = None
        self._failure: tuple[Array, float] | None = None  # the step proposed, and the length tried
        self._decrements = deque([0.0], maxlen=8)  # BFGS does not shrink them at every step
        self.converged = False
        self._context = context
        self._follower: KinkFollower | None = None
        is_small = evaluator.dim <= COSTLY_DIM and not evaluator.constraints.projected
        may_follow = (
            is_small and not evaluator.is_differenced and self._settings.follow_curved_kinks
        )
        self._crawl = Crawl(evaluator.dim) if may_follow else None

    def begin(self, centre: Point, tolerance: Tolerance) -> None:
        """Start a spell of steps at this scale."""
        restarts = self._settings.restart_model_if_infeasible
        if self._centre is None:
            self._start(centre, None, None)
        elif centre is not self._centre:  # a step of the inner loop refutes the planes
            if not self.converged and self._settings.grow_patience:  # it gave up too soon
                self._patience = min(3 * self._patience // 2, _MOST_PATIENCE)
            self._start(centre, centre.x - self._centre.x, self._metric)
        elif self._bundle is None and restarts and not self._evaluator.is_feasible(centre):
            self._start(centre, self._sizes * min(self._radius, 1.0), self._metric)
        self._tolerance = tolerance
        granularity = self._evaluator.store.granularity(centre)
        self._decrease = max(
            tolerance.delta * tolerance.eps / 3, granularity, self._merit.difference_error
        )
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
        merit = self._merit
        while (
            self._bundle is not None and self._idle < self._patience and self._still_moves(centre)
        ):
            if self._follower is not None:
                self._centre = point = self._follow_the_kink(self._follower, centre)
            else:
                self._centre = point = self._try_step(self._bundle, centre)
                self._watch_for_a_crawl(point)
            self._idle += 1
            if self._bundle is not None and self._bundle.metric.exhausted:
                self._start(point, self._sizes * self._radius / math.sqrt(len(point.x)), None)
            if self._uses_short_patience():
                self._decrease = max(self._decrease, _QUICK_FALL * merit.size(point))
                self._patience = 2 + len(point.x) // 2
            if point is not centre:
                if merit(point) <= merit(self._mark) - self._decrease:
                    self._mark, self._idle = point, 0
                return point
        if centre is self._first:  # no use here, so it rests until the inner loop moves on
            self._bundle = None
        return None

    def _watch_for_a_crawl(self, centre: Point) -> None:
        if (crawl := self._crawl) is None or self._bundle is None:
            return
        calls = self._evaluator.budget.nfev
        if crawl.is_found(centre.x / self._sizes, self._merit(centre), self._bundle.pieces, calls):
            _log.info("The steps crawl, and will follow the kinks")
            self._follower = KinkFollower(
                self._context, self._sizes, self._evaluate, crawl.length, crawl.gain
            )

    def _follow_the_kink(self, follower: KinkFollower, centre: Point) -> Point:
        assert self._crawl is not None
        self._refresh(centre)
        negligible = self._negligible * self._evaluator.is_feasible(centre)
        negligible += _ERRORS * self._rounding(centre)
        negligible += _GRAINS * self._evaluator.store.granularity(centre)
        point = follower.step(centre, negligible)
        if point is not centre:
            self._merit.observe(point)
            self._penalty.measure(point, self._sizes)
        is_behind = self._crawl.would_be_faster(self._merit(point), self._evaluator.budget.nfev)
        if follower.is_lost or follower.has_converged or is_behind:
            self._crawl.forget(was_faster=is_behind)
            step = self._sizes * follower.length / math.sqrt(len(point.x))
            self._follower = None
            self._start(point, step, self._metric)
            if follower.has_converged:
                self._bundle, self.converged = None, True
        return point

    def _still_moves(self, centre: Point) -> bool:
        """False if a whole spell of patience has moved x by next to nothing beside delta."""
        self._since += 1
        if self._since < self._patience or not self._settings.stop_when_settled:
            return True
        distance = self._tolerance.lengths(centre.x - self._anchor.x)
        self._anchor, self._since = centre, 0
        is_feasible = self._evaluator.is_feasible(centre)
        return bool(distance > _SETTLED * self._tolerance.delta or not is_feasible)

    def _try_step(self, bundle: Bundle, centre: Point) -> Point:
        if (multipliers := bundle.solve()) is not None:
            self._penalty.follow(multipliers)
        step, predicted = bundle.propose()
        length = self._length(step)
        if self._failure is not None and self._settings.backtrack_on_repeat:
            (failed, before), self._failure = self._failure, None
            if self._length(step - failed) < _REPEATED * length:
                self._radius = min(self._radius, _BACKTRACK * before / _GROWTH)
        share = most / length if length > (most := _GROWTH * self._radius) else 1.0
        step, tried = step if share == 1 else step * share, share * length
        is_below_rounding = not self._is_worth(predicted, centre)
        is_useful = not is_below_rounding or self._converges(bundle.decrement, centre)
        self._decrements.append(bundle.decrement)
        if not (is_useful and 0 < length < math.inf):
            # Across a steep kink or constraint, the first guess at the metric is far too stiff.
            if self._try_long_step and 1e-13 < length / self._extent < 1e-6:
                bundle.stretch(0.1 * self._extent / length)
                self._try_long_step, self._radius = False, self._extent
                return centre
            self._bundle, self.converged = None, True
            return centre
        trial = self._evaluate(self._turned(centre.x + step, centre, length), centre, predicted)
        gain = self._merit(centre) - self._merit(trial)
        is_wild = not self._has_moved and math.inf > -gain > _WILD * share * predicted
        if is_wild and self._settings.drop_wild_first_trial:
            self._start(centre, step / _GROWTH**2, None)
            self._radius = tried / _GROWTH**2  # however far the feasible set seems
            return centre
        if self._evaluator.gradient(trial) is None:
            self._radius = tried / _GROWTH**2
            return centre
        least = (
            -_ERRORS * self._rounding(centre) if is_below_rounding else _ARMIJO * share * predicted
        )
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
        dim = len(target)
        if self._radius == math.inf:
            angle = _FIRST_TURN * min(1.0, 20 / dim) ** 3 / math.sqrt(dim)
            angle *= self._settings.turn_first_step
            self._turn, self._radius = self._evaluator.rng.normal(0, angle * length, dim), length
            turn = self._turn * ~self._merit.units.idle
        elif self._turn is not None and self._has_moved and self._settings.activate_zero_variables:
            turn, self._turn = self._turn * self._merit.activate_zero_variables(centre), None
        else:
            return target
        return self._evaluator.constraints.reflect(target + turn * self._sizes)

    def _is_worth(self, predicted: float, centre: Point) -> bool:
        if predicted > self._negligible + (rounding := self._rounding(centre)):
            return True
        self._refresh(centre)  # f may have shrunk since
        return predicted > self._negligible * self._evaluator.is_feasible(centre) + rounding

    def _converges(self, decrement: float, centre: Point) -> bool:
        """Whether the gradients are still shrinking, where values can no longer judge a step."""
        most = min(max(self._decrements), _ERRORS * self._rounding(centre))
        is_trusted = self._evaluator.is_exact and self._settings.trust_tiny_steps
        return is_trusted and self._negligible < decrement < most

    def _rounding(self, centre: Point) -> float:
        return self._merit.rounding(centre) + self._merit.penalty_rounding(centre)

    def _evaluate(self, target: Array, centre: Point, predicted: float) -> Point:
        """Perturbed points can serve a certificate later, unless that would hide the step."""
        evaluator = self._evaluator
        if evaluator.is_differenced:
            # Steps land on kinks, and differences must be taken clear of them.
            slope = float(np.linalg.norm(centre.gradient * self._sizes))
            slope += self._penalty.weight
            width = min(_CLEARANCE, predicted / (20 * slope))
            shift = self._evaluator.rng.uniform(-width, width, self._evaluator.dim)
            return evaluator.at(target + self._sizes * shift)
        slope = centre.steepness + self._penalty.weight / self._least_size
        for widths, length in self._perturbations:
            if 100 * length * slope <= predicted:
                return evaluator.near(target, widths)
        return evaluator.at(target)

    def _refresh(self, centre: Point) -> None:
        self._negligible = self._goal.negligible(self._merit, centre)
        boxes = (perturbation_at(centre.x, self._tolerance, share) for share in (1.0, 0.0))
        self._perturbations = [(widths, math.sqrt(widths @ widths)) for widths in boxes]

    def _follow_units(self, point: Point, step: Array) -> None:
        if self._merit.observe(point):
            ratios = self._merit.units.sizes / self._sizes
            if ratios.max() > _WRONG_UNITS * ratios.min() and self._settings.restart_on_wrong_units:
                self._start(point, step, None)
        if self._penalty.measure(point, self._sizes):
            self._renew(point)

    def _start(self, centre: Point, step: Array | None, learnt: Metric | None) -> None:
        """A new model, whose first step is at least about as long as `step`."""
        self._centre, self._bundle, self.converged = centre, None, False
        if (gradient := self._evaluator.gradient(centre)) is None:
            return
        self._sizes = sizes = self._merit.units.sizes
        self._least_size = float(sizes.min())
        self._extent = max(1.0, self._length(centre.x))
        self._penalty.measure(centre, sizes)
        if step is not None:
            self._radius = max(self._length(step), self._penalty.depth(centre), 1e-150)
        slope = math.sqrt(dot(gradient * sizes, gradient * sizes))
        slope = max(slope, self._penalty.f_slope)
        if slope > 0:
            first = self._extent if centre.x.any() else min(1.0, abs(centre.value) / slope or 1.0)
            floor = sizes * math.sqrt((first if step is None else self._radius) / slope)
            most = math.sqrt(_FLATTEST * self._extent / self._radius)
            most = most if self._settings.limit_metric_flatness else math.inf
            self._metric = Metric(floor) if learnt is None else learnt.widened(floor, most)
            self._renew(centre)

    def _renew(self, centre: Point) -> None:
        """Drop the planes, and keep the metric."""
        assert self._metric is not None
        constraints = self._evaluator.constraints
        model = centre, self._metric, self._sizes, self._settings
        if constraints.absent:
            self._bundle = Bundle(*model)
        elif constraints.projected:
            self._bundle = ProjectedBundle(constraints, self._penalty, *model)
        else:
            self._bundle = ConstrainedBundle(constraints, self._penalty, *model)

    def _length(self, step: Array) -> float:
        return math.sqrt(dot(scaled := step / self._sizes, scaled))
