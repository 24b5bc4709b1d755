"""`minimize` and `certify`."""

import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any, Literal

import numpy as np
from scipy.optimize import OptimizeResult

import cutplane
from cutplane._support.checks import Array, Seed, one_of
from cutplane._support.progress import progress_bar
from goldstein._auto.driver import Driver, Outcome
from goldstein._auto.examine import examine
from goldstein._auto.goal import Goal
from goldstein._auto.outer import OuterLoop
from goldstein._auto.problem import Problem
from goldstein._auto.remedies import REMEDIES
from goldstein._auto.second_start import with_second_start
from goldstein._certificate.claim import Certificate
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._evaluation.point import Point
from goldstein._evaluation.replay import Diverged, opened
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.hull import Hull
from goldstein._hull.min_norm import Solver
from goldstein._solvers import assembly, verdict
from goldstein._solvers.naming import takes_names
from goldstein._solvers.results import Recorder, build_result
from goldstein._status import MESSAGES, Status, Stop


@takes_names()
def minimize(
    fun: Function,
    x0: Any,
    args: Any = (),
    *,
    jac: Jac = None,
    bounds: Any = None,
    constraints: Any = (),
    constraint_tol: float = 1e-8,
    method: assembly.Method = "auto",
    delta: float | None = None,
    eps: float | None = None,
    rtol: float | None = None,
    x_scale: Any = None,
    schedule: Literal["shrinking", "fixed"] = "shrinking",
    second_start: bool = True,
    lipschitz: float | None = None,
    weak_convexity: float | None = None,
    projection: Solver | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    journal: str | PathLike[str] | cutplane.Journal | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    rng: Seed = None,
) -> OptimizeResult:
    """Find a point where gradients within `delta` average to a length of at most `eps`.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)``, locally Lipschitz. x has the shape or the names of `x0`.
    x0 : array_like, dict or pandas.Series
        The start. It is clipped to the bounds, and may violate other constraints. A dict may be
        nested. With names, gradients, `bounds` and `x_scale` are given by name too.
    args : tuple
        Extra arguments of `fun` and `jac`.
    jac : True, callable, "torch", "jax", "2-point" or "3-point"
        True if `fun` returns (value, gradient). At a kink any gradient will do. With differences
        the run ends CONVERGED, and gives no certificate.
    bounds : scipy.optimize.Bounds, or (low, high) pairs, optional
        None means no bound. No function is ever called outside the bounds.
    constraints : one or a list
        `LinearConstraint`, `NonlinearConstraint`, SciPy's dicts ("ineq" is >= 0), or
        `cutplane.Polytope`. They need not be smooth. One with no Jacobian follows
        ``jac="torch"`` or ``"jax"``, and otherwise uses differences.
    constraint_tol : float
        The most by which a feasible point may violate a constraint.
    method : {"auto", "cutting-plane", "ingd"}
        "auto" takes quasi-Newton steps, and the inner loop when they stall. The others are the
        paper's two methods alone.
    delta, eps : float, optional
        The radius and the length; 1e-6 each. If neither is given, and that would prove nothing
        in the problem's own units, the run goes on to a tighter certificate.
    rtol : float, optional
        In place of both, in units that the solver reads at the final point and the certificate
        records.
    x_scale : array_like, optional
        The typical size of each variable. `delta` and `eps` then refer to ``x / x_scale``.
    schedule : {"shrinking", "fixed"}
        "shrinking" cuts the tolerances tenfold at a time, and doubles successful steps. "fixed"
        is the paper's loop, with steps of length delta.
    second_start : bool
        If a constraint that is not convex is active at the answer, descend once more from
        elsewhere, and return the lower minimum. Only with the default method and schedule.
    lipschitz : float, optional
        Sets the size of the perturbations. By default, the longest gradient seen.
    weak_convexity : float, optional
        A rho for which f + rho |x|^2 / 2 is convex. It selects the bisection oracle.
    projection : {"cvxpy", "nnls"}, optional
        Forces that solver for every projection onto the hull, if there are no constraints.
    max_evals : int, optional
        The most points to evaluate. By default, 100,000 + 100 d.
    max_time : float, optional
        Seconds, checked before each evaluation. Compiling is not counted.
    journal : str or path, optional
        A file that keeps every answer of the functions. The same call again goes on from there.
    callback : callable, optional
        Called after each step, as in SciPy: with x, or with the result so far if its one
        parameter is named ``intermediate_result``. It may raise StopIteration.
    progress : bool
        Show a progress bar.
    rng : int or numpy.random.Generator, optional
        The source of all randomness.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x``, ``fun``
            The point and its value. Without success, the best feasible point found, or else the
            least infeasible one.
        ``success``, ``status``, ``message``
            Success means that the certificate meets the tolerances; or, with differences, that
            the `Status` is CONVERGED.
        ``certificate``
            A `Certificate`. Without success, the tightest that the known gradients give, or None.
        ``maxcv``
            The largest violation of a constraint.
        ``multipliers``, ``bound_multipliers``
            One for each row of the constraints, in order, and one for each variable, such that
            ``gradient + multipliers @ jacobian + bound_multipliers`` is near 0. So they are
            positive at an upper limit and negative at a lower one. NaN if unknown.
        ``nit``, ``nfev``, ``njev``
            The counts of steps, points and gradients.
        ``history``
            For the start and each step: ``x`` (None above 100 variables), ``fun``, ``nfev``, and
            the ``delta`` and ``eps`` then in force, which may be in the solver's units.

        An exception from a function propagates, with the result so far in ``partial_result``.

    Examples
    --------
    >>> import numpy as np, goldstein
    >>> fun = lambda x: (np.abs(x - 1).sum(), np.sign(x - 1))
    >>> result = goldstein.minimize(fun, [3, -2], jac=True, bounds=[(2, 5), (None, None)], rng=0)
    >>> result.status.name, result.x.round(5)
    ('CERTIFIED', array([2., 1.]))
    """
    start = assembly.starting_point(x0, "x0")
    shrinking = one_of(schedule, "schedule", ("shrinking", "fixed")) == "shrinking"
    setting = assembly.setting(start, bounds, constraints, constraint_tol, x_scale)
    budget = assembly.budget(start, max_evals, max_time)
    with ExitStack() as stack:
        identity = {"solver": "goldstein.minimize", "shape": start.shape, "x0": start}
        identity |= assembly.forms(jac, setting.constraints)
        journal, rng = opened(journal, identity, rng, stack)
        setting = setting._replace(journal=journal)
        problem = assembly.problem(fun, jac, args, start, rng, budget, setting)
        goal = assembly.goal(problem, delta, eps, rtol, setting.x_scale)
        inner = assembly.inner_loop(problem, method, projection, lipschitz, weak_convexity)
        bar = stack.enter_context(progress_bar(progress, None, "call"))
        record = Recorder(problem.evaluator, callback, bar)
        is_auto = method == "auto"
        begin = partial(OuterLoop, inner, goal, is_auto, shrinking, record)
        polish, twice = is_auto and projection is None, is_auto and shrinking and second_start
        with np.errstate(all="ignore"):
            return _solve(problem, begin, goal, record, polish, twice)


