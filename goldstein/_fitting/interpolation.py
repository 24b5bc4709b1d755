"""A fit with no Jacobian, at about one evaluation a step.

The residuals are interpolated on d + 1 points, of which each step replaces one. The points are
kept apart as in Cartis and Roberts (arXiv:1710.11005), and so noise hardly disturbs the model.
"""

import math

import numpy as np

from cutplane._support.checks import Array
from goldstein._evaluation.constraints import check_dense
from goldstein._evaluation.point import Point
from goldstein._fitting.model import Model, Step
from goldstein._fitting.steps import Stepper, column_lengths
from goldstein._run.context import Context

# Lengths are in the variables' units. The points begin this far apart.
_FIRST_RADIUS = 0.1
# They come closer by this factor at a time, and at the closest are this far apart.
_CLOSER, _CLOSEST = 0.1, 1e-7
# Above this spacing, a step that fails is blamed on curvature, and no noise is looked for.
_COARSE = 0.003
# A step fails below this share of its predicted gain, and is very good above the next.
_POOR, _GOOD = 0.1, 0.7
# The radius changes by these factors after each.
_SHRINK, _GROW = 0.5, 2.5
# Once the model sees less than this share of the objective to gain, differences finish the work.
_LAST_GAIN = 1e-4
# Under noise, a descent is followed by another if it has gained this many times that.
_WORTH_A_RESTART = 10.0
# A trial that loses this many times what it should have gained would only spoil the model.
_WILD = 1e3
# A first step is fitted, in up to this many tries, to change the residuals by between these shares.
_REFITS, _LEAST_CHANGE, _MOST_CHANGE = 5, 1e-4, 30.0
# Under noise, the change should be this many times that.
_ABOVE_NOISE = 20.0
# The damping is fitted to the radius in up to this many solves, and to within this factor.
_SOLVES, _FIT = 8, 1.2
_LEAST_DAMPING = 1e-24


