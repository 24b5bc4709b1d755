"""The outer loop (Algorithm 2), shared by every method."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from goldstein._accelerator.quasi_newton import QuasiNewton
from goldstein._descent.inner import InnerLoop
from goldstein._hull.hull import Hull
from goldstein._problem.objective import Point, least_delta, noise_at
from goldstein._status import Status

_FIRST_SCALE = 0.1
# A move that is doubled may span this many steps. With the accelerator, one is enough.
_LAGS = (1, 2, 4, 8, 16, 32)
# While steps still pay, the gradients already known may certify the scale at no cost in calls.
_CALLS_BETWEEN_LOOKS = 200
# The run ends when the inner loop has failed at this many scales in a row.
_FAILURES = {Status.PRECISION_LIMIT: 2, Status.BAD_GRADIENT: 4, Status.NOT_FINITE: 20}


@dataclass
class OuterLoop:
    inner: InnerLoop
    accelerator: QuasiNewton | None
    shrinking: bool
    on_step: Callable[[Point, float, float], None]
    point: Point
    hull: Hull | None = None  # the last one to reach its eps

    def run(self, delta: float, eps: float) -> Status:
        """Descend, at scales that shrink to (delta, eps). CERTIFIED is for the caller to check."""
        level = 0 if self.shrinking else math.inf
        failures: list[Status] = []
        while True:
            scale = _FIRST_SCALE * 10.0**-level
            outcome = self._settle(_or_target(scale, delta), _or_target(scale, eps))
            floor = least_delta(self.point.x)
            radius_done = scale <= 1.01 * max(delta, floor)
            if isinstance(outcome, Hull):
                self.hull, failures = outcome, []
                # A hull that is longer than its eps is as short as rounding error allows.
                if radius_done and not eps < outcome.norm <= scale:
                    return Status.CERTIFIED
            else:
                failures.append(outcome)
                last_scale = radius_done and scale <= 1.01 * eps
                if last_scale or failures.count(outcome) >= _FAILURES[outcome]:
                    return failures[0]
            level += 1
            if self.accelerator is not None and self.accelerator.converged and not failures:
                # The model sees nothing more to gain, so the scales between would only cost calls.
                level = max(level, round(math.log10(_FIRST_SCALE / max(delta, eps, 1e4 * floor))))

    def _settle(self, delta: float, eps: float) -> Hull | Status:
        """Take descent steps at one scale, until the inner loop finds none."""
        trail: deque[Point] = deque(maxlen=_LAGS[-1] if self.accelerator is None else 1)
        while True:
            if (known := self._accelerate(delta, eps)) is not None:
                return known
            radius = max(delta, least_delta(self.point.x))
            outcome = self.inner(self.point, radius, eps)
            if not isinstance(outcome, Point):
                return outcome
            trail.append(self.point)
            # Steps zigzag in a valley, so the last few are also doubled together.
            for lag in _LAGS if self.shrinking else ():
                if lag <= len(trail):
                    outcome = self._doubled(trail[-lag], outcome, radius)
            self.point = outcome
            self.on_step(self.point, radius, eps)

    def _accelerate(self, delta: float, eps: float) -> Hull | None:
        """Take quasi-Newton steps until they stall, or until their gradients certify the scale."""
        if self.accelerator is None:
            return None
        objective = self.inner.objective
        looked = objective.nfev
        self.accelerator.begin(self.point, delta, eps)
        while (point := self.accelerator.step(self.point)) is not None:
            self.point = point
            self.on_step(point, delta, eps)
            if objective.nfev >= looked + _CALLS_BETWEEN_LOOKS:
                looked, known = objective.nfev, self.inner.recall(point, delta)
                if len(known) and known.reaches(eps):
                    return known
        return None

    def _doubled(self, start: Point, point: Point, delta: float) -> Point:
        """Double the move from `start` to `point` for as long as f keeps falling."""
        while True:
            x = 2 * point.x - start.x
            farther = self.inner.objective.near(x, noise_at(x, delta))
            if not farther.value < point.value:
                return point
            point = farther


def _or_target(scale: float, target: float) -> float:
    """The margin is for powers of ten, which are not exact."""
    return target if scale <= 1.01 * target else scale
