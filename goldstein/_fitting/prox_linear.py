"""The prox-linear method: linearise the residuals alone, and minimise the damped loss exactly.

For squares it is Levenberg and Marquardt's method.
"""

import math
from collections import deque

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.point import Point
from goldstein._fitting.model import Model, Step
from goldstein._fitting.steps import Stepper, column_lengths
from goldstein._run.context import Context

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-26, 1e12
_DAMPING_AFTER_FAILURE = 1e-12  # at least
# A step is taken for this share of the predicted gain. Below the next share it is corrected or the
# damping rises, and above the last the damping falls.
_ACCEPTED, _POOR, _GOOD = 0.01, 0.25, 0.6
# A trial that loses this many times that gain may be an isolated failure.
_WILD = 100.0
# The residuals count as linear over a step that their tangent predicts to this share.
_LINEAR = 1e-6
# A variable's limit on its steps grows by this factor once a gain is as predicted, to this share.
_LONGER, _TRUE = 10.0, 0.02
# The method gives up if this many steps gain less than this share of the objective. So it does if
# that many undamped steps do not end it, since the Jacobian is then singular at the solution.
_SPELL, _SLOW = 10, 1e-6
# This many steps are taken on trust, once their gains are lost in rounding.
_TRUSTED_STEPS = 6
# The model is solved to this share of the objective.
_ACCURACY = 1e-8


class ProxLinear:
    """It owns the present `point`, with the `model` there and that model's last `step`."""

    def __init__(self, context: Context, stepper: Stepper, start: Point) -> None:
        self._context, self._evaluator, self._stepper = context, context.evaluator, stepper
        self._residuals, self._criterion = stepper.residuals, stepper.residuals.criterion
        self._scales, self._damping = np.zeros(len(start.x)), _FIRST_DAMPING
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
            if self._context.has_nothing_to_gain(self.point):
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
        jacobian = self._residuals.jacobian(self.point.x, self._evaluator.probe_near(self.point))
        self._scales = np.fmax(self._scales, column_lengths(jacobian))
        self.model = self._stepper.model(self.point, jacobian, self._scales)
        return self.model

    def _search(self, model: Model) -> tuple[Point, float] | None:
        """Adjust the damping until a step is accepted. Its gain is 0 if error could hide that."""
        iterate, has_failed = model.iterate, False
        was_held = np.zeros(len(self._scales), dtype=bool)
        while self._damping < _MOST_DAMPING:
            self._evaluator.budget.check_time()
            if (step := self._stepper.solve(model, self._damping)) is None:
                return None
            reach = np.maximum(np.abs(iterate.x), self._least_reach)
            if not self._is_linear and (is_far := np.abs(step.x - iterate.x) > 1.001 * reach).any():
                self._damping *= 4
                has_failed, was_held = True, was_held | is_far
                continue
            self.step, error = step, self._stepper.error(model)
            predicted = self._stepper.predicted_gain(model, step.x)
            if predicted <= error:
                if was_held.any():  # then the limit has made the gain small, and not the model
                    self._least_reach[was_held] = _LONGER * reach[was_held]
                    self._damping, has_failed, was_held[:] = _LEAST_DAMPING, False, False
                    continue
                if self._damping > _LEAST_DAMPING and not has_failed:
                    self._damping = max(self._damping * 1e-12, _LEAST_DAMPING)
                    continue
                # A step that the model itself finds worse than staying shows nothing.
                is_worse = predicted < -100 * error - _ACCURACY * model.typical_value
                if is_worse or self._damping > 1e4:
                    return None
                return self._on_trust(model, step.x, 4 * error), 0.0
            trial = self._evaluator.at(step.x, _WILD * predicted)
            trial = self._corrected(model, trial, _POOR * predicted)
            gain = self._stepper.gain(model, trial)
            self._is_linear = gain > 0 and self._is_as_expected(model, trial)
            if gain > _ACCEPTED * predicted:
                if abs(gain / predicted - 1) < _TRUE:
                    self._least_reach[was_held] *= _LONGER
                factor = self._damping_factor(gain / predicted)
                self._damping = max(self._damping * factor, _LEAST_DAMPING)
                return trial, gain
            self._damping, has_failed = max(4 * self._damping, _DAMPING_AFTER_FAILURE), True
        return None

    def _damping_factor(self, ratio: float) -> float:
        """After a step that gained this share of what was predicted."""
        if self._is_linear:
            return 1e-12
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
        return trial if self._stepper.gain(model, trial) >= -error else self.point

    def _corrected(self, model: Model, trial: Point, wanted: float) -> Point:
        """If a trial gains too little, solve again with the curvature that it has shown."""
        stepper = self._stepper
        if not -100 * model.typical_value < stepper.gain(model, trial) < wanted:
            return trial
        step = stepper.solve(model, self._damping, through=trial)
        length = np.linalg.norm((trial.x - self.point.x) * self._scales)
        if step is None or np.any(np.abs(step.x - trial.x) * self._scales > length):
            return trial
        return max(trial, self._evaluator.at(step.x), key=lambda each: stepper.gain(model, each))

    def _is_as_expected(self, model: Model, trial: Point) -> bool:
        (x, residuals, rows), there = model.iterate, self._stepper.iterate(trial)
        changes = model.jacobian @ (there.x - x)
        misses = np.abs(there.residuals - residuals - changes)[~self._residuals.is_out_of_reach]
        rows_agree = np.allclose(there.rows, rows + model.normals @ (there.x - x), _LINEAR, 0)
        return bool(misses.max() <= _LINEAR * np.abs(changes).max() and rows_agree)
