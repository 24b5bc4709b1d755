"""Burn in, round the body, and choose the walk with the cheapest independent draws."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from cutplane._errors import MixingWarning, UnboundedError
from cutplane._geometry.constraints import pivot_rows
from cutplane._sampling.density_walk import DensityWalk, finite_starts
from cutplane._sampling.diagnostics import correlation_times
from cutplane._sampling.ensemble import Ensemble, in_unit_ball
from cutplane._sampling.region import Region
from cutplane._sampling.walks import BilliardWalk, CoordinateWalk, DirectionWalk, Walk
from cutplane._support.checks import EPS, Array
from cutplane._support.progress import SILENT, Progress, progress_bar

Method: TypeAlias = Literal["auto", "coordinate", "direction", "billiard", "barrier"]

WALKERS = 64
# A trial is trusted once it is this many correlation times long.
_TRUSTED = 6
_MAX_ROUNDS = 40
_MAX_THIN = 1024
# A body is round enough if whitening would stretch or shrink no direction by more than this.
_ROUND = 1.4
# Draws a chain and dimension: to estimate the covariance, and only to time a walk.
_TO_ROUND, _TO_TIME = 1 / 3, 1 / 8
# From this dimension on, it pays to find the rows that the billiards never meet.
_SCREENED_DIM = 40
# Chains that have spread this many times as far as they began are taken to have no limit.
_RUNAWAY = 1e15


@dataclass
class Trial:
    """A short run of an ensemble, and what it showed."""

    ensemble: Ensemble
    thin: int = 1
    advance: Progress = SILENT
    per_dimension: float = _TO_TIME  # draws a chain

    def __post_init__(self) -> None:
        dim = self.ensemble.region.dim
        length = max(24, int(self.per_dimension * dim))
        draws = self.ensemble.local_draws(length, self.thin, self.advance)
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
        return Trial(self.ensemble, 2 * self.thin, self.advance)


Start: TypeAlias = Callable[..., Trial]


def check_method(method: str) -> None:
    if method not in get_args(Method):
        raise ValueError(f"method must be one of {get_args(Method)}, not {method!r}")


def warm_up(
    region: Region,
    rng: np.random.Generator,
    method: Method = "auto",
    workers: int = 1,
    progress: bool = False,
    start: Array | None = None,
) -> Trial:
    """An ensemble in equilibrium on a region that about contains the unit ball."""
    if region.log_density is None:
        points = in_unit_ball(WALKERS, region.dim, rng) * region.b.min(initial=1.0)
    else:
        points = finite_starts(region, WALKERS, rng, start)
    with progress_bar(progress, None, "draw", "warm-up") as advance:
        return equilibrate(region, points, rng, method, workers, advance)


def equilibrate(
    region: Region,
    points: Array,
    rng: np.random.Generator,
    method: Method = "auto",
    workers: int = 1,
    advance: Progress = SILENT,
) -> Trial:
    def start(walk: Walk, points: Array, thin: int, length: float = _TO_TIME) -> Trial:
        return Trial(Ensemble(walk, points, rng, workers), thin, advance, length)

    if method == "billiard" and not region.is_uniform_polytope:
        raise ValueError('method="billiard" needs a Polytope and no target; use "auto"')
    region, points, walls, is_round = _rounded(region, points, start, rng)
    best = _quickest(_candidates(region, points, walls, method), start)
    if not (is_round and best.trusted):
        warn_of_mixing(len(points), best.steps, best.correlation_time, stacklevel=7)
    return best


def until_trusted(ensemble: Ensemble) -> Trial:
    """Bring chains into equilibrium that are already near it."""
    trial = Trial(ensemble)
    while not trial.trusted and trial.thin < _MAX_THIN:
        trial = trial.longer()
    if not trial.trusted:
        warn_of_mixing(len(ensemble.points), trial.steps, trial.correlation_time, stacklevel=6)
    return trial


def warn_of_mixing(chains: int, steps: int, correlation_time: float, stacklevel: int) -> None:
    warnings.warn(
        "the chains did not mix during warm-up (effective sample size "
        f"{chains * steps / correlation_time:.0f} from {chains} chains of {steps} steps); draw "
        "longer chains with sample_chains, and check their R-hat with diagnose",
        MixingWarning,
        stacklevel=stacklevel,
    )


def _quickest(candidates: Iterable[tuple[Walk, Array]], start: Start) -> Trial:
    """Work always goes to the walk that could still be best, until that one has proved itself."""
    waiting, trials = sorted(candidates, key=lambda candidate: -candidate[0].cost), list[Trial]()
    while True:
        trials.sort(key=lambda trial: trial.cost)
        if waiting and (not trials or waiting[-1][0].cost < trials[0].cost):
            trials.append(start(*waiting.pop(), 1))
        elif trials[0].trusted or trials[0].thin >= _MAX_THIN:
            return trials[0]
        else:  # a short trial flatters a slow walk
            trials[0] = trials[0].longer()


def _rounded(
    region: Region, points: Array, start: Start, rng: np.random.Generator
) -> tuple[Region, Array, Array | None, bool]:
    """Walk and whiten in turn, until a trusted trial finds the covariance near the identity.

    Returns the new region and points, the rows that billiards have met, and whether it worked.
    """
    thin, sparse_thin, walls = 1, 2 if region.is_uniform_polytope else 0, None
    limit = _RUNAWAY * np.abs(region.basis).max()
    for _ in range(_MAX_ROUNDS):
        walk = _explorer(region, walls)
        trial = None
        if sparse_thin:
            # Billiards explore any shape well, but a sparse walk may do it for far less.
            sparse, skewed, edges = _along_edges(region, points)
            if 4 * sparse_thin * sparse.cost < walk.cost:
                trial = start(sparse, skewed, sparse_thin, _TO_ROUND)
            sparse_thin = 0 if trial is None else sparse_thin * (1 if trial.trusted else 2)
        if (
            trial is None
            and walls is None
            and isinstance(walk, BilliardWalk)
            and region.dim >= _SCREENED_DIM
        ):
            walls = _scouted(region, points, rng)
            walk = BilliardWalk(region, walls)
        trial = trial or start(walk, points, thin, _TO_ROUND)
        effective = WALKERS * trial.steps / max(trial.correlation_time, trial.thin)
        pool, points = trial.pool, trial.ensemble.points
        if sparse_thin:
            pool, points = pool @ edges.T, points @ edges.T
        elif isinstance(walk, BilliardWalk) and walls is not None:
            walls = walk.rows_met()
        mean, matrix, stretch = _whitening(pool, effective)
        region = region.reframed(mean, matrix)
        points = np.linalg.solve(matrix, (points - mean).T).T.copy()
        if np.abs(region.basis).max() > limit:
            raise UnboundedError(
                "the chains spread without limit: the target is not integrable on the body"
            )
        if stretch < _ROUND and trial.trusted:
            return region, points, walls, True
        if stretch < _ROUND and not sparse_thin:
            if thin >= _MAX_THIN:
                break
            thin *= 2
    return region, points, walls, False


def _scouted(region: Region, points: Array, rng: np.random.Generator) -> Array:
    """The rows that a few flights meet. The points move, and so get a start on their burn-in."""
    # Of rows that point the same way, only the nearest can be met.
    keys = np.round(region.A @ np.cos(np.arange(region.dim)), 10)
    order, walls = np.argsort(region.b), np.zeros(len(keys), dtype=bool)
    walls[order[np.unique(keys[order], return_index=True)[1]]] = True
    scout = BilliardWalk(region, walls)
    scout.run(points, 6, rng)
    return scout.rows_met()


def _explorer(region: Region, walls: Array | None) -> Walk:
    if region.log_density is not None:
        return DensityWalk(region)
    return BilliardWalk(region, walls) if region.is_uniform_polytope else CoordinateWalk(region)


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


def _candidates(
    region: Region, points: Array, walls: Array | None, method: Method
) -> Iterator[tuple[Walk, Array]]:
    if region.log_density is not None:
        yield DensityWalk(region, turning=method == "direction"), points
        return
    if method == "direction":
        yield DirectionWalk(region), points
    if method == "billiard" or (method == "auto" and region.is_uniform_polytope):
        yield BilliardWalk(region, walls), points
    if method in ("auto", "coordinate"):
        yield CoordinateWalk(region), points
        if region.ellipsoid is None:
            yield _along_edges(region, points)[:2]


def _along_edges(region: Region, points: Array) -> tuple[Walk, Array, Array]:
    """Coordinate hit-and-run in the slacks of d near facets: sparse for boxes and simplices.

    Returns the walk, the points in its coordinates, and the matrix that maps those back.
    """
    # Under a target the near facets may be too few, and then axes fill in.
    spares = np.eye(region.dim)[: 0 if region.is_uniform_polytope else None]
    rows, distances = np.vstack([region.A, spares]), np.append(region.b, np.full(len(spares), 1e3))
    normals = rows[pivot_rows(rows / np.clip(distances, 0.1, 1e50)[:, None] ** 2)[: region.dim]]
    edges = np.linalg.inv(normals)
    skewed = region.reframed(np.zeros(region.dim), edges)
    sparse = replace(skewed, A=np.where(np.abs(skewed.A) > 16 * EPS, skewed.A, 0.0))
    return CoordinateWalk(sparse), points @ normals.T, edges
