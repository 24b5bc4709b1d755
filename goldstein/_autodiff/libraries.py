"""The strings that ask for autodiff."""

from collections.abc import Callable
from typing import Any

from cutplane._support.checks import Array
from goldstein._autodiff.by_jax import by_jax
from goldstein._autodiff.by_torch import by_torch

LIBRARIES = ("torch", "jax")
NAN_ADVICE = (
    " By autodiff, the usual cause of NaN is a norm or a root at 0, even in a branch of `where` "
    "that is not taken: add a tiny number under the root."
)
_Function = Callable[..., Any]


def library_of(jac: Any) -> str | None:
    return jac if isinstance(jac, str) and jac in LIBRARIES else None


def with_derivative(fun: _Function, library: str, *, scalar: bool = True) -> _Function:
    """A function that returns (value, gradient), or, if not `scalar`, (values, Jacobian)."""
    try:
        both = {"torch": by_torch, "jax": by_jax}[library](fun)
    except ModuleNotFoundError as error:
        raise ImportError(
            f'jac="{library}" needs {library}: install the `{library}` extra'
        ) from error

    def checked(x: Array, *args: Any) -> tuple[Any, Any]:
        values, rows = both(x, *args)
        if scalar and values.size != 1:
            raise ValueError(f'with jac="{library}", fun must return a tensor with one element')
        return (values.item(), rows[0]) if scalar else (values, rows)

    return checked
