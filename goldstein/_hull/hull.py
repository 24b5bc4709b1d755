"""Q_k: the convex hull of the gradients seen within delta of a point."""

import math
from typing import Any

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.point import STORE_FLOATS, Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull import active_set
from goldstein._hull.factors import NONLINEAR, OBJECTIVE, VACANT, ActiveSet
from goldstein._hull.min_norm import Solver, min_norm_weights, thinned
from goldstein._paper.notation import norm
from goldstein._status import Status, Stop

# Any gradient that answers the oracle gains far more than this share, so none is passed over.
_SLACK = 0.1
# On a face of this many vectors, a pivot costs more than many calls of a cheap function.
COSTLY_FACE = 300
# The store grows by at least this many slots at a time.
_SPARE = 48


class Hull:
    """Gradients in the units of `tolerance`, and convex `weights` whose combination is `element`.

    Each vector has a source: the point where it was taken. Subclasses differ in how they project.
    """

    is_infeasible = False  # whether the whole ball is infeasible, so that the penalty is always on

    def __init__(self, dim: int, tolerance: Tolerance) -> None:
        self.dim, self.tolerance = dim, tolerance
        self.sources: list[Any] = []
        self.weights, self.steepest = np.zeros(0), 0.0
        self.element, self.norm = np.zeros(dim), math.inf
        self._vectors, self._lengths = np.empty((0, dim)), np.empty(0)
        self._capacity = max(4, min(2 * dim + 64, STORE_FLOATS // dim))
        self._stale, self.vectors_added = False, 0

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def vectors(self) -> Array:
        return self._vectors[: len(self)]

    @property
    def face_size(self) -> int:
        """How many vectors have weight."""
        return int(np.count_nonzero(self.weights))

    def merit_gradient(self, point: Point) -> Array:
        """The gradient of the function being lowered, in the hull's units."""
        return self.tolerance.scaled(point.gradient)

    def take(self, point: Point) -> None:
        """Add what a point reveals."""
        self.add(point, self.tolerance.scaled(point.gradient))

    def add(self, source: Any, vector: Array) -> int:
        """Returns the vector's slot."""
        slot, length = self._free_slot(), norm(vector)
        self.sources[slot : slot + 1] = [source]
        self._vectors[slot], self._lengths[slot] = vector, length
        self.steepest, self._stale = max(self.steepest, length), True
        self.vectors_added += 1
        return slot

    def least(self, direction: Array) -> Array:
        """The element of the hull whose inner product with `direction` is least."""
        return self.vectors[(self.vectors @ direction).argmin()]

    def project(self) -> None:
        """Shorten `element` by the gradients added since the last call."""
        raise NotImplementedError

    def reaches(self, eps: float) -> bool:
        """Whether the projection is at most `eps` long, or as short as rounding error allows."""
        self.project()
        return self.norm <= eps or self.norm <= self._rounding(self.weights)

    def is_kkt(self) -> bool:
        """Whether its multipliers may enter a certificate."""
        return not self.is_infeasible

    def direction(self) -> Array:
        """The unit vector along `element`."""
        return self.element / self.norm

    def support(self) -> tuple[list[Any], Array]:
        """The sources and weights that give `element`, with at most d + 1 gradients of f."""
        self.project()
        weights = self._fewest_weights()
        used = np.flatnonzero(weights > 0)
        return [self.sources[slot] for slot in used], weights[used]

    def _fewest_weights(self) -> Array:
        return self.weights

    def _free_slot(self) -> int:
        if len(self) == len(self._vectors):
            self._enlarge(len(self) + max(_SPARE, len(self) // 2))
        return len(self)

    def _enlarge(self, slots: int) -> None:
        self._vectors = np.resize(self._vectors, (slots, self.dim))
        self._lengths = np.resize(self._lengths, slots)

    def _drop_idle(self) -> None:
        used = np.flatnonzero(self.weights > 0)
        if len(used) > 0.95 * self._capacity:
            raise Stop(Status.MEMORY_LIMIT)
        self.sources, self.weights = [self.sources[slot] for slot in used], self.weights[used]
        self._vectors, self._lengths = self._vectors[used], self._lengths[used]

    def _rounding(self, weights: Array) -> float:
        return 4 * EPS * float(weights @ self._lengths[: len(weights)])


class FactoredHull(Hull):
    """Projected by the active-set solver, at O(k d) for each gradient that enters or leaves."""

    # On a costly face, a new gradient brings in this many. A fresh answer gains more than the rest.
    ENTRIES = 2

    def __init__(self, dim: int, tolerance: Tolerance) -> None:
        super().__init__(dim, tolerance)
        self.qp, self._added = ActiveSet.empty(0, dim), 0

    def add(self, source: Any, vector: Array, group: int = OBJECTIVE) -> int:
        slot = super().add(source, vector)
        self.qp.groups[slot], self._added = group, self._added + 1
        self.qp.promising[slot] = True
        if group == OBJECTIVE and self.qp.bases[group] < 0:
            self.qp.open_group(group, slot, 1.0)
        return slot

    def project(self) -> None:
        if self._stale:
            entries, self._added = self.ENTRIES * max(self._added, 1), 0
            enough = self.tolerance.eps / 4
            active_set.solve(self.qp, len(self), _SLACK, enough, entries, COSTLY_FACE)
            self.weights, self.element = self.qp.weights[: len(self)], self.qp.element
            self.norm, self._stale = norm(self.element), False

    def _fewest_weights(self) -> Array:
        # Once the element is all rounding error, the solver may stop with a dependent vector in.
        weights = self.weights.copy()
        used = (weights > 0) & (self.qp.groups[: len(self)] == OBJECTIVE)
        weights[used] = thinned(self.vectors[used], weights[used])
        return weights

    def _free_slot(self) -> int:
        if len(self) < self._capacity:
            return super()._free_slot()
        self.project()
        groups, lengths = self.qp.groups[: len(self)], self._lengths[: len(self)]
        # Linear normals are added only once, and the zero vector makes its group's total a cap.
        may_go = (groups == OBJECTIVE) | ((groups == NONLINEAR) & (lengths > 0))
        idle = np.flatnonzero((self.weights == 0) & may_go)
        if len(idle) < 0.05 * self._capacity:
            raise Stop(Status.MEMORY_LIMIT)
        slot = int(idle[(self._vectors[idle[:64]] @ self.element).argmax()])
        self.qp.groups[slot] = VACANT
        return slot

    def _enlarge(self, slots: int) -> None:
        self.qp = self.qp.enlarged(min(slots, self._capacity))
        self._vectors, self._lengths = self.qp.vectors, np.resize(self._lengths, slots)


class SolvedHull(Hull):
    """Projected afresh each time, by cvxpy or NNLS.

    With a `window`, only the hull of the present element and that many of the newest gradients
    is searched, and the store stays O(d) long.
    """

    def __init__(
        self, dim: int, tolerance: Tolerance, solver: Solver, window: int | None = None
    ) -> None:
        super().__init__(dim, tolerance)
        self._solver, self._window = solver, window

    def project(self) -> None:
        if not self._stale:
            return
        weights = np.zeros(len(self))
        weights[: len(self.weights)] = self.weights
        self.weights, self._stale = weights.copy(), False
        if self._window is None or len(self) <= self._window:
            weights = min_norm_weights(self.vectors, self._solver)
            element = weights @ self.vectors
        else:
            rows = self.vectors[-self._window :]
            if self.norm < math.inf:
                rows = np.concatenate([self.element[None], rows])
            shares = min_norm_weights(rows, self._solver)
            weights *= shares[0]
            weights[-self._window :] += shares[-self._window :]
            element = shares @ rows
        if (length := norm(element)) <= self.norm + self._rounding(weights):
            self.weights, self.element, self.norm = weights, element, length

    def direction(self) -> Array:
        element, support = self.element, self.vectors[self.weights > 0]
        if 1 < len(support) <= min(self.dim, self._window or self.dim):
            edges = (support[1:] - support[0]).T
            if self.norm < 1e-5 * np.abs(edges).max():
                # After such cancellation, only a second projection off the face gives a direction.
                element = element - edges @ np.linalg.lstsq(edges, element, rcond=None)[0]
        return element / norm(element) if element.any() else super().direction()

    def _fewest_weights(self) -> Array:
        if np.count_nonzero(self.weights) > self.dim + 1:
            self._reduce()
        return self.weights

    def _free_slot(self) -> int:
        if self._window is not None and len(self) >= self._capacity:
            self.project()
            self._reduce()
        return super()._free_slot()

    def _reduce(self) -> None:
        if np.count_nonzero(self.weights) > self.dim + 1:
            # Caratheodory: d + 1 of the gradients give the same element.
            self.weights = min_norm_weights(self.vectors - self.element, "nnls")
        self._drop_idle()
        self.element = self.weights @ self.vectors
        self.norm = norm(self.element)
