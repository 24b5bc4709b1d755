"""`certify`: the inner loop alone, at a point from any solver."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cutplane._support.checks import Array, Seed, one_of
from goldstein._auto.examine import examine
from goldstein._auto.merit import Merit
from goldstein._certificate.claim import Certificate
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._hull.hull import Hull
from goldstein._paper.projection import Solver
from goldstein._solvers import verdict
from goldstein._solvers.naming import takes_names
from goldstein._solvers.options import Options, starting_point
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
    )
    problem = options.problem(fun, jac, args, centre, options.budget(centre.size))
    if problem.differences:
        raise ValueError("certify needs every jac: differences across a kink are not gradients")
    scales, ingredients = options.scales(centre.size), options.ingredients(problem)
    goal = options.goal(problem, scales)
    evaluator = Evaluator(problem, centre, np.random.default_rng(rng))
    merit = Merit(evaluator, ingredients.settings, scales)
    outcome: Point | Hull | Status
    with np.errstate(all="ignore"):
        try:
            point = merit.start()
            if not (evaluator.is_feasible(point) and np.array_equal(point.x, centre.ravel())):
                raise Stop(Status.INFEASIBLE)
            outcome = examine(evaluator, merit, ingredients, point, goal.target(merit, point))
        except Stop as stop:
            outcome = stop.status
        if isinstance(outcome, Point):
            return Descent(outcome.x.reshape(centre.shape), float(outcome.value))
        if isinstance(outcome, Hull):
            polish = ingredients.projection is None
            certificate = verdict.certificate_for(goal, problem, merit, outcome, point, polish)
            if certificate is not None and verdict.meets(certificate, goal):
                return certificate
            outcome = Status.PRECISION_LIMIT
    raise CertificationError(outcome)
