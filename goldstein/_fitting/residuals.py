"""The objective of a fit: the user's residuals and their Jacobian, each asked for once."""

import math
from collections import OrderedDict

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import Constraints, check_dense
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.jacobians import Matrix, entries
from goldstein._evaluation.objective import Functions, Probe, UsersObjective
from goldstein._evaluation.point import STORE_FLOATS, Point
from goldstein._fitting.criteria import Criterion
from goldstein._fitting.readings import Readings

# At least this many vectors are kept, and at most this many Jacobians.
_KEPT = 64
# A Jacobian by differences serves the points within this many of its steps, unless there is noise.
_NEAR = 10
# Usual differences cannot resolve columns whose condition is worse than this.
_COLLINEAR = 1e5
# A residual is out of reach if it is this many times the typical one, and a small move of x changes
# it by under one over that.
_OUT_OF_REACH, _SMALL_MOVE = 1e6, 1e-3
# Noise shows as this many times the change over a step of this length, which is in units of x.
_NOISY, _TINY_STEP = 10.0, 1e-9
# A model is tested on a step that changes the residuals by this share of their size, and is at most
# this many units long. It may miss each by this share of that change.
_VISIBLE, _WIDE, _PREDICTED = 0.1, 0.01, 0.1


class Residuals(UsersObjective):
    """Vectors and Jacobians are the criterion's pieces."""

    is_vector = True

    def __init__(
        self,
        readings: Readings,
        criterion: Criterion,
        functions: Functions,
        constraints: Constraints,
        budget: Budget,
    ) -> None:
        super().__init__(functions, constraints, budget)
        self.readings, self.criterion, self._constraints = readings, criterion, constraints
        self.zero_kinks = criterion.l1 > 0
        self.least, self.count = criterion.least, 0  # that is of the user's residuals
        self.is_out_of_reach = np.zeros(0, dtype=bool)
        self._baseline: Array | None = None  # values are changes from these residuals
        self._vectors: OrderedDict[bytes, Array] = OrderedDict()
        self._jacobians: OrderedDict[bytes, Matrix] = OrderedDict()
        self._differenced_at: Array | None = None
        self.latest_jacobian: Matrix = None  # by differences or by interpolation
        self.largest_piece: dict[bytes, int] = {}  # at each point whose gradient was taken

    def __call__(self, x: Array) -> tuple[float, None]:
        vector = self.vector(x)
        if not len(self.is_out_of_reach):
            self._set_baseline(x, vector)
        if not np.isfinite(vector).all():
            return math.inf, None
        penalty = float(self.criterion.l1 @ np.abs(x))
        if self._baseline is None:
            return self.criterion.value(vector) + penalty, None
        return self.criterion.change(self._baseline, vector - self._baseline) + penalty, None

    def gradient(self, point: Point, sizes: Array, probe: Probe) -> Array:
        slopes = self.criterion.slopes(self.vector(point.x))
        self.largest_piece[point.x.tobytes()] = int(slopes.argmax())
        return slopes @ self.jacobian(point.x, probe) + self.criterion.l1 * np.sign(point.x)

    def gradient_errors(self, point: Point) -> Array | float:
        if self.differences is None:
            return 0.0
        slopes = self.criterion.slopes(self.vector(point.x)) * ~self.is_out_of_reach
        return np.linalg.norm(slopes * self.differences.value_errors) / self.differences.spans

    def gradient_terms(self, point: Point) -> Array | float:
        jacobian = self._jacobians.get(point.x.tobytes())
        slopes = self.criterion.steepest_slopes(self.vector(point.x))
        return 0.0 if jacobian is None else math.sqrt(len(slopes)) * slopes @ abs(jacobian)

    def is_known(self, x: Array) -> bool:
        return x.tobytes() in self._vectors

    def forget(self, x: Array) -> None:
        self._vectors.pop(x.tobytes(), None)

    def vector(self, x: Array) -> Array:
        key = x.tobytes()
        if key not in self._vectors:
            self._evaluate(x)
        self._vectors.move_to_end(key)
        return self._vectors[key]

    def jacobian(self, x: Array, probe: Probe) -> Matrix:
        key = x.tobytes()
        if self.differences is not None:
            return self._differenced(x, probe)
        if key not in self._jacobians and self._functions.jac is None:
            self._evaluate(x)
        elif key not in self._jacobians:
            self._keep_jacobian(x, self._functions.call(self._functions.jac, x))
        return self._jacobians[key]

    def known_jacobian(self, x: Array) -> Matrix:
        """The one at x, if it needs no call; or the latest by differences; or None."""
        return self._jacobians.get(x.tobytes(), self.latest_jacobian)

    def size_of(self, vector: Array) -> float:
        """The residuals' mean size, which a few huge ones do not set."""
        return typical_size(vector[~self.is_out_of_reach])

    def is_predictable(self, point: Point, probe: Probe) -> bool:
        """Whether the Jacobian predicts each residual over a step that changes them visibly.

        Kinks and steps in the residuals spoil that, and so does noise that is as large.
        """
        assert self.differences is not None
        x, here, is_sound = point.x, self.vector(point.x), ~self.is_out_of_reach
        jacobian, sizes = self.jacobian(x, probe), self._sizes(x, here)
        reach = np.minimum(
            _VISIBLE * self.size_of(here) / _root_mean_squares(jacobian), _WIDE * sizes
        )
        line = self.differences.noise.line(x, np.maximum(reach, _TINY_STEP * sizes))
        errors = 30 * EPS * (np.abs(here) + np.abs(jacobian) @ np.abs(x))
        for side in (1, -1):
            offset = (end := probe(line(side)).x) - x
            misses = np.abs(self.vector(end) - here - jacobian @ offset) - errors
            change = _root_mean_squares(np.abs(jacobian) @ np.abs(offset))
            if not misses[is_sound].max() <= _PREDICTED * change or (offset.any() and not change):
                return False
        return True

    def noise_at(self, x: Array) -> float:
        """In a value of the objective, from what has been measured in the residuals."""
        assert self.differences is not None
        slopes = self.criterion.steepest_slopes(self.vector(x))
        return float(np.linalg.norm(slopes * self.differences.noise.scatter))

    def look_for_noise(self, evaluator: Evaluator, point: Point, jacobian: Array) -> float:
        """Returns that in the objective. It is measured only if one tiny step shows any."""
        assert self.differences is not None
        noise, probe = self.differences.noise, evaluator.probe_near(point)
        x, here, is_sound = point.x, self.vector(point.x), ~self.is_out_of_reach
        sizes, terms = self._sizes(x, here), np.abs(here) + np.abs(jacobian) @ np.abs(x)
        if not noise.is_seen:
            near = probe(noise.line(x, sizes)(_TINY_STEP)).x
            change = np.linalg.norm((self.vector(near) - here)[is_sound])
            allowed = _NOISY * np.abs(jacobian) @ np.abs(near - x) + 30 * EPS * terms
            if 0 < change <= np.linalg.norm(allowed[is_sound]):
                return 0.0
        noise.measure(lambda y: self.vector(probe(y).x), x, here, sizes, terms)
        evaluator.noise.assume(self.noise_at(x))
        return self.noise_at(x)

    def _set_baseline(self, x: Array, vector: Array) -> None:
        """A robust loss leaves a huge reading out of its values, or they would be all rounding."""
        is_huge = np.abs(vector) > _OUT_OF_REACH * typical_size(vector)
        self.is_out_of_reach = is_huge & self.criterion.is_robust
        if not self.is_out_of_reach.any():
            return
        moved = self._constraints.reflect(x + _SMALL_MOVE * np.where(x == 0, 1.0, x))
        self.is_out_of_reach &= _OUT_OF_REACH * np.abs(self.vector(moved) - vector) < np.abs(vector)
        self._baseline = vector * self.is_out_of_reach
        self.offset = self.criterion.value(self._baseline)
        self.least -= self.offset

    def _evaluate(self, x: Array) -> None:
        self.budget.spend_evaluation()
        answer = self._functions.call(self._functions.fun, x)
        gives_both = self._functions.jac is None
        vector, rows = answer if gives_both else (answer, None)
        vector = np.ravel(vector)
        self.count, self._vectors[x.tobytes()] = len(vector), self.criterion.pieces(vector)
        if len(self._vectors) > max(_KEPT, STORE_FLOATS // (self.count + len(x))):
            self._vectors.popitem(last=False)
        if gives_both:
            self._keep_jacobian(x, rows)

    def _keep_jacobian(self, x: Array, rows: Matrix) -> None:
        matrix = rows.reshape(self.count, len(x))
        if not (self._jacobians or np.isfinite(entries(matrix)).all()):
            row = int(np.isfinite(matrix @ np.zeros(len(x))).argmin())
            raise ValueError(
                f"the Jacobian is NaN or inf at the starting point, first in row {row}"
            )
        self.budget.njev += 1
        self._jacobians[x.tobytes()] = self.criterion.pieces(matrix)
        if len(self._jacobians) > min(_KEPT, 1 + STORE_FLOATS // (entries(matrix).size + 1)):
            self._jacobians.popitem(last=False)

    def _differenced(self, x: Array, probe: Probe) -> Array:
        """The residuals are smooth, so one Jacobian serves all points within a few of its steps."""
        assert self.differences is not None
        check_dense(self.count, len(x), "residuals")
        differences, here, known = self.differences, self.vector(x), self.latest_jacobian
        if self._differenced_at is not None:
            reach = _NEAR * np.minimum(
                differences.steps, differences.usual_steps(self._sizes(x, here))
            )
            if np.all(np.abs(x - self._differenced_at) <= reach * (not differences.noise.is_seen)):
                return known
        rounding = None
        if known is not None and _condition(known[:, ~self._constraints.fixed]) > _COLLINEAR:
            rounding = EPS * (np.abs(here) + np.abs(known) @ np.abs(x))
        rows = differences(
            lambda y: self.vector(probe(y).x), x, here, self._sizes(x, here), rounding
        )
        self.budget.njev += 1
        self._differenced_at, self.latest_jacobian = x.copy(), rows
        return rows

    def _sizes(self, x: Array, here: Array) -> Array:
        """The step at which each variable would change the terms by their size."""
        sizes, rows = np.where(x == 0, 1.0, np.abs(x)), self.latest_jacobian
        if rows is not None:
            terms = np.max((np.abs(here) + np.abs(rows) @ np.abs(x))[~self.is_out_of_reach])
            slopes = np.maximum(np.abs(rows).max(axis=0), 1e-300)
            sizes = np.fmin(terms / slopes, np.maximum(sizes, 1.0))
        return np.maximum(sizes, np.abs(x)) + 1e-100


def typical_size(residuals: Array) -> float:
    sizes = np.abs(residuals)
    robust = np.minimum(sizes, 1e3 * np.median(sizes)).mean()
    # If most of them are fitted exactly, the others set the size.
    is_exact = robust <= 1e-9 * np.quantile(sizes, 0.9) or not robust
    return float(sizes.mean() if is_exact else robust) or 1.0


def _root_mean_squares(columns: Array) -> Array:
    return np.sqrt(np.mean(np.square(columns), axis=0))


def _condition(jacobian: Array) -> float:
    """With columns of length 1. Those that are 0 are left out."""
    lengths = np.linalg.norm(jacobian, axis=0)
    is_used = (lengths > 0) & (lengths < math.inf)
    return float(np.linalg.cond(jacobian[:, is_used] / lengths[is_used])) if is_used.any() else 1.0
