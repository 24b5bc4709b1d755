"""The user's f and its gradient, on flat vectors. Every call is counted, and gets its own copy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from cutplane._support.checks import Array
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.derivatives import (
    Function,
    checked_gradient,
    checked_value,
    split_pair,
)
from goldstein._evaluation.differences import Differences
from goldstein._evaluation.point import Point

# Evaluates f at the points of a difference.
Probe: TypeAlias = Callable[[Array], Point]


class Functions(NamedTuple):
    """`jac` is a function, the name of a scheme of differences, or None if `fun` gives both."""

    fun: Function
    jac: Function | str | None
    args: tuple[Any, ...]
    shape: tuple[int, ...]
    as_user: Callable[..., Any]

    def call(self, function: Any, x: Array) -> Any:
        copy = x.copy() if x.shape == self.shape else x.reshape(self.shape).copy()
        return self.as_user(function, copy, *self.args)

    def differences(self, constraints: Constraints) -> Differences | None:
        if not isinstance(self.jac, str):
            return None
        return Differences(self.jac, constraints.lower, constraints.upper)


class Objective:
    """What the evaluator minimises."""

    budget: Budget
    differences: Differences | None = None
    least = -math.inf  # it is known never to be lower
    is_vector = False  # whether it is a function of smooth residuals, whose kinks are known
    zero_kinks: Array | None = None  # the variables at whose 0 it is known to have a kink

    def __call__(self, x: Array) -> tuple[float, Any]:
        """The value; and if the gradient comes with it, that too, still unchecked."""
        raise NotImplementedError

    def gradient(self, point: Point, sizes: Array, probe: Probe) -> Any:
        """Of a point whose gradient did not come with it. `sizes` are the variables' units."""
        raise NotImplementedError

    def gradient_errors(self, point: Point) -> Array | float:
        """Of the entries of the last gradient."""
        return 0.0 if self.differences is None else self.differences.errors

    def fields(self, point: Point, certificate: Any, weights: Array | None) -> dict[str, Any]:
        """Those that it adds to a result."""
        return {}


class ScalarObjective(Objective):
    def __init__(self, functions: Functions, constraints: Constraints, budget: Budget) -> None:
        self._functions, self.budget = functions, budget
        self.differences = functions.differences(constraints)

    def __call__(self, x: Array) -> tuple[float, Any]:
        self.budget.spend_evaluation()
        answer = self._functions.call(self._functions.fun, x)
        if self._functions.jac is not None:
            return checked_value(answer), None
        self.budget.njev += 1
        value, gradient = split_pair(answer)
        return checked_value(value), gradient

    def gradient(self, point: Point, sizes: Array, probe: Probe) -> Any:
        if self._functions.jac is None:  # so it gave None for the gradient
            return checked_gradient(None, self._functions.shape)
        self.budget.njev += 1
        if self.differences is not None:
            return self.differences(lambda x: probe(x).value, point.x, point.value, sizes)
        return self._functions.call(self._functions.jac, point.x)
