"""The forms that `jac` can take, and the checks on what the user's functions return."""

import reprlib
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

from goldstein._checks import Array, as_floats

Function: TypeAlias = Callable[..., Any]
Jac: TypeAlias = Function | Literal[True, "torch", "jax"] | None


def resolve(fun: Function, jac: Jac) -> tuple[Function, Function | None]:
    """(fun, jac) if the gradient is separate; otherwise (a function that gives both, None)."""
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {reprlib.repr(fun)}")
    if callable(jac):
        return fun, jac
    if jac is True or jac is np.True_:
        return fun, None
    if isinstance(jac, str) and jac in ("torch", "jax"):
        try:
            return (_with_torch if jac == "torch" else _with_jax)(fun), None
        except ModuleNotFoundError as error:
            raise ImportError(f'jac="{jac}" needs {jac}: install the `{jac}` extra') from error
    raise ValueError(
        'jac must be True (fun returns the value and the gradient), a callable, "torch" or "jax", '
        f"not {reprlib.repr(jac)}: finite differences taken across a kink are not gradients"
    )


def split_pair(answer: Any) -> tuple[Any, Any]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise ValueError(
            f"with jac=True, fun must return (value, gradient), not {reprlib.repr(answer)}"
        )
    return answer[0], answer[1]


def checked_value(answer: Any) -> float:
    if isinstance(answer, float):
        return float(answer)
    if isinstance(answer, tuple) and len(answer) == 2:
        raise ValueError("fun must return a scalar; if it returns (value, gradient), use jac=True")
    value = as_floats(answer, "the value of fun")
    if value.size != 1:
        raise ValueError(f"fun must return a scalar, not an array of shape {value.shape}")
    return value.item()


def checked_gradient(answer: Any, shape: tuple[int, ...]) -> Array:
    """A flat copy. Flat, row and column forms pass; a transpose would be scrambled, so fails."""
    gradient = as_floats(answer, "the gradient")
    if gradient.shape != shape:
        axes = [length for length in gradient.shape if length != 1]
        if gradient.size != np.prod(shape) or (
            len(axes) > 1 and axes != [n for n in shape if n != 1]
        ):
            raise ValueError(f"the gradient has shape {gradient.shape}, but x has shape {shape}")
    return gradient.ravel()


def _with_torch(fun: Function) -> Function:
    import torch

    def value_and_gradient(x: Array, *args: Any) -> tuple[Any, Any]:
        with torch.enable_grad():
            leaf = torch.tensor(x, dtype=torch.float64, requires_grad=True)
            value = fun(leaf.clone(), *args)
            if not isinstance(value, torch.Tensor) or value.numel() != 1:
                raise ValueError('with jac="torch", fun must return a tensor with one element')
            if value.dtype != torch.float64:
                raise ValueError(f'with jac="torch", fun must return float64, not {value.dtype}')
            # Calling a broken graph's gradient zero would certify any point.
            gradient = None
            if value.requires_grad:
                (gradient,) = torch.autograd.grad(value, leaf, allow_unused=True)
        if gradient is None:
            raise ValueError(
                'with jac="torch", the value has no gradient with respect to x; '
                "compute it from x with torch operations, and without detach() or item()"
            )
        return value.item(), gradient.numpy()

    return value_and_gradient


def _with_jax(fun: Function) -> Function:
    import jax
    import jax.experimental

    double_precision = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64
    # Not jitted, so that `fun` may branch on values. A `fun` that is jitted already stays so.
    both = jax.value_and_grad(lambda x, *args: jax.numpy.squeeze(fun(x, *args)))

    def value_and_gradient(x: Array, *args: Any) -> tuple[Any, Any]:
        with double_precision(True):
            value, gradient = both(jax.numpy.asarray(x), *args)
        if value.dtype != np.float64:
            raise ValueError(f'with jac="jax", fun must return float64, not {value.dtype}')
        return value, gradient

    return value_and_gradient
