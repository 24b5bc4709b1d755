"""The one door to the user's function: perturb, copy, count, check and remember."""

import math
import time
from collections import OrderedDict
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from goldstein._checks import EPS, Array, as_arguments
from goldstein._compiled import compiled, dot
from goldstein._problem.derivatives import (
    Function,
    Jac,
    checked_gradient,
    checked_value,
    resolve,
    split_pair,
)
from goldstein._status import Status, Stop

# No one store of points or gradients holds more floats than this (20 MB).
STORE_FLOATS = 2_500_000
_RUNAWAY = 1e20

# A perturbation spans 2^16 floats in each coordinate if delta leaves room, and never under 2^5.
_USUAL_NOISE = 2**16 * EPS
_LEAST_NOISE = 2**5 * EPS


@dataclass(slots=True)
class Point:
    """An evaluated point. `value` is inf where f is not finite."""

    x: Array
    value: float
    perturbed: bool  # only then may its gradient enter a certificate
    gradient: Array | None = None
    steepness: float = math.nan  # the gradient's length


def noise_at(x: Array, delta: float, share: float = 1.0) -> Array:
    """The half-widths of the box from which a point near x is drawn, when working at `delta`."""
    size = np.abs(x)
    usual = np.minimum(
        _USUAL_NOISE * (size + min(1.0, 1e5 * delta)), delta / (64 * math.sqrt(len(x)))
    )
    return np.maximum(share * usual, _LEAST_NOISE * (size + delta))


@compiled
def _perturb(x: Array, noise: Array, uniforms: Array) -> Array:
    for i in range(len(x)):
        drawn = np.float64(x[i] + noise[i] * (2 * uniforms[i] - 1))
        # Kinks tend to sit at round numbers, whose last bit is 0.
        uniforms[i] = np.int64(drawn.view(np.int64) | 1).view(np.float64)
    return uniforms


def least_delta(x: Array) -> float:
    """The smallest ball about x that has room for perturbed points."""
    return max(4 * _LEAST_NOISE * math.sqrt(x @ x), 1e-100)


class Objective:
    """The user's function on flat vectors. Raises Stop when a budget is spent."""

    def __init__(
        self,
        fun: Function,
        jac: Jac,
        args: Any,
        shape: tuple[int, ...],
        rng: np.random.Generator,
        max_evals: float = math.inf,
        max_time: float = math.inf,
    ) -> None:
        (self._fun, self._jac), self._args = resolve(fun, jac), as_arguments(args)
        self.shape, self.dim, self.rng = shape, math.prod(shape), rng
        self._max_evals, self._deadline = max_evals, time.monotonic() + max_time
        # The solver silences floating-point warnings; the user's function keeps its own settings.
        self.as_user = partial(_call_with, np.geterr())
        self.nfev = self.njev = 0
        self.steepest = 0.0
        self.magnitude = 0.0  # of f at the start: a guess at the size of its terms
        self.best: Point | None = None
        self._floor, self._ceiling = -math.inf, math.inf
        capacity = max(2, min(500 + 10 * self.dim, STORE_FLOATS // self.dim))
        self._seen: OrderedDict[bytes, Point] = OrderedDict()
        self._points, self._gradients = np.empty((2, capacity, self.dim))
        self._stored = 0

    def start(self, x0: Array) -> Point:
        point = self.at(x0)
        if point.value == math.inf:
            raise ValueError("fun is NaN or inf at the starting point; start where it is finite")
        value = point.value
        # A kink at the start may have no gradient, but then its neighbours do.
        if self.gradient(point) is None and self.gradient(self.near(x0, noise_at(x0, 1.0))) is None:
            raise ValueError(
                "the gradient is NaN, inf or above 1e154 at and around the starting point"
            )
        size = 1 + math.sqrt(x0 @ x0)
        self.magnitude = abs(value)
        self._floor = value - _RUNAWAY * (abs(value) + size * self.steepest + 1)
        self._ceiling = (1e10 * _RUNAWAY * size) ** 2
        return point

    def near(self, x: Array, noise: Array) -> Point:
        """Evaluate at a random point of the box x +- noise."""
        return self.at(_perturb(x, noise, self.rng.random(self.dim)), perturbed=True)

    def at(self, x: Array, perturbed: bool = False) -> Point:
        key = x.tobytes()
        if (known := self._seen.get(key)) is not None:
            return known
        if not (square := dot(x, x)) < math.inf:
            return Point(x, math.inf, perturbed)
        if self.nfev >= self._max_evals:
            raise Stop(Status.MAX_EVALS)
        if self.nfev and time.monotonic() > self._deadline:
            raise Stop(Status.MAX_TIME)
        self.nfev += 1
        answer = self._call(self._fun, x)
        if self._jac is None:
            self.njev += 1
            answer, gradient = split_pair(answer)
        value = checked_value(answer)
        if value == -math.inf and self.best is not None:
            raise Stop(Status.UNBOUNDED)
        point = self._seen[key] = Point(x, value if math.isfinite(value) else math.inf, perturbed)
        if len(self._seen) > len(self._points):
            self._seen.popitem(last=False)
        if point.value < math.inf:
            if self._jac is None:
                self._record(point, gradient)
            if self.best is None or value < self.best.value:
                self.best = point
                if value < self._floor or square > self._ceiling:
                    raise Stop(Status.UNBOUNDED)
        return point

    def gradient(self, point: Point) -> Array | None:
        """The gradient, computed on first use; None if it or the value is not finite."""
        if point.gradient is None and point.value < math.inf and self._jac is not None:
            self.njev += 1
            self._record(point, self._call(self._jac, point.x))
        return point.gradient if point.steepness < math.inf else None

    def remembered(self, x: Array, radius: float) -> tuple[Array, Array]:
        """The recent perturbed points within `radius` of x, oldest first, and their gradients."""
        offsets = self._points[: self._stored] - x
        rows = np.flatnonzero(np.einsum("ij,ij->i", offsets, offsets) < radius * radius)
        if self._stored > len(self._points):
            rows = rows[np.argsort((rows - self._stored) % len(self._points))]
        return self._points[rows], self._gradients[rows]

    def _call(self, function: Function, x: Array) -> Any:
        return self.as_user(function, x.reshape(self.shape).copy(), *self._args)

    def _record(self, point: Point, answer: Any) -> None:
        gradient = checked_gradient(answer, self.shape)
        length = point.steepness = math.sqrt(dot(gradient, gradient))
        point.gradient = gradient
        if length < math.inf:
            self.steepest = max(self.steepest, length)
            if point.perturbed:
                row = self._stored % len(self._points)
                self._points[row], self._gradients[row] = point.x, gradient
                self._stored += 1


def _call_with(errstate: Any, function: Function, *args: Any) -> Any:
    with np.errstate(**errstate):
        return function(*args)
