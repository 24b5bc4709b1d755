"""What autodiff must not get away with."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cutplane._support.checks import Array

# The calls grow by this factor from one check of a function to the next.
_BETWEEN_CHECKS = 8


def no_gradient(library: str) -> ValueError:
    """Calling the derivative of such a value zero would certify any point."""
    return ValueError(
        f'with jac="{library}", the value has no gradient with respect to x; compute it from x '
        f"with {library} operations, and without item(), float(), detach() or stop_gradient()"
    )


def check_precision(dtype: Any, library: str) -> None:
    if "float64" not in str(dtype):
        raise ValueError(f'with jac="{library}", fun must return float64, not {dtype}')


def is_tall(rows: int, columns: int) -> bool:
    """Whether a Jacobian is better taken by columns, which differentiates the backward pass."""
    return rows > 2 * columns + 10


def agrees_with_backward(matrix: Array, backward: Any) -> bool:
    """Not every backward pass can be differentiated, so one of them checks the columns."""
    weights = np.random.default_rng(0).standard_normal(len(matrix))
    error = np.abs(weights @ matrix - np.ravel(backward(weights)))
    return bool(matrix.any() and np.all(error <= 1e-10 * (np.abs(weights) @ np.abs(matrix))))


class Repeatable:
    """A function that returns values and their Jacobian. Now and then it is asked twice, since
    gradients of a loss that does not repeat itself would certify nothing.
    """

    def __init__(self, both: Callable[..., tuple[Array, Array]], is_double: bool = True) -> None:
        self._both, self._rounding = both, 1e-9 if is_double else 1e-3
        self._calls, self._next_check, self._sizes = 0, 1, np.zeros(2)

    def __call__(self, x: Array, *args: Any) -> tuple[Array, Array]:
        answer, self._calls = self._both(x, *args), self._calls + 1
        if self._calls < self._next_check:
            return answer
        self._next_check *= _BETWEEN_CHECKS
        pairs = zip(answer, self._both(x, *args), strict=True)
        with np.errstate(invalid="ignore"):
            changes = [np.abs(first - second).max(initial=0.0) for first, second in pairs]
        self._sizes = np.fmax(self._sizes, [np.abs(part).max(initial=0.0) for part in answer])
        if np.any(changes > self._rounding * self._sizes):
            raise ValueError(
                "the function gave two answers at one point, as dropout or a random batch does. "
                "Call module.eval() and use the full batch, or use minimize_stochastic"
            )
        return answer
