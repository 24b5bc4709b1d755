"""Derivatives by torch and JAX, in float64.

A value that does not depend on x through the library is an error. Calling its derivative zero
would certify any point.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cutplane._support.checks import Array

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
        both = {"torch": _by_torch, "jax": _by_jax}[library](fun)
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


def no_gradient(library: str) -> ValueError:
    return ValueError(
        f'with jac="{library}", the value has no gradient with respect to x; compute it from x '
        f"with {library} operations, and without item(), float(), detach() or stop_gradient()"
    )


def _check_precision(dtype: Any, library: str) -> None:
    if "float64" not in str(dtype):
        raise ValueError(f'with jac="{library}", fun must return float64, not {dtype}')


def _by_columns(
    values: Array, x: Array, products: Callable[[], tuple[_Function, _Function]]
) -> Array | None:
    """A tall Jacobian, from its products with x's few directions; or None.

    Those differentiate the backward pass, which not every operation allows, so one backward pass
    checks them.
    """
    if len(values) <= 2 * x.size + 10:
        return None
    try:
        backward, forward = products()
        matrix = np.array([forward(unit.reshape(x.shape)) for unit in np.eye(x.size)]).T
    except (RuntimeError, TypeError, ValueError):
        return None
    weights = np.random.default_rng(0).standard_normal(len(values))
    error = np.abs(weights @ matrix - np.ravel(backward(weights)))
    agrees = matrix.any() and np.all(error <= 1e-10 * (np.abs(weights) @ np.abs(matrix)))
    return matrix.reshape(-1, *x.shape) if agrees else None


def _torch_products(values: Any, leaf: Any) -> tuple[_Function, _Function]:
    import torch

    def product(of: Any, by: Any, vector: Array) -> Array:
        return torch.autograd.grad(of, by, torch.from_numpy(vector), retain_graph=True)[0].numpy()

    seeds = torch.zeros_like(values, requires_grad=True)
    (pulled,) = torch.autograd.grad(values, leaf, seeds, create_graph=True)
    return partial(product, values, leaf), partial(product, pulled, seeds)


def _jax_products(values: Any, pull_back: Any) -> tuple[_Function, _Function]:
    import jax

    push = jax.vjp(lambda seed: pull_back(seed)[0], 0 * values)[1]
    return lambda seed: pull_back(seed)[0], lambda direction: push(direction)[0]


def _by_torch(fun: _Function) -> _Function:
    import torch

    def both(x: Array, *args: Any) -> tuple[Array, Array]:
        with torch.enable_grad():
            leaf = torch.tensor(x, dtype=torch.float64, requires_grad=True)
            values = fun(leaf.clone(), *args)
            if isinstance(values, list | tuple) and all(map(torch.is_tensor, values)):
                values = torch.cat([part.reshape(-1) for part in values])
            if not isinstance(values, torch.Tensor):
                raise ValueError('with jac="torch", fun must return a tensor with one element')
            _check_precision(values.dtype, "torch")
            if not values.requires_grad:
                raise no_gradient("torch")
            values = values.reshape(-1)
            plain, products = values.detach().numpy(), partial(_torch_products, values, leaf)
            if (tall := _by_columns(plain, x, products)) is not None:
                return plain, tall
            pull_back = partial(torch.autograd.grad, retain_graph=True, allow_unused=True)
            rows = [pull_back(value, leaf)[0] for value in values]
        if any(row is None for row in rows):
            raise no_gradient("torch")
        return plain, torch.stack(rows).numpy()

    return both


def _by_jax(fun: _Function) -> _Function:
    import jax
    import jax.experimental

    double_precision = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64

    def both(x: Array, *args: Any) -> tuple[Array, Array]:
        def flat(traced: Any) -> Any:
            return jax.numpy.ravel(jax.numpy.asarray(fun(traced, *args)))

        # Not jitted, so that `fun` may branch on values. A `fun` that is jitted already stays so.
        with double_precision(True):
            values, pull_back = jax.vjp(flat, jax.numpy.asarray(x))
            _check_precision(values.dtype, "jax")
            rows = _by_columns(values, x, partial(_jax_products, values, pull_back))
            if rows is None:
                seeds = (np.eye(1, len(values), k)[0] for k in range(len(values)))
                rows = np.array([pull_back(seed)[0] for seed in seeds])
            if not rows.any() and not _reads_its_input(jax.make_jaxpr(pull_back)(values).jaxpr):
                raise no_gradient("jax")
        return np.asarray(values), rows

    return both


def _reads_its_input(program: Any) -> bool:
    """Whether a jaxpr's output derives from its input. JAX fills in zeros where it does not."""
    reached = set(map(id, program.invars))
    for equation in program.eqns:
        if reached & set(map(id, equation.invars)):
            reached |= set(map(id, equation.outvars))
    return bool(reached & set(map(id, program.outvars)))
