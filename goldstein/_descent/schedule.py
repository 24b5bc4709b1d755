"""The tolerances at which the outer loop runs, from coarse ones to the goal."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from goldstein._certificate.building import is_sound
from goldstein._descent import kinks
from goldstein._descent.by_gradients import AFFORDABLE_DIM, by_gradients
from goldstein._descent.goal import DEFAULT_LEVEL, Goal
from goldstein._descent.outer import OuterLoop
from goldstein._hull.constrained import ConstrainedHull, Normal
from goldstein._hull.hull import Hull
from goldstein._problem.point import Point
from goldstein._problem.tolerance import Tolerance, least_delta, noise_at
from goldstein._status import Status

_FIRST_LEVEL = 0.1
# The run ends when the inner loop has failed at this many scales in a row.
_FAILURES = {Status.PRECISION_LIMIT: 2, Status.BAD_GRADIENT: 4, Status.NOT_FINITE: 20}
# With the accelerator, a coarse scale is only searched for a step, in this many calls.
_COARSE_CALLS = 40
# The loosest level, in the problem's own units, that counts as stationary in exact arithmetic.
_LOOSEST_LEVEL = 1e-4
# A constraint whose gradient has shrunk to this share may be about to lose it altogether.
_SHRUNK = 1e-4
# Newton steps along the kinks need not descend, so they go on only while the hull's norm falls.
_HOPS, _HOP_GAIN = 8, 0.8
# A step runs along the constraints if it crosses them by at most this share of its length.
_ALONG = 1e-2


@dataclass
class Schedule:
    loop: OuterLoop
    goal: Goal
    shrinking: bool
    hull: Hull | None = None  # the last one to reach its eps
    own_hull: Hull | None = None  # the last to show stationarity in the problem's own units

    def __post_init__(self) -> None:
        self.problem = self.loop.problem

    def run_once(self) -> Point | Hull | Status:
        """One inner loop at the target, as `certify` needs. Any lower point is feasible."""
        problem, centre, tolerance = self.problem, self.loop.point, self._target()
        while tolerance.delta >= least_delta(centre.x, tolerance):
            outcome = self.loop.inner(centre, tolerance) or Status.STALLED
            if isinstance(outcome, Point) and not self._improves(outcome):
                if outcome.value >= centre.value or not problem.merit.stiffen():
                    tolerance = tolerance._replace(delta=tolerance.delta / 10)
            elif isinstance(outcome, ConstrainedHull) and not self._is_kkt(outcome):
                tolerance = tolerance._replace(delta=tolerance.delta / 10)
            elif isinstance(outcome, ConstrainedHull) and self._loses_a_gradient(outcome):
                return Status.DEGENERATE
            else:
                return outcome
        return Status.PRECISION_LIMIT if tolerance is self._target() else Status.DEGENERATE

    def run(self) -> Status:
        """CERTIFIED means that `hull` reached the goal's eps, and is for the caller to check."""
        if not self.shrinking:
            return self._reach(self._target())
        status = self._descend(self._coarse_tolerances()) or self._finish()
        if status not in (Status.PRECISION_LIMIT, Status.BAD_GRADIENT):
            return status
        if status == Status.BAD_GRADIENT and self.loop.accelerator is None and self.hull is None:
            return (
                status if self.problem.evaluator.exact else Status.STALLED
            )  # it failed at every scale
        # A gradient that leads to a stationary point is right, whatever the last digits say.
        finer = (DEFAULT_LEVEL,) if status == Status.PRECISION_LIMIT else ()
        if self._is_stationary(finer):
            return Status.PRECISION_LIMIT
        return (
            status
            if status == Status.BAD_GRADIENT and self.problem.evaluator.exact
            else Status.STALLED
        )

    def _finish(self) -> Status:
        """Reach the target; first in the problem's own units, if in the user's it is empty."""
        while True:
            if empty := self.goal.is_empty(self.problem, self.loop.point):
                if self.loop.accelerator is None:
                    self._descend(self._own_tolerances())
                if (status := self._reach(self._own(), own=True)) != Status.CERTIFIED:
                    return status
                if self.own_hull is not None and self._implies_target(self.own_hull):
                    return status
            before = self.problem.merit(self.loop.point)
            status, own = self._reach(self._target(), own=self.goal.stated is None), self._own()
            # A certificate in the problem's own units does not outlast a long way further down.
            stands = empty and before - self.problem.merit(self.loop.point) <= 100 * own.eps
            if stands or not self.goal.is_empty(self.problem, self.loop.point):
                return status
            if status != Status.CERTIFIED:
                return status

    def _descend(self, tolerances: Iterable[Tolerance]) -> Status | None:
        """Settle at each tolerance. Returns the cause of failures that rounding did not cause."""
        failures: list[Status] = []
        calls = math.inf if self.loop.accelerator is None else _COARSE_CALLS
        for tolerance in tolerances:
            outcome = self.loop.settle(tolerance, calls)
            if isinstance(outcome, ConstrainedHull) and outcome.forced:
                self.problem.merit.stiffen()
            elif isinstance(outcome, Status):
                failures.append(outcome)
                if failures.count(outcome) >= _FAILURES[outcome]:
                    return None if failures[0] == Status.PRECISION_LIMIT else failures[0]
            else:
                self.hull, failures = outcome or self.hull, []
                if self.loop.accelerator is not None and self.loop.accelerator.converged:
                    return None  # the scales between would only cost calls
        return None

    def _reach(self, tolerance: Tolerance, own: bool = False) -> Status:
        """Settle for good. Under constraints, that may take a stiffer penalty or a smaller ball."""
        problem, loop = self.problem, self.loop
        while True:
            outcome = self._in_haste(tolerance) or loop.settle(tolerance)
            if outcome == Status.PRECISION_LIMIT and self.shrinking:
                outcome = self._without_values(tolerance) or self._after_hops(tolerance)
            feasible = problem.evaluator.is_feasible(loop.point)
            forced = isinstance(outcome, ConstrainedHull) and outcome.forced
            if forced or not (feasible or isinstance(outcome, Hull)):
                if problem.merit.stiffen():
                    continue
                if not feasible:
                    return Status.INFEASIBLE if forced else Status.STALLED
                return Status.DEGENERATE
            if not isinstance(outcome, Hull):
                return outcome or Status.STALLED
            if isinstance(outcome, ConstrainedHull) and not (feasible and self._is_kkt(outcome)):
                if tolerance.delta <= 10 * least_delta(loop.point.x, tolerance):
                    return Status.DEGENERATE if feasible else Status.STALLED
                tolerance = tolerance._replace(delta=tolerance.delta / 10)
                continue
            self.hull, self.own_hull = outcome, outcome if own else self.own_hull
            fits = outcome.tolerance.delta <= tolerance.delta and outcome.norm <= tolerance.eps
            if isinstance(outcome, ConstrainedHull) and self._loses_a_gradient(outcome):
                return Status.DEGENERATE
            return Status.CERTIFIED if fits else Status.PRECISION_LIMIT

    def _without_values(self, tolerance: Tolerance) -> Hull | None:
        loop, problem = self.loop, self.problem
        if problem.evaluator.differenced or least_delta(loop.point.x, tolerance) > tolerance.delta:
            return None
        if problem.dim > AFFORDABLE_DIM or not problem.evaluator.is_feasible(loop.point):
            return None
        if (found := by_gradients(loop.inner, loop.point, tolerance)) is None:
            return None
        loop.move(found[0], tolerance)
        return found[1]

    def _in_haste(self, tolerance: Tolerance) -> Hull | Status | None:
        """Settle; but at the first slow hull, probe the kinks instead and return None."""
        loop = self.loop
        if loop.accelerator is None or not kinks.can_probe(self.problem):
            return None
        outcome = loop.settle(tolerance, hasty=True)
        if outcome is None and (point := kinks.by_probes(self.problem, loop.point, tolerance)):
            loop.hop(point, tolerance)
        return outcome

    def _after_hops(self, tolerance: Tolerance) -> Hull | Status | None:
        outcome: Hull | Status | None = Status.PRECISION_LIMIT
        norm = math.inf
        for _ in range(_HOPS):
            hull = self.loop.inner.last_hull
            if hull is None or hull.norm > _HOP_GAIN * norm:
                break
            norm = hull.norm
            if (point := kinks.by_the_hull(self.problem, hull, self.loop.point)) is None:
                break
            self.loop.hop(point, tolerance)
            if (outcome := self.loop.settle(tolerance)) != Status.PRECISION_LIMIT:
                break
        return outcome

    def _is_stationary(self, finer: tuple[float, ...]) -> bool:
        """Whether a certificate exists in the problem's own units, as fine as rounding allows."""
        if self.own_hull is not None:
            return True
        size = self._own(1.0).eps
        for level in (*finer, _LOOSEST_LEVEL, None):
            noisy = 10 * math.sqrt(self.problem.merit.rounding(self.loop.point) / size)
            if level is None and not _LOOSEST_LEVEL < noisy < _FIRST_LEVEL:
                break
            outcome = self.loop.settle(self._own(level or noisy))
            if isinstance(outcome, Hull) and self.problem.evaluator.is_feasible(self.loop.point):
                self.own_hull = outcome
                return True
        return False

    def _improves(self, point: Point) -> bool:
        """Whether a point is lower, and not by grace of the slack in `constraint_tol`."""
        problem, centre = self.problem, self.loop.point
        if not problem.constrained:
            return True
        beyond = problem.merit.depth(point) - problem.merit.depth(centre)
        step = np.linalg.norm((point.x - centre.x) / problem.units.sizes())
        along = beyond <= _ALONG * step
        return along and problem.evaluator.is_feasible(point) and point.value < centre.value

    def _is_kkt(self, hull: ConstrainedHull) -> bool:
        reaches = hull.is_kkt() and hull.reaches(hull.tolerance.eps)
        return reaches and is_sound(self.problem, hull, self.loop.point)

    def _loses_a_gradient(self, hull: ConstrainedHull) -> bool:
        """Whether the gradient of a row in use vanishes within delta, as that of x^2 <= 0 does."""
        problem, tolerance, x = self.problem, hull.tolerance, self.loop.point.x
        sizes = problem.units.sizes()
        for source in hull.support()[0]:
            if not isinstance(source, Normal) or source.point is None:
                continue
            row, normal = source.number, source.point.jacobian[source.number]
            if np.linalg.norm(normal * sizes) < _SHRUNK * problem.merit.steepest[row]:
                inward = -source.factor * tolerance.scaled(normal)
                step = tolerance.scaled(2 * tolerance.delta * inward / np.linalg.norm(inward))
                probe = problem.evaluator.near(x + step, noise_at(x, tolerance))
                if problem.evaluator.gradient(probe) is not None:
                    change = np.linalg.norm(tolerance.scaled(probe.jacobian[row] - normal))
                    if change > np.linalg.norm(tolerance.scaled(normal)) * 0.9:
                        return True
        return False

    def _implies_target(self, hull: Hull) -> bool:
        """If the same gradients meet the target, that tighter certificate is the one to keep."""
        target = self._target()
        points = [source for source in hull.support()[0] if not isinstance(source, Normal | None)]
        if self.problem.constrained or not hull.tolerance.within(target):
            return False
        ratio = np.min(hull.tolerance.scaled(np.ones(1)) / target.scaled(np.ones(1)))
        tighter = target._replace(eps=hull.tolerance.eps / ratio)
        self.hull = self.loop.inner.hulls.of(points, self.loop.point, tighter)
        return self.hull.reaches(tighter.eps) and self.hull.norm <= target.eps

    def _coarse_tolerances(self) -> Iterator[Tolerance]:
        stated = self.goal.stated
        in_own_units = self.loop.accelerator is not None or stated is None
        if in_own_units:
            yield from self._own_tolerances()
        if stated is None:
            return
        for level in _levels(DEFAULT_LEVEL if in_own_units else _FIRST_LEVEL):
            floor = least_delta(self.loop.point.x, stated)
            if level <= 1.01 * min(max(stated.delta, floor), max(stated.eps, floor)):
                return
            yield Tolerance(max(level, stated.delta), max(level, stated.eps), stated.scale)

    def _own_tolerances(self) -> Iterator[Tolerance]:
        for level in _levels(_FIRST_LEVEL):
            tolerance = self._own(level)
            if level <= 1.01 * (self.goal.level or DEFAULT_LEVEL):
                return
            if self.goal.level is None and tolerance.within(self._target()):
                return
            yield tolerance

    def _target(self) -> Tolerance:
        return self.goal.target(self.problem, self.loop.point)

    def _own(self, level: float | None = None) -> Tolerance:
        return self.goal.own(self.problem, self.loop.point, level)


def _levels(first: float) -> Iterator[float]:
    return (first * 10.0**-power for power in itertools.count())
