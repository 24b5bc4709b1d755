"""The prox-linear method: linearise the residuals alone, and minimise the damped loss exactly.

For squares it is Levenberg and Marquardt's method.
"""

import math
from collections import deque

import numpy as np
from scipy import sparse

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.jacobians import entries, row_norms
from goldstein._evaluation.point import Point
from goldstein._fitting.model import Model, Place, Step
from goldstein._fitting.residuals import Residuals
from goldstein._run.context import Context

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-18, 1e12
_DAMPING_AFTER_FAILURE = 1e-12  # at least
# A step is taken for this share of the predicted gain. Below the next share it is corrected or the
# damping rises, and above the last the damping falls.
_ACCEPTED, _POOR, _GOOD = 0.01, 0.25, 0.6
# The residuals count as linear over a step that their tangent predicts to this share.
_LINEAR = 1e-6
# The method gives up if this many steps gain less than this share of the objective. So it does if
# that many undamped steps do not end it, since the Jacobian is then singular at the solution.
_SPELL, _SLOW = 10, 1e-6
# The weight of the constraints, at first and at most.
_FIRST_WEIGHT, _MOST_WEIGHT = 10.0, 1e8
# This many steps are taken on trust, once their gains are lost in rounding.
_TRUSTED_STEPS = 6
# The model is solved to this share of the objective.
_ACCURACY = 1e-8
# Differences cannot show a gain below this share of it.
_WITHOUT_JACOBIAN = 1e-12
# An exact fit at x = 0 has no rounding error to end it. A smaller objective counts as 0.
_UNDERFLOW = 1e-150


