"""`minimize`."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike
from typing import Any, Literal

from scipy.optimize import OptimizeResult

import cutplane
from cutplane._support.checks import Array, Seed
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._paper.projection import Solver
from goldstein._run.call import Vector, journal_forms, opened_call
from goldstein._run.context import Context
from goldstein._run.options import MethodName, Options, starting_point
from goldstein._run.results import Result
from goldstein._solvers.certify import CertificationError as CertificationError  # for old pickles
from goldstein._solvers.certify import Descent as Descent
from goldstein._solvers.naming import takes_names
from goldstein._solvers.second_start import with_second_start
from goldstein._solvers.solve import solve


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
    method: MethodName = "auto",
    delta: float | None = None,
    eps: float | None = None,
    rtol: float | None = None,
    x_scale: Any = None,
    schedule: Literal["shrinking", "fixed"] = "shrinking",
    second_start: bool = False,
    lipschitz: float | None = None,
    weak_convexity: float | None = None,
    projection: Solver | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    workers: int | Executor = 1,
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
    jac : True, callable, "torch", "jax", "2-point" or "3-point", optional
        True if `fun` returns (value, gradient). At a kink any gradient will do. By default it is
        taken by differences, which adapt to any noise in f. Such a run ends CONVERGED, and gives
        no certificate.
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
        If a constraint that is not convex is active at the answer, descend once more from a random
        point, and return the lower minimum. A ValueError or ArithmeticError on that descent is
        only reported in the message. It needs the default method and schedule.
    lipschitz : float, optional
        Sets the size of the perturbations. By default, the longest gradient seen.
    weak_convexity : float, optional
        A rho for which f + rho |x|^2 / 2 is convex. It selects the bisection oracle.
    projection : {"cvxpy", "nnls"}, optional
        Forces that solver for every projection onto the hull. It is refused under constraints.
    max_evals : int, optional
        The most points to evaluate. By default, 100,000 + 100 d.
    max_time : float, optional
        Seconds, checked before each evaluation. Compiling is not counted.
    workers : int, concurrent.futures.Executor or Dask Client
        With no gradient, independent points are evaluated side by side. A number means threads.
        The answer does not depend on the workers.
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
        ``noise``
            The error of a value of f, as differences measured it; 0 if they saw only rounding.
        ``flat``
            The indices, or the names, of the variables on which f was not seen to depend near x.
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
    options = Options(
        bounds=bounds,
        constraints=constraints,
        constraint_tol=constraint_tol,
        method=method,
        delta=delta,
        eps=eps,
        rtol=rtol,
        x_scale=x_scale,
        schedule=schedule,
        second_start=second_start,
        lipschitz=lipschitz,
        weak_convexity=weak_convexity,
        projection=projection,
        max_evals=max_evals,
        max_time=max_time,
        workers=workers,
        journal=journal,
        callback=callback,
        progress=progress,
        rng=rng,
    )
    return run(fun, jac, args, starting_point(x0, "x0"), options)


def run(
    fun: Function,
    jac: Jac,
    args: Any,
    start: Array,
    options: Options,
    *,
    identity: dict[str, Any] | None = None,
    vector: Vector | None = None,
    rounds_x: bool = False,
) -> Result:
    """One call of `minimize`; or of `fit` or `minimax`, which have their own `identity`."""
    if identity is None:
        identity = {"solver": "goldstein.minimize", "shape": start.shape, "x0": start}
        identity |= journal_forms(jac, options.constraints)
    with opened_call(options, start.size, identity) as call:
        problem = replace(call.problem(fun, jac, args, start, vector), rounds_x=rounds_x)
        context = Context(call, problem, start)
        result = solve(context)
        if options.second_start and result.success:
            result = with_second_start(context, result)
        result.message += problem.replay.remark
        return result
