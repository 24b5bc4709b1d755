"""A quasi-Newton metric, kept as a factor R of the inverse Hessian R R^T."""

import numpy as np
from scipy.linalg import blas, qr

from goldstein._checks import Array
from goldstein._compiled import add_multiple, compiled, dot

# Up to here R stays in the cache, and is updated at once.
_SMALL_DIM = 200
# Up to here R is a matrix, and takes its updates in batches by one matrix product.
_DENSE_DIM, _BATCH = 2000, 24
# Beyond, R is a diagonal times a list of updates, which hold at most this many floats.
_LISTED_FLOATS = 4_000_000


class Metric:
    """R is `factor` times a matrix or a diagonal, times (I + s c^T) for each listed update."""

    def __init__(self, root: Array) -> None:
        dim = len(root)
        self._root = np.diag(root) if root.ndim == 1 and dim <= _DENSE_DIM else root
        room = _BATCH if self._root.ndim == 2 else max(4, min(400, _LISTED_FLOATS // dim))
        self._s, self._c = np.empty((2, room if dim > _SMALL_DIM else 0, dim))
        self._listed, self.factor, self.age = 0, 1.0, 0

    @property
    def exhausted(self) -> bool:
        return self._root.ndim == 1 and self._listed + 2 > len(self._s)

    def step(self, whitened: Array) -> Array:
        """R z."""
        whitened = self.factor * whitened
        if self._listed:
            _in_turn(whitened, self._c, self._s, self._listed - 1, -1, -1)
        return self._root.dot(whitened) if self._root.ndim == 2 else self._root * whitened

    def slope(self, gradient: Array) -> Array:
        """R^T g."""
        gradient = self.factor * gradient
        slope = gradient.dot(self._root) if self._root.ndim == 2 else gradient * self._root
        if self._listed:
            _in_turn(slope, self._s, self._c, 0, self._listed, 1)
        return slope

    def slopes(self, gradients: Array) -> Array:
        """R^T g, for each row g."""
        if self._root.ndim == 2 and not self._listed:
            return self.factor * gradients @ self._root
        return np.array([self.slope(gradient) for gradient in gradients])

    def update(self, s: Array, c: Array, factor: float) -> None:
        """R <- factor R (I + s c^T)."""
        self.factor, self.age = self.factor * factor, self.age + 1
        if not len(self._s):
            _multiply_rows(self._root, s, c)
            return
        self._s[self._listed], self._c[self._listed] = s, c
        self._listed += 1
        if self._listed == len(self._s) and self._root.ndim == 2:
            self._apply_listed()

    def widened(self, floor: Array, most: float) -> "Metric":
        """What has been learnt, with R R^T raised by diag(floor)^2, and R cut to `most` floors."""
        if self._root.ndim == 1:
            return Metric(floor)
        self._apply_listed()
        # In units of the floor, so that no variable's scale drowns another's.
        learnt = self.factor * self._root.T / floor
        if not np.isfinite(learnt).all():
            return Metric(floor)
        if np.abs(learnt).max() > most:
            _, lengths, axes = np.linalg.svd(learnt)
            learnt = np.minimum(lengths, most)[:, None] * axes
        stacked = np.vstack([learnt, np.eye(len(floor))])
        triangle = qr(stacked, mode="r", check_finite=False)[0][: len(floor)]
        return Metric(np.ascontiguousarray((triangle * floor).T))

    def _apply_listed(self) -> None:
        count, self._listed = self._listed, 0
        s, c = self._s[:count], self._c[:count]
        if count:  # the product of the updates is I + s^T mixed
            mixed = np.linalg.solve(np.eye(count) - np.triu(c @ s.T, 1), c)
            blas.dgemm(1.0, mixed.T, s @ self._root.T, 1.0, self._root.T, overwrite_c=True)


@compiled
def _multiply_rows(rows: Array, s: Array, c: Array) -> None:
    for i in range(len(rows)):
        add_multiple(rows[i], dot(rows[i], s), c)


@compiled
def _in_turn(row: Array, s: Array, c: Array, start: int, stop: int, step: int) -> None:
    for k in range(start, stop, step):
        add_multiple(row, dot(row, s[k]), c[k])
