"""From the user's options to the parts of a run."""

import math
import warnings
from collections.abc import Iterator
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from scipy.optimize import OptimizeWarning

from cutplane._support.checks import (
    Array,
    Seed,
    finite_array,
    not_negative,
    one_of,
    positive,
    whole_number,
)
from goldstein._auto import rules
from goldstein._auto.goal import DEFAULT_LEVEL, INEXACT_LEVEL, Goal
from goldstein._auto.inner import InnerLoop, MinNorm, OracleLoop
from goldstein._auto.problem import Problem
from goldstein._evaluation.constraints import listed
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._evaluation.differences import DIFFERENCE_STEPS
from goldstein._evaluation.evaluator import Budget, Evaluator, Setting
from goldstein._evaluation.point import STORE_FLOATS
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.choice import Hulls
from goldstein._hull.min_norm import Solver

Method: TypeAlias = Literal["auto", "cutting-plane", "ingd"]

MAX_CUTTING_PLANE_DIM = 300
# Above this dimension "auto" does without the centre of gravity; see benchmarks/scaling.py.
CROSSOVER = 20
# There, a projection by cvxpy or NNLS looks at no more than this many gradients.
_WINDOW = 120


def starting_point(x: Any, name: str) -> Array:
    start = finite_array(x, name)
    if np.abs(start).max() > 1e100:
        raise ValueError("the starting point has an entry beyond the limit of 1e100; rescale it")
    return start


def budget(x: Array, max_evals: int | None, max_time: float | None) -> Budget:
    evals = 100_000 + 100 * x.size if max_evals is None else whole_number(max_evals, "max_evals")
    if max_time in (None, math.inf):
        return Budget(evals)
    return Budget(evals, not_negative(max_time, "max_time"))


def setting(x: Array, bounds: Any, constraints: Any, constraint_tol: Any, x_scale: Any) -> Setting:
    x_scale = None if x_scale is None else variable_scales(x_scale, x.size)
    constraints = list(constraints) if isinstance(constraints, Iterator) else constraints
    return Setting(bounds, constraints, positive(constraint_tol, "constraint_tol"), x_scale)


def forms(jac: Jac, constraints: Any) -> dict[str, Any]:
    """What decides the form of a journal's records."""
    kind = "differences" if str(jac) in DIFFERENCE_STEPS else "with fun"
    return {"jac": "a function" if callable(jac) else kind, "constraints": len(listed(constraints))}


def variable_scales(given: Any, dim: int) -> Array:
    scales = finite_array(given, "x_scale")
    if scales.size not in (1, dim) or not 1e-100 <= scales.min() <= scales.max() <= 1e100:
        raise ValueError(f"x_scale must be one positive number (1e-100 to 1e100), or {dim} of them")
    return np.broadcast_to(scales.ravel(), dim).copy()


def problem(
    fun: Function, jac: Jac, args: Any, x: Array, rng: Seed, budget: Budget, setting: Setting
) -> Problem:
    made = Evaluator(fun, jac, args, x, np.random.default_rng(rng), budget, setting)
    if made.constraints.insists:
        message = "keep_feasible holds for bounds alone: fun is called beyond other constraints"
        warnings.warn(message, OptimizeWarning, stacklevel=4)
    return Problem(made, setting.x_scale)


def goal(problem: Problem, delta: Any, eps: Any, rtol: Any, x_scale: Array | None) -> Goal:
    is_stated = delta is not None or eps is not None
    if rtol is not None and is_stated:
        raise ValueError("rtol takes the place of delta and eps, so give either it or them")
    if rtol is not None:
        return Goal(None, positive(rtol, "rtol"))
    radius = DEFAULT_LEVEL if delta is None else positive(delta, "delta")
    stated = Tolerance(radius, DEFAULT_LEVEL if eps is None else positive(eps, "eps"), x_scale)
    if is_stated or problem.evaluator.exact:
        return Goal(stated, None if is_stated else DEFAULT_LEVEL)
    return Goal(None, INEXACT_LEVEL, is_given=False)


def inner_loop(
    problem: Problem,
    method: Method,
    projection: Solver | None,
    lipschitz: float | None,
    rho: float | None,
) -> InnerLoop:
    one_of(method, "method", get_args(Method))
    one_of(projection, "projection", (None, *get_args(Solver)))
    lipschitz = None if lipschitz is None else positive(lipschitz, "lipschitz")
    rho = None if rho is None else not_negative(rho, "weak_convexity")
    dim, constraints = problem.dim, problem.constraints
    if method == "ingd":
        if problem.constrained:
            raise ValueError('method="ingd" takes no bounds or constraints; use method="auto"')
        return MinNorm(problem, Hulls(problem, projection or "nnls", window=1), lipschitz)
    if method == "cutting-plane":
        if dim > MAX_CUTTING_PLANE_DIM:
            raise ValueError(
                f'method="cutting-plane" has a limit of {MAX_CUTTING_PLANE_DIM} variables, not '
                f'{dim}; use method="auto"'
            )
        if len(equalities := np.flatnonzero(constraints.low == constraints.high)):
            raise ValueError(
                f'method="cutting-plane" takes no equalities: {constraints.name(equalities[0])} '
                'has one; use method="auto"'
            )
        hulls = Hulls(problem, projection or "cvxpy")
        return OracleLoop(problem, hulls, lipschitz, rules.centre_of_gravity, rho)
    if dim <= CROSSOVER:
        hulls = Hulls(problem, projection)
        return OracleLoop(problem, hulls, lipschitz, rules.shortest_then_centre, rho)
    window = projection and max(2, min(_WINDOW, STORE_FLOATS // (5 * dim)))
    hulls = Hulls(problem, projection, window)
    return OracleLoop(problem, hulls, lipschitz, rules.shortest_element, rho)
