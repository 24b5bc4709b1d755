"""A run's history, and the form of its result."""

import inspect
import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from cutplane._support.checks import Array
from cutplane._support.progress import Progress
from goldstein._autodiff.by_jax import like_the_objective
from goldstein._evaluation.objective import Objective
from goldstein._evaluation.point import Point
from goldstein._evaluation.problem import with_present_error_state
from goldstein._evaluation.tolerance import Tolerance
from goldstein._status import MESSAGES, Status, Stop

_log = logging.getLogger("goldstein")

# Above this dimension the history keeps no iterates.
_SMALL_DIM = 100
NO_TOLERANCE = Tolerance(math.nan, math.nan)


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


class Result(OptimizeResult):
    def __repr__(self) -> str:
        """SciPy would print the status as a number, and a dict of parameters as a result."""
        shown = OptimizeResult({key: value for key, value in self.items() if key[0] != "_"})
        if isinstance(self.get("status"), Status):
            shown.status = self.status.name
        if not self.get("noise"):
            shown.pop("noise", None)
        if not len(self.get("flat", ())):
            shown.pop("flat", None)
        for key in ("x", "bound_multipliers"):
            if key in self and not isinstance(self[key], np.ndarray):
                shown[key] = repr(self[key])
        return repr(shown)


class Recorder:
    """Keeps the history, and tells the log, the callback and the progress bar of each step."""

    def __init__(
        self,
        shape: tuple[int, ...],
        objective: Objective,
        callback: Callable[..., Any] | None,
        bar: Progress,
    ) -> None:
        self._shape, self._objective, self._bar = shape, objective, bar
        self._budget = objective.budget
        self._notify, self._as_user = as_scipy_callback(callback), with_present_error_state()
        self.history = History()
        self._last: Point | None = None

    @property
    def steps(self) -> int:
        return max(len(self.history) - 1, 0)

    def __call__(self, point: Point, tolerance: Tolerance = NO_TOLERANCE) -> None:
        if point is self._last:  # a restart where the run stands is no step
            return
        self._last = point
        x, value, nfev = point.x.reshape(self._shape), float(point.value), self._budget.nfev
        value += self._objective.offset
        kept = x.copy() if x.size <= _SMALL_DIM else None
        self.history.append(Step(kept, value, nfev, tolerance.delta, tolerance.eps))
        if _log.isEnabledFor(logging.DEBUG):
            figures = self.steps, nfev, value, point.violation
            _log.debug("Step %d: %d evaluations, f = %.10g, violation = %.1e", *figures)
        if self._bar.is_shown:
            self._bar.reach(nfev, f"f={value:.8g}, delta={tolerance.delta:.0e}")
        if self._notify is not None and self.steps:
            counts = {"nit": self.steps, "nfev": nfev, "njev": self._budget.njev}
            self._as_user(self._notify, OptimizeResult(x=x.copy(), fun=value, **counts))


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
            with like_the_objective():
                callback(intermediate_result=result) if wants_result else callback(result.x)
        except StopIteration:
            raise Stop(Status.CALLBACK) from None

    return notify


def build_result(status: Status, x: Array, fun: float, **fields: Any) -> Result:
    ending = {"success": status in (Status.CERTIFIED, Status.CONVERGED), "status": status}
    return Result(message=MESSAGES[status], **ending, fun=fun, x=x, **fields)


def empty_result(status: Status, x: Array, **fields: Any) -> Result:
    """Of a run that has nothing to show."""
    nothing: dict[str, Any] = {
        "nit": 0,
        "nfev": 0,
        "njev": 0,
        "certificate": None,
        "history": History(),
    }
    nothing |= {"noise": 0.0, "flat": np.arange(0)}
    return build_result(status, x, float("inf"), **nothing, **fields)


def rank(result: OptimizeResult, constraint_tol: float = 1e-8) -> tuple[float, float, bool]:
    """Of two feasible results the lower is better, and else the less infeasible."""
    return max(result.maxcv, constraint_tol), result.fun, not result.success
