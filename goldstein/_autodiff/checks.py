"""What autodiff must not get away with."""

from typing import Any

import numpy as np

from cutplane._support.checks import Array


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
