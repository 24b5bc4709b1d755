"""Evidence must also hold along an oblique valley, which no unit for each variable can show.

The gradients that a run has seen show it: along such a valley all of them are small. So the
evidence is measured in the metric that makes those gradients round.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg

from cutplane._support.checks import Array
from goldstein._evaluation.jacobians import dense
from goldstein._evaluation.point import Point
from goldstein._judge.multipliers import multipliers_of
from goldstein._run.candidate import Candidate
from goldstein._run.context import Context

# A singular value counts as at least the first share of the largest. Below the second it is 0.
_LEAST, _NULL = 1e-12, 1e-15
# Gradients count up to this many times the length of the one that is being judged.
_RANGE = 1e5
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
    # One wild slope may have inflated the size.
    largest = max(abs(point.value), abs(context.first_value))
    size = min(size, largest / level) or size
    return max(_OF_THE_VALUE * level * min(abs(point.value), size), _OF_THE_SIZE * size)


def unresolved_valley(context: Context, candidate: Candidate) -> Valley | None:
    """The metric, if the evidence is too weak in it."""
    evaluator, point = context.evaluator, candidate.point
    least = least_real_gain(context, point)
    room = point.value - context.problem.objective.least
    if evaluator.constraints.projected or room <= least or context.has_nothing_to_gain(point):
        return None
    lagrangian = _Lagrangian(context, candidate)
    if (gradients := lagrangian.known_gradients()) is None:
        return None
    errors = context.problem.objective.gradient_errors(point) * lagrangian.is_free
    noise = context.merit.noise / (abs(point.value) or 1.0)
    is_wide = lagrangian.hidden_gain() > least
    valley = _whitened(lagrangian.clipped(gradients))
    for probes in itertools.count():
        slope = lagrangian.residual @ valley.basis
        doubt = max(np.linalg.norm(slope), np.linalg.norm(errors[:, None] * valley.basis))
        is_conclusive = doubt**2 <= max(context.goal.relative_level, noise)
        if is_conclusive and not (is_wide and valley.spread > _COLLINEAR):
            return None
        if candidate.jacobian is not None:  # it has every direction already
            return valley
        if probes == _PROBES:  # all were curved; and with so few gradients, more are unexplored
            return None if len(gradients) < 2 * evaluator.dim else valley
        is_sloped = np.linalg.norm(slope) == doubt and not is_conclusive
        way = -valley.basis @ slope if is_sloped else valley.basis[:, -1]
        step = _PROBE_LENGTH * way / (np.abs(way / context.merit.sizes_at(point.x)).max() or 1.0)
        probed = evaluator.at(evaluator.constraints.reflect(point.x + step))
        if evaluator.gradient(probed) is None:
            break
        gradients = np.vstack([gradients, lagrangian.gradient(probed)])
        clipped = lagrangian.clipped(gradients)
        if np.linalg.norm(clipped[-1] @ valley.basis) < _NEW:
            break
        valley = _whitened(clipped)
    return valley


class _Lagrangian:
    """With the multipliers of a candidate's evidence."""

    def __init__(self, context: Context, candidate: Candidate) -> None:
        self._evaluator, self._candidate = context.evaluator, candidate
        hull = candidate.hull or candidate.relative_hull
        self.is_free = ~context.problem.constraints.fixed
        self._multipliers, pushes = multipliers_of(context, candidate, hull)
        self._pushes, self._samples = pushes * self.is_free, []
        if hull is None:
            assert candidate.model is not None
            self.residual = candidate.model.subgradient * self.is_free
        else:
            self.residual = hull.element / hull.tolerance.scaled(np.ones(1))
            terms = zip(*hull.support(), strict=True)
            self._samples = [(each, weight) for each, weight in terms if isinstance(each, Point)]

    def gradient(self, point: Point) -> Array:
        pull = self._multipliers @ point.jacobian if len(self._multipliers) else 0.0
        return point.gradient + pull + self._pushes

    def known_gradients(self) -> Array | None:
        """Those seen, or a fit's Jacobian; and the active normals. None if they are too many."""
        dim, jacobian = self._evaluator.dim, self._candidate.jacobian
        points = self._evaluator.points_with_gradients()
        count = len(points) if jacobian is None else jacobian.shape[0]
        if not (points and count * dim * min(count, dim) <= _WORK):
            return None
        rows = [self.gradient(point) for point in points] if jacobian is None else [dense(jacobian)]
        rows += [self._pushes[i] * np.eye(1, dim, i) for i in np.flatnonzero(self._pushes).tolist()]
        if len(active := np.flatnonzero(self._multipliers)):
            rows.append(points[-1].jacobian[active] * self._multipliers[active, None])
        return np.vstack(rows) * self.is_free

    def clipped(self, gradients: Array) -> Array:
        """The rounding error of a gradient far longer than the evidence would hide the rest."""
        if self._candidate.jacobian is not None:
            return gradients
        units = _units(gradients)
        evidence = [_RANGE * self.residual, *(self.gradient(each) for each, _ in self._samples)]
        longest = np.abs(evidence * units).max() or 1.0
        return gradients / np.maximum(np.abs(gradients * units).max(axis=1) / longest, 1.0)[:, None]

    def hidden_gain(self) -> float:
        """What the ball could hide: how far its planes pass below f, and its limits lie off."""
        centre, constraints = self._candidate.point, self._evaluator.constraints
        gain = 0.0
        for each, weight in self._samples:
            gain += weight * abs(centre.value - each.value - each.gradient @ (centre.x - each.x))
        sides = [(self._pushes, centre.x, constraints.lower, constraints.upper)]
        if len(constraints):
            sides.append((self._multipliers, centre.rows, constraints.low, constraints.high))
        for multipliers, values, low, high in sides:
            limits = np.where(multipliers > 0, high, np.where(multipliers < 0, low, values))
            gain += multipliers @ (limits - values)
        return gain


def _whitened(gradients: Array) -> Valley:
    units = _units(gradients)
    _, values, axes = linalg.svd(np.linalg.qr(gradients * units, mode="r"), full_matrices=False)
    rank = max(1, np.count_nonzero(values > _NULL * values[0]))
    values = np.maximum(values[:rank], _LEAST * values[0] + 1e-300)
    return Valley(gradients, units[:, None] * axes[:rank].T / values, values[0] / values[-1])


def _units(gradients: Array) -> Array:
    largest = np.abs(gradients).max(axis=0)
    return np.where(largest > 0, 1 / largest, 0.0)
