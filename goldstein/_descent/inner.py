"""The inner loop: find a descent step within delta of a point, or show that it is stationary."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from goldstein._checks import EPS, Array
from goldstein._descent import rules
from goldstein._descent.oracles import Segment, by_bisection, by_sampling
from goldstein._hull.hull import Hull
from goldstein._hull.min_norm import Solver
from goldstein._problem.objective import STORE_FLOATS, Objective, Point, noise_at
from goldstein._status import Status

Method: TypeAlias = Literal["auto", "cutting-plane", "ingd"]
# A lower point, a hull that reaches eps, or the reason why neither was found.
Outcome: TypeAlias = Point | Hull | Status

# Above this dimension "auto" does without the centre of gravity; see benchmarks/scaling.py.
CROSSOVER = 20
# There, a projection looks at no more than this many gradients.
_WINDOW = 120
_RETRIES = 3
# If perturbations blur the values too much for the oracle, they shrink by these factors.
_NOISE_SHARES = (1.0, 2.0**-6, 0.0)


@dataclass
class InnerLoop:
    objective: Objective
    method: Method
    solver: Solver
    polish: bool  # whether cvxpy gives the final weights, after NNLS has screened
    lipschitz: float | None = None
    weak_convexity: float | None = None

    def __call__(self, centre: Point, delta: float, eps: float) -> Outcome:
        noise = noise_at(centre.x, delta)
        # What is left of delta once perturbation and rounding are allowed for.
        reach = delta * (1 - 1e-9) - 1.25 * math.sqrt(noise @ noise)
        hull = self._first_gradients(centre, delta, reach, noise)
        if hull is None:
            return Status.NOT_FINITE
        if self.method == "ingd":
            return self._min_norm(centre, hull, delta, eps, reach, noise)

        target, failures = _lowered(centre.value, delta * eps / 3), 0
        for direction, level in self._directions(hull, eps):
            for share in _NOISE_SHARES:
                noise = np.minimum(noise, noise_at(centre.x, delta, share)) if share < 1 else noise
                segment = Segment(self.objective, hull, centre, direction, reach, noise, level)
                answer = self._probe(segment, target, eps)
                if answer != Status.PRECISION_LIMIT or failures:
                    break
            if isinstance(answer, Point):
                return answer
            # When values are mere rounding error, more gradients may still give a certificate.
            failures += answer is not None
            if answer is not None and (answer != Status.PRECISION_LIMIT or failures == _RETRIES):
                return hull if hull.reaches(eps) else answer
        return hull if hull.reaches(eps) else Status.PRECISION_LIMIT

    def recall(self, centre: Point, delta: float) -> Hull:
        """The hull of the known gradients within delta. MinNorm starts afresh, as in the paper."""
        if self.method == "ingd":
            nothing = np.empty((0, self.objective.dim))
            return Hull(nothing, nothing, self.solver, window=1)
        points, gradients = self.objective.remembered(centre.x, delta * (1 - 1e-9))
        if self.method != "auto" or self.objective.dim <= CROSSOVER:
            return Hull(points, gradients, self.solver)
        window = max(1, min(_WINDOW, STORE_FLOATS // (5 * self.objective.dim)))
        return Hull(points, gradients, self.solver, window)

    def _probe(self, segment: Segment, target: float, eps: float) -> Point | Status | None:
        """A point below `target`; None if the oracle answers; or else the reason for neither."""
        far = segment.at(1.0)
        if far.value <= target:
            return far
        # Bisection spends values to save gradients, but a gradient that came free is worth a look.
        if (self.weak_convexity is None or far.gradient is not None) and segment.answers(far):
            return None
        # The perturbation itself may have spoiled a marginal descent.
        if far.value <= target + segment.blur and (exact := segment.at(1.0, False)).value <= target:
            return exact
        if self.weak_convexity is not None and by_bisection(segment, far, self.weak_convexity, eps):
            return None
        if by_sampling(segment, far):
            return None
        return segment.lowest if segment.lowest.value <= target else self._diagnosis(segment, far)

    def _min_norm(
        self, centre: Point, hull: Hull, delta: float, eps: float, reach: float, noise: Array
    ) -> Outcome:
        """MinNorm (Algorithm 1)."""
        rng, idle = self.objective.rng, 0
        while not hull.reaches(eps):
            direction = rules.perturbed_element(hull, self._lipschitz(), rng)
            segment = Segment(self.objective, hull, centre, direction, reach, noise, hull.norm / 2)
            far = segment.at(1.0, perturbed=False)
            if far.value < _lowered(centre.value, delta * hull.norm / 4):
                return far
            idle = 0 if segment.answers(segment.at(rng.random())) else idle + 1
            # After a long run of useless samples, look for the reason.
            if idle >= 20 and not by_sampling(segment, far):
                descends = segment.lowest.value < _lowered(centre.value, delta * hull.norm / 4)
                return segment.lowest if descends else self._diagnosis(segment, far)
        return hull

    def _first_gradients(
        self, centre: Point, delta: float, reach: float, noise: Array
    ) -> Hull | None:
        """The remembered gradients within delta, or one at a random point: never the one at x."""
        objective = self.objective
        hull = self.recall(centre, delta)
        for attempt in range(12):
            if len(hull):
                break
            shift = rules.in_ball(reach * 0.25**attempt, objective.dim, objective.rng)
            point = objective.near(centre.x + shift, noise)
            if (gradient := objective.gradient(point)) is not None and point.perturbed:
                hull.add(point.x, gradient)
        return hull if len(hull) else None

    def _directions(self, hull: Hull, eps: float) -> rules.Directions:
        if hull.steepest <= eps:
            return iter(())
        if self.method == "cutting-plane":
            return rules.centre_of_gravity(hull, eps, self._lipschitz(), self.objective.rng)
        if self.objective.dim <= CROSSOVER:
            return rules.shortest_then_centre(hull, eps, self._lipschitz(), self.objective.rng)
        return rules.shortest_element(hull, eps)

    def _lipschitz(self) -> float:
        """A stated constant that the gradients have already exceeded is not believed."""
        return max(self.lipschitz or 0.0, self.objective.steepest, 1e-300)

    def _diagnosis(self, segment: Segment, far: Point) -> Status:
        """Why no gradient on the segment accounts for the lack of descent."""
        if not segment.finite:
            return Status.NOT_FINITE
        centre = segment.centre
        unexplained = far.value - centre.value + segment.length * segment.least_slope
        terms = self.objective.magnitude + segment.hull.steepest * math.sqrt(centre.x @ centre.x)
        noise = 1e3 * EPS * (abs(centre.value) + terms)
        if all(np.float32(point.value).item() == point.value for point in (centre, far)):
            noise *= 2**22  # f is computed in single precision
        is_real = unexplained > noise + 4 * segment.blur
        return Status.BAD_GRADIENT if is_real else Status.PRECISION_LIMIT


def _lowered(value: float, decrease: float) -> float:
    """A float at least `decrease` below `value`, even if the decrease is below rounding error."""
    return math.nextafter(value - decrease, -math.inf)
