"""A problem in named parameters, restated on flat vectors."""

import numbers
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import cutplane
from cutplane._support.checks import Array
from cutplane._support.labels import respelled
from goldstein._evaluation.constraints import listed
from goldstein._evaluation.derivatives import Function, split_pair
from goldstein._names.tree import Names

Flatten = Callable[[Any, str], Array]


def flat_functions(
    names: Names, fun: Any, jac: Any, flatten: Flatten, what: str
) -> tuple[Any, Any]:
    """`flatten` turns a derivative, which is called `what`, into an array."""

    def flat_jac(x: Array, *args: Any) -> Array:
        return flatten(jac(names.named(x), *args), what)

    flat_fun = _FlatFunction(fun, names, flatten if jac is True else None, what)
    return flat_fun if callable(fun) else fun, flat_jac if callable(jac) else jac


@dataclass(frozen=True, eq=False)
class _FlatFunction:
    """No closure, since it may be sent to another process."""

    func: Function  # as in a partial, where autodiff looks for a jitted function
    names: Names
    flatten: Flatten | None  # if it returns its derivative too
    what: str

    def __call__(self, x: Any, *args: Any) -> Any:
        answer = self.func(self.names.named(x), *args)
        if self.flatten is None:
            return answer
        value, derivative = split_pair(answer)
        return value, self.flatten(derivative, self.what)


def flat_gradient(names: Names, jac: Function) -> Function:
    """Of a function that returns the gradient, with or without the value."""

    def gradient(x: Array, *args: Any) -> Array:
        answer = jac(names.named(x), *args)
        if isinstance(answer, tuple | list) and len(answer) == 2 and _is_number(answer[0]):
            # The gradient may be such a pair itself, so the value is dropped only if the rest fits.
            with suppress(ValueError):
                return names.flat(answer[1], "the gradient")
            if len(names.keys) != 2 or names.kind == "dict":
                answer = answer[1]
        return names.flat(answer, "the gradient")

    return gradient


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()


def flat_constraints(names: Names, constraints: Any) -> list[Any]:
    numbered = enumerate(listed(constraints))
    return [_flat_constraint(names, given, f"constraint {k}") for k, given in numbered]


def _flat_constraint(names: Names, given: Any, name: str) -> Any:
    what = f"the jac of {name}"
    if isinstance(given, NonlinearConstraint):
        fun, jac = flat_functions(names, given.fun, given.jac, names.jacobian, what)
        return NonlinearConstraint(fun, given.lb, given.ub, jac, keep_feasible=given.keep_feasible)
    if isinstance(given, Mapping):
        fun, jac = flat_functions(names, given.get("fun"), given.get("jac"), names.jacobian, what)
        return {**given, "fun": fun, "jac": jac}
    if isinstance(given, cutplane.Polytope) and given.names is not None:
        columns = {label: column for column, label in enumerate(names.labels())}
        labels = respelled(given.names, columns)
        if unknown := [label for label in labels if label not in columns]:
            raise ValueError(f"{name} has the unknown name {unknown[0]!r}")
        pick = sparse.identity(names.size, format="csr")[[columns[label] for label in labels]]
        return cutplane.Polytope(given.A @ pick, given.b, given.A_eq @ pick, given.b_eq)
    if isinstance(given, LinearConstraint | cutplane.Polytope) and names.kind != "series":
        raise ValueError(
            f"the columns of {name} have no names: give a function of the parameters, or a "
            f"cutplane.Polytope with names such as {names.labels()[0]!r}"
        )
    return given
