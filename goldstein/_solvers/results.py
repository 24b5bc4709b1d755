"""A run's history, and the form of its result."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult

from cutplane._support.checks import Array
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._status import MESSAGES, Status, Stop

# Above this dimension the history keeps no iterates.
_SMALL_DIM = 100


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

    def __init__(self, evaluator: Evaluator, callback: Callable[..., Any] | None, bar: Any) -> None:
        self._evaluator, self._notify, self._bar = evaluator, as_scipy_callback(callback), bar
        self.history = History()

    def __call__(self, point: Point, tolerance: Tolerance) -> None:
        evaluator, (delta, eps, _) = self._evaluator, tolerance
        x = point.x.reshape(evaluator.shape)
        kept = x.copy() if evaluator.dim <= _SMALL_DIM else None
        self.history.append(Step(kept, point.value, evaluator.nfev, delta, eps))
        if self._bar.is_shown:
            self._bar.reach(evaluator.nfev, f"f={point.value:.8g}, delta={delta:.0e}")
        if self._notify is not None and len(self.history) > 1:
            counts = {"nit": len(self.history) - 1, "nfev": evaluator.nfev, "njev": evaluator.njev}
            evaluator.as_user(self._notify, OptimizeResult(x=x.copy(), fun=point.value, **counts))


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


def build_result(status: Status, x: Array, fun: float, **fields: Any) -> OptimizeResult:
    ending = {"success": status in (Status.CERTIFIED, Status.CONVERGED), "status": status}
    return OptimizeResult(message=MESSAGES[status], **ending, fun=fun, x=x, **fields)


def empty_result(status: Status, x: Array, **fields: Any) -> OptimizeResult:
    """Of a run that has nothing to show."""
    nothing = {"nit": 0, "nfev": 0, "njev": 0, "certificate": None, "history": History()}
    return build_result(status, x, float("inf"), **nothing, **fields)
