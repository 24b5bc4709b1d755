"""The user's vector of residuals, and its Jacobian. Each is asked for once, and counted."""

import math
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np

from cutplane._support.checks import Array, as_arguments, as_floats
from cutplane._support.labels import Axis
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import Constraints, check_dense, checked_jacobian
from goldstein._evaluation.derivatives import Function, Jac, in_row_order, resolve, split_pair
from goldstein._evaluation.differences import Differences
from goldstein._evaluation.jacobians import Matrix, entries
from goldstein._evaluation.point import STORE_FLOATS
from goldstein._evaluation.problem import with_present_error_state
from goldstein._evaluation.replay import Replay

# At least this many vectors are kept, and at most this many Jacobians.
_KEPT = 64
# A Jacobian by differences serves the points within this many of its steps, unless there is noise.
_NEAR = 10


class Residuals:
    """On flat x. `objective(x, residuals)` is the number that is being minimised."""

    def __init__(
        self,
        fun: Function,
        jac: Jac,
        args: Any,
        shape: tuple[int, ...],
        box: Constraints,
        budget: Budget,
        replay: Replay,
        objective: Callable[[Array, Array], float],
    ) -> None:
        self._args, self._shape, self._budget = as_arguments(args), shape, budget
        functions = in_row_order(*resolve(fun, jac, False), "fun", Axis())
        self._fun, self._jac = replay.wrap("fun", *functions, shape, self._args)
        self._objective, self._as_user = objective, with_present_error_state()
        self.scheme = self._jac if isinstance(self._jac, str) else None
        self.differences = Differences(self.scheme or "2-point", box.lower, box.upper)
        self.count = 0
        self._vectors: OrderedDict[bytes, Array] = OrderedDict()
        self._jacobians: OrderedDict[bytes, Matrix] = OrderedDict()
        self._differenced_at: tuple[Array, Any] = box.lower, None
        self._objectives: dict[bytes, float] = {}  # at every point so far

    def __call__(self, x: Array) -> Array:
        key = x.tobytes()
        if key not in self._vectors:
            self._evaluate(x)
        self._vectors.move_to_end(key)
        return self._vectors[key]

    def objective(self, x: Array) -> float:
        if x.tobytes() not in self._objectives:
            self._evaluate(x)
        return self._objectives[x.tobytes()]

    def has_vector(self, x: Array) -> bool:
        return x.tobytes() in self._vectors

    def lowest(self, count: int) -> list[Array]:
        """The points with the least finite objectives, the lowest first."""
        ranked = sorted((value, key) for key, value in self._objectives.items() if value < math.inf)
        return [np.frombuffer(key).copy() for _, key in ranked[:count]]

    def jacobian(self, x: Array) -> Matrix:
        here, key = self(x), x.tobytes()
        if self.scheme is not None:
            check_dense(self.count, len(x), "residuals")
            return self._differenced(x, here)
        if key not in self._jacobians and self._jac is None:
            self._evaluate(x)
        elif key not in self._jacobians:
            self._keep_jacobian(key, self._call(self._jac, x))
        return self._jacobians[key]

    def _evaluate(self, x: Array) -> None:
        self._budget.spend_evaluation()
        answer, key = self._call(self._fun, x), x.tobytes()
        vector, rows = split_pair(answer) if self._jac is None else (answer, None)
        vector = as_floats(vector, "the value of fun").ravel()
        if not len(vector) or self.count not in (0, len(vector)):
            before = f", but {self.count} before; their length must not change" * bool(self.count)
            raise ValueError(f"fun returned {len(vector)} entries{before}")
        self.count, self._vectors[key] = len(vector), vector
        if len(self._vectors) > max(_KEPT, STORE_FLOATS // (self.count + len(x))):
            self._vectors.popitem(last=False)
        with np.errstate(all="ignore"):
            value = self._objective(x, vector)
        self._objectives[key] = math.inf if math.isnan(value) else value
        if self._jac is None:
            self._keep_jacobian(key, rows)

    def _keep_jacobian(self, key: bytes, rows: Any) -> None:
        self._jacobians[key] = rows = self._checked(rows)
        if len(self._jacobians) > min(_KEPT, 1 + STORE_FLOATS // (entries(rows).size + 1)):
            self._jacobians.popitem(last=False)

    def _differenced(self, x: Array, here: Array) -> Array:
        """The residuals are smooth, so one Jacobian serves all points within a few of its steps."""
        place, rows = self._differenced_at
        reach = (0 if self.differences.is_noisy else _NEAR) * self.differences.steps
        if rows is not None and np.all(np.abs(x - place) <= reach):
            return rows
        sizes = np.where(x == 0, 1.0, np.abs(x))
        if rows is not None:  # the step at which a variable would change the terms by their size
            terms = np.max(np.abs(here) + np.abs(rows) @ np.abs(x))
            slopes = np.maximum(np.abs(rows).max(axis=0), 1e-300)
            sizes = np.fmin(terms / slopes, np.maximum(sizes, 1.0))
        rows = self._checked(self.differences(self, x, here, sizes + 1e-100))
        self._differenced_at = x.copy(), rows
        return rows

    def _checked(self, rows: Any) -> Matrix:
        self._budget.njev += 1
        matrix = checked_jacobian(rows, self.count, math.prod(self._shape), "fun")
        return matrix if isinstance(matrix, np.ndarray) else matrix.copy()

    def _call(self, function: Function, x: Array) -> Any:
        return self._as_user(function, x.reshape(self._shape).copy(), *self._args)
