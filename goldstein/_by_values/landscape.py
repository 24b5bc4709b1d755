"""The merit function as a search by values sees it: on the bounds and linear rows, mirrored."""

from collections import deque
from collections.abc import Iterable

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from cutplane._support.checks import Array
from goldstein._evaluation.point import Point
from goldstein._run.context import Context

# A rise is suspect if it is this many times what is usual among this many recent ones.
_UNUSUAL, _RECENT = 30.0, 12


class Landscape:
    """Steps keep to the linear equalities. A point beyond a bound or a linear inequality is
    mirrored in it, which makes that limit one more kink. Other rows are left to the penalty.
    """

    def __init__(self, context: Context, centre: Point, units: Array | None = None) -> None:
        units = context.merit.sizes_at(centre.x) if units is None else units
        self._evaluator, self.merit, self._units = context.evaluator, context.merit, units
        self._constraints = constraints = context.problem.constraints
        self.lowest, self._scale = centre, self.sizes(centre)
        self._rises = deque([abs(centre.value)], maxlen=_RECENT)
        rows = constraints.linear_matrix().toarray()
        low = constraints.low[constraints.linear]
        high = constraints.high[constraints.linear]
        equalities = rows[low == high] * self._scale * ~constraints.fixed
        lengths = np.linalg.norm(equalities, axis=1, keepdims=True) + 1e-300
        self._equalities = rows[low == high] / lengths
        self._levels = low[low == high] / lengths[:, 0]
        # Each column is the shortest step that changes one equality by 1.
        self._corrections = self._scale[:, None] * np.linalg.pinv(equalities / lengths, 1e-12)
        # These rows are orthonormal in x / scale, and span the steps that are allowed.
        self._basis = np.eye(len(units))[~constraints.fixed]
        if equalities.any():
            self._basis = null_space(equalities / lengths @ self._basis.T, 1e-12).T @ self._basis
        self._limits: tuple[Array, Array] | None = None
        if len(rows):
            sides = np.vstack([rows[low < high], np.eye(len(units))])
            ends = np.r_[high[low < high], constraints.upper, -low[low < high], -constraints.lower]
            self._limits = np.vstack([sides, -sides])[ends < np.inf], ends[ends < np.inf]

    @property
    def directions(self) -> Array:
        """Rows of one unit each, which span the steps that are allowed."""
        return self._basis * self._scale

    def sizes(self, point: Point) -> Array:
        widths = self._constraints.upper - self._constraints.lower
        sizes = np.minimum(np.maximum(np.abs(point.x), self._units), widths)
        return np.where(self._constraints.fixed, 1.0, sizes)

    def along_the_equalities(self, steps: Array) -> Array:
        """Rounding errors take a stencil off them, and would grow with it."""
        return steps - steps @ self._equalities.T @ self._corrections.T

    def expect(self, points: Iterable[Array]) -> None:
        self._evaluator.expect(map(self._inside, points))

    def at(self, x: Array) -> Point:
        usual = sorted(self._rises)[len(self._rises) // 3]
        point = self._evaluator.at(self._inside(x), _UNUSUAL * max(usual, self.merit.noise))
        self._rises.append(abs(point.value - self.lowest.value))
        self.lowest = min(self.lowest, point, key=self.merit)
        return point

    def _inside(self, x: Array) -> Array:
        if self._limits is None:
            return self._constraints.reflect(x)
        x = x - self._corrections @ (self._equalities @ x - self._levels)
        return self._nearest(2 * self._nearest(x) - x)

    def _nearest(self, x: Array) -> Array:
        """Within the limits. This is Lawson and Hanson's least-distance program."""
        assert self._limits is not None
        sides, ends = self._limits
        if not ((excess := sides @ x - ends) > 0).any():
            return x
        normals = sides @ self.directions.T
        lengths = np.linalg.norm(normals, axis=1)
        # A side that no allowed step can cross is left out.
        is_movable = lengths > 1e-10 * np.linalg.norm(sides * self._scale, axis=1)
        depths = excess[is_movable] / lengths[is_movable]
        if not (deepest := depths.max(initial=0.0)) > 0:
            return x
        columns = np.vstack([-normals[is_movable].T / lengths[is_movable], depths / deepest])
        target = np.eye(len(columns))[-1]
        residual = columns @ nnls(columns, target, maxiter=30 * sum(columns.shape))[0] - target
        if not residual[-1] < -1e-12:  # the limits leave no room, as far as rounding shows
            return x
        return x - deepest * residual[:-1] / residual[-1] @ self.directions
