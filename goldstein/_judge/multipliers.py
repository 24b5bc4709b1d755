"""The multipliers that a candidate's evidence gives."""

import numpy as np

from cutplane._support.checks import Array
from goldstein._certificate.building import evidence_from
from goldstein._evaluation.point import Point
from goldstein._hull.hull import Hull
from goldstein._run.candidate import Candidate
from goldstein._run.context import Context


def multipliers_of(
    context: Context, candidate: Candidate, hull: Hull | None
) -> tuple[Array, Array]:
    """With gradient + multipliers @ jacobian + bound_multipliers near 0; or NaN."""
    constraints, model = context.problem.constraints, candidate.model
    rows, bounds = np.zeros(len(constraints)), np.zeros(context.evaluator.dim)
    if constraints.absent:
        return rows, bounds
    if hull is None and model is not None:
        return model.multipliers, model.bound_multipliers
    if hull is None:
        return rows + np.nan, bounds + np.nan
    evidence = evidence_from(context.problem, hull, candidate.point)
    bounds[:] = evidence.bound_multipliers
    if evidence.rows is not None:
        np.add.at(rows, evidence.rows, evidence.multipliers)
    if constraints.fixed.any():
        for source, weight in zip(*hull.support(), strict=True):
            if isinstance(source, Point):
                slopes, normals = source.fixed_derivatives
                bounds[constraints.fixed] -= weight * (slopes + rows @ normals)
    return rows, bounds
