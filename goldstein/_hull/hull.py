"""Q_k: the convex hull of the gradients seen within delta of a point."""

import math

import numpy as np

from goldstein._checks import EPS, Array
from goldstein._hull.min_norm import Solver, min_norm_weights
from goldstein._problem.objective import STORE_FLOATS
from goldstein._status import Status, Stop


class Hull:
    """Points, their gradients, and convex `weights` whose combination is `element`.

    With no `window`, `project` finds the shortest element. With one, it searches only the hull of
    the present element and that many of the newest gradients, and the store stays O(d) long.
    """

    def __init__(
        self, points: Array, gradients: Array, solver: Solver, window: int | None = None
    ) -> None:
        self.solver, self._window, self._dim = solver, window, points.shape[1]
        self._points, self._gradients = points, gradients
        self._lengths = np.linalg.norm(gradients, axis=1)
        self.weights = np.zeros(len(points))
        self.element, self.norm = np.zeros(self._dim), math.inf
        self._size, self._projected = len(points), 0
        self._capacity = max(4, min(2 * self._dim + 64, STORE_FLOATS // self._dim))

    def __len__(self) -> int:
        return self._size

    @property
    def points(self) -> Array:
        return self._points[: self._size]

    @property
    def gradients(self) -> Array:
        return self._gradients[: self._size]

    @property
    def steepest(self) -> float:
        return float(self._lengths[: self._size].max())

    def add(self, point: Array, gradient: Array) -> None:
        if self._window is not None and self._size >= self._capacity:
            self.project()
            self._reduce()
        if self._size == len(self._points):
            spare = np.empty((max(8, self._size // 2), self._dim))
            self._points = np.concatenate([self._points, spare])
            self._gradients = np.concatenate([self._gradients, spare])
            self._lengths = np.concatenate([self._lengths, spare[:, 0]])
        self._points[self._size], self._gradients[self._size] = point, gradient
        self._lengths[self._size] = math.sqrt(gradient @ gradient)
        self._size += 1

    def project(self) -> None:
        """Shorten `element` by the gradients added since the last call."""
        if self._projected == self._size:
            return
        weights = np.zeros(self._size)
        weights[: len(self.weights)] = self.weights
        self.weights, self._projected = weights.copy(), self._size
        if self._window is None or self._size <= self._window:
            weights = min_norm_weights(self.gradients, self.solver)
            element = weights @ self.gradients
        else:
            rows = self.gradients[-self._window :]
            if self.norm < math.inf:
                rows = np.concatenate([self.element[None], rows])
            shares = min_norm_weights(rows, self.solver)
            weights *= shares[0]
            weights[-self._window :] += shares[-self._window :]
            element = shares @ rows
        if (norm := _length(element)) <= self.norm + self._rounding(weights):
            self.weights, self.element, self.norm = weights, element, norm

    def reaches(self, eps: float) -> bool:
        """Whether the projection is at most `eps` long, or as short as rounding error allows."""
        self.project()
        return self.norm <= eps or self.norm <= self._rounding(self.weights)

    def direction(self) -> Array:
        """The unit vector along `element`."""
        element, support = self.element, self.gradients[self.weights > 0]
        if 1 < len(support) <= min(self._dim, self._window or self._dim):
            edges = (support[1:] - support[0]).T
            if self.norm < 1e-5 * np.abs(edges).max():
                # After such cancellation, only a second projection off the face gives a direction.
                element = element - edges @ np.linalg.lstsq(edges, element, rcond=None)[0]
        return element / _length(element) if element.any() else self.element / self.norm

    def support(self) -> tuple[Array, Array, Array]:
        """At most d + 1 points, with the gradients and weights that give `element`."""
        self.project()
        if np.count_nonzero(self.weights) > self._dim + 1:
            self._reduce()
        used = self.weights > 0
        return self.points[used], self.gradients[used], self.weights[used]

    def _reduce(self) -> None:
        if np.count_nonzero(self.weights) > self._dim + 1:
            # Caratheodory: d + 1 of the gradients give the same element.
            self.weights = min_norm_weights(self.gradients - self.element, "nnls")
        used = self.weights > 0
        if used.sum() > 0.95 * self._capacity:
            raise Stop(Status.MEMORY_LIMIT)
        self._points, self._gradients = self.points[used], self.gradients[used]
        self.weights, self._lengths = self.weights[used], self._lengths[: self._size][used]
        self._size = self._projected = len(self.weights)
        self.element = self.weights @ self.gradients
        self.norm = _length(self.element)

    def _rounding(self, weights: Array) -> float:
        return 4 * EPS * float(weights @ self._lengths[: len(weights)])


def _length(vector: Array) -> float:
    square = vector @ vector
    return math.sqrt(square) if square > 1e-280 else math.hypot(*vector)
