"""The inner loops: find a descent step within delta of a point, or show that it is stationary."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto import rules
from goldstein._auto.diagnosis import diagnose
from goldstein._auto.oracles import Segment, by_bisection, by_sampling
from goldstein._auto.problem import Problem
from goldstein._auto.stall import Stall
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, noise_at
from goldstein._hull.choice import Hulls
from goldstein._hull.hull import COSTLY_FACE, Hull

# A lower point, a hull that reaches eps, or the reason for neither.
Outcome: TypeAlias = Point | Hull | Stall

# Directions on which values may be mere rounding error before the loop gives up.
_RETRIES = 3
# If perturbations blur the values too much for the oracle, they shrink by these factors.
_NOISE_SHARES = (1.0, 2.0**-6, 0.0)
# Segments stop short of delta by this many perturbations: one, and the rounding of both.
_PERTURBATIONS = 1.25
# After this many useless samples in a row, MinNorm looks for the reason.
_IDLE_SAMPLES = 20
# A hull is slow if this many answers shorten its element by less than this share.
_SPELL, _SLOW = 25, 0.03


class _Ball(NamedTuple):
    centre: Point
    hull: Hull
    reach: float  # what is left of delta for a segment
    noise: Array
    last_call: float
    patient: bool


@dataclass
class InnerLoop:
    """What the inner loops share."""

    problem: Problem
    hulls: Hulls
    lipschitz: float | None
    last_hull: Hull | None = field(default=None, init=False)

    def __call__(
        self, centre: Point, tolerance: Tolerance, calls: float = math.inf, patient: bool = True
    ) -> Outcome:
        """It gives up after `calls`; and unless `patient`, once costly projections gain little."""
        problem, noise = self.problem, noise_at(centre.x, tolerance)
        reach = tolerance.delta * (1 - 1e-9) - _PERTURBATIONS * float(tolerance.lengths(noise))
        self.last_hull = hull = self.hulls.recall(centre, tolerance)
        # With no known gradient, start from one at a random point: never from the one at x.
        for attempt in range(12):
            if len(hull):
                last_call = problem.evaluator.nfev + calls
                return self._search(_Ball(centre, hull, reach, noise, last_call, patient))
            shift = rules.in_ball(reach * 0.25**attempt, problem.dim, problem.rng)
            point = problem.evaluator.near(centre.x + tolerance.scaled(shift), noise)
            if problem.evaluator.gradient(point) is not None and point.perturbed:
                hull.take(point)
        return Stall.NOT_FINITE

    def _search(self, ball: _Ball) -> Outcome:
        raise NotImplementedError

    def _lipschitz(self, hull: Hull) -> float:
        """A stated constant that the gradients have already exceeded is not believed."""
        known = max(self.lipschitz or 0.0, self.problem.evaluator.steepest)
        return max(known if hull.tolerance.scale is None else 0.0, hull.steepest, 1e-300)

    def _target(self, centre: Point, decrease: float) -> float:
        """A float at least `decrease` below the centre, and below any noise that was measured."""
        lowered = self.problem.merit(centre) - max(decrease, 2 * self.problem.merit.noise)
        return math.nextafter(lowered, -math.inf)


@dataclass
class OracleLoop(InnerLoop):
    """A rule proposes directions, and each one descends or is answered by the oracle.

    With `rules.centre_of_gravity` this is MinNormCG (Algorithm 3).
    """

    rule: rules.Rule
    weak_convexity: float | None

    def _search(self, ball: _Ball) -> Outcome:
        problem, (centre, hull, reach, noise, last_call, patient) = self.problem, ball
        delta, eps, _ = hull.tolerance
        if hull.steepest <= eps and hull.reaches(eps):
            return hull
        failures, norms = 0, deque([math.inf], maxlen=_SPELL)
        for direction, level in self.rule(hull, eps, self._lipschitz(hull), problem.rng):
            if problem.evaluator.nfev >= last_call:
                return Stall.OUT_OF_CALLS
            if not patient and _is_slow(hull, norms):
                return Stall.SLOW_HULL
            for share in _NOISE_SHARES:
                if share < 1:
                    noise = noise.clip(max=noise_at(centre.x, hull.tolerance, share))
                segment = Segment(problem, hull, centre, direction, reach, noise, level)
                answer = self._probe(segment, self._target(centre, delta * eps / 3), eps)
                if answer != Stall.ROUNDING or failures:
                    break
            if isinstance(answer, Point):
                return answer
            # When values are mere rounding error, more gradients may still give a certificate.
            failures += answer is not None
            if answer is not None and (answer != Stall.ROUNDING or failures == _RETRIES):
                return hull if hull.reaches(eps) else answer
        return hull if hull.reaches(eps) else Stall.ROUNDING

    def _probe(self, segment: Segment, target: float, eps: float) -> Point | Stall | None:
        """A point below `target`; None if the oracle answers; or else the reason for neither."""
        far, merit = segment.at(1.0), segment.merit
        if merit(far) <= target:
            return far
        # Bisection spends values to save gradients, but a gradient that came free is worth a look.
        if (self.weak_convexity is None or far.gradient is not None) and segment.answers(far):
            return None
        # The perturbation itself may have spoiled a marginal descent.
        if merit(far) <= target + segment.blur and merit(exact := segment.at(1.0, False)) <= target:
            return exact
        if self.weak_convexity is not None:
            stretch = segment.hull.tolerance.scaled(segment.direction)
            if by_bisection(segment, far, self.weak_convexity * (stretch @ stretch), eps):
                return None
        if by_sampling(segment, far):
            return None
        return segment.lowest if merit(segment.lowest) <= target else diagnose(segment, far)


def _is_slow(hull: Hull, norms: deque[float]) -> bool:
    norms.append(hull.norm)
    is_costly = np.count_nonzero(hull.weights) > COSTLY_FACE
    return bool(is_costly and hull.norm > (1 - _SLOW) * norms[0])


class MinNorm(InnerLoop):
    """Algorithm 1."""

    def _search(self, ball: _Ball) -> Outcome:
        problem, (centre, hull, reach, noise, *_), idle = self.problem, ball, 0
        while not hull.reaches(hull.tolerance.eps):
            if problem.evaluator.nfev >= ball.last_call:
                return Stall.OUT_OF_CALLS
            direction = rules.perturbed_element(hull, self._lipschitz(hull), problem.rng)
            segment = Segment(problem, hull, centre, direction, reach, noise, hull.norm / 2)
            target = self._target(centre, hull.tolerance.delta * hull.norm / 4)
            if (far := segment.at(1.0, perturbed=False)).value < target:
                return far
            idle = 0 if segment.answers(segment.at(problem.rng.random())) else idle + 1
            if idle >= _IDLE_SAMPLES and not by_sampling(segment, far):
                return segment.lowest if segment.lowest.value < target else diagnose(segment, far)
        return hull
