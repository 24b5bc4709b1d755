"""The prox-linear method: linearise the residuals alone, and minimise the damped loss exactly.

For squares it is Levenberg and Marquardt's method.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from scipy import sparse

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.jacobians import entries, row_norms
from goldstein._evaluation.residuals import Residuals
from goldstein._fitting.losses import Loss
from goldstein._fitting.model import Model, Place, Step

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
# An exact fit at x = 0 has no rounding error to end it. A smaller objective counts as 0.
_UNDERFLOW = 1e-150


class ProxLinear:
    def __init__(
        self,
        residuals: Residuals,
        loss: Loss,
        l1: Array,
        box: Constraints,
        budget: Budget,
        x0: Array,
    ) -> None:
        self._residuals, self._loss, self._l1, self._box = residuals, loss, l1, box
        self._budget, self._scales = budget, np.zeros(len(x0))
        self._damping, self._weight = _FIRST_DAMPING, _FIRST_WEIGHT
        # No step is longer than its variable, or it might leap on to a plateau.
        self._least_reach = np.where(x0 != 0, np.abs(x0), np.inf)
        self._is_linear = False
        self.place = self._at(x0)
        self.step: Step | None = None

    def run(self, on_step: Callable[[Array], None]) -> bool:
        """Returns whether the model at the last point sees nothing more to gain."""
        values: deque[float] = deque(maxlen=_SPELL)
        trusted, undamped, last_length = 0, 0, math.inf
        while self._linearise():
            found = self._search()
            if found is None:
                return False
            if self._merit(self.place) < _UNDERFLOW:
                return True
            trial, is_significant = found
            length = float(np.linalg.norm((trial.x - self.place.x) * self._scales))
            if not is_significant:
                trusted += 1
                if trusted > _TRUSTED_STEPS or not 0 < length < last_length:
                    return True
            self.place, last_length = trial, math.inf if is_significant else length
            on_step(trial.x)
            values.append(value := self._merit(trial))
            undamped = undamped + 1 if self._damping == _LEAST_DAMPING else 0
            is_slow = len(values) == _SPELL and values[0] - value < _SLOW * value
            if (is_slow or undamped > _SPELL) and not trusted:
                return False
        return False

    def _linearise(self) -> bool:
        x = self.place.x
        jacobian = self._residuals.jacobian(x)
        normals = self._box.jacobian(x, np.where(x == 0, 1.0, np.abs(x)))
        if not all(np.abs(entries(each)).max(initial=0.0) < 1e150 for each in (jacobian, normals)):
            return False
        columns = jacobian.T.tocsr() if sparse.issparse(jacobian) else jacobian.T
        self._scales = np.maximum(self._scales, row_norms(columns, np.ones(jacobian.shape[0])))
        scales = np.where(self._scales > 0, self._scales, self._scales.max() or 1.0)
        self.model = Model(self._loss, self._l1, self._box, self.place, jacobian, normals, scales)
        # A weight that is larger than it need be would make the run crawl along curved constraints.
        self._weight = max(self._weight / 10, _FIRST_WEIGHT)
        self.terms = np.abs(self.place.residuals) + abs(jacobian) @ np.abs(x)
        return True

    def _search(self) -> tuple[Place, bool] | None:
        """Adjust the damping until a step is accepted. Also says if its gain is beyond error."""
        place, has_failed = self.place, False
        while self._damping < _MOST_DAMPING:
            self._budget.check_time()
            if (step := self._solve(place.residuals, place.rows)) is None:
                return None
            reach = np.maximum(np.abs(place.x), self._least_reach)
            if not self._is_linear and np.any(np.abs(step.x - place.x) > 1.001 * reach):
                self._damping *= 4
                has_failed = True
                continue
            expected = self._predicted(step.x, place)
            before, error = self._merit(place), self._error()
            predicted, self.step = before - self._merit(expected), step
            if predicted <= error:
                if self._damping > _LEAST_DAMPING and not has_failed:
                    self._damping = max(self._damping * 1e-6, _LEAST_DAMPING)
                    continue
                # A step that the model itself finds worse than staying shows nothing.
                if predicted < -100 * error - _ACCURACY * before or self._damping > 1e4:
                    return None
                return self._on_trust(step.x, before + 4 * error), False
            trial = self._corrected(self._at(step.x), expected, before - _POOR * predicted)
            ratio = (before - self._merit(trial)) / predicted
            self._is_linear = self._is_as_expected(trial, expected)
            if ratio > _ACCEPTED:
                self._damping = max(self._damping * self._damping_factor(ratio), _LEAST_DAMPING)
                return trial, True
            self._damping, has_failed = max(4 * self._damping, _DAMPING_AFTER_FAILURE), True
        return None

    def _damping_factor(self, ratio: float) -> float:
        """After a step that gained this share of what was predicted."""
        if self._is_linear:
            return 1e-8
        if ratio > _GOOD:
            return 0.2
        return 1.0 if ratio > _POOR else 4.0

    def _on_trust(self, x: Array, ceiling: float) -> Place:
        """Exact gradients may still shrink where the values can no longer show a gain."""
        is_idle = np.all(np.abs(x - self.place.x) <= 64 * EPS * np.abs(self.place.x))
        has_new_zeros = np.any((x == 0) & (self.place.x != 0) & (self._l1 > 0))
        if is_idle or (self._residuals.scheme and not has_new_zeros):
            return self.place
        trial = self._at(x)
        return trial if self._merit(trial) <= ceiling else self.place

    def _solve(self, residuals: Array, rows: Array) -> Step | None:
        """Raise the weight until the penalty vanishes, or falls by twice the rise in the loss."""
        model, start = self.model, Place(self.place.x, residuals, rows)
        while (step := model.solve(residuals, rows, self._damping, self._weight)) is not None:
            if not len(rows) or self._weight >= _MOST_WEIGHT:
                break
            end = self._predicted(step.x, start)
            left = model.charge(end.rows, self._weight)
            relief = model.charge(rows, self._weight) - left
            rise = self._objective(end) - self._objective(start)
            is_met = left <= 1e-9 * self._weight * self._merit(self.place)
            if is_met or relief > max(2 * rise, 0.0):
                break
            self._weight *= 10
        return step

    def _corrected(self, trial: Place, expected: Place, wanted: float) -> Place:
        """If a trial falls short, solve again with the curvature that it has shown."""
        if not wanted < self._merit(trial) < 100 * self._merit(self.place):
            return trial
        place = self.place
        residuals = place.residuals + trial.residuals - expected.residuals
        step = self._solve(residuals, place.rows + trial.rows - expected.rows)
        if step is None or np.any(
            np.abs(step.x - trial.x) * self._scales
            > np.linalg.norm((trial.x - place.x) * self._scales)
        ):
            return trial
        return min(trial, self._at(step.x), key=self._merit)

    def _is_as_expected(self, trial: Place, expected: Place) -> bool:
        change = np.abs(expected.residuals - self.place.residuals).max()
        miss = np.abs(trial.residuals - expected.residuals).max()
        is_exact = miss <= _LINEAR * change and np.allclose(trial.rows, expected.rows, _LINEAR, 0)
        return bool(is_exact and self._merit(trial) < self._merit(self.place))

    def _error(self) -> float:
        """Of a value of the objective."""
        slopes = np.abs(self._loss.slopes(self.place.residuals))
        slopes = np.maximum(slopes, np.abs(self._loss.slopes(EPS * self.terms)))
        noise = np.linalg.norm(slopes * self._residuals.differences.noise)
        return float(4 * EPS * (slopes @ self.terms + self._l1 @ np.abs(self.place.x)) + noise)

    def _predicted(self, x: Array, start: Place) -> Place:
        step = x - start.x
        residuals = start.residuals + self.model.jacobian @ step
        return Place(x, residuals, start.rows + self.model.normals @ step)

    def _objective(self, place: Place) -> float:
        return float(self._loss(place.residuals) + self._l1 @ np.abs(place.x))

    def _merit(self, place: Place) -> float:
        value = self._objective(place)
        if len(place.rows):
            value += self.model.charge(place.rows, self._weight)
        return value if np.isfinite(place.residuals).all() and value < math.inf else math.inf

    def _at(self, x: Array) -> Place:
        return Place(x, self._residuals(x), self._box.values(x))
