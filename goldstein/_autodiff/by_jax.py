"""Values and Jacobians by JAX, whose global precision is left alone.

JAX caches a jitted function's NumPy constants in whichever precision met them first. So its caches
are cleared before work in float64, and after it.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from threading import Event
from typing import Any

import numpy as np

from cutplane._support.checks import Array
from goldstein._autodiff.checks import agrees_with_backward, check_precision, is_tall, no_gradient

_Function = Callable[..., Any]

# The share of its terms by which rounding in float32 may change a value.
_SINGLE_ROUNDING = 1e-4
_has_float64_caches = Event()


@contextmanager
def restoring_jax() -> Iterator[None]:
    """Around a call of a solver, so that the user's functions work in float32 afterwards."""
    try:
        yield
    finally:
        if _has_float64_caches.is_set():
            _has_float64_caches.clear()
            _clear_caches()


def by_jax(fun: _Function) -> Callable[..., tuple[Array, Array]]:
    """The extra arguments must be the same in every call."""
    import jax

    compiled: list[_Function] = []
    is_checked = Event()

    def both(x: Array, *args: Any) -> tuple[Array, Array]:
        def flat(traced: Any) -> Any:
            return jax.numpy.ravel(jax.numpy.asarray(fun(traced, *args)))

        single = None if is_checked.is_set() else _in_single_precision(flat, x)
        is_checked.set()
        if _is_jitted(fun) and not compiled:
            _clear_caches()
            try:
                with _double_precision():
                    compiled.append(_compiled(flat, x))
            finally:
                _clear_caches()
        elif not compiled and not _has_float64_caches.is_set():
            _clear_caches()
            _has_float64_caches.set()
        with _double_precision():
            # A function that is not jitted may branch on values, so it is left so.
            values, rows = compiled[0](x) if compiled else _eager(flat, x)
        if single is not None:
            _check_same_function(single, np.asarray(values), np.asarray(rows), x)
        return np.asarray(values), np.asarray(rows)

    return both


def like_the_objective() -> AbstractContextManager[Any]:
    """Around a callback, whose jitted functions may be cached in float64 by now."""
    return _double_precision() if _has_float64_caches.is_set() else nullcontext()


def _double_precision() -> AbstractContextManager[Any]:
    import jax.experimental

    return (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True)


def _in_single_precision(flat: _Function, x: Array) -> Array | None:
    """The values as the user sees them. None if they are not in float32, or cannot be."""
    if (jax := sys.modules["jax"]).config.jax_enable_x64:
        return None
    if _has_float64_caches.is_set():
        _has_float64_caches.clear()
        _clear_caches()
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return np.asarray(flat(jax.numpy.asarray(x)), dtype=float)
    return None


def _check_same_function(single: Array, values: Array, rows: Array, x: Array) -> None:
    terms = (
        np.abs(values) + np.abs(rows).reshape(len(values), -1) @ np.maximum(np.abs(x), 1).ravel()
    )
    change = np.abs(single - values).max(initial=0.0)
    if _SINGLE_ROUNDING * terms.max(initial=0.0) < change < np.inf:
        raise ValueError(
            f'with jac="jax" the function is run in float64, and that changes its value at the '
            f"start by {change:.3g}. jax.random draws other numbers there: draw them outside the "
            'function, or set jax.config.update("jax_enable_x64", True) first'
        )


def _clear_caches() -> None:
    if not (jax := sys.modules["jax"]).config.jax_enable_x64:
        jax.clear_caches()


def _is_jitted(fun: Any) -> bool:
    """`func` is what a partial function, or our own on flat vectors, calls."""
    return hasattr(fun, "lower") or (hasattr(fun, "func") and _is_jitted(fun.func))


def _compiled(flat: _Function, x: Array) -> _Function:
    import jax

    values, pull_back = jax.vjp(flat, jax.numpy.asarray(x))
    check_precision(values.dtype, "jax")
    _check_dependence(values, pull_back)
    if is_tall(len(values), x.size):
        with suppress(TypeError):  # a custom backward pass has no forward mode
            return jax.jit(lambda y: (flat(y), jax.jacfwd(flat)(y))).lower(x).compile()
    return jax.jit(lambda y: (flat(y), jax.jacrev(flat)(y))).lower(x).compile()


def _eager(flat: _Function, x: Array) -> tuple[Any, Array]:
    import jax

    values, pull_back = jax.vjp(flat, jax.numpy.asarray(x))
    check_precision(values.dtype, "jax")
    if is_tall(len(values), x.size):
        with suppress(RuntimeError, TypeError, ValueError):
            push = jax.vjp(lambda seed: pull_back(seed)[0], 0 * values)[1]
            matrix = np.array([push(unit.reshape(x.shape))[0] for unit in np.eye(x.size)]).T
            if agrees_with_backward(matrix, lambda seed: pull_back(seed)[0]):
                return values, matrix.reshape(-1, *x.shape)
    seeds = (np.eye(1, len(values), k)[0] for k in range(len(values)))
    rows = np.array([pull_back(seed)[0] for seed in seeds])
    if not rows.any():
        _check_dependence(values, pull_back)
    return values, rows


def _check_dependence(values: Any, pull_back: _Function) -> None:
    """JAX fills in zeros where the output of the backward pass does not derive from its input."""
    program = sys.modules["jax"].make_jaxpr(pull_back)(values).jaxpr
    reached = set(map(id, program.invars))
    for equation in program.eqns:
        if reached & set(map(id, equation.invars)):
            reached |= set(map(id, equation.outvars))
    if not reached & set(map(id, program.outvars)):
        raise no_gradient("jax")
