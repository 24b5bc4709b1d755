"""A few points close together, whose planes show the kinks and the constraints that meet there."""

from typing import NamedTuple

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._auto.accelerator.constrained_bundle import HEADROOM
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.point import Point
from goldstein._hull import active_set
from goldstein._hull.constrained import LINEAR_CAP
from goldstein._hull.factors import LINEAR, NONLINEAR, OBJECTIVE, ActiveSet
from goldstein._run.penalty import Penalty

# The model is solved to this share of its predicted fall.
_SLACK = 1e-6


class Planes(NamedTuple):
    """In the units of the variables. Each passes `errors` below f, or below 0, at the centre."""

    slopes: Array
    errors: Array
    groups: Array
    offsets: Array  # of their points from the centre

    def at(self, which: Array) -> "Planes":
        return Planes(*(part[which] for part in self))


class Proposal(NamedTuple):
    step: Array
    gain: float  # in the merit, by the planes
    active: Planes
    multipliers: float  # the sum of those of the rows


class ClusterModel:
    """The merit, as the highest plane of f plus the penalty on the highest plane of a row."""

    def __init__(self, constraints: Constraints, penalty: Penalty, sizes: Array) -> None:
        self._constraints, self._penalty, self._sizes = constraints, penalty, sizes

    def planes(self, points: list[Point], centre: Point, reach: float) -> Planes:
        """Those of the bounds and rows only if they are within `reach`."""
        offsets = (np.array([point.x for point in points]) - centre.x) / self._sizes
        slopes = np.array([point.gradient for point in points]) * self._sizes
        values = np.array([point.value for point in points])
        # Where f is not convex a plane may pass above the centre. It is then lowered as far.
        errors = np.abs(centre.value - values + np.einsum("ij,ij->i", slopes, offsets))
        planes = Planes(slopes, errors, np.full(len(points), OBJECTIVE), offsets)
        if self._constraints.absent:
            return planes
        parts = [planes, self._of_the_bounds(centre, reach)]
        if len(self._constraints):
            pairs = zip(points, offsets, strict=True)
            parts += [self._of_the_rows(point, offset, centre, reach) for point, offset in pairs]
        return Planes(*map(np.concatenate, zip(*parts, strict=True)))

    def minimised(self, planes: Planes, root: Array | float) -> Proposal:
        """With the quadratic whose inverse Hessian is root @ root.T."""
        weights = self._weights(np.dot(planes.slopes, root), planes.errors, planes.groups)
        step = -np.dot(root, np.dot(weights @ planes.slopes, root))
        heights, is_row = planes.slopes @ step - planes.errors, planes.groups != OBJECTIVE
        gain = -heights[~is_row].max()
        if is_row.any():
            relief = (-planes.errors[is_row]).max(initial=0.0) - heights[is_row].max(initial=0.0)
            gain += self._penalty.weight * relief
        return Proposal(step, float(gain), planes.at(weights > 0), float(weights[is_row].sum()))

    def slope_along(self, active: Planes) -> Array:
        """The gradient along the kinks and constraints: the shortest that these planes make."""
        return self._weights(active.slopes, 0 * active.errors, active.groups) @ active.slopes

    def steepness(self, point: Point) -> float:
        return float(np.linalg.norm(point.gradient * self._sizes))

    def _weights(self, vectors: Array, errors: Array, groups: Array) -> Array:
        """The last two slots hold the zero vectors that make the rows' totals caps."""
        count = len(errors)
        problem = ActiveSet.empty(count + 2, vectors.shape[1])
        problem.vectors[:count], problem.errors[:count] = vectors, errors
        problem.groups[:count] = groups
        problem.open_group(
            OBJECTIVE, int(np.where(groups == OBJECTIVE, errors, np.inf).argmin()), 1.0
        )
        if not self._constraints.absent:
            cap = HEADROOM * max(self._penalty.weight, self._penalty.f_slope)
            problem.open_group(NONLINEAR, count, cap)
            problem.open_group(LINEAR, count + 1, LINEAR_CAP * cap)
            count += 2
        active_set.solve(problem, count, _SLACK, 0.0, active_set.UNLIMITED, 0)
        return problem.weights[: len(errors)]

    def _of_the_bounds(self, centre: Point, reach: float) -> Planes:
        constraints, dim = self._constraints, len(centre.x)
        room = np.append(constraints.upper - centre.x, centre.x - constraints.lower) / np.tile(
            self._sizes, 2
        )
        near = np.flatnonzero(room < reach)
        slopes = np.vstack([np.eye(dim), -np.eye(dim)])[near]
        return Planes(slopes, room[near], np.full(len(near), LINEAR), 0 * slopes)

    def _of_the_rows(self, point: Point, offset: Array, centre: Point, reach: float) -> Planes:
        """A smooth row needs only its plane at the centre, but one with kinks needs them all."""
        constraints, units = self._constraints, np.tile(self._penalty.slopes, 2)
        depths, here = (
            np.append(at.rows - constraints.high, constraints.low - at.rows) / units
            for at in (point, centre)
        )
        is_linear, rows = np.tile(constraints.linear, 2), len(constraints)
        is_wanted = (here > -reach) & (~is_linear if point is not centre else True)
        is_wanted &= np.tile(constraints.low < constraints.high, 2) | (point is centre)
        sides = np.flatnonzero(is_wanted)
        signs = np.where(sides < rows, 1.0, -1.0) / units[sides]
        slopes = point.jacobian[sides % rows] * signs[:, None] * self._sizes
        errors = np.abs(here[sides] - depths[sides] + slopes @ offset) - here[sides]
        errors += 4 * EPS * np.abs(slopes) @ np.abs(centre.x / self._sizes)  # no step removes that
        groups = np.where(is_linear[sides], LINEAR, NONLINEAR)
        return Planes(slopes, errors, groups, np.tile(offset, (len(sides), 1)))