class ProxLinear:
    """It owns the present `point`, with the `model` there and that model's last `step`."""

    def __init__(self, context: Context, start: Point) -> None:
        assert isinstance(context.problem.objective, Residuals)
        self._context, self._evaluator = context, context.evaluator
        self._residuals, self._box = context.problem.objective, context.problem.constraints
        self._criterion, self._scales = self._residuals.criterion, np.zeros(len(start.x))
        self._damping, self._weight = _FIRST_DAMPING, _FIRST_WEIGHT
        # No step is longer than its variable, or it might leap on to a plateau.
        self._least_reach = np.where(start.x != 0, np.abs(start.x), np.inf)
        self._is_linear, self.point = False, start
        self.model: Model | None = None
        self.step: Step | None = None

    def run(self) -> bool:
        """Returns whether the model at the last point sees nothing more to gain."""
        gains: deque[float] = deque(maxlen=_SPELL)
        trusted, undamped, last_length = 0, 0, math.inf
        while (model := self._linearised()) is not None:
            if (found := self._search(model)) is None:
                return False
            if self.point.value - self._criterion.least < _UNDERFLOW:
                return True
            trial, gain = found
            length = float(np.linalg.norm((trial.x - self.point.x) * self._scales))
            if not gain:
                trusted += 1
                if trusted > _TRUSTED_STEPS or not 0 < length < last_length:
                    return True
            self.point, last_length = trial, math.inf if gain else length
            self._context.record(trial)
            gains.append(gain)
            undamped = undamped + 1 if self._damping == _LEAST_DAMPING else 0
            is_slow = len(gains) == _SPELL and sum(gains) < _SLOW * model.typical_value
            if (is_slow or undamped > _SPELL) and not trusted:
                return False
        return False

    def _linearised(self) -> Model | None:
        place = self._place(self.point)
        jacobian = self._residuals.jacobian(place.x, self._evaluator.probe_near(self.point))
        normals = self._box.jacobian(place.x, np.where(place.x == 0, 1.0, np.abs(place.x)))
        if not all(np.abs(entries(each)).max(initial=0.0) < 1e150 for each in (jacobian, normals)):
            return None
        columns = jacobian.T.tocsr() if sparse.issparse(jacobian) else jacobian.T
        self._scales = np.maximum(self._scales, row_norms(columns, np.ones(jacobian.shape[0])))
        scales = np.where(self._scales > 0, self._scales, self._scales.max() or 1.0)
        self.model = Model(self._criterion, self._box, place, jacobian, normals, scales)
        # A weight that is larger than it need be would make the run crawl along curved constraints.
        self._weight = max(self._weight / 10, _FIRST_WEIGHT)
        return self.model

    def _search(self, model: Model) -> tuple[Point, float] | None:
        """Adjust the damping until a step is accepted. Its gain is 0 if error could hide that."""
        place, has_failed = model.place, False
        while self._damping < _MOST_DAMPING:
            self._evaluator.budget.check_time()
            if (step := self._solve(model, place.residuals, place.rows)) is None:
                return None
            reach = np.maximum(np.abs(place.x), self._least_reach)
            if not self._is_linear and np.any(np.abs(step.x - place.x) > 1.001 * reach):
                self._damping *= 4
                has_failed = True
                continue
            self.step, error = step, self._error(model)
            predicted = self._gain(model, step.x)
            if predicted <= error:
                if self._damping > _LEAST_DAMPING and not has_failed:
                    self._damping = max(self._damping * 1e-6, _LEAST_DAMPING)
                    continue
                # A step that the model itself finds worse than staying shows nothing.
                if (
                    predicted < -100 * error - _ACCURACY * model.typical_value
                    or self._damping > 1e4
                ):
                    return None
                return self._on_trust(model, step.x, 4 * error), 0.0
            trial = self._corrected(model, self._evaluator.at(step.x), _POOR * predicted)
            gain = self._true_gain(model, trial)
            self._is_linear = gain > 0 and self._is_as_expected(model, trial)
            if gain > _ACCEPTED * predicted:
                factor = self._damping_factor(gain / predicted)
                self._damping = max(self._damping * factor, _LEAST_DAMPING)
                return trial, gain
            self._damping, has_failed = max(4 * self._damping, _DAMPING_AFTER_FAILURE), True
        return None

    def _damping_factor(self, ratio: float) -> float:
        """After a step that gained this share of what was predicted."""
        if self._is_linear:
            return 1e-8
        if ratio > _GOOD:
            return 0.2
        return 1.0 if ratio > _POOR else 4.0

    def _on_trust(self, model: Model, x: Array, error: float) -> Point:
        """Exact gradients may still shrink where the values can no longer show a gain."""
        here = self.point.x
        is_idle = np.all(np.abs(x - here) <= 64 * EPS * np.abs(here))
        has_new_zeros = np.any((x == 0) & (here != 0) & (self._criterion.l1 > 0))
        if is_idle or (self._residuals.differences and not has_new_zeros):
            return self.point
        trial = self._evaluator.at(x)
        return trial if self._true_gain(model, trial) >= -error else self.point

    def _solve(self, model: Model, residuals: Array, rows: Array) -> Step | None:
        """Raise the weight until the penalty vanishes, or falls by twice the rise in the loss."""
        x = model.place.x
        while (step := model.solve(residuals, rows, self._damping, self._weight)) is not None:
            if not len(rows) or self._weight >= _MOST_WEIGHT:
                break
            left = model.charge(rows + model.normals @ (step.x - x), self._weight)
            relief = model.charge(rows, self._weight) - left
            rise = self._rise(x, step.x, residuals, model.jacobian @ (step.x - x))
            is_met = left <= 1e-9 * self._weight * model.typical_value
            if is_met or relief > max(2 * rise, 0.0):
                break
            self._weight *= 10
        return step

    def _corrected(self, model: Model, trial: Point, wanted: float) -> Point:
        """If a trial gains too little, solve again with the curvature that it has shown."""
        if not -100 * model.typical_value < self._true_gain(model, trial) < wanted:
            return trial
        (x, residuals, rows), offset = self._place(trial), trial.x - self.point.x
        step = self._solve(
            model, residuals - model.jacobian @ offset, rows - model.normals @ offset
        )
        length = np.linalg.norm(offset * self._scales)
        if step is None or np.any(np.abs(step.x - x) * self._scales > length):
            return trial
        return max(trial, self._evaluator.at(step.x), key=lambda each: self._true_gain(model, each))

    def _is_as_expected(self, model: Model, trial: Point) -> bool:
        (x, residuals, rows), there = model.place, self._place(trial)
        changes = model.jacobian @ (there.x - x)
        miss = np.abs(there.residuals - residuals - changes).max()
        rows_agree = np.allclose(there.rows, rows + model.normals @ (there.x - x), _LINEAR, 0)
        return bool(miss <= _LINEAR * np.abs(changes).max() and rows_agree)

    def _error(self, model: Model) -> float:
        """Of a value of the objective."""
        x, residuals, _ = model.place
        slopes = np.abs(self._criterion.slopes(residuals))
        slopes = np.maximum(slopes, np.abs(self._criterion.slopes(EPS * model.terms)))
        differences = self._residuals.differences
        noise = 0.0
        if differences is not None:
            noise = float(np.linalg.norm(slopes * differences.noise.scatter))
            noise += _WITHOUT_JACOBIAN * model.typical_value
        return float(4 * EPS * (slopes @ model.terms + self._criterion.l1 @ np.abs(x)) + noise)

    def _gain(self, model: Model, x: Array, there: Place | None = None) -> float:
        """The fall of the merit on the way to x: by the model, or by the values `there`."""
        here = model.place
        changes, rows = model.jacobian @ (x - here.x), here.rows + model.normals @ (x - here.x)
        if there is not None:
            changes, rows = there.residuals - here.residuals, there.rows
        relief = model.charge(here.rows, self._weight) - model.charge(rows, self._weight)
        return relief - self._rise(here.x, x, here.residuals, changes)

    def _true_gain(self, model: Model, trial: Point) -> float:
        if trial.value == math.inf:
            return -math.inf
        return self._gain(model, trial.x, self._place(trial))

    def _rise(self, x: Array, y: Array, residuals: Array, changes: Array) -> float:
        """Of the objective, from x to y."""
        penalty = self._criterion.l1 @ (np.abs(y) - np.abs(x))
        return self._criterion.change(residuals, changes) + float(penalty)

    def _place(self, point: Point) -> Place:
        rows = np.zeros(0) if point.rows is None else point.rows
        return Place(point.x, self._residuals.vector(point.x), rows)
