"""What both of a fit's methods do with a linear model: solve it, and judge a step by it."""

import math

import numpy as np
from scipy import sparse

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.jacobians import Matrix, entries, row_norms
from goldstein._evaluation.point import Point
from goldstein._fitting.model import Iterate, Model, Step
from goldstein._fitting.residuals import Residuals
from goldstein._run.context import Context

# The weight of the constraints, at first and at most.
_FIRST_WEIGHT, _MOST_WEIGHT = 10.0, 1e8
# Differences cannot show a gain below this share of the objective.
_WITHOUT_JACOBIAN = 1e-12


class Stepper:
    """Gains are those of the merit: the objective, plus a weight times the rows' violations."""

    def __init__(self, context: Context) -> None:
        assert isinstance(context.problem.objective, Residuals)
        self.residuals, self._constraints = context.problem.objective, context.problem.constraints
        self._criterion, self._weight = self.residuals.criterion, _FIRST_WEIGHT

    def model(self, point: Point, jacobian: Matrix, scales: Array) -> Model | None:
        """`scales` weigh the variables in the damping. None if a derivative is not finite."""
        normals = self._constraints.jacobian(point.x, np.where(point.x == 0, 1.0, np.abs(point.x)))
        if not all(np.abs(entries(each)).max(initial=0.0) < 1e150 for each in (jacobian, normals)):
            return None
        # A weight that is larger than it need be would make the run crawl along curved constraints.
        self._weight = max(self._weight / 10, _FIRST_WEIGHT)
        scales = np.where(scales > 0, scales, scales.max() or 1.0)
        return Model(
            self.residuals, self._constraints, self.iterate(point), jacobian, normals, scales
        )

    def iterate(self, point: Point) -> Iterate:
        rows = np.zeros(0) if point.rows is None else point.rows
        return Iterate(point.x, self.residuals.vector(point.x), rows)

    def solve(self, model: Model, damping: float, through: Point | None = None) -> Step | None:
        """The weight is raised until the penalty vanishes, or falls by twice the rise in the loss.

        The model may be shifted to pass `through` a trial, which corrects for curvature.
        """
        x, residuals, rows = model.iterate
        if through is not None:
            _, residuals, rows = self.iterate(through)
            residuals = residuals - model.jacobian @ (through.x - x)
            rows = rows - model.normals @ (through.x - x)
        while (step := model.solve(residuals, rows, damping, self._weight)) is not None:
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

    def predicted_gain(self, model: Model, x: Array) -> float:
        offset = x - model.iterate.x
        return self._gain(
            model, x, model.jacobian @ offset, model.iterate.rows + model.normals @ offset
        )

    def gain(self, model: Model, trial: Point) -> float:
        if trial.value == math.inf:
            return -math.inf
        there = self.iterate(trial)
        # The change of a term that is out of reach is lost in its rounding, so the model's stands.
        changes = np.where(
            self.residuals.is_out_of_reach,
            model.jacobian @ (there.x - model.iterate.x),
            there.residuals - model.iterate.residuals,
        )
        return self._gain(model, there.x, changes, there.rows)

    def error(self, model: Model) -> float:
        """Of a gain."""
        (x, residuals, _), differences = model.iterate, self.residuals.differences
        slopes = np.abs(self._criterion.slopes(residuals))
        slopes = np.maximum(slopes, np.abs(self._criterion.slopes(EPS * model.terms)))
        error = 4 * EPS * float(slopes @ model.terms + self._criterion.l1 @ np.abs(x))
        if differences is None:
            return error
        return error + self.residuals.noise_at(x) + _WITHOUT_JACOBIAN * model.typical_value

    def _gain(self, model: Model, x: Array, changes: Array, rows: Array) -> float:
        here = model.iterate
        relief = model.charge(here.rows, self._weight) - model.charge(rows, self._weight)
        return relief - self._rise(here.x, x, here.residuals, changes)

    def _rise(self, x: Array, y: Array, residuals: Array, changes: Array) -> float:
        """Of the objective, from x to y."""
        penalty = self._criterion.l1 @ (np.abs(y) - np.abs(x))
        return self._criterion.change(residuals, changes) + float(penalty)


def column_lengths(jacobian: Matrix) -> Array:
    columns = jacobian.T.tocsr() if sparse.issparse(jacobian) else jacobian.T
    return row_norms(columns, np.ones(jacobian.shape[0]))
