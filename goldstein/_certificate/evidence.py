"""What gradients and multipliers prove at a point. Building and verifying share this."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from cutplane._support.checks import EPS, Array
from goldstein._certificate.exact import distances_above, squared_norm
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.jacobians import Matrix, row_norms, sparse_stack
from goldstein._evaluation.tolerance import multiplier_cap

# Bounds and linear rows can cancel only through the rounding of their entries.
_LINEAR_CAP = 1e8


@dataclass(frozen=True)
class Evidence:
    """All arrays are on flat vectors."""

    x: Array
    scale: Array | None
    points: Array
    gradients: Array
    weights: Array
    constraints: Constraints | None = None
    values: Any = None  # of the constraints' rows at x
    bound_multipliers: Array | None = None
    rows: Array | None = None  # the row of each normal
    row_points: Any = None  # where each was taken; or one point, for all of them
    normals: Matrix = None  # with zeros for the fixed variables
    multipliers: Any = None

    def radius(self, roundings: float = 1.0) -> float:
        """An upper bound on how far from x the points, and the limits in use, lie."""
        radius = float(distances_above(self.points, self.x, self.scale).max())
        if (constraints := self.constraints) is None:
            return radius
        pushed, pulled = self._bounds > 0, self._bounds < 0
        gaps = np.where(
            pushed, constraints.upper - self.x, np.where(pulled, self.x - constraints.lower, 0.0)
        )
        radius = max(radius, float((gaps / self._scale).max()) * (1 + 4 * EPS))
        if self.rows is None:
            return radius
        limits = np.where(
            self.multipliers > 0, constraints.high[self.rows], constraints.low[self.rows]
        )
        slack = np.sign(self.multipliers) * (limits - self.values[self.rows])
        error = (len(self.x) + 2) * EPS * (abs(self.normals) @ np.abs(self.x))
        slack += error * np.where(constraints.linear[self.rows], roundings, roundings - 1)
        with np.errstate(all="ignore"):
            reach = np.where(slack <= 0, 0.0, slack / self._lengths(self.normals) * (1 + 1e-13))
        spread = distances_above(self.row_points, self.x, self.scale).max()
        return float(np.nan_to_num(np.max([radius, spread, *reach]), nan=math.inf))

    def squared_norm(self) -> Fraction:
        gradients = self._free(self.gradients)
        if self.constraints is None:
            return squared_norm(self.weights, gradients, self.scale)
        multipliers, normals = np.ones(1), [self._free(self._bounds[None])]
        if self.multipliers is not None:
            multipliers, normals = np.append(1.0, self.multipliers), [*normals, self.normals]
        stack = sparse_stack(normals, len(self.x)).tocoo()
        return squared_norm(self.weights, gradients, self.scale, multipliers, stack)

    def size(self) -> float:
        """The sum of the terms' lengths, which sets the rounding error of their sum."""
        size = self.weights @ self._lengths(self.gradients) + self._lengths(self._bounds[None])[0]
        if self.multipliers is not None:
            size += np.abs(self.multipliers) @ self._lengths(self.normals)
        return float(size)

    def is_capped(self, delta: float, norm: float) -> bool:
        """Whether the multipliers are too small to cancel the gradient of f by accident."""
        if self.constraints is None:
            return True
        pull = self.weights @ self._lengths(self.gradients) + norm
        curved, flat = 0.0, float(np.linalg.norm(self._bounds * self._scale))
        if self.rows is not None:
            pushes = np.abs(self.multipliers) * self._lengths(self.normals)
            linear = self.constraints.linear[self.rows]
            curved, flat = pushes[~linear].sum(), flat + pushes[linear].sum()
            signs = set(zip(self.rows[~linear], self.multipliers[~linear] > 0, strict=True))
            if len(signs) > len(set(self.rows[~linear])):
                return False
        cap = multiplier_cap(delta)
        return bool(curved <= cap * pull and flat <= _LINEAR_CAP * (pull + curved))

    @property
    def _scale(self) -> Array | float:
        return 1.0 if self.scale is None else self.scale

    @property
    def _bounds(self) -> Array:
        return 0 * self.x if self.bound_multipliers is None else self.bound_multipliers

    def _lengths(self, vectors: Matrix) -> Array:
        if sparse.issparse(vectors):
            return row_norms(vectors, self._scale + 0 * self.x)
        # Squares could overflow or vanish.
        return np.hypot.reduce(self._free(vectors) * self._scale, axis=1, initial=0.0)

    def _free(self, vectors: Array) -> Array:
        """A fixed variable is at both bounds, so a multiplier cancels whatever is there."""
        if self.constraints is None:
            return vectors
        return np.where(self.constraints.fixed, 0.0, vectors)
