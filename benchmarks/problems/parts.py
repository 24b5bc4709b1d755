"""Kinks from which the problems are built. At a kink, each gives one side's gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Answer = tuple[float, Any]
Function = Callable[[Array], Answer]


def side(t: Array) -> Array:
    return np.where(t >= 0, 1.0, -1.0)


def largest(values: Any, grads: Any) -> Answer:
    k = int(np.argmax(values))
    return values[k], grads[k]


def largest_magnitude(r: Array, jac: Array) -> Answer:
    k = int(np.argmax(np.abs(r)))
    return abs(r[k]), side(r[k]) * jac[k]


def sum_of_magnitudes(r: Array, jac: Array) -> Answer:
    return np.abs(r).sum(), side(r) @ jac
