"""The volume of a body, as a product of ratios.

The rounded body is intersected with ever smaller cubes, each keeping about a fifth of what the
last one kept, until the cube is small enough to be sampled directly. Under a Gaussian target the
same holds of the probability.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.special import gammaln

from cutplane._errors import EmptyError
from cutplane._geometry.bodies import Ball, Body, survey_of
from cutplane._geometry.matrices import row_lengths
from cutplane._sampling.choice import checked_workers, threads_of
from cutplane._sampling.ensemble import resampled
from cutplane._sampling.moments import check_draws
from cutplane._sampling.posing import posed, starting_region
from cutplane._sampling.region import Region
from cutplane._sampling.targets import Gaussian, measured
from cutplane._sampling.warm_up import WALKERS, Trial, equilibrate, warm_up
from cutplane._support.checks import Array, Seed, positive
from cutplane._support.progress import progress_bar

_KEPT = 0.2
_STANDARD_ERRORS = 3
_BATCH_FLOATS = 2**20

# Given a number of draws, the share of them that hit, for each of WALKERS independent chains.
Ratio = Callable[[int], Array]


@dataclass(frozen=True)
class Volume:
    """An estimate of a volume, or of a probability.

    Attributes
    ----------
    value : float
        It may overflow or underflow.
    log_value : float
    rel_error : float
        Three standard errors.
    dim : int
        The dimension in which the volume is measured: that of the body's affine hull.
    """

    value: float
    log_value: float
    rel_error: float
    dim: int


def volume(
    body: Body,
    *,
    target: Gaussian | None = None,
    rtol: float = 0.05,
    workers: Any = 1,
    progress: bool = False,
    rng: Seed = None,
) -> Volume:
    """Estimate the volume of `body`, within its affine hull; or its probability.

    Parameters
    ----------
    body : Body
    target : Gaussian, optional
        Estimate the probability of the body under this law of all its coordinates. The body may
        then be unbounded, and far out in the tail.
    rtol : float, optional
        The relative error to reach.
    workers, progress, rng : optional
        As in `Sampler`.

    Returns
    -------
    Volume

    Examples
    --------
    >>> round(cutplane.volume(cutplane.Polytope.box([0, 0], [2, 3]), rng=0).value)
    6
    >>> half, normal = cutplane.Polytope.box([0], np.inf), cutplane.Gaussian([0], [[1]])
    >>> round(cutplane.volume(half, target=normal, rng=0).value, 1)
    0.5
    """
    rtol, workers, survey = positive(rtol, "rtol"), checked_workers(workers), survey_of(body)
    integrate = partial(_integral, rtol=rtol, workers=workers, progress=progress, rng=rng)
    if target is not None:
        return _probability(body, target, integrate, progress)
    frame = survey.frame(progress)
    frame = frame if survey.sliver is None else survey.sliver.frame
    if frame.dim == 0:
        return _volume(0.0, 0.0, 0)
    if isinstance(body, Ball):
        log_unit = body.dim / 2 * math.log(math.pi) - gammaln(body.dim / 2 + 1)
        return _volume(log_unit + body.dim * math.log(body.radius), 0.0, body.dim)
    return _volume(*integrate(Region.of(frame.body, frame.origin, frame.basis)), frame.dim)


def _probability(
    body: Body, target: Gaussian, integrate: Callable[..., Any], progress: bool
) -> Volume:
    if not isinstance(target, Gaussian):
        raise TypeError(f"target must be a Gaussian, not {type(target).__name__}")
    M = measured(target, body)
    if target.of is not None and not (M.shape[0] == body.dim == np.linalg.matrix_rank(M.toarray())):
        raise ValueError(
            "a probability needs the law of all the coordinates, but `of` leaves some free"
        )
    try:
        problem = posed(body, target)
    except EmptyError:
        return _volume(-np.inf, 0.0, body.affine_dim)  # which raises if the body itself is empty
    region = starting_region(problem, progress)
    assert problem.potential is not None
    root, shift, _ = problem.potential
    if region.dim < len(shift) or not region.dim:
        return _volume(-np.inf if len(shift) else 0.0, 0.0, region.dim)
    # Measured in the coordinates in which the target is standard.
    white = replace(region, origin=root @ region.origin - shift, basis=root @ region.basis)
    log_value, error = integrate(white)
    log_value -= (white.origin @ white.origin + region.dim * math.log(2 * math.pi)) / 2
    return _volume(min(log_value, 0.0), error, region.dim)


def _integral(
    start: Region, rtol: float, workers: Any, progress: bool, rng: Seed
) -> tuple[float, float]:
    """The logarithm of the integral of the region's density, and its error."""
    check_draws(2 * _STANDARD_ERRORS / rtol, f"rtol={rtol:g}")
    generator = np.random.default_rng(rng)
    trial = warm_up(start, generator, "auto", threads_of(workers), progress)
    region = trial.ensemble.region
    ratios, last, half_side = _schedule(trial, workers, generator)

    log_value = _log_determinant(region.basis) + region.dim * math.log(2 * half_side)
    log_value += 0.0 if region.energy is None else region.energy.room / 2
    terms = [(1, last), *((-1, ratio) for ratio in ratios)]
    allowed, variance = (min(rtol, 0.5) / _STANDARD_ERRORS) ** 2 / len(terms), 0.0
    batch = max(1, _BATCH_FLOATS // (WALKERS * (region.dim + len(region.b))))
    with progress_bar(progress, len(terms), "ratio") as advance:
        for power, ratio in terms:
            share, share_variance = _measure(ratio, allowed, batch)
            log_value += power * math.log(share)
            variance += share_variance
            advance(1)
    return log_value, _STANDARD_ERRORS * math.sqrt(variance)


def _schedule(
    trial: Trial, workers: Any, rng: np.random.Generator
) -> tuple[list[Ratio], Ratio, float]:
    """The ratios between nested cubes, the last cube's share in the body, and its half side."""
    dim = trial.ensemble.region.dim
    region = replace(trial.ensemble.region, origin=np.zeros(dim), basis=np.eye(dim))
    cube = np.vstack([np.eye(dim), -np.eye(dim)])
    # From here on the "user's" coordinates are those of the first region.
    trial.ensemble.walk.region = region
    ratios: list[Ratio] = []
    while True:
        pool = trial.ensemble.region.origin + trial.pool @ trial.ensemble.region.basis.T
        sizes = np.abs(pool).max(axis=1)
        half_side = float(np.quantile(sizes, _KEPT))
        ratios.append(partial(_share_in_cube, trial, half_side))
        last = partial(_share_of_cube, region, half_side, rng)
        trial.ensemble.workers = workers
        weights = _weights_in_cube(region, half_side, rng, 16)
        if weights.mean() ** 2 > _KEPT / 4 * np.mean(weights**2):
            return ratios, last, half_side
        offsets = np.append(region.b, np.full(2 * dim, half_side))
        smaller = replace(region, A=np.vstack([region.A, cube]), b=offsets)
        starts = resampled(pool[sizes <= half_side], WALKERS, rng)
        trial = equilibrate(smaller, starts, rng, workers=threads_of(workers))


def _share_in_cube(trial: Trial, half_side: float, draws: int) -> Array:
    points = trial.ensemble.draws(WALKERS, draws, math.ceil(trial.correlation_time / 3))
    return np.mean(np.abs(points).max(axis=2) <= half_side, axis=1)


def _share_of_cube(region: Region, half_side: float, rng: np.random.Generator, draws: int) -> Array:
    return _weights_in_cube(region, half_side, rng, draws).mean(axis=1)


def _weights_in_cube(
    region: Region, half_side: float, rng: np.random.Generator, draws: int
) -> Array:
    """The density at uniform points, as a multiple of that at the centre."""
    points = rng.uniform(-half_side, half_side, (WALKERS, draws, region.dim))
    inside = region.contains(points)
    if region.energy is None:
        return 1.0 * inside
    return np.exp(np.where(inside, region.energy.slack(points) - region.energy.room, -np.inf) / 2)


def _measure(ratio: Ratio, allowed: float, batch: int) -> tuple[float, float]:
    """The ratio, and its relative variance, which is at most `allowed`."""
    # Sized in advance for independent draws: stopping at the first lucky variance would be biased.
    hits, done, goal = np.zeros(WALKERS), 0, max(32, math.ceil(1 / (_KEPT * allowed * WALKERS)))
    while True:
        while done < goal:
            draws = min(batch, goal - done)
            hits += draws * ratio(draws)
            done += draws
        variance = hits.var(ddof=1) / WALKERS / hits.mean() ** 2 if hits.any() else 2 * allowed
        if variance <= allowed:
            return float(hits.mean() / done), float(variance)
        goal = math.ceil(1.3 * done * variance / allowed)


def _log_determinant(basis: Array) -> float:
    # With the long rows first and pivoting, short rows keep their digits.
    triangle = qr(basis[np.argsort(-row_lengths(basis))], mode="r", pivoting=True)[0]
    return float(np.log(np.abs(triangle.diagonal())).sum())


def _volume(log_value: float, rel_error: float, dim: int) -> Volume:
    with np.errstate(over="ignore", under="ignore"):
        return Volume(float(np.exp(log_value)), float(log_value), rel_error, dim)
