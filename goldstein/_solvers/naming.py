"""The door through which a solver takes named parameters, and gives them back."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass, replace
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

from scipy.optimize import OptimizeResult

from goldstein._autodiff.by_jax import restoring_jax
from goldstein._certificate.claim import Certificate
from goldstein._names.bounds import flat_bounds
from goldstein._names.flattening import flat_constraints, flat_functions
from goldstein._names.tree import Names, matched_to_a_frame, names_of
from goldstein._run.results import History, Result, as_scipy_callback

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def takes_names(
    derivative: str = "the gradient",
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """For a solver whose first two parameters are the function and a point."""

    def decorate(solver: Callable[..., Any]) -> Any:
        function, point = list(inspect.signature(solver).parameters)[:2]

        @wraps(solver)
        @restoring_jax()
        def door(*positional: Any, **options: Any) -> Any:
            start = positional[1] if len(positional) > 1 else options.get(point)
            if hasattr(start, "columns"):
                for key in options.keys() & {"bounds", "x_scale"}:
                    options[key] = matched_to_a_frame(start, options[key], key)
            if (names := names_of(start)) is None:
                return solver(*positional, **options)
            options |= dict(zip((function, point, "args"), positional, strict=False))
            options[point] = names.flat(start, point)
            try:
                return _named(solver(**_flat_options(names, options, function, derivative)), names)
            except Exception as error:
                if (so_far := vars(error).get("partial_result")) is not None:
                    vars(error)["partial_result"] = _named(so_far, names)
                raise

        return door

    return decorate


def _flat_options(
    names: Names, options: dict[str, Any], function: str, derivative: str
) -> dict[str, Any]:
    flatten = names.flat if derivative == "the gradient" else names.jacobian
    fun, jac = flat_functions(names, options.get(function), options.get("jac"), flatten, derivative)
    changes: dict[str, Any] = {"bounds": flat_bounds, "constraints": flat_constraints}
    changes |= {key: partial(Names.scales, what=key) for key in ("x_scale", "l1")}
    changes["callback"] = _flat_callback
    stated = [key for key in changes if options.get(key) is not None]
    flat = {key: changes[key](names, options[key]) for key in stated}
    return options | flat | {function: fun, "jac": jac}


def _flat_callback(names: Names, callback: Callable[..., Any]) -> Callable[..., None]:
    notify = as_scipy_callback(callback)

    def flat(intermediate_result: OptimizeResult) -> None:
        assert notify is not None
        notify(OptimizeResult(intermediate_result, x=names.named(intermediate_result.x)))

    return flat


def _named(answer: Any, names: Names) -> Any:
    if isinstance(answer, Certificate):
        return replace(answer, names=names)
    if is_dataclass(answer):
        return replace(answer, x=names.named(answer.x))  # type: ignore[type-var, union-attr]
    steps = [at if at.x is None else at._replace(x=names.named(at.x)) for at in answer.history]
    vectors = {key: names.named(answer[key]) for key in ("x", "bound_multipliers")}
    certificate = answer.certificate and _named(answer.certificate, names)
    labels = names.labels() if len(answer.flat) else []
    vectors["flat"] = [labels[k] for k in answer.flat]
    return Result(answer, **vectors, history=History(steps), certificate=certificate)


NamedResult = Result  # as released pickles name it
