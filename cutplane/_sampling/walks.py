"""Markov chains that leave the distribution on a region unchanged.

`run` moves the rows of `points` in place and returns the trace, of shape (walkers, steps, d + 1).
The last coordinate is 1, so that one matrix product maps a trace to the user's coordinates.
`cost` models the nanoseconds per walker and step. It ranks the walks without a clock, so that a
seed always gives the same choice.
"""

import copy
from typing import Protocol

import numpy as np

from cutplane._sampling import kernels
from cutplane._sampling.lanes import LANES, aligned
from cutplane._sampling.region import Ellipsoid, Region
from cutplane._support.checks import Array

_NO_ELLIPSOID = np.empty((0, 0)), np.empty(0), 0.0


class Walk(Protocol):
    region: Region
    cost: float
    block: int  # how many walkers move in one call

    def run(self, points: Array, steps: int, rng: np.random.Generator) -> Array: ...


class CoordinateWalk:
    """Coordinate hit-and-run. One step is a sweep over all the axes; zeros of A cost nothing.

    With a `period`, only one sweep in so many is random, and the rest are over-relaxed.
    """

    block = LANES

    def __init__(self, region: Region, period: int = 1) -> None:
        self.region, self._period = region, period
        entries = np.count_nonzero(region.A)
        starts = np.zeros(2 * region.dim + 1, dtype=np.int64)
        rows, rates = np.empty(entries + 1, dtype=np.int64), np.empty(entries + 1)
        kernels.compress_columns(np.ascontiguousarray(region.A), starts, rows, rates)
        self._columns = starts, rows, rates, 1 / rates[: starts[-1]]
        curved = 0 if region.ellipsoid is None else region.dim**2
        self._energy = _for_the_kernel(region.energy)
        curved += self._energy[0].size
        self.cost: float = 0.24 * entries + 0.15 * curved + 8.0 * region.dim

    def with_energy(self, energy: Ellipsoid) -> "CoordinateWalk":
        """A walk on the same region that shares this one's matrix."""
        twin = copy.copy(self)
        twin._energy = _for_the_kernel(energy)
        return twin

    def run(self, points: Array, steps: int, rng: np.random.Generator) -> Array:
        (walkers, dim), b = points.shape, self.region.b
        ellipsoid = tuple(self.region.ellipsoid or _NO_ELLIPSOID)
        uniforms = rng.random((walkers // LANES, -(-steps // self._period), dim, LANES))
        rises = rng.standard_exponential((walkers // LANES, steps, len(self._energy[1]), LANES))
        scratch, trace = aligned(len(b) + 3 * dim, LANES), np.empty((walkers, steps, dim + 1))
        shape = self._columns, b, ellipsoid, self._energy
        kernels.coordinate_sweeps(*shape, rises, points, uniforms, self._period, scratch, trace)
        return trace


def _for_the_kernel(energy: Ellipsoid | None) -> tuple[Array, Array]:
    curvature, slope, _ = energy or _NO_ELLIPSOID
    if not curvature.any():
        return _NO_ELLIPSOID[0], slope
    is_diagonal = np.count_nonzero(curvature) == np.count_nonzero(curvature.diagonal())
    return (curvature.diagonal()[None].copy() if is_diagonal else curvature), slope


class DirectionWalk:
    """Random-direction hit-and-run. One step is a sweep over a fresh random orthogonal basis."""

    block = LANES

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
    """The billiard walk in a polytope. One step is a flight of about the polytope's width.

    It bounces only off the `walls`. A flight that ends beyond another row is rejected, as
    Metropolis's rule asks, so a row that is redundant or seldom reached costs next to nothing.
    """

    block = LANES
    # With unit covariance and standard normal velocities, this long a flight forgets its start.
    _DURATION = 2.2
    # With a larger share of walls among the rows, checking the others would save nothing.
    _WORTH_SCREENING = 0.8

    def __init__(self, region: Region, walls: Array | None = None) -> None:
        if not region.is_uniform_polytope:
            raise ValueError('method="billiard" needs a Polytope and no target; use "auto"')
        if walls is None or walls.mean() > self._WORTH_SCREENING:
            walls = np.ones(len(region.b), dtype=bool)
        self.region, self._walls = region, walls
        A, self._b = np.ascontiguousarray(region.A[self._walls]), region.b[self._walls]
        self._others = region.A[~self._walls], region.b[~self._walls]
        facets, dim = A.shape
        self._touched, self._crossed = np.zeros(facets, bool), np.zeros(len(self._others[1]), bool)
        # The Gram matrix makes a bounce O(facets), but is kept only while memory is O(facets d).
        has_gram = facets <= max(2048, 16 * dim)
        self._matrices = A, A.T.copy(), A @ A.T if has_gram else np.empty((0, 0))
        bounce = 40 + facets * (0.3 if has_gram else 0.06 * dim)
        self.cost = 0.06 * region.A.size + 25.0 * dim + (1 + 0.6 * dim) * bounce

    def rows_met(self) -> Array:
        met = np.empty_like(self._walls)
        met[self._walls], met[~self._walls] = self._touched, self._crossed
        return met

    def run(self, points: Array, steps: int, rng: np.random.Generator) -> Array:
        (A, b), flights = self._others, []
        if not len(b):
            return self._fly(points, steps, rng)
        for _ in range(steps):
            starts, flight = points.copy(), self._fly(points, 1, rng)
            beyond = points @ A.T > b
            self._crossed[beyond.any(axis=0)] = True
            flight[:, 0, :-1] = points[:] = np.where(
                beyond.any(axis=1, keepdims=True), starts, points
            )
            flights.append(flight)
        return np.concatenate(flights, axis=1)

    def _fly(self, points: Array, steps: int, rng: np.random.Generator) -> Array:
        walkers, dim = points.shape
        velocities = rng.standard_normal((walkers, steps, dim))
        durations = self._DURATION * rng.uniform(0.5, 1.5, (walkers, steps))
        slacks, trace = self._b - points @ self._matrices[1], np.empty((walkers, steps, dim + 1))
        kernels.billiard_flights(
            *self._matrices, slacks, points, velocities, durations, trace, self._touched
        )
        return trace
