"""The accelerator of method="auto": quasi-Newton bundle steps, for as long as they pay."""

import math

from goldstein._accelerator.bundle import Bundle
from goldstein._checks import EPS
from goldstein._compiled import dot
from goldstein._problem.objective import Objective, Point, noise_at

# The share of the predicted decrease that a step must achieve.
_ARMIJO = 0.05
# A trial is at most this many times as long as the recent ones.
_GROWTH = 4.0
# The first step is turned at random by about this angle. Gradients alone never break a symmetry
# of the start, such as equal terms of a sum, and so would lead to a saddle. Undoing the turn
# takes O(d) calls where it was not needed, so it fades in high dimension.
_FIRST_TURN = 0.02


class QuasiNewton:
    def __init__(self, objective: Objective, negligible: float) -> None:
        self._objective, self._negligible = objective, negligible
        # Calls allowed without a Goldstein decrease. The cap keeps the bound free of dimension.
        self._patience = min(15 + objective.dim, 200)
        self._bundle: Bundle | None = None
        self._centre: Point | None = None
        self._radius = math.inf
        self.converged = False

    def begin(self, centre: Point, delta: float, eps: float) -> None:
        """Start a spell of steps at this scale."""
        if centre is not self._centre:
            self._restart(centre)
        self._noise, self._decrease = noise_at(centre.x, delta), delta * eps / 3
        self._blur = math.sqrt(self._noise @ self._noise)
        self._first, self._level, self._idle = centre, centre.value, 0

    def step(self, centre: Point) -> Point | None:
        """A lower point; or None, once f has not fallen by delta eps / 3 in `_patience` calls."""
        while self._bundle is not None and self._idle < self._patience:
            self._centre = point = self._try_step(self._bundle, centre)
            self._idle += 1
            if self._bundle is not None and self._bundle.metric.exhausted:
                self._start(point, self._radius)
            if point is not centre:
                if point.value <= self._level - self._decrease:
                    self._level, self._idle = point.value, 0
                return point
        if centre is self._first:  # no use here, so it rests until the inner loop moves on
            self._bundle = None
        return None

    def _try_step(self, bundle: Bundle, centre: Point) -> Point:
        objective, (step, predicted) = self._objective, bundle.propose()
        length = math.sqrt(dot(step, step))
        negligible = self._negligible + 2 * EPS * abs(centre.value)
        if not (predicted > negligible and 0 < length < math.inf):
            self._bundle, self.converged = None, True
            return centre
        share = min(1.0, _GROWTH * self._radius / length)
        target = centre.x + (step if share == 1 else share * step)
        if self._radius == math.inf:
            turn = _FIRST_TURN * min(1.0, 20 / len(step)) ** 3
            target += objective.rng.normal(0, turn * length / math.sqrt(len(step)), len(step))
            self._radius = length
        # Perturbed points can serve a certificate later, but near the end the noise is too coarse.
        too_coarse = 100 * self._blur * centre.steepness > predicted
        trial = objective.at(target) if too_coarse else objective.near(target, self._noise)
        if (gradient := objective.gradient(trial)) is None:
            self._radius = share * length / _GROWTH**2
            return centre
        accepted = centre.value - trial.value > _ARMIJO * share * predicted
        bundle.learn(share, trial.x, trial.value, gradient, accepted)
        self._radius = max(share * length, self._radius / 2)
        return trial if accepted else centre

    def _restart(self, centre: Point) -> None:
        """Begin at the start, or after a step of the inner loop, which refutes the model."""
        if self._centre is None:
            self._start(centre, max(1.0, math.sqrt(centre.x @ centre.x)))
        else:
            self._radius = math.dist(centre.x, self._centre.x)
            self._start(centre, self._radius)

    def _start(self, centre: Point, first_step: float) -> None:
        gradient = self._objective.gradient(centre)
        self._centre, self._bundle, self.converged = centre, None, False
        if gradient is not None and centre.steepness > 0:
            self._bundle = Bundle(centre.x, centre.value, gradient, first_step)
