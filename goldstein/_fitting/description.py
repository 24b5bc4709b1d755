"""What `fit` and `minimax` add to a result."""

from contextlib import suppress
from typing import Any

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.jacobians import dense
from goldstein._fitting.covariance import Linearisation
from goldstein._fitting.criteria import Largest, SumOfLosses
from goldstein._fitting.residuals import Residuals
from goldstein._run.candidate import Candidate
from goldstein._run.context import Context
from goldstein._run.results import Result
from goldstein._status import Stop

# A residual sits at its kink within this many roundings of its terms; or within this share of the
# typical one, if a model put it there and otherwise.
_ROUNDINGS, _EXACTLY, _ROUGHLY = 100.0, 1e-9, 1e-6


def fit_fields(context: Context, candidate: Candidate, result: Result) -> dict[str, Any]:
    objective, x = context.problem.objective, candidate.point.x
    assert isinstance(objective, Residuals)
    if not objective.is_known(x):  # only among thousands of long vectors
        objective.budget.lift()
    pieces, criterion, readings = objective.vector(x), objective.criterion, objective.readings
    stride = len(pieces) // objective.count
    # No call has shown the mask, if a run is interrupted while it is still following its journal.
    numbers = np.flatnonzero(
        readings.is_used if len(readings.is_used) else np.ones(objective.count)
    )
    fields: dict[str, Any] = {"residuals": readings.in_full(pieces[::stride].copy())}
    if isinstance(criterion, Largest):
        weights = _weights(objective, candidate, result).reshape(-1, stride).sum(axis=1)
        is_active = weights > 0
        return fields | {
            "active": numbers[is_active],
            "weights": weights[is_active] / weights.sum(),
        }
    if result.success:
        with suppress(Stop):  # the latest will do
            objective.jacobian(x, context.evaluator.probe_near(candidate.point))
    jacobian = objective.known_jacobian(x)
    terms = np.abs(pieces) + (0.0 if jacobian is None else abs(jacobian) @ np.abs(x))
    share = _ROUGHLY if candidate.weights is None else _EXACTLY
    is_at_kink = np.abs(pieces) <= share * objective.size_of(pieces) + _ROUNDINGS * EPS * terms
    fields["active"] = numbers[is_at_kink & (criterion.loss.curvature == 0)]
    if result.success and jacobian is not None:
        fields["_linearisation"] = vars(_linearisation(context, criterion, x, jacobian, result))
    return fields


def _weights(objective: Residuals, candidate: Candidate, result: Result) -> Array:
    """Of the pieces that hold the maximum up."""
    pieces = objective.vector(candidate.point.x)
    if (certificate := result.certificate) is not None:
        tops = [objective.largest_piece[each.tobytes()] for each in certificate.points]
        return np.bincount(tops, certificate.weights, len(pieces))
    if candidate.weights is not None and (candidate.weights > 0).any():
        return candidate.weights.clip(0)
    return objective.criterion.slopes(pieces)


def _linearisation(
    context: Context, criterion: SumOfLosses, x: Array, jacobian: Any, result: Result
) -> Linearisation:
    objective, constraints = context.problem.objective, context.problem.constraints
    assert isinstance(objective, Residuals)
    errors = np.zeros(len(x))
    if (differences := objective.differences) is not None:
        of_values = differences.value_errors * ~objective.is_out_of_reach
        errors = np.linalg.norm(of_values) / differences.spans
    is_active = (constraints.low == constraints.high) | (np.nan_to_num(result.multipliers) != 0)
    normals = np.empty((0, len(x)))
    if is_active.any():
        normals = dense(constraints.jacobian(x, context.merit.sizes_at(x))[is_active])
    return Linearisation(
        x=x.copy(),
        residuals=objective.vector(x).copy(),
        jacobian=jacobian,
        column_errors=errors,
        loss=(criterion.loss.low, criterion.loss.high, criterion.loss.curvature),
        l1=criterion.l1,
        is_at_bound=(x <= constraints.lower) | (x >= constraints.upper),
        normals=normals,
    )
