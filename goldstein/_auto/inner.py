"""Run one of the paper's inner loops on the merit function, and make sense of any stall."""

import math
from collections import deque
from typing import TypeAlias

from goldstein import _paper as paper
from goldstein._auto.ball import MeritInBall
from goldstein._auto.diagnosis import diagnose
from goldstein._auto.merit import Merit
from goldstein._auto.method import Method
from goldstein._auto.stall import Stall
from goldstein._auto.treatment import treatment_for
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.hull import COSTLY_FACE, Hull

# A lower point, a hull that reaches eps, or the reason for neither.
Outcome: TypeAlias = Point | Hull | Stall

# Departure 14: where values are mere rounding error, more gradients may still give a certificate.
# So the loop is run up to this many times, and after the first with the least perturbations.
_TRIES = 5
# A hull is slow if this many answers shorten its element by less than this share.
_SPELL, _SLOW = 25, 0.03


class InnerLoop:
    def __init__(self, evaluator: Evaluator, merit: Merit, method: Method) -> None:
        self._evaluator, self._merit, self._method = evaluator, merit, method
        self.treatment = treatment_for(evaluator.constraints, merit.penalty, method)
        self.last_hull: Hull | None = None

    def __call__(
        self, centre: Point, tolerance: Tolerance, calls: float = math.inf, patient: bool = True
    ) -> Outcome:
        """It gives up after `calls`; and unless `patient`, once costly projections gain little."""
        evaluator, method, (delta, eps, _) = self._evaluator, self._method, tolerance
        self.last_hull = hull = self.treatment.hull([], centre, tolerance)
        for point in self._known(centre, tolerance):
            evaluator.budget.check_time()  # with thousands of rows, a point takes a while
            hull.take(point)
        if len(hull) and (calls <= 0 or hull.steepest <= eps) and hull.reaches(eps):
            return hull
        if calls <= 0:
            return Stall.OUT_OF_CALLS
        ball = MeritInBall(evaluator, self._merit, hull, centre, method.lipschitz or 0.0)
        oracle = _LimitedOracle(evaluator, ball, hull, method.weak_convexity, calls, patient)
        arguments = ball, ball.origin, paper.Tolerance(delta, eps), hull, oracle
        for _ in range(_TRIES):
            outcome = method.inner_loop(*arguments, evaluator.rng)
            if isinstance(outcome, paper.Step):
                return ball.point(outcome.point)
            if not len(hull):
                return Stall.NOT_FINITE
            if not isinstance(outcome, paper.Stall) or hull.reaches(eps):
                return hull
            if oracle.limit is not None or outcome.segment is None:
                return oracle.limit or Stall.ROUNDING
            cause = diagnose(outcome.segment, ball, hull, self._merit)
            if cause is not Stall.ROUNDING:
                return cause
            if method.settings.shrink_perturbations:
                ball.shrink_perturbations()
        return Stall.ROUNDING

    def _known(self, centre: Point, tolerance: Tolerance) -> list[Point]:
        """The points within delta whose gradients start the hull."""
        if self._method.is_min_norm:  # MinNorm starts afresh, as in the paper
            return []
        known = self._evaluator.store.within(centre.x, tolerance)
        if self._method.projection is not None:
            return known
        return known[::-1][: 3 * self._evaluator.dim // 2 + 50]  # the newest, as many as fit


class _LimitedOracle:
    """The paper's inner-product oracle, which here also fails once a `limit` is reached."""

    def __init__(
        self,
        evaluator: Evaluator,
        ball: MeritInBall,
        hull: Hull,
        rho: float | None,
        calls: float,
        patient: bool,
    ) -> None:
        self._budget, self._rng, self._hull = evaluator.budget, evaluator.rng, hull
        self._ball, self._rho = ball, hull.tolerance.weak_convexity(rho)
        self._last_call, self._patient = evaluator.budget.nfev + calls, patient
        self._norms = deque([math.inf], maxlen=_SPELL)
        self.limit: Stall | None = None

    def __call__(self, segment: paper.Segment, level: float) -> bool:
        is_slow = not self._patient and self._is_slow()
        if self._ball.descends_unperturbed(segment, level):
            segment.value(1)  # makes it the lowest point of the segment, which is then the step
            return False
        if not paper.inner_product_oracle(segment, level, self._rng, self._rho):
            return False
        if self._budget.nfev >= self._last_call:
            self.limit = Stall.OUT_OF_CALLS
        elif is_slow:
            self.limit = Stall.SLOW_HULL
        return self.limit is None

    def _is_slow(self) -> bool:
        self._norms.append(self._hull.norm)
        is_costly = self._hull.face_size > COSTLY_FACE
        return is_costly and self._hull.norm > (1 - _SLOW) * self._norms[0]
