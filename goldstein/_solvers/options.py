"""The keywords of `minimize`, and the parts of a run that follow from them."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from cutplane._support.checks import Array, finite_array, not_negative, positive, whole_number
from goldstein._auto.goal import Goal, goal_for
from goldstein._auto.method import Method, MethodName, method_for
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import listed
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._evaluation.differences import DIFFERENCE_STEPS
from goldstein._evaluation.problem import Problem, stated_problem
from goldstein._paper.projection import Solver


@dataclass(frozen=True, kw_only=True)
class Options:
    bounds: Any = None
    constraints: Any = ()
    constraint_tol: float = 1e-8
    method: MethodName = "auto"
    delta: float | None = None
    eps: float | None = None
    rtol: float | None = None
    x_scale: Any = None
    schedule: str = "shrinking"
    second_start: bool = False
    lipschitz: float | None = None
    weak_convexity: float | None = None
    projection: Solver | None = None
    max_evals: int | None = None
    max_time: float | None = None
    journal: Any = None
    callback: Callable[..., Any] | None = None
    progress: bool = False
    rng: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.constraints, Iterator):  # they are read more than once
            object.__setattr__(self, "constraints", list(self.constraints))

    def scales(self, dim: int) -> Array | None:
        return None if self.x_scale is None else variable_scales(self.x_scale, dim)

    def budget(self, dim: int) -> Budget:
        return budget_for(dim, self.max_evals, self.max_time)

    def problem(
        self, fun: Function, jac: Jac, args: Any, x: Array, budget: Budget, journal: Any = None
    ) -> Problem:
        tol = positive(self.constraint_tol, "constraint_tol")
        feasible_set = {
            "bounds": self.bounds,
            "constraints": self.constraints,
            "constraint_tol": tol,
        }
        problem = stated_problem(fun, jac, args, x, budget, journal=journal, **feasible_set)
        if problem.constraints.asks_to_keep_feasible:
            message = "keep_feasible holds for bounds alone: fun is called beyond other constraints"
            warnings.warn(message, OptimizeWarning, stacklevel=5)
        return problem

    def goal(self, problem: Problem, x_scale: Array | None) -> Goal:
        return goal_for(problem, self.delta, self.eps, self.rtol, x_scale)

    def ingredients(self, problem: Problem) -> Method:
        return method_for(
            self.method,
            problem.constraints,
            schedule=self.schedule,
            projection=self.projection,
            lipschitz=self.lipschitz,
            weak_convexity=self.weak_convexity,
        )


def starting_point(x: Any, name: str) -> Array:
    start = finite_array(x, name)
    if np.abs(start).max() > 1e100:
        raise ValueError("the starting point has an entry beyond the limit of 1e100; rescale it")
    return start


def budget_for(dim: int, max_evals: int | None, max_time: float | None) -> Budget:
    evals = 100_000 + 100 * dim if max_evals is None else whole_number(max_evals, "max_evals")
    seconds = math.inf if max_time in (None, math.inf) else not_negative(max_time, "max_time")
    return Budget(evals, seconds)


def journal_forms(jac: Jac, constraints: Any) -> dict[str, Any]:
    """What decides the form of a journal's records."""
    kind = "differences" if str(jac or "2-point") in DIFFERENCE_STEPS else "with fun"
    return {"jac": "a function" if callable(jac) else kind, "constraints": len(listed(constraints))}


def variable_scales(given: Any, dim: int) -> Array:
    scales = finite_array(given, "x_scale")
    if scales.size not in (1, dim) or not 1e-100 <= scales.min() <= scales.max() <= 1e100:
        raise ValueError(f"x_scale must be one positive number (1e-100 to 1e100), or {dim} of them")
    return np.broadcast_to(scales.ravel(), dim).copy()
