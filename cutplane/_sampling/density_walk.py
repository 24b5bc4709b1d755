"""Slice sampling of a density that only a Python function knows (Neal, Ann. Statist., 2003)."""

import sys
from dataclasses import replace

import numpy as np

from cutplane._sampling.ensemble import in_unit_ball, resampled
from cutplane._sampling.region import Region
from cutplane._sampling.walks import CoordinateWalk
from cutplane._support.checks import Array

# The interval that is searched, in standard deviations. Shrinking one that is too long is cheap.
_WINDOW = 10.0
# After this many shrinkings an interval has closed on its walker, who stays.
_MAX_SHRINKINGS = 100
# Chords are shortened by this share, so that rounding never asks the density about the outside.
_INSET = 1e-9
_SEARCHES = 200


class DensityWalk:
    """One step is a sweep over the axes, or with `turning` over a fresh orthogonal basis."""

    block = sys.maxsize  # the user's function sees all the walkers at once

    def __init__(self, region: Region, turning: bool = False) -> None:
        self.region, self._turning, self.cost = region, turning, 3e3 * region.dim

    def run(self, points: Array, steps: int, rng: np.random.Generator) -> Array:
        region, dim = self.region, self.region.dim
        trace, heights = np.ones((len(points), steps, dim + 1)), _heights(region, points)
        for step in range(steps):
            axes = (
                np.linalg.qr(rng.standard_normal((dim, dim)))[0] if self._turning else np.eye(dim)
            )
            slack = region.b - points @ region.A.T
            for direction, rates in zip(axes, axes @ region.A.T, strict=True):
                low, high = self._chords(points, slack, direction, rates)
                moves = self._slice(points, heights, direction, (low, high), rng)
                points += moves[:, None] * direction
                slack -= moves[:, None] * rates
            trace[:, step, :-1] = points
        return trace

    def _chords(
        self, points: Array, slack: Array, direction: Array, rates: Array
    ) -> tuple[Array, Array]:
        urgency = rates / np.maximum(slack, 1e-150)
        low, high = 1 / urgency.min(axis=1, initial=-1e-9), 1 / urgency.max(axis=1, initial=1e-9)
        if (ellipsoid := self.region.ellipsoid) is not None:
            bend = direction @ ellipsoid.curvature @ direction
            tilt = (points @ ellipsoid.curvature + ellipsoid.slope) @ direction
            half = np.sqrt(tilt**2 + bend * np.maximum(ellipsoid.slack(points), 0.0))
            low = np.maximum(low, (-tilt - half) / bend)
            high = np.minimum(high, (half - tilt) / bend)
        return low * (1 - _INSET), high * (1 - _INSET)

    def _slice(
        self,
        points: Array,
        heights: Array,
        direction: Array,
        chords: tuple[Array, Array],
        rng: np.random.Generator,
    ) -> Array:
        """How far each walker moves. `heights` become those of the new points."""
        levels = heights - rng.standard_exponential(len(points))
        left = -_WINDOW * rng.random(len(points))
        low, high = np.maximum(chords[0], left), np.minimum(chords[1], left + _WINDOW)
        moves, waiting = np.zeros(len(points)), np.arange(len(points))
        for _ in range(_MAX_SHRINKINGS):
            tries = low + (high - low) * rng.random(len(waiting))
            values = _heights(self.region, points[waiting] + tries[:, None] * direction)
            good = (values >= levels[waiting]) & (values > -np.inf)
            moves[waiting[good]], heights[waiting[good]] = tries[good], values[good]
            if good.all():
                break
            low = np.where(tries < 0, tries, low)[~good]
            high = np.where(tries < 0, high, tries)[~good]
            waiting = waiting[~good]
        return moves


def finite_starts(
    region: Region, count: int, rng: np.random.Generator, start: Array | None
) -> Array:
    """Points at which the density is not zero: the start, or some from a uniform walk."""
    if start is not None:
        # One that lies on the boundary is moved inward.
        points = start * (1 - np.append(0.0, np.geomspace(1e-12, 1e-2, 6)))[:, None]
        if not (found := np.isfinite(_heights(region, points))).any():
            raise ValueError("the log density is -inf at the start")
        return np.tile(points[found][0], (count, 1))
    points = in_unit_ball(count, region.dim, rng) * region.b.min(initial=1.0)
    for search in range(_SEARCHES):
        if (found := np.isfinite(_heights(region, points))).any():
            return resampled(points[found], count, rng)
        fence = np.vstack([region.A, np.eye(region.dim), -np.eye(region.dim)])
        offsets = np.append(region.b, np.full(2 * region.dim, 2 * 1.07**search))
        CoordinateWalk(replace(region, A=fence, b=offsets)).run(points, 2, rng)
    raise ValueError(
        f"the log density is -inf at all {count * _SEARCHES:,} points tried; give it a start, "
        "or make the body no larger than the density's support"
    )


def _heights(region: Region, points: Array) -> Array:
    assert region.log_density is not None
    return region.log_density(region.origin + points @ region.basis.T)
