"""Markov chains that leave the uniform distribution on a region unchanged.

`run` moves the rows of `points` in place and returns the trace, of shape (walkers, steps, d + 1).
The last coordinate is 1, so that one matrix product maps a trace to the user's coordinates.
`cost` models the nanoseconds per walker and step. It ranks the walks without a clock, so that a
seed always gives the same choice.
"""

from typing import Protocol

import numpy as np

from cutplane._checks import Array
from cutplane._sampling import kernels
from cutplane._sampling.lanes import LANES
from cutplane._sampling.region import Region

_NO_ELLIPSOID = np.empty((0, 0)), np.empty(0), 0.0


class Walk(Protocol):
    region: Region
    cost: float

    def run(self, points: Array, steps: int, rng: np.random.Generator) -> Array: ...


class CoordinateWalk:
    """Coordinate hit-and-run. One step is a sweep over all the axes; zeros of A cost nothing.

    With a `period`, only one sweep in so many is random, and the rest are over-relaxed.
    """

    def __init__(self, region: Region, period: int = 1) -> None:
        self.region, self._period = region, period
        entries = np.count_nonzero(region.A)
        starts = np.zeros(2 * region.dim + 1, dtype=np.int64)
        rows, rates = np.empty(entries + 1, dtype=np.int64), np.empty(entries + 1)
        kernels.compress_columns(np.ascontiguousarray(region.A), starts, rows, rates)
        self._columns = starts, rows, rates, 1 / rates[: starts[-1]]
        curved = 0 if region.ellipsoid is None else region.dim**2
        self.cost: float = 0.24 * entries + 0.15 * curved + 8.0 * region.dim

    def run(self, points: Array, steps: int, rng: np.random.Generator) -> Array:
        (walkers, dim), b = points.shape, self.region.b
        ellipsoid = tuple(self.region.ellipsoid or _NO_ELLIPSOID)
        uniforms = rng.random((walkers // LANES, -(-steps // self._period), dim, LANES))
        scratch, trace = _aligned(len(b) + 2 * dim), np.empty((walkers, steps, dim + 1))
        kernels.coordinate_sweeps(
            self._columns, b, ellipsoid, points, uniforms, self._period, scratch, trace
        )
        return trace


class DirectionWalk:
    """Random-direction hit-and-run. One step is a sweep over a fresh random orthogonal basis."""

    def __init__(self, region: Region) -> None:
        self.region = region
        self.cost = 0.5 * region.A.size + 4.0 * region.dim

    def run(self, points: Array, steps: int, rng: np.random.Generator) -> Array:
        dim = self.region.dim
        trace = np.ones((len(points), steps, dim + 1))
        for step in range(steps):
            rotation = np.linalg.qr(rng.standard_normal((dim, dim)))[0]
            turned = points @ rotation
            CoordinateWalk(self.region.reframed(np.zeros(dim), rotation)).run(turned, 1, rng)
            points[:] = trace[:, step, :-1] = turned @ rotation.T
        return trace


class BilliardWalk:
    """The billiard walk in a polytope. One step is a flight of about the polytope's width."""

    # With unit covariance and standard normal velocities, this long a flight forgets its start.
    _DURATION = 2.2

    def __init__(self, region: Region) -> None:
        if region.ellipsoid is not None:
            raise ValueError('method="billiard" needs a Polytope; use "auto" for a ball')
        self.region = region
        A = np.ascontiguousarray(region.A)
        facets, dim = A.shape
        # The Gram matrix makes a bounce O(facets), but is kept only while memory is O(facets d).
        has_gram = facets <= max(2048, 16 * dim)
        self._matrices = A, A.T.copy(), A @ A.T if has_gram else np.empty((0, 0))
        bounce = 40 + facets * (0.3 if has_gram else 0.06 * dim)
        self.cost = 0.06 * A.size + 25.0 * dim + (1 + 0.6 * dim) * bounce

    def run(self, points: Array, steps: int, rng: np.random.Generator) -> Array:
        walkers, dim = points.shape
        velocities = rng.standard_normal((walkers, steps, dim))
        durations = self._DURATION * rng.uniform(0.5, 1.5, (walkers, steps))
        slacks = self.region.b - points @ self._matrices[1]
        trace = np.empty((walkers, steps, dim + 1))
        kernels.billiard_flights(*self._matrices, slacks, points, velocities, durations, trace)
        return trace


def _aligned(rows: int) -> Array:
    """An empty (rows, LANES) array aligned so that no vector load straddles two cache lines."""
    buffer = np.empty(rows * LANES + 8)
    skip = -buffer.__array_interface__["data"][0] % 64 // 8
    return buffer[skip : skip + rows * LANES].reshape(rows, LANES)