class Interpolation:
    """Its trust region has a `radius`, which is never below the `spacing` of the points."""

    def __init__(self, context: Context, stepper: Stepper, start: Point) -> None:
        self._context, self._evaluator, self._stepper = context, context.evaluator, stepper
        self._residuals, self._constraints = stepper.residuals, context.problem.constraints
        assert self._residuals.differences is not None
        self._noise = self._residuals.differences.noise
        self._free = np.flatnonzero(~self._constraints.fixed)
        self.point, self._damping = start, 1e-2
        self._radius = self._spacing = _FIRST_RADIUS
        self._least_units = np.where(start.x == 0, 1.0, np.abs(start.x))
        if context.merit.x_scale is not None:
            self._least_units = context.merit.x_scale.copy()

    def run(self) -> None:
        """Under noise the points may close in too soon, so it begins again while that pays."""
        check_dense(self._residuals.count, len(self.point.x), "residuals")
        while len(self._free):
            before, was_clean = self.point.value, not self._noise.is_seen
            self._descend()
            noise = self._residuals.noise_at(self.point.x)
            if not (
                noise > 0 and (was_clean or before - self.point.value > _WORTH_A_RESTART * noise)
            ):
                return

    def _descend(self) -> None:
        self._radius = self._spacing = _FIRST_RADIUS
        self._lay_out_points()
        while (model := self._model()) is not None and (step := self._step(model)) is not None:
            length = float(self._length(step.x - self.point.x))
            predicted = self._stepper.predicted_gain(model, step.x)
            if predicted > 0 and length > self._spacing / 2:
                ratio = self._try(model, step.x, predicted, length)
            else:
                ratio, self._radius = -1.0, max(_CLOSER * self._radius, self._spacing)
            if ratio >= _POOR or self._renews_a_stale_point(model):
                continue
            is_stuck = self._radius <= self._spacing and ratio <= 0
            if is_stuck and not self._closes_in(model, predicted):
                return

    @property
    def _units(self) -> Array:
        """Of the free variables."""
        units = np.maximum(self._least_units, np.abs(self.point.x))
        return np.minimum(units, self._constraints.upper - self._constraints.lower)[self._free]

    def _in_units(self, offsets: Array) -> Array:
        return offsets[..., self._free] / self._units

    def _length(self, offsets: Array) -> Array:
        return np.linalg.norm(self._in_units(offsets), axis=-1)

    def _lay_out_points(self) -> None:
        """One along each variable."""
        x, here = self.point.x, self._residuals.vector(self.point.x)
        size = self._residuals.size_of(here) * math.sqrt(len(here))
        noise, margin = np.linalg.norm(self._noise.scatter), _WILD * abs(self.point.value)
        points, is_open = [self.point] * len(self._free), np.ones(len(self._free), dtype=bool)
        for _ in range(_REFITS):
            self._evaluator.expect(map(self._along, self._free[is_open]))
            for k, i in zip(np.flatnonzero(is_open), self._free[is_open], strict=True):
                points[k] = self._evaluator.at(self._along(i), margin)
                change = np.linalg.norm(self._residuals.vector(points[k].x) - here)
                factor = self._refit(i, change / size, change < _ABOVE_NOISE * noise)
                self._least_units[i] *= factor
                is_open[k] = factor != 1
        self._places = np.array([point.x for point in points])
        self._vectors = np.array([self._residuals.vector(point.x) for point in points])
        lowest, best = min(enumerate(points), key=lambda each: each[1].value)
        if best.value < self.point.value and best.violation <= self.point.violation:
            self._places[lowest], self._vectors[lowest], self.point = x, here, best
            self._context.record(best)

    def _refit(self, i: int, change: float, is_lost_in_noise: bool) -> float:
        """The factor for the unit of variable i, whose step made this relative change."""
        value = abs(self.point.x[i])
        if not change < math.inf:
            return 0.1
        if value == 0 and not _LEAST_CHANGE <= change <= _MOST_CHANGE:
            return float(np.clip(0.1 / change, 1e-4, 1e4))
        # A step beyond the variable's own size might meet a wall.
        return 3.0 if is_lost_in_noise and _FIRST_RADIUS * self._least_units[i] < value / 2 else 1.0

    def _along(self, i: int) -> Array:
        x = self.point.x.copy()
        unit = max(self._least_units[i], abs(x[i]))
        step = _FIRST_RADIUS * min(unit, self._constraints.upper[i] - self._constraints.lower[i])
        x[i] += step if x[i] + step <= self._constraints.upper[i] else -step
        return x

    def _model(self) -> Model | None:
        offsets = self._in_units(self._places - self.point.x)
        # Column k is the gradient of the linear function that is 1 at point k, and 0 at the others.
        self._lagrange = np.linalg.pinv(offsets)
        changes = self._vectors - self._residuals.vector(self.point.x)
        jacobian = np.zeros((changes.shape[1], len(self.point.x)))
        jacobian[:, self._free] = (self._lagrange @ changes).T / self._units
        scales = np.ones(len(self.point.x))
        steepness = np.linalg.norm(column_lengths(jacobian)[self._free] * self._units)
        scales[self._free] = steepness / self._units
        if (model := self._stepper.model(self.point, jacobian, scales)) is not None:
            self._residuals.latest_jacobian = jacobian
        return model

    def _step(self, model: Model) -> Step | None:
        """The damping is fitted so that the step is about as long as the radius, or undamped."""
        low, high, best = _LEAST_DAMPING / 2, math.inf, None
        factor = 0.03
        for _ in range(_SOLVES):
            if (step := self._stepper.solve(model, self._damping)) is None:
                return best
            excess = float(self._length(step.x - self.point.x)) / self._radius
            if excess <= _FIT:
                best, high = step, self._damping
                if excess >= 1 / _FIT or self._damping <= _LEAST_DAMPING:
                    break
            else:
                low = self._damping
            if low >= _LEAST_DAMPING and high < math.inf:
                self._damping = math.sqrt(low * high)
            elif excess > 1:
                self._damping *= max(excess, 3.0) ** 3
            else:
                self._damping = max(self._damping * factor, _LEAST_DAMPING)
                factor *= factor
        if best is None:
            assert step is not None
            best = step._replace(x=self.point.x + (step.x - self.point.x) / excess)
        return best

    def _try(self, model: Model, x: Array, predicted: float, length: float) -> float:
        """Evaluate a step, and let it replace a point. Returns its share of the predicted gain."""
        trial = self._evaluator.at(x, margin=_WILD * predicted)
        ratio = self._stepper.gain(model, trial) / predicted
        if ratio < _POOR:
            radius = min(_SHRINK * self._radius, length)
        else:
            radius = max(_SHRINK * self._radius, length * (_GROW if ratio > _GOOD else 1.0))
        self._radius = min(max(radius, self._spacing), math.sqrt(len(self._free)))
        if ratio > -_WILD:
            self._replace_a_point(trial, is_better=ratio > 0)
        return ratio

    def _replace_a_point(self, trial: Point, is_better: bool) -> None:
        """The one that is far away, and that the trial leaves least needed."""
        shares = self._in_units(trial.x - self.point.x) @ self._lagrange
        centre, other = (trial, self.point) if is_better else (self.point, trial)
        distances = self._length(self._places - centre.x) / self._radius
        scores = np.abs(shares) * np.maximum(distances, 1.0) ** 4
        own_distance = float(self._length(trial.x - self.point.x)) / self._radius
        own_score = abs(1 - shares.sum()) * max(own_distance, 1.0) ** 4
        if not is_better or scores.max() > own_score:
            k = int(scores.argmax())
            self._places[k], self._vectors[k] = other.x, self._residuals.vector(other.x)
        if is_better:
            self.point = trial
            self._context.record(trial)

    def _renews_a_stale_point(self, model: Model) -> bool:
        """After a failure, a point that is far away is moved in, square to all the others."""
        distances = self._length(self._places - self.point.x)
        k = int(distances.argmax())
        if distances[k] <= max(2 * self._radius, self._spacing / _CLOSER):
            return False
        offsets = self._in_units(np.delete(self._places, k, axis=0) - self.point.x)
        normal = np.linalg.svd(np.vstack([offsets, np.zeros(len(self._free))]))[2][-1]
        step = np.zeros(len(self.point.x))
        step[self._free] = self._radius * normal * self._units
        ends = [self._constraints.clip(self.point.x + side * step) for side in (1, -1)]
        ends.sort(key=lambda x: -self._stepper.predicted_gain(model, x))
        # A bound may cut one side short.
        ends.sort(key=lambda x: abs(self._in_units(x - self.point.x) @ normal) < self._radius / 2)
        for x in ends:
            point = self._evaluator.at(x, margin=_WILD * model.typical_value)
            if point.value < math.inf:
                break
        else:
            self._radius = self._spacing = min(self._spacing, self._radius) * _CLOSER
            return self._spacing >= _CLOSEST
        if self._stepper.gain(model, point) > self._stepper.gain(model, self.point):
            point, self.point = self.point, point
            self._context.record(self.point)
        self._places[k], self._vectors[k] = point.x, self._residuals.vector(point.x)
        return True

    def _closes_in(self, model: Model, predicted: float) -> bool:
        """Bring the points closer, unless noise forbids it or little is left to gain."""
        if self._spacing < _COARSE:
            noise = self._residuals.look_for_noise(self._evaluator, self.point, model.jacobian)
            is_done = noise or predicted < _LAST_GAIN * model.typical_value
            if is_done or self._spacing < _CLOSEST:
                return False
        self._radius, self._spacing = _SHRINK * self._spacing, _CLOSER * self._spacing
        return True
