"""`minimize` and `certify`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from goldstein._accelerator.quasi_newton import QuasiNewton
from goldstein._certificate.claim import Certificate
from goldstein._checks import Array, Seed, above_zero, finite_array, one_of, whole_number
from goldstein._descent.inner import InnerLoop, Method
from goldstein._descent.outer import OuterLoop
from goldstein._hull.hull import Hull
from goldstein._hull.min_norm import Solver
from goldstein._problem.derivatives import Function, Jac
from goldstein._problem.objective import Objective, Point, least_delta
from goldstein._progress import progress_bar
from goldstein._solvers.results import (
    Recorder,
    build_result,
    certificate_from,
    meets,
    tightest_certificate,
)
from goldstein._status import MESSAGES, Status, Stop

MAX_CUTTING_PLANE_DIM = 300


def minimize(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: Jac = None,
    method: Method = "auto",
    delta: float = 1e-6,
    eps: float = 1e-6,
    schedule: Literal["shrinking", "fixed"] = "shrinking",
    lipschitz: float | None = None,
    weak_convexity: float | None = None,
    projection: Solver | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    rng: Seed = None,
) -> OptimizeResult:
    """Find a point where gradients within `delta` average to a length of at most `eps`.

    fun: fun(x, *args), locally Lipschitz; x has the shape of x0. At a kink any gradient will do.
    jac: True if fun returns (value, gradient); a callable; or "torch" or "jax" for autodiff.
    method: "auto" takes quasi-Newton steps, and the inner loop when they stall. "cutting-plane"
        and "ingd" are the paper's two methods alone.
    schedule: "shrinking" cuts delta and eps tenfold at a time, from 0.1, and doubles successful
        steps. "fixed" is the paper's loop, with steps of length delta.
    lipschitz: sets the size of the perturbations; by default, the longest gradient seen.
    weak_convexity: a rho for which f + rho |x|^2 / 2 is convex. It selects the bisection oracle.
    projection: forces "cvxpy" or "nnls" for every projection onto the hull.
    max_evals: the most points to evaluate; by default, 100,000 + 100 d.
    max_time: seconds, checked before each evaluation.
    callback: called after each step, as in SciPy: with x, or with the result so far if its one
        parameter is named `intermediate_result`. It may raise StopIteration.

    The result has x, fun, success, status, message, nit, nfev, njev, certificate and history.
    `success` means that the certificate meets `delta` and `eps`. Otherwise x is the best point
    found, and the certificate is the tightest that the known gradients give there, or None.
    """
    start = finite_array(x0, "x0")
    delta, eps = above_zero(delta, "delta"), above_zero(eps, "eps")
    shrinking = one_of(schedule, "schedule", ("shrinking", "fixed")) == "shrinking"
    objective = _objective(fun, jac, args, start, rng, max_evals, max_time)
    inner = _inner_loop(objective, method, projection, lipschitz, weak_convexity)
    accelerator = QuasiNewton(objective, delta * eps / 10) if method == "auto" else None

    loop, certificate = None, None
    with progress_bar(progress, None, "call") as bar, np.errstate(all="ignore"):
        record = Recorder(objective, callback, bar)
        try:
            loop = OuterLoop(inner, accelerator, shrinking, record, objective.start(start.ravel()))
            record(loop.point, math.nan, math.nan)
            status, point = loop.run(delta, eps), loop.point
            if status == Status.CERTIFIED and loop.hull is not None:
                certificate = certificate_from(
                    loop.hull, point.x.reshape(start.shape), eps, inner.polish
                )
                status = status if meets(certificate, delta, eps) else Status.PRECISION_LIMIT
        except (Stop, KeyboardInterrupt) as stop:
            if objective.best is None:
                raise
            status = stop.status if isinstance(stop, Stop) else Status.INTERRUPTED
        if status != Status.CERTIFIED:
            assert objective.best is not None
            point, certificate = objective.best, None
            if status != Status.UNBOUNDED:
                certificate = tightest_certificate(
                    objective, point, loop.hull if loop else None, delta, eps
                )
            if status == Status.PRECISION_LIMIT and meets(certificate, delta, eps):
                status = Status.CERTIFIED
    return build_result(
        status,
        point.x.reshape(start.shape).copy(),
        point.value,
        nit=max(len(record.history) - 1, 0),
        nfev=objective.nfev,
        njev=objective.njev,
        certificate=certificate,
        history=record.history,
    )


@dataclass(frozen=True)
class Descent:
    """A point within delta at which f is lower by at least delta eps / 3."""

    x: Array
    fun: float


class CertificationError(RuntimeError):
    """`certify` found neither a certificate nor a better point; `status` says why."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status

    def __str__(self) -> str:
        return MESSAGES[self.status]


