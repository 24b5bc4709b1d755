"""The forms that `jac` can take, and the checks on what the user's functions return."""

import reprlib
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

from cutplane._support.checks import Array, as_floats
from cutplane._support.labels import Axis
from goldstein._autodiff.checks import Repeatable
from goldstein._autodiff.libraries import library_of, with_derivative
from goldstein._evaluation.differences import DIFFERENCE_STEPS

Function: TypeAlias = Callable[..., Any]
Jac: TypeAlias = Function | Literal[True, "torch", "jax", "2-point", "3-point"] | None

_FLOAT = np.dtype(float)


class Inapplicable(float):
    """A value that an objective returns where it measures nothing, however flat it is there."""

    advice = ""


def resolve(fun: Function, jac: Jac, scalar: bool = True) -> tuple[Function, Function | str | None]:
    """(fun, jac) for a separate gradient or differences; else (one that gives both, None)."""
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {reprlib.repr(fun)}")
    if jac is None or jac is False:
        return fun, "2-point"
    if callable(jac) or (isinstance(jac, str) and jac in DIFFERENCE_STEPS):
        return fun, jac
    if jac is True or jac is np.True_:
        return fun, None
    if library := library_of(jac):
        return Repeatable(with_derivative(fun, library, scalar=scalar)), None
    raise ValueError(
        'jac must be True (fun returns the value and the gradient), a callable, "torch" or "jax"; '
        f'or with no gradient None, "2-point" or "3-point". It is {reprlib.repr(jac)}'
    )


def in_row_order(fun: Function, jac: Any, name: str, rows: Axis) -> tuple[Function, Any]:
    """A vector function and its Jacobian, as from `resolve`, with labelled rows in one order."""

    def ordered(answer: Any, ndim: int) -> Any:
        if not hasattr(answer, "iloc") or answer.ndim != ndim:
            return answer
        return rows.aligned(answer, f"the {'value' if ndim == 1 else 'jac'} of {name}", 0)

    def both(*arguments: Any) -> tuple[Any, Any]:
        values, jacobian = split_pair(fun(*arguments))
        return ordered(values, 1), ordered(jacobian, 2)

    if jac is None:
        return both, None
    ordered_jac = (lambda *arguments: ordered(jac(*arguments), 2)) if callable(jac) else jac
    return lambda *arguments: ordered(fun(*arguments), 1), ordered_jac


def split_pair(answer: Any) -> tuple[Any, Any]:
    if not isinstance(answer, (tuple, list)) or len(answer) != 2:
        raise ValueError(
            f"with jac=True, fun must return (value, gradient), not {reprlib.repr(answer)}"
        )
    return answer[0], answer[1]


def checked_value(answer: Any) -> float:
    if isinstance(answer, float):
        return answer if isinstance(answer, Inapplicable) else float(answer)
    if isinstance(answer, tuple) and len(answer) == 2:
        raise ValueError("fun must return a scalar; if it returns (value, gradient), use jac=True")
    value = as_floats(answer, "the value of fun")
    if value.size != 1:
        raise ValueError(f"fun must return a scalar, not an array of shape {value.shape}")
    return value.item()


def checked_gradient(answer: Any, shape: tuple[int, ...]) -> Array:
    """A flat copy. Flat, row and column forms pass; a transpose would be scrambled, so fails."""
    if type(answer) is np.ndarray and answer.shape == shape and answer.dtype is _FLOAT:
        return answer.copy() if len(shape) == 1 else answer.flatten()
    gradient = as_floats(answer, "the gradient")
    if gradient.shape != shape:
        axes, wanted = ([n for n in each if n != 1] for each in (gradient.shape, shape))
        if gradient.size != np.prod(shape) or (len(axes) > 1 and axes != wanted):
            raise ValueError(f"the gradient has shape {gradient.shape}, but x has shape {shape}")
    return gradient.ravel()