def _solve(
    problem: Problem,
    begin: Callable[[], OuterLoop],
    goal: Goal,
    record: Recorder,
    polish: bool,
    second_start: bool,
) -> OptimizeResult:
    evaluator, remark = problem.evaluator, ""
    run: Driver | None = None

    def drive() -> Outcome:
        nonlocal run, problem, remark
        run = first = Driver(begin(), goal, REMEDIES)
        record(run.loop.point, Tolerance(math.nan, math.nan))
        if not second_start:
            return run.run()
        run, outcome, remark = with_second_start(first)
        if run is not first:
            problem = run.problem
            record(run.loop.point, run.attempt.tolerance)
        return outcome

    def result(ending: Outcome | Status) -> OptimizeResult:
        found = verdict.decide(ending, problem, goal, run, polish)
        status, point, hull, certificate = found
        built = build_result(status, point.x.reshape(evaluator.shape).copy(), point.value)
        built.update(nit=max(len(record.history) - 1, 0), nfev=evaluator.nfev, njev=evaluator.njev)
        built.update(verdict.constraint_fields(problem, hull, point))
        built.update(certificate=certificate, history=record.history)
        built.message += verdict.remarks(found, problem, run) + remark
        return built

    try:
        try:
            ending: Outcome | Status = drive()
        except Diverged:
            evaluator.resume()
            ending = drive()
    except (Stop, KeyboardInterrupt) as stop:
        if evaluator.best.value == math.inf:
            raise
        ending = stop.status if isinstance(stop, Stop) else Status.INTERRUPTED
    except Exception as error:
        with suppress(Exception):  # nothing may hide the error itself
            vars(error)["partial_result"] = result(Status.FAILED)
            error.add_note("The best point so far is in error.partial_result.")
        raise
    return result(ending)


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
    centre = assembly.starting_point(x, "x")
    setting = assembly.setting(centre, bounds, constraints, constraint_tol, x_scale)
    budget = assembly.budget(centre, max_evals, None)
    problem = assembly.problem(fun, jac, args, centre, rng, budget, setting)
    if not (evaluator := problem.evaluator).exact:
        raise ValueError("certify needs every jac: differences across a kink are not gradients")
    goal = assembly.goal(problem, delta or 0.0, eps or 0.0, None, setting.x_scale)
    one_of(method, "method", ("auto", "cutting-plane"))
    inner = assembly.inner_loop(problem, method, projection, None, weak_convexity)
    outcome: Point | Hull | Status
    with np.errstate(all="ignore"):
        try:
            point = problem.start()
            if not (evaluator.is_feasible(point) and np.array_equal(point.x, centre.ravel())):
                raise Stop(Status.INFEASIBLE)
            outcome = examine(inner, point, goal.target(problem, point))
        except Stop as stop:
            outcome = stop.status
        if isinstance(outcome, Point):
            return Descent(outcome.x.reshape(centre.shape), outcome.value)
        if isinstance(outcome, Hull):
            polish = method == "auto" and projection is None
            certificate = verdict.certificate_for(goal, problem, outcome, point, polish)
            if certificate is not None and verdict.meets(certificate, goal):
                return certificate
            outcome = Status.PRECISION_LIMIT
    raise CertificationError(outcome)
