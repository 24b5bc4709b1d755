"""Values and Jacobians by JAX, whose global precision is left alone.

JAX caches a jitted function's NumPy constants in whichever precision met them first. So its caches
are cleared before work in float64, and after it.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Event
from typing import Any

import numpy as np

from cutplane._support.checks import Array
from goldstein._autodiff.checks import agrees_with_backward, check_precision, is_tall, no_gradient

_Function = Callable[..., Any]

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
    import jax.experimental

    double_precision = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64
    compiled: list[_Function] = []

    def both(x: Array, *args: Any) -> tuple[Array, Array]:
        def flat(traced: Any) -> Any:
            return jax.numpy.ravel(jax.numpy.asarray(fun(traced, *args)))

        if _is_jitted(fun) and not compiled:
            _clear_caches()
            try:
                with double_precision(True):
                    compiled.append(_compiled(flat, x))
            finally:
                _clear_caches()
        elif not compiled and not _has_float64_caches.is_set():
            _clear_caches()
            _has_float64_caches.set()
        with double_precision(True):
            # A function that is not jitted may branch on values, so it is left so.
            values, rows = compiled[0](x) if compiled else _eager(flat, x)
        return np.asarray(values), np.asarray(rows)

    return both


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
