"""A problem as the user stated it. Nothing in it depends on the start or on the method."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import cutplane
from cutplane._support.checks import Array, as_arguments
from goldstein._autodiff.libraries import NAN_ADVICE, library_of
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.derivatives import Function, Jac, resolve
from goldstein._evaluation.differences import Differences
from goldstein._evaluation.objective import Objective, UserObjective
from goldstein._evaluation.replay import Replay
from goldstein._evaluation.tolerance import Tolerance


@dataclass(frozen=True)
class Problem:
    objective: Objective
    constraints: Constraints
    constraint_tol: float
    shape: tuple[int, ...]
    replay: Replay = field(default_factory=Replay)
    # As where f rounds x, which undoes the perturbations that keep points off the kinks.
    has_inexact_gradient: bool = False
    zero_kinks: Array | None = None  # the variables at whose 0 f is known to have a kink
    nan_advice: str = ""

    @property
    def differences(self) -> list[Differences]:
        """Those of f, and then those of the constraints."""
        own = self.objective.differences
        return ([] if own is None else [own]) + list(self.constraints.differences.values())

    @property
    def is_noisy(self) -> bool:
        """Whether differences have seen more than rounding error, in f or in a constraint."""
        return any(each.true_noise for each in self.differences)

    @property
    def noise(self) -> float:
        """In a value of f."""
        own = self.objective.differences
        return 0.0 if own is None else max(own.true_noise, own.jumps)

    def resolves(self, tolerance: Tolerance) -> bool:
        """Whether any differences were taken within delta, and f's are good to eps."""
        own = self.objective.differences
        if own is not None and np.linalg.norm(tolerance.scaled(own.errors)) > tolerance.eps:
            return False
        radii = tolerance.scaled(np.full(len(self.constraints.lower), tolerance.delta))
        return all((each.steps < radii).all() for each in self.differences)


def with_present_error_state() -> Callable[..., Any]:
    """Calls a function under NumPy's present settings, which the solver will go on to silence."""
    return np.errstate(**np.geterr())(operator.call)


def stated_problem(
    fun: Function,
    jac: Jac,
    args: Any,
    x: Array,
    budget: Budget,
    *,
    bounds: Any = None,
    constraints: Any = (),
    constraint_tol: float = 1e-8,
    journal: cutplane.Journal | None = None,
) -> Problem:
    """The constraints are called once, at x, to count their rows."""
    args, replay, autodiff = as_arguments(args), Replay(journal), library_of(jac)
    fun, derivative = replay.wrap("fun", *resolve(fun, jac), x.shape, args)
    as_user = with_present_error_state()
    if not isinstance(constraints, Constraints):
        constraints = Constraints(bounds, constraints, x, autodiff, as_user, replay)
    differences = None
    if isinstance(derivative, str):
        differences, derivative = (
            Differences(derivative, constraints.lower, constraints.upper),
            None,
        )
    objective = UserObjective(fun, derivative, differences, args, x.shape, budget, as_user)
    advice = NAN_ADVICE if autodiff else ""
    return Problem(objective, constraints, constraint_tol, x.shape, replay, nan_advice=advice)
