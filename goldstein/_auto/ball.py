"""The merit function in a ball about one point, in the plain form that `_paper` works on."""

from collections import OrderedDict

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.merit import Merit
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import perturbation_at
from goldstein._hull.hull import Hull

# Segments stop short of delta by this many perturbations: one, and the rounding of both.
_PERTURBATIONS = 1.25
# The paper's loops come back only to the points of their latest segment.
_KEPT_POINTS = 64


class MeritInBall:
    """A `paper.Oracle`. Its x is the offset from the centre, in the units of the hull.

    Each offset stands for a slightly perturbed point, so that no gradient is taken on a kink.
    """

    def __init__(
        self, evaluator: Evaluator, merit: Merit, hull: Hull, centre: Point, lipschitz: float
    ) -> None:
        self._evaluator, self._merit, self._hull = evaluator, merit, hull
        self._stated_lipschitz, self._tolerance = lipschitz, hull.tolerance
        self.centre = centre
        self.origin, self._centre_value = np.zeros(evaluator.dim), merit(centre)
        self._widths = perturbation_at(centre.x, hull.tolerance)
        margin = _PERTURBATIONS * float(hull.tolerance.lengths(self._widths))
        self._shrinkage = 1 - 1e-9 - margin / hull.tolerance.delta
        self._points: OrderedDict[bytes, Point] = OrderedDict()

    @property
    def lipschitz(self) -> float:
        """A stated constant that the gradients have already exceeded is not believed."""
        known = max(self._stated_lipschitz, self._evaluator.store.steepest)
        return max(known if self._tolerance.scale is None else 0.0, self._hull.steepest, 1e-300)

    @property
    def noise(self) -> float:
        return 2 * self._merit.noise

    @property
    def blur(self) -> float:
        """How much of a difference between two values may be rounding or perturbation."""
        perturbation = self._hull.steepest * float(self._tolerance.lengths(self._widths))
        return 2 * self._merit.rounding(self.centre) + perturbation

    def value(self, x: Array) -> float:
        return self._centre_value if x is self.origin else self._merit(self.point(x))

    def gradient(self, x: Array) -> Array | None:
        point = self.point(x)
        is_usable = self._evaluator.gradient(point) is not None and point.perturbed
        return self._hull.merit_gradient(point) if is_usable else None

    def point(self, x: Array) -> Point:
        if (point := self._points.get(key := x.tobytes())) is None:
            point = self._points[key] = self._evaluator.near(self._target(x), self._widths)
            if len(self._points) > _KEPT_POINTS:
                self._points.popitem(last=False)
        return point

    def descends_unperturbed(self, x: Array) -> bool:
        """Whether only the perturbation spoilt a descent. If so, x now stands for that point."""
        fall = self._tolerance.delta * self._tolerance.eps / 3
        level = self._centre_value - max(fall, self.noise)
        if not self.value(x) < level + self.blur:
            return False
        exact = self._evaluator.at(self._target(x))
        if descends := self._merit(exact) < level:
            self._points[x.tobytes()] = exact
        return descends

    def shrink_perturbations(self, share: float) -> None:
        self._widths = self._widths.clip(max=perturbation_at(self.centre.x, self._tolerance, share))
        self._points.clear()

    def _target(self, x: Array) -> Array:
        return self.centre.x + self._tolerance.scaled(self._shrinkage * x)


class HullInBall:
    """A `paper.Hull`. It keeps whole points, since constraints and certificates need them."""

    def __init__(self, hull: Hull, ball: MeritInBall) -> None:
        self._hull, self._ball = hull, ball
        self.least, self.reaches, self.direction = hull.least, hull.reaches, hull.direction

    def __len__(self) -> int:
        return len(self._hull)

    def add(self, x: Array, gradient: Array) -> None:
        self._hull.take(self._ball.point(x))

    @property
    def element(self) -> Array:
        return self._hull.element

    @property
    def norm(self) -> float:
        return self._hull.norm

    @property
    def face_size(self) -> int:
        return self._hull.face_size
