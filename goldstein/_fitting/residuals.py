"""The objective of a fit: the user's residuals and their Jacobian, each asked for once."""

import math
from collections import OrderedDict
from typing import Any

import numpy as np

from cutplane._support.checks import Array, as_floats
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import Constraints, check_dense, checked_jacobian
from goldstein._evaluation.derivatives import split_pair
from goldstein._evaluation.jacobians import Matrix, entries
from goldstein._evaluation.objective import Functions, Objective, Probe
from goldstein._evaluation.point import STORE_FLOATS, Point
from goldstein._fitting.criteria import Criterion, Largest

# At least this many vectors are kept, and at most this many Jacobians.
_KEPT = 64
# A Jacobian by differences serves the points within this many of its steps, unless there is noise.
_NEAR = 10


class Residuals(Objective):
    """Vectors and Jacobians are the criterion's pieces."""

    is_vector = True

    def __init__(
        self, criterion: Criterion, functions: Functions, box: Constraints, budget: Budget
    ) -> None:
        self.criterion, self._functions, self.budget = criterion, functions, budget
        self.differences, self.zero_kinks = functions.differences(box), criterion.l1 > 0
        self.least = criterion.least
        self.count = 0  # of the user's residuals
        self._vectors: OrderedDict[bytes, Array] = OrderedDict()
        self._jacobians: OrderedDict[bytes, Matrix] = OrderedDict()
        self._differenced_at: tuple[Array, Any] = box.lower, None
        self._largest: dict[bytes, int] = {}  # the piece whose gradient was taken at each point

    def __call__(self, x: Array) -> tuple[float, None]:
        vector = self.vector(x)
        if not np.isfinite(vector).all():
            return math.inf, None
        return self.criterion.value(vector) + float(self.criterion.l1 @ np.abs(x)), None

    def gradient(self, point: Point, sizes: Array, probe: Probe) -> Array:
        slopes = self.criterion.slopes(self.vector(point.x))
        self._largest[point.x.tobytes()] = int(slopes.argmax())
        return slopes @ self.jacobian(point.x, probe) + self.criterion.l1 * np.sign(point.x)

    def gradient_errors(self, point: Point) -> Array | float:
        slopes = self.criterion.slopes(self.vector(point.x))
        return super().gradient_errors(point) * float(np.linalg.norm(slopes))

    def vector(self, x: Array) -> Array:
        key = x.tobytes()
        if key not in self._vectors:
            self._evaluate(x)
        self._vectors.move_to_end(key)
        return self._vectors[key]

    def jacobian(self, x: Array, probe: Probe) -> Matrix:
        key = x.tobytes()
        if self.differences is not None:
            check_dense(self.count, len(x), "residuals")
            return self._differenced(x, probe)
        if key not in self._jacobians and self._functions.jac is None:
            self._evaluate(x)
        elif key not in self._jacobians:
            self._keep_jacobian(x, self._functions.call(self._functions.jac, x))
        return self._jacobians[key]

    def fields(self, point: Point, certificate: Any, weights: Array | None) -> dict[str, Any]:
        if point.x.tobytes() not in self._vectors:  # only among thousands of long vectors
            self.budget.lift()
        pieces = self.vector(point.x)
        stride = len(pieces) // self.count
        residuals = pieces[::stride].copy()
        if not isinstance(self.criterion, Largest):
            return {"residuals": residuals, "active": self._at_the_kink(point.x, residuals)}
        if certificate is not None:
            tops = [self._largest[each.tobytes()] for each in certificate.points]
            weights = np.bincount(tops, certificate.weights, len(pieces))
        elif weights is None:
            weights = self.criterion.slopes(pieces)
        weights = weights.reshape(-1, stride).sum(axis=1)
        active = np.flatnonzero(weights > 0)
        return {
            "residuals": residuals,
            "active": active,
            "weights": weights[active] / weights.sum(),
        }

    def _at_the_kink(self, x: Array, residuals: Array) -> Array:
        assert not isinstance(self.criterion, Largest)
        sizes = np.abs(residuals)
        jacobian = self._jacobians.get(x.tobytes(), self._differenced_at[1])
        terms = sizes.mean() if jacobian is None else sizes + abs(jacobian) @ np.abs(x)
        share = 1e-11 if self.differences is None else 1e-7
        return np.flatnonzero((sizes <= share * terms) & (self.criterion.loss.curvature == 0))

    def _evaluate(self, x: Array) -> None:
        self.budget.spend_evaluation()
        answer, gives_both = (
            self._functions.call(self._functions.fun, x),
            self._functions.jac is None,
        )
        vector, rows = split_pair(answer) if gives_both else (answer, None)
        vector = as_floats(vector, "the value of fun").ravel()
        if not len(vector) or self.count not in (0, len(vector)):
            before = f", but {self.count} before; their length must not change" * bool(self.count)
            raise ValueError(f"fun returned {len(vector)} entries{before}")
        if not (self.count or (is_finite := np.isfinite(vector)).all()):
            index = int(is_finite.argmin())
            raise ValueError(
                f"fun is NaN or inf at the starting point: residual {index} is {vector[index]}. "
                "Check the data at that index, or start where the model is finite"
            )
        self.count, self._vectors[x.tobytes()] = len(vector), self.criterion.pieces(vector)
        if len(self._vectors) > max(_KEPT, STORE_FLOATS // (self.count + len(x))):
            self._vectors.popitem(last=False)
        if gives_both:
            self._keep_jacobian(x, rows)

    def _keep_jacobian(self, x: Array, rows: Any) -> None:
        matrix = checked_jacobian(rows, self.count, len(x), "fun")
        if not (self._jacobians or np.isfinite(entries(matrix)).all()):
            row = int(np.isfinite(matrix @ np.zeros(len(x))).argmin())
            raise ValueError(
                f"the Jacobian is NaN or inf at the starting point, first in row {row}"
            )
        self.budget.njev += 1
        self._jacobians[x.tobytes()] = self.criterion.pieces(matrix.copy())
        if len(self._jacobians) > min(_KEPT, 1 + STORE_FLOATS // (entries(matrix).size + 1)):
            self._jacobians.popitem(last=False)

    def _differenced(self, x: Array, probe: Probe) -> Array:
        """The residuals are smooth, so one Jacobian serves all points within a few of its steps."""
        assert self.differences is not None
        (place, rows), here = self._differenced_at, self.vector(x)
        reach = (0 if self.differences.noise.is_seen else _NEAR) * self.differences.steps
        if rows is not None and np.all(np.abs(x - place) <= reach):
            return rows
        sizes = np.where(x == 0, 1.0, np.abs(x))
        if rows is not None:  # the step at which a variable would change the terms by their size
            terms = np.max(np.abs(here) + np.abs(rows) @ np.abs(x))
            slopes = np.maximum(np.abs(rows).max(axis=0), 1e-300)
            sizes = np.fmin(terms / slopes, np.maximum(sizes, 1.0))
        rows = self.differences(lambda y: self.vector(probe(y).x), x, here, sizes + 1e-100)
        self.budget.njev += 1
        self._differenced_at = x.copy(), rows
        return rows
