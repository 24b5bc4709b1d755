"""A body in the local coordinates that the walkers use."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cutplane._geometry.constraints import Constraints
from cutplane._geometry.matrices import row_lengths
from cutplane._support.checks import Array


class Ellipsoid(NamedTuple):
    """y . curvature y + 2 slope . y <= room."""

    curvature: Array
    slope: Array
    room: float

    def slack(self, points: Array) -> Array:
        return self.room - np.sum(points * (points @ self.curvature + 2 * self.slope), axis=-1)

    def reframed(self, shift: Array, matrix: Array) -> Ellipsoid:
        slope = matrix.T @ (self.slope + self.curvature @ shift)
        return Ellipsoid(matrix.T @ self.curvature @ matrix, slope, float(self.slack(shift)))


@dataclass(frozen=True)
class Region:
    """The y with A y <= b (unit rows) in `ellipsoid`. The user's point is origin + basis y."""

    origin: Array
    basis: Array
    A: Array
    b: Array
    ellipsoid: Ellipsoid | None
    energy: Ellipsoid | None = None  # its slack is twice the log of the density
    log_density: Callable[[Array], Array] | None = None  # of points in the user's coordinates

    @classmethod
    def of(cls, body: Constraints, origin: Array, basis: Array) -> Region:
        ellipsoid = None
        if body.sphere is not None:
            center, radius = body.sphere
            outward, axes = (origin - center) / radius, basis / radius
            ellipsoid = Ellipsoid(axes.T @ axes, axes.T @ outward, float(1 - outward @ outward))
        return cls(origin, basis, *_unit(body.A @ basis, body.b - body.A @ origin), ellipsoid)

    @property
    def dim(self) -> int:
        return self.basis.shape[1]

    @property
    def is_uniform_polytope(self) -> bool:
        return self.ellipsoid is None and self.energy is None and self.log_density is None

    def reframed(self, shift: Array, matrix: Array) -> Region:
        """The same set in coordinates z with y = shift + matrix z."""
        return Region(
            self.origin + self.basis @ shift,
            self.basis @ matrix,
            *_unit(self.A @ matrix, self.b - self.A @ shift),
            None if self.ellipsoid is None else self.ellipsoid.reframed(shift, matrix),
            None if self.energy is None else self.energy.reframed(shift, matrix),
            self.log_density,
        )

    def within(self, distance: float) -> Region:
        """Without the facets, and the ellipsoid, that are farther than `distance` from y = 0."""
        near, ellipsoid = self.b < distance, self.ellipsoid
        if ellipsoid is not None:
            curvature, slope, room = ellipsoid
            if room > distance * (2 * math.sqrt(slope @ slope) + distance * curvature.trace()):
                ellipsoid = None
        return replace(self, A=self.A[near], b=self.b[near], ellipsoid=ellipsoid)

    def contains(self, points: Array) -> Array:
        inside = np.all(points @ self.A.T <= self.b, axis=-1)
        return inside if self.ellipsoid is None else inside & (self.ellipsoid.slack(points) >= 0)


def _unit(A: Array, b: Array) -> tuple[Array, Array]:
    # A row that is far away, or constant, may end up short; it then restricts nothing.
    lengths = np.maximum(row_lengths(A), 1e-100 * np.abs(b) + 1e-300)
    return A / lengths[:, None], b / lengths
