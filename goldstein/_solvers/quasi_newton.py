"""The accelerator of method="auto": quasi-Newton bundle steps, for as long as they pay."""

import math
from collections.abc import Iterator

from goldstein._checks import EPS, Array
from goldstein._objective import Objective, Point, noise_at
from goldstein._solvers.bundle import Bundle

# The share of the predicted decrease that a step must achieve.
_ARMIJO = 0.05
# A trial is at most this many times as long as the recent ones.
_GROWTH = 4.0
# The first step is turned at random by about this angle. Gradients alone never break a symmetry
# of the start, such as equal terms of a sum, and so would lead to a saddle.
_FIRST_TURN = 0.02


class QuasiNewton:
    def __init__(self, objective: Objective, negligible: float) -> None:
        self._objective, self._negligible = objective, negligible
        # Calls allowed without a Goldstein decrease. The cap keeps the bound free of dimension.
        self._patience = min(15 + objective.dim, 200)
        self._bundle: Bundle | None = None
        self._centre: Point | None = None
        self._radius = math.inf

    def steps(self, centre: Point, delta: float, eps: float) -> Iterator[Point]:
        """Ever lower points, until they stop falling by delta eps / 3 within `_patience` calls."""
        if centre is not self._centre:
            self._restart(centre)
        noise, first = noise_at(centre.x, delta), centre
        blur, level, idle = math.sqrt(noise @ noise), centre.value, 0
        while self._bundle is not None and idle < self._patience:
            point = self._try_step(self._bundle, centre, noise, blur)
            idle += 1
            if point is not centre:
                centre = self._centre = point
                if centre.value <= level - delta * eps / 3:
                    level, idle = centre.value, 0
                yield centre
            if self._bundle is not None and self._bundle.metric.exhausted:
                self._start(centre, self._radius)
        if centre is first:  # it rests until the inner loop moves on
            self._bundle = None

    def _try_step(self, bundle: Bundle, centre: Point, noise: Array, blur: float) -> Point:
        step, predicted = bundle.propose()
        length = math.sqrt(step @ step)
        if not (predicted > self._negligible + 2 * EPS * abs(centre.value) and 0 < length < math.inf):
            self._bundle = None
            return centre
        share = min(1.0, _GROWTH * self._radius / length)
        target = centre.x + share * step
        if self._radius == math.inf:
            target += _FIRST_TURN * length / math.sqrt(len(step)) * self._objective.rng.standard_normal(len(step))
        # Perturbed points can serve a certificate later, but near the end the noise is too coarse.
        assert centre.gradient is not None
        coarse = 100 * blur * math.sqrt(centre.gradient @ centre.gradient) > predicted
        trial = self._objective.at(target) if coarse else self._objective.near(target, noise)
        gradient = self._objective.gradient(trial)
        if gradient is None:
            self._radius = share * length / (_GROWTH * 5)
            return centre
        accepted = centre.value - trial.value > _ARMIJO * share * predicted
        bundle.learn(share, trial.x, trial.value, gradient, accepted)
        self._radius = max(share * length, self._radius / 2 if self._radius < math.inf else 0.0)
        return trial if accepted else centre

    def _restart(self, centre: Point) -> None:
        """Begin at the start, or after a step of the inner loop, which shows the model was wrong."""
        if self._centre is None:
            self._start(centre, max(1.0, math.sqrt(centre.x @ centre.x)))
        else:
            self._radius = math.dist(centre.x, self._centre.x)
            self._start(centre, self._radius)

    def _start(self, centre: Point, first_step: float) -> None:
        gradient = self._objective.gradient(centre)
        self._centre, self._bundle = centre, None
        if gradient is not None and gradient @ gradient > 0:
            self._bundle = Bundle(centre.x, centre.value, gradient, first_step)
