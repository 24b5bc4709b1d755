"""Run one of the paper's inner loops on the merit function, and make sense of any stall."""

import math
from collections import deque
from typing import Any, TypeAlias

from goldstein import _paper as paper
from goldstein._auto.shortest_element import shortest_element, shortest_then_centre
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.hull import COSTLY_FACE, Hull
from goldstein._run.ball import MeritInBall
from goldstein._run.context import Context
from goldstein._run.stall import Stall

# A lower point, a hull that reaches eps, or the reason for neither.
Outcome: TypeAlias = Point | Hull | Stall

# Above this dimension "auto" does without the centre of gravity; see benchmarks/scaling.py.
CROSSOVER = 20
# Departure 14: where values are mere rounding error, more gradients may still give a certificate.
# So the loop is run up to this many times, and after the first with the least perturbations.
_TRIES = 5
# A hull is slow if this many answers shorten its element by less than this share.
_SPELL, _SLOW = 25, 0.03


def inner_loop(
    context: Context,
    centre: Point,
    tolerance: Tolerance,
    calls: float = math.inf,
    patient: bool = True,
    hull: Hull | None = None,
) -> Outcome:
    """It gives up after `calls`; and unless `patient`, once costly projections gain little.

    A caller that wants the hull even after a stall passes an empty one.
    """
    evaluator, (delta, eps, _) = context.evaluator, tolerance
    if hull is None:
        hull = context.hull([], centre, tolerance)
    for point in _known(context, centre, tolerance):
        evaluator.budget.check_time()  # with thousands of rows, a point takes a while
        hull.take(point)
    if len(hull) and (calls <= 0 or hull.steepest <= eps) and hull.reaches(eps):
        return hull
    if calls <= 0:
        return Stall.OUT_OF_CALLS
    ball, algorithm = MeritInBall(context, hull, centre), _algorithm(context)
    oracle = _LimitedOracle(evaluator, ball, hull, context.options.weak_convexity, calls, patient)
    for _ in range(_TRIES):
        outcome = algorithm(
            ball, ball.origin, paper.Tolerance(delta, eps), hull, oracle, context.rng
        )
        if isinstance(outcome, paper.Step):
            return ball.point(outcome.point)
        if not isinstance(outcome, paper.Stall) or (len(hull) and hull.reaches(eps)):
            return hull
        cause = oracle.limit or ball.cause_of(outcome)
        if cause is not Stall.ROUNDING or outcome.segment is None:
            return cause
        if context.settings.shrink_perturbations:
            ball.shrink_perturbations()
    return Stall.ROUNDING


def _algorithm(context: Context) -> Any:
    if context.options.method == "auto":
        return shortest_then_centre if context.evaluator.dim <= CROSSOVER else shortest_element
    return paper.min_norm if context.options.method == "ingd" else paper.min_norm_cg


def _known(context: Context, centre: Point, tolerance: Tolerance) -> list[Point]:
    """The points within delta whose gradients start the hull: the newest, as many as fit."""
    if context.options.method == "ingd":  # MinNorm starts afresh, as in the paper
        return []
    known = context.evaluator.store.within(centre.x, tolerance)
    return known[::-1][: 3 * context.evaluator.dim // 2 + 50]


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
