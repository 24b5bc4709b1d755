"""The user's f and its gradient, on flat vectors. Every call is counted, and gets its own copy."""

import math
from collections.abc import Callable, Iterable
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
from goldstein._evaluation.prefetch import Prefetcher
from goldstein._evaluation.replay import Replay

# Evaluates f at the points of a difference.
Probe: TypeAlias = Callable[[Array], Point]


class Functions(NamedTuple):
    """`jac` is a function, the name of a scheme of differences, or None if `fun` gives both."""

    fun: Function
    jac: Function | str | None
    args: tuple[Any, ...]
    shape: tuple[int, ...]
    as_user: Callable[..., Any]
    prefetcher: Prefetcher | None
    replay: Replay

    def call(self, function: Any, x: Array) -> Any:
        copy = x.copy() if x.shape == self.shape else x.reshape(self.shape).copy()
        return self.as_user(function, copy, *self.args)


class Objective:
    """What the evaluator minimises."""

    budget: Budget
    differences: Differences | None = None
    offset = 0.0  # the user's f is its value plus this constant
    least = -math.inf  # it is known never to be lower
    is_vector = False  # whether it is a function of smooth residuals, whose kinks are known
    zero_kinks: Array | None = None  # the variables at whose 0 it is known to have a kink

    def expect(self, points: Iterable[Array]) -> None:
        """Let any workers begin on points that are sure to be asked for."""

    def __call__(self, x: Array) -> tuple[float, Any]:
        """The value; and if the gradient comes with it, that too, still unchecked."""
        raise NotImplementedError

    def gradient(self, point: Point, sizes: Array, probe: Probe) -> Any:
        """Of a point whose gradient did not come with it. `sizes` are the variables' units."""
        raise NotImplementedError

    def gradient_errors(self, point: Point) -> Array | float:
        """Of the entries of the last gradient."""
        if self.differences is None:
            return 0.0
        return self.differences.value_errors / self.differences.spans

    def gradient_terms(self, point: Point) -> Array | float:
        """The sizes that set the rounding error of each entry of the gradient, if known."""
        return 0.0

    def forget(self, x: Array) -> None:
        """So that the next call at x reaches the user's function."""

    def is_known(self, x: Array) -> bool:
        """Whether the value at x would cost no call."""
        return False

    def is_predictable(self, point: Point, probe: Probe) -> bool:
        """Whether a model of it is known to hold well beyond the steps of a difference."""
        return False


class UsersObjective(Objective):
    """One that calls the user's functions itself."""

    def __init__(self, functions: Functions, constraints: Constraints, budget: Budget) -> None:
        self._functions, self.budget = functions, budget
        if isinstance(functions.jac, str):
            limits = constraints.lower, constraints.upper
            self.differences = Differences(functions.jac, *limits, self.expect)

    def expect(self, points: Iterable[Array]) -> None:
        _, _, args, shape, _, prefetcher, replay = self._functions
        if prefetcher is None:
            return
        for x in points:
            # Each may fail and be stepped round, and the budget must still pay for all of them.
            most = self.budget.calls_a_point * (len(prefetcher) + 1)
            if most >= self.budget.evals - self.budget.nfev:
                return
            if not (self.is_known(x) or replay.may_answer(x)):
                prefetcher.begin(x.reshape(shape), args)


class ScalarObjective(UsersObjective):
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