def certify(
    fun: Function,
    x: ArrayLike,
    args: Any = (),
    *,
    jac: Jac = None,
    delta: float = 1e-6,
    eps: float = 1e-6,
    method: Literal["auto", "cutting-plane"] = "auto",
    weak_convexity: float | None = None,
    projection: Solver | None = None,
    max_evals: int | None = None,
    rng: Seed = None,
) -> Certificate | Descent:
    """Prove that x, from any solver, is (delta, eps)-stationary; or find a better point nearby.

    The options are those of `minimize`. Raises CertificationError if it can do neither.
    """
    centre = finite_array(x, "x")
    delta, eps = above_zero(delta, "delta"), above_zero(eps, "eps")
    objective = _objective(fun, jac, args, centre, rng, max_evals, None)
    one_of(method, "method", ("auto", "cutting-plane"))
    inner = _inner_loop(objective, method, projection, None, weak_convexity)
    with np.errstate(all="ignore"):
        try:
            point = objective.start(centre.ravel())
            resolved = delta >= least_delta(point.x)
            outcome = inner(point, delta, eps) if resolved else Status.PRECISION_LIMIT
        except Stop as stop:
            outcome = stop.status
        if isinstance(outcome, Point):
            return Descent(outcome.x.reshape(centre.shape), outcome.value)
        if isinstance(outcome, Hull):
            certificate = certificate_from(outcome, centre, eps, inner.polish)
            if meets(certificate, delta, eps):
                return certificate
            outcome = Status.PRECISION_LIMIT
    raise CertificationError(outcome)


def _objective(
    fun: Function,
    jac: Jac,
    args: Any,
    x: Array,
    rng: Seed,
    max_evals: int | None,
    max_time: float | None,
) -> Objective:
    if np.abs(x).max() > 1e100:
        raise ValueError("the starting point has an entry beyond the limit of 1e100; rescale it")
    evals = 100_000 + 100 * x.size if max_evals is None else whole_number(max_evals, "max_evals")
    seconds = (
        math.inf if max_time in (None, math.inf) else above_zero(max_time, "max_time", or_zero=True)
    )
    return Objective(fun, jac, args, x.shape, np.random.default_rng(rng), evals, seconds)


def _inner_loop(
    objective: Objective,
    method: Method,
    projection: Solver | None,
    lipschitz: float | None,
    rho: float | None,
) -> InnerLoop:
    one_of(method, "method", get_args(Method))
    one_of(projection, "projection", (None, *get_args(Solver)))
    if method == "cutting-plane" and objective.dim > MAX_CUTTING_PLANE_DIM:
        raise ValueError(
            f'method="cutting-plane" has a limit of {MAX_CUTTING_PLANE_DIM} variables, not '
            f'{objective.dim}; use method="auto"'
        )
    return InnerLoop(
        objective,
        method,
        projection or ("cvxpy" if method == "cutting-plane" else "nnls"),
        method == "auto" and projection is None,
        None if lipschitz is None else above_zero(lipschitz, "lipschitz"),
        None if rho is None else above_zero(rho, "weak_convexity", or_zero=True),
    )
