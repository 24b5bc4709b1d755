"""The one place where a run's result is built and its certificate checked."""

import inspect
import math
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from goldstein._certificate.claim import Certificate, build_certificate
from goldstein._certificate.exact import distances_above
from goldstein._checks import Array
from goldstein._hull.hull import Hull
from goldstein._hull.min_norm import min_norm_weights
from goldstein._problem.objective import Objective, Point
from goldstein._status import MESSAGES, Status, Stop

# Above this dimension the history keeps no iterates, and after a stop few gradients are searched.
_SMALL_DIM = 100
# cvxpy would take longer over a larger final projection than the run did.
_CVXPY_ENTRIES = 50_000


class Step(NamedTuple):
    """An iterate, with the calls made so far and the scale at which it was found."""

    x: Array | None
    fun: float
    nfev: int
    delta: float
    eps: float


class History(list[Step]):
    def __repr__(self) -> str:
        return f"<{len(self)} steps>"


class Recorder:
    """Keeps the history, and tells the callback and the progress bar of each step."""

    def __init__(self, objective: Objective, callback: Callable[..., Any] | None, bar: Any) -> None:
        self._objective, self._notify, self._bar = objective, as_scipy_callback(callback), bar
        self.history = History()

    def __call__(self, point: Point, delta: float, eps: float) -> None:
        objective = self._objective
        x = point.x.reshape(objective.shape)
        kept = x.copy() if objective.dim <= _SMALL_DIM else None
        self.history.append(Step(kept, point.value, objective.nfev, delta, eps))
        if self._bar is not None:
            self._bar.set_postfix_str(f"f={point.value:.8g}, delta={delta:.0e}", refresh=False)
            self._bar.update(objective.nfev - self._bar.n)
        if self._notify is not None and len(self.history) > 1:
            counts = {"nit": len(self.history) - 1, "nfev": objective.nfev, "njev": objective.njev}
            objective.as_user(self._notify, OptimizeResult(x=x.copy(), fun=point.value, **counts))


def as_scipy_callback(
    callback: Callable[..., Any] | None,
) -> Callable[[OptimizeResult], None] | None:
    """callback(intermediate_result) receives the result so far; any other callback receives x."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # some built-ins have no signature
        wants_result = False

    def notify(result: OptimizeResult) -> None:
        try:
            callback(intermediate_result=result) if wants_result else callback(result.x)
        except StopIteration:
            raise Stop(Status.CALLBACK) from None

    return notify


def certificate_from(hull: Hull, x: Array, eps: float, polish: bool = False) -> Certificate:
    """With `polish`, cvxpy projects onto the face that NNLS found, and gives the weights."""
    points, gradients, weights = hull.support()
    if polish and len(weights) > 1 and gradients.size <= _CVXPY_ENTRIES:
        polished = build_certificate(
            x, points, gradients, min_norm_weights(gradients, "cvxpy"), eps
        )
        if polished.norm <= max(eps, 2 * hull.norm):
            return polished
    return build_certificate(x, points, gradients, weights, eps)


def meets(certificate: Certificate | None, delta: float, eps: float) -> bool:
    return certificate is not None and certificate.delta <= delta and certificate.norm <= eps


def tightest_certificate(
    objective: Objective, point: Point, last: Hull | None, delta: float, eps: float
) -> Certificate | None:
    """Of the certificates that the known gradients give at `point`, the nearest to the request."""

    def looseness(hull: Hull) -> float:
        radius = distances_above(hull.support()[0], point.x).max()
        return max(
            math.log(radius + 1e-300) - math.log(delta),
            math.log(hull.norm + 1e-300) - math.log(eps),
        )

    hulls = chain([] if last is None else [last], _nested_hulls(objective, point.x))
    best = min(hulls, key=looseness, default=None)
    return None if best is None else certificate_from(best, point.x.reshape(objective.shape), eps)


def _nested_hulls(objective: Objective, x: Array) -> Iterator[Hull]:
    """The hulls of the known gradients in at most 24 balls about x, each wider than the last."""
    points, gradients = objective.remembered(x, math.inf)
    if objective.dim > _SMALL_DIM:
        points, gradients = points[-_SMALL_DIM:], gradients[-_SMALL_DIM:]
    if len(points):
        distances = distances_above(points, x) + 1e-300
        radii = np.geomspace(distances.min(), 1.01 * distances.max(), 24)
        order = np.argsort(distances)
        for size in np.unique(np.searchsorted(distances[order], radii, side="right")):
            yield Hull(points[order[: max(size, 1)]], gradients[order[: max(size, 1)]], "nnls")


def build_result(status: Status, x: Array, fun: float, **fields: Any) -> OptimizeResult:
    success = status == Status.CERTIFIED
    return OptimizeResult(
        message=MESSAGES[status], success=success, status=status, fun=fun, x=x, **fields
    )
