"""A quasi-Newton metric, kept as a factor R of the inverse Hessian R R^T."""

import numpy as np
from scipy.linalg import blas, lapack

from cutplane._support.checks import Array
from goldstein._compiled import add_multiple, direct, dot, rescale, shear_rows

# Up to here R stays in the cache, and is updated at once.
_SMALL_DIM = 150
# Up to here R is a matrix, and takes its updates in batches by one matrix product.
_DENSE_DIM, _BATCH = 2000, 24
# Beyond, R is a diagonal times a list of updates, which hold at most this many floats.
_LISTED_FLOATS = 4_000_000


class Metric:
    """R is a matrix or a diagonal, times a number, times (I + s c^T) for each listed update."""

    def __init__(self, root: Array) -> None:
        dim = len(root)
        self._is_small, self._is_huge = dim <= _SMALL_DIM, dim > _DENSE_DIM
        self._root = np.diag(root) if root.ndim == 1 and self._is_small else root
        # A diagonal with fewer than d / 4 updates is applied sooner than a matrix.
        room = max(4, min(400, _LISTED_FLOATS // dim)) if self._is_huge else dim // 4
        self._pairs = np.empty((room if self._root.ndim == 1 else _BATCH, 2, dim))
        self._listed, self._number, self.age, self.exhausted = 0, 1.0, 0, False
        self.factor = 1.0  # the product of all the updates' factors
        self.kinks = 0  # how many of its steps have crossed one

    def step(self, whitened: Array) -> Array:
        """R z."""
        if self._listed:
            whitened = whitened.copy()
            _in_turn(whitened, self._number, self._pairs, self._listed, False)
        return self._root.dot(whitened) if self._root.ndim == 2 else self._root * whitened

    def slope(self, gradient: Array) -> Array:
        """R^T g."""
        slope = gradient.dot(self._root) if self._root.ndim == 2 else gradient * self._root
        if self._listed:
            _in_turn(slope, self._number, self._pairs, self._listed, True)
        return slope

    def slopes(self, gradients: Array) -> Array:
        """R^T g, for each row g."""
        if self._root.ndim == 2 and not self._listed:
            return gradients @ self._root
        return np.array([self.slope(gradient) for gradient in gradients])

    def update(self, pair: Array, factor: float) -> None:
        """R <- factor R (I + s c^T), where `pair` holds s and c."""
        self.factor, self.age = self.factor * factor, self.age + 1
        if self._is_small:
            _multiply_rows(self._root, pair, factor)
            return
        self._pairs[self._listed] = pair
        self._listed, self._number = self._listed + 1, self._number * factor
        if self._is_huge:
            self.exhausted = self._listed + 2 > len(self._pairs)
        elif self._listed == len(self._pairs):
            self._apply_listed()

    def widened(self, floor: Array, most: float) -> "Metric":
        """What has been learnt, with R R^T raised by diag(floor)^2, and R cut to `most` floors."""
        if self._is_huge:
            return Metric(floor)
        self._apply_listed()
        # In units of the floor, so that no variable's scale drowns another's.
        learnt = self._root.T / floor
        if not np.isfinite(learnt).all():
            return Metric(floor)
        if np.abs(learnt).max() > most:
            _, lengths, axes = np.linalg.svd(learnt)
            learnt = np.minimum(lengths, most)[:, None] * axes
        # The triangle in the QR factors of the identity, stacked on what was learnt.
        triangle = lapack.dtpqrt(0, min(32, len(floor)), np.eye(len(floor)), learnt)[0]
        return Metric(np.ascontiguousarray((triangle * floor).T))

    def _apply_listed(self) -> None:
        (s, c), number = self._pairs[: self._listed].transpose(1, 0, 2), self._number
        if self._root.ndim == 1:
            self._root, self._pairs = np.diag(self._root), np.empty((_BATCH, 2, len(self._root)))
        if self._listed:  # the product of the updates is I + s^T mixed
            mixed = blas.dtrsm(1.0, -(c @ s.T).T, c.T, side=1, lower=1, diag=1)
            blas.dgemm(number, mixed, s @ self._root.T, number, self._root.T, overwrite_c=True)
        self._listed, self._number = 0, 1.0


@direct
def _multiply_rows(rows: Array, pair: Array, factor: float) -> None:
    shear_rows(rows, len(rows), pair, factor)


@direct
def _in_turn(row: Array, number: float, pairs: Array, count: int, forward: bool) -> None:
    """Multiply a row by `number`, and by each I + s c^T or the transpose of their product."""
    rescale(row, number)
    for k in range(count):
        pair = pairs[k if forward else count - 1 - k]
        s, c = (pair[0], pair[1]) if forward else (pair[1], pair[0])
        add_multiple(row, dot(row, s), c)
