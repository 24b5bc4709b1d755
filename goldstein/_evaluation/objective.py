"""The user's f and its gradient, on flat vectors. Every call is counted, and gets its own copy."""

from collections.abc import Callable
from typing import Any, Protocol

from cutplane._support.checks import Array
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.derivatives import (
    Function,
    checked_gradient,
    checked_value,
    split_pair,
)
from goldstein._evaluation.differences import Differences
from goldstein._evaluation.point import Point


class Objective(Protocol):
    budget: Budget
    differences: Differences | None

    def __call__(self, x: Array) -> tuple[float, Any]:
        """The value; and if the gradient comes with it, that too, still unchecked."""

    def gradient(self, point: Point, sizes: Array) -> Any:
        """Of a point whose gradient did not come with it. `sizes` are the variables' units."""


class UserObjective:
    """With neither `jac` nor `differences`, `fun` returns the gradient too."""

    def __init__(
        self,
        fun: Function,
        jac: Function | None,
        differences: Differences | None,
        args: tuple[Any, ...],
        shape: tuple[int, ...],
        budget: Budget,
        as_user: Callable[..., Any],
    ) -> None:
        self.budget, self.differences = budget, differences
        self._fun, self._jac, self._args, self._shape = fun, jac, args, shape
        self._as_user, self._gives_both = as_user, jac is None and differences is None

    def __call__(self, x: Array) -> tuple[float, Any]:
        self.budget.spend_evaluation()
        answer = self._call(self._fun, x)
        if not self._gives_both:
            return checked_value(answer), None
        self.budget.njev += 1
        value, gradient = split_pair(answer)
        return checked_value(value), gradient

    def gradient(self, point: Point, sizes: Array) -> Any:
        if self._gives_both:  # so it gave None for the gradient
            return checked_gradient(None, self._shape)
        self.budget.njev += 1
        if self.differences is not None:
            return self.differences(lambda x: self(x)[0], point.x, point.value, sizes)
        assert self._jac is not None
        return self._call(self._jac, point.x)

    def _call(self, function: Function, x: Array) -> Any:
        copy = x.copy() if x.shape == self._shape else x.reshape(self._shape).copy()
        return self._as_user(function, copy, *self._args)
