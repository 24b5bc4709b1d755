"""A quasi-Newton metric, kept as a factor R of the inverse Hessian R R^T."""

from typing import Protocol

import numpy as np

from goldstein._checks import Array
from goldstein._compiled import add_multiple, compiled, dot
from goldstein._problem.objective import STORE_FLOATS

_DENSE_DIM = 400


class Metric(Protocol):
    exhausted: bool

    def step(self, whitened: Array) -> Array:
        """R z."""

    def slope(self, gradient: Array) -> Array:
        """R^T g."""

    def update(self, pairs: Array, count: int) -> None:
        """R <- R (I + s c^T), for each of the first `count` pairs (s, c) in turn."""


def scaled_identity(dim: int, scale: float) -> Metric:
    return _Dense(dim, scale) if dim <= _DENSE_DIM else _Product(dim, scale)


class _Dense:
    exhausted = False

    def __init__(self, dim: int, scale: float) -> None:
        self._factor = scale * np.eye(dim)

    def step(self, whitened: Array) -> Array:
        return self._factor.dot(whitened)

    def slope(self, gradient: Array) -> Array:
        return gradient.dot(self._factor)

    def update(self, pairs: Array, count: int) -> None:
        _multiply_rows(self._factor, pairs, count)


class _Product:
    """Limited memory: the updates themselves, until there is no room for more."""

    def __init__(self, dim: int, scale: float) -> None:
        self._scale, self._size, self.exhausted = scale, 0, False
        self._s, self._c = np.empty((2, max(4, min(_DENSE_DIM, STORE_FLOATS // dim)), dim))

    def step(self, whitened: Array) -> Array:
        return _multiply_in_turn(self._scale * whitened, self._c, self._s, self._size - 1, -1, -1)

    def slope(self, gradient: Array) -> Array:
        return _multiply_in_turn(self._scale * gradient, self._s, self._c, 0, self._size, 1)

    def update(self, pairs: Array, count: int) -> None:
        for pair in pairs[:count]:
            self._s[self._size], self._c[self._size] = pair
            self._size += 1
        self.exhausted = self._size + 2 > len(self._s)


@compiled
def _multiply_rows(rows: Array, pairs: Array, count: int) -> None:
    for i in range(len(rows)):
        for k in range(count):
            add_multiple(rows[i], dot(rows[i], pairs[k, 0]), pairs[k, 1])


@compiled
def _multiply_in_turn(row: Array, s: Array, c: Array, start: int, stop: int, step: int) -> Array:
    for k in range(start, stop, step):
        add_multiple(row, dot(row, s[k]), c[k])
    return row
