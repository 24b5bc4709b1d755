"""Evidence must also hold along an oblique valley, which no unit for each variable can show.

The gradients that a run has seen show it: along such a valley all of them are small. So the
evidence is measured in the metric that makes those gradients round.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from cutplane._support.checks import Array
from goldstein._evaluation.jacobians import dense
from goldstein._evaluation.point import Point
from goldstein._hull.hull import Hull
from goldstein._judge.multipliers import multipliers_of
from goldstein._run.candidate import Candidate
from goldstein._run.context import Context

# A singular value counts as at least the first share of the largest. Below the second it is 0.
_LEAST, _NULL = 1e-12, 1e-15
# The gradients are nearly collinear if their singular values span this factor.
_COLLINEAR = 1e3
# A direction may only be unexplored, so up to this many are tried, this many units away.
_PROBES, _PROBE_LENGTH = 10, 0.03
# A gradient shows such a direction to be curved if it is this long in the metric.
_NEW = 3.0
# A gain is real if it is this many times the goal's level of f, and this share of its size.
_OF_THE_VALUE, _OF_THE_SIZE = 100.0, 1e-12
# The most operations for one factorisation.
_WORK = 2e9


class Valley(NamedTuple):
    """Along each column of `basis`, the `gradients` have a sum of squares of about 1."""

    gradients: Array
    basis: Array
    spread: float  # of their singular values


def least_real_gain(context: Context, point: Point) -> float:
    size, level = context.merit.size(point), context.goal.relative_level
    return max(_OF_THE_VALUE * level * min(abs(point.value), size), _OF_THE_SIZE * size)


def unresolved_valley(context: Context, candidate: Candidate) -> Valley | None:
    """The metric, if the evidence is too weak in it."""
    evaluator, point = context.evaluator, candidate.point
    hull = candidate.hull or candidate.relative_hull
    if evaluator.constraints.projected or _is_exact_fit(context, point):
        return None
    lagrangian = _Lagrangian(context, candidate, hull)
    if (gradients := lagrangian.known_gradients(candidate)) is None:
        return None
    errors = context.problem.objective.gradient_errors(point) * lagrangian.is_free
    is_wide = hull is not None and _linearisation_error(hull, point) > least_real_gain(
        context, point
    )
    for _ in range(_PROBES):
        valley = _whitened(gradients)
        slope = lagrangian.residual @ valley.basis
        doubt = max(np.linalg.norm(slope), np.linalg.norm(errors[:, None] * valley.basis))
        if doubt <= context.goal.relative_level**0.5 and not (
            is_wide and valley.spread > _COLLINEAR
        ):
            return None
        if candidate.jacobian is not None:  # it has every direction already
            return valley
        way = valley.basis @ (-slope if np.linalg.norm(slope) == doubt else np.eye(len(slope))[-1])
        sizes = context.merit.sizes(point)
        step = _PROBE_LENGTH * way / (np.abs(way / sizes).max() or 1.0)
        probed = evaluator.at(evaluator.constraints.reflect(point.x + step))
        if evaluator.gradient(probed) is None:
            return valley
        gradients = np.vstack([gradients, lagrangian.gradient(probed)])
        if np.linalg.norm(gradients[-1] @ valley.basis) < _NEW:
            return valley
    return None


def _is_exact_fit(context: Context, point: Point) -> bool:
    return point.value - context.problem.objective.least <= least_real_gain(context, point)


class _Lagrangian:
    """With the multipliers of the evidence. Variables that a bound holds are left out."""

    def __init__(self, context: Context, candidate: Candidate, hull: Hull | None) -> None:
        self._evaluator, self._point = context.evaluator, candidate.point
        self._multipliers, pushes = multipliers_of(context, candidate, hull)
        self.is_free = (pushes == 0) & ~context.problem.constraints.fixed
        if hull is not None:
            self.residual = hull.element / hull.tolerance.scaled(np.ones(1)) * self.is_free
        else:
            assert candidate.model is not None
            self.residual = candidate.model.subgradient * self.is_free

    def gradient(self, point: Point) -> Array:
        pull = self._multipliers @ point.jacobian if len(self._multipliers) else 0.0
        return (point.gradient + pull) * self.is_free

    def known_gradients(self, candidate: Candidate) -> Array | None:
        """Those seen, or a fit's Jacobian; and the active normals. None if they are too many."""
        dim, points = self._evaluator.dim, self._evaluator.points_with_gradients()
        count = len(points) if candidate.jacobian is None else candidate.jacobian.shape[0]
        if not 0 < count * dim * min(count, dim) <= _WORK:
            return None
        if candidate.jacobian is None:
            rows = np.array([self.gradient(point) for point in points])
        else:
            rows = dense(candidate.jacobian)
        if len(active := np.flatnonzero(self._multipliers)):
            normals = points[-1].jacobian[active] * self._multipliers[active, None]
            rows = np.vstack([rows, normals])
        return rows * self.is_free


def _whitened(gradients: Array) -> Valley:
    largest = np.abs(gradients).max(axis=0)
    units = np.where(largest > 0, 1 / largest, 0.0)
    _, values, axes = linalg.svd(np.linalg.qr(gradients * units, mode="r"), full_matrices=False)
    rank = max(1, np.count_nonzero(values > _NULL * values[0]))
    values = np.maximum(values[:rank], _LEAST * values[0] + 1e-300)
    return Valley(gradients, units[:, None] * axes[:rank].T / values, values[0] / values[-1])


def _linearisation_error(hull: Hull, centre: Point) -> float:
    """How far below f at the centre the hull's tangent planes pass. Its ball could hide as much."""
    return sum(
        weight * abs(centre.value - each.value - each.gradient @ (centre.x - each.x))
        for each, weight in zip(*hull.support(), strict=True)
        if isinstance(each, Point)
    )
