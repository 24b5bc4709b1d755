"""`certify`: the inner loop alone, at a point from any solver."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cutplane._support.checks import Array, Seed, one_of
from goldstein._auto.examine import examine
from goldstein._certificate.claim import Certificate
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._evaluation.point import Point
from goldstein._hull.hull import Hull
from goldstein._judge.termination import by_its_evidence, failure_of
from goldstein._paper.projection import Solver
from goldstein._run.call import opened_call
from goldstein._run.candidate import Candidate
from goldstein._run.context import Context
from goldstein._run.options import Options, starting_point
from goldstein._solvers.naming import takes_names
from goldstein._status import MESSAGES, Status, Stop


@dataclass(frozen=True)
class Descent:
    """A point within delta at which f is lower by at least delta eps / 3.

    Under constraints it is feasible, and may be a shorter step with a smaller gain.

    Attributes
    ----------
    x : ndarray
    fun : float
    """

    x: Array
    fun: float


class CertificationError(RuntimeError):
    """`certify` found neither a certificate nor a better point.

    Parameters
    ----------
    status : Status
        Why; also kept as an attribute.
    """

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status

    def __str__(self) -> str:
        if self.status == Status.INFEASIBLE:
            return "x violates a bound, or a constraint by more than constraint_tol."
        if self.status == Status.PRECISION_LIMIT:
            return "Reached the precision limit: rounding hides the answer. Raise delta or eps."
        return MESSAGES[self.status]


@takes_names()
def certify(
    fun: Function,
    x: Any,
    args: Any = (),
    *,
    jac: Jac = None,
    bounds: Any = None,
    constraints: Any = (),
    constraint_tol: float = 1e-8,
    delta: float = 1e-6,
    eps: float = 1e-6,
    x_scale: Any = None,
    method: Literal["auto", "cutting-plane"] = "auto",
    weak_convexity: float | None = None,
    projection: Solver | None = None,
    max_evals: int | None = None,
    rng: Seed = None,
) -> Certificate | Descent:
    """Prove that x, from any solver, is (delta, eps)-stationary; or find a better point nearby.

    Parameters
    ----------
    fun, args, jac, bounds, constraints, constraint_tol
        The problem, as in `minimize`. Differences are refused.
    x : array_like, dict or pandas.Series
        The point to examine. It must be feasible.
    delta, eps, x_scale, method, weak_convexity, projection, max_evals, rng
        As in `minimize`.

    Returns
    -------
    Certificate or Descent

    Raises
    ------
    CertificationError
        If it can find neither.

    Examples
    --------
    >>> import numpy as np, goldstein
    >>> fun = lambda x: (np.abs(x - 1).sum(), np.sign(x - 1))
    >>> [type(goldstein.certify(fun, x, jac=True, rng=0)).__name__ for x in ([1, 1], [1, 2])]
    ['Certificate', 'Descent']
    """
    centre = starting_point(x, "x")
    options = Options(
        bounds=bounds,
        constraints=constraints,
        constraint_tol=constraint_tol,
        delta=delta or 0.0,
        eps=eps or 0.0,
        x_scale=x_scale,
        method=one_of(method, "method", ("auto", "cutting-plane")),
        weak_convexity=weak_convexity,
        projection=projection,
        max_evals=max_evals,
        rng=rng,
    )
    with opened_call(options, centre.size, {}) as call:
        context = Context(call, call.problem(fun, jac, args, centre), centre)
        if context.problem.lacks_gradient:
            raise ValueError("certify needs every jac: differences across a kink are not gradients")
        try:
            with np.errstate(all="ignore"):
                return _examined(context, centre)
        except Stop as stop:
            raise CertificationError(stop.status) from None


def _examined(context: Context, centre: Array) -> Certificate | Descent:
    point = context.evaluator.start()
    context.merit.start(point)
    if not (context.evaluator.is_feasible(point) and np.array_equal(point.x, centre.ravel())):
        raise Stop(Status.INFEASIBLE)
    outcome = examine(context, point, context.goal.target(context.merit, point))
    if isinstance(outcome, Point):
        return Descent(outcome.x.reshape(centre.shape), float(outcome.value))
    if not isinstance(outcome, Hull):
        failure = failure_of(context, outcome)
        raise Stop(Status.PRECISION_LIMIT if failure == Status.STALLED else failure)
    verdict = by_its_evidence(context, Candidate(point, hull=outcome))
    if verdict.status != Status.CERTIFIED or verdict.certificate is None:
        raise Stop(verdict.status)
    return verdict.certificate
