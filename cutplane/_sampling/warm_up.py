"""Burn in, round the body, and choose the walk with the cheapest independent draws."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from cutplane._checks import EPS, Array
from cutplane._errors import MixingWarning
from cutplane._geometry.constraints import pivot_rows
from cutplane._geometry.frame import Frame
from cutplane._sampling.diagnostics import correlation_times
from cutplane._sampling.ensemble import Ensemble, in_unit_ball
from cutplane._sampling.region import Region
from cutplane._sampling.walks import BilliardWalk, CoordinateWalk, DirectionWalk, Walk

Method: TypeAlias = Literal["auto", "coordinate", "direction", "billiard"]

WALKERS = 64
# A trial is trusted once it is this many correlation times long.
_TRUSTED = 6
_MAX_ROUNDS = 40
_MAX_THIN = 1024


@dataclass
class Trial:
    """A short run of an ensemble, and what it showed."""

    ensemble: Ensemble
    thin: int = 1

    def __post_init__(self) -> None:
        dim = self.ensemble.region.dim
        draws = self.ensemble.local_draws(max(24, dim // 3), self.thin)
        self.steps, self.pool = draws.shape[1] * self.thin, draws.reshape(-1, dim)
        centered = np.moveaxis(draws - self.pool.mean(axis=0), 2, 0)
        # The distance from the centre is the slowest thing in a round body.
        series = np.concatenate([centered, [np.einsum("ijk,ijk->jk", centered, centered)]])
        self.correlation_time = max(1.0, self.thin * float(correlation_times(series).max()))

    @property
    def trusted(self) -> bool:
        return self.steps >= _TRUSTED * self.correlation_time

    @property
    def cost(self) -> float:
        """Modelled nanoseconds per independent draw."""
        return self.correlation_time * self.ensemble.walk.cost

    def longer(self) -> "Trial":
        return Trial(self.ensemble, 2 * self.thin)


def check_method(method: str) -> None:
    if method not in get_args(Method):
        raise ValueError(f"method must be one of {get_args(Method)}, not {method!r}")


def warm_up(
    frame: Frame, rng: np.random.Generator, method: Method = "auto", workers: int = 1
) -> Trial:
    """An ensemble in equilibrium on the frame's body."""
    region = Region.of(frame.body, frame.origin, frame.basis)
    return equilibrate(region, in_unit_ball(WALKERS, frame.dim, rng), rng, method, workers)


def equilibrate(
    region: Region,
    points: Array,
    rng: np.random.Generator,
    method: Method = "auto",
    workers: int = 1,
) -> Trial:
    region, points, is_round = _rounded(region, points, rng, workers)
    best = _quickest(_candidates(region, points, method), rng, workers)
    if not (is_round and best.trusted):
        effective = len(points) * best.steps / best.correlation_time
        warnings.warn(
            f"the chains did not mix during warm-up (effective sample size {effective:.0f} from "
            f"{len(points)} chains of {best.steps} steps); draw longer chains with sample_chains, "
            "and check their R-hat with diagnose",
            MixingWarning,
            stacklevel=4,
        )
    return best


def _quickest(
    candidates: Iterable[tuple[Walk, Array]], rng: np.random.Generator, workers: int
) -> Trial:
    """Work always goes to the walk that could still be best, until that one has proved itself."""
    waiting, trials = sorted(candidates, key=lambda candidate: -candidate[0].cost), list[Trial]()
    while True:
        trials.sort(key=lambda trial: trial.cost)
        if waiting and (not trials or waiting[-1][0].cost < trials[0].cost):
            trials.append(Trial(Ensemble(*waiting.pop(), rng, workers)))
        elif trials[0].trusted or trials[0].thin >= _MAX_THIN:
            return trials[0]
        else:  # a short trial flatters a slow walk
            trials[0] = trials[0].longer()


def _rounded(
    region: Region, points: Array, rng: np.random.Generator, workers: int
) -> tuple[Region, Array, bool]:
    """Walk and whiten in turn, until a trusted trial finds the covariance near the identity."""
    thin, sparse_thin = 1, 2 if region.ellipsoid is None else 0
    for _ in range(_MAX_ROUNDS):
        walk: Walk = BilliardWalk(region) if region.ellipsoid is None else CoordinateWalk(region)
        trial = None
        if sparse_thin:
            # Billiards explore any shape well, but a sparse walk may do it for far less.
            sparse, start, edges = _along_edges(region, points)
            if 4 * sparse_thin * sparse.cost < walk.cost:
                trial = Trial(Ensemble(sparse, start, rng, workers), sparse_thin)
            sparse_thin = 0 if trial is None else sparse_thin * (1 if trial.trusted else 2)
        trial = trial or Trial(Ensemble(walk, points, rng, workers), thin)
        effective = WALKERS * trial.steps / max(trial.correlation_time, trial.thin)
        pool, points = trial.pool, trial.ensemble.points
        if sparse_thin:
            pool, points = pool @ edges.T, points @ edges.T
        mean, matrix, stretch = _whitening(pool, effective)
        region = region.reframed(mean, matrix)
        points = np.linalg.solve(matrix, (points - mean).T).T
        if stretch < 1.4 and trial.trusted:
            return region, points, True
        if stretch < 1.4 and not sparse_thin:
            thin = min(2 * thin, _MAX_THIN)
    return region, points, False


def _whitening(pool: Array, effective: float) -> tuple[Array, Array, float]:
    """The mean, a square root of the covariance, and the most that it stretches or shrinks."""
    mean = pool.mean(axis=0)
    variances, axes = np.linalg.eigh((pool - mean).T @ (pool - mean) / len(pool))
    logs = np.log(np.maximum(variances, EPS * variances[-1] + 1e-300)) / 2
    # Sampling alone spreads the spectrum this far (Marchenko and Pastur); whitening that noise
    # would make a round body less round.
    noise = min(np.sqrt(len(mean) / effective), 0.5)
    typical = np.median(logs)
    logs = logs - np.clip(logs - typical, -noise, noise)
    return mean, axes * np.exp(logs), float(np.exp(np.abs(logs).max()))


def _candidates(region: Region, points: Array, method: Method) -> Iterator[tuple[Walk, Array]]:
    if method == "direction":
        yield DirectionWalk(region), points
    if method == "billiard" or (method == "auto" and region.ellipsoid is None):
        yield BilliardWalk(region), points
    if method in ("auto", "coordinate"):
        yield CoordinateWalk(region), points
        if region.ellipsoid is None:
            yield _along_edges(region, points)[:2]


def _along_edges(region: Region, points: Array) -> tuple[Walk, Array, Array]:
    """Coordinate hit-and-run in the slacks of d near facets: sparse for boxes and simplices.

    Returns the walk, the points in its coordinates, and the matrix that maps those back.
    """
    normals = region.A[pivot_rows(region.A / np.maximum(region.b, 0.1)[:, None] ** 2)[: region.dim]]
    edges = np.linalg.inv(normals)
    skewed = region.reframed(np.zeros(region.dim), edges)
    sparse = replace(skewed, A=np.where(np.abs(skewed.A) > 16 * EPS, skewed.A, 0.0))
    return CoordinateWalk(sparse), points @ normals.T, edges
