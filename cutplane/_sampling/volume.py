"""The volume of a body, as a product of ratios.

The rounded body is intersected with ever smaller cubes, each keeping about a fifth of what the
last one kept, until the cube is small enough to be sampled directly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import qr
from scipy.special import gammaln

from cutplane._checks import Array, Seed, count, positive
from cutplane._geometry.bodies import Ball, Body, survey_of
from cutplane._geometry.matrices import row_lengths
from cutplane._progress import progress_bar
from cutplane._sampling.ensemble import resampled
from cutplane._sampling.moments import check_draws
from cutplane._sampling.region import Region
from cutplane._sampling.warm_up import WALKERS, Trial, equilibrate, warm_up

_KEPT = 0.2
_STANDARD_ERRORS = 3
_BATCH_FLOATS = 2**20

# Given a number of draws, the share of them that hit, for each of WALKERS independent chains.
Ratio = Callable[[int], Array]


@dataclass(frozen=True)
class Volume:
    """An estimate of a volume.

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
    body: Body, *, rtol: float = 0.05, workers: int = 1, progress: bool = False, rng: Seed = None
) -> Volume:
    """Estimate the volume of `body`, within its affine hull.

    Parameters
    ----------
    body : Body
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
    """
    rtol, workers = positive(rtol, "rtol"), count(workers, "workers")
    survey = survey_of(body)
    frame = survey.frame(progress)
    frame = frame if survey.sliver is None else survey.sliver.frame
    if frame.dim == 0:
        return _volume(0.0, 0.0, 0)
    if isinstance(body, Ball):
        log_unit = body.dim / 2 * math.log(math.pi) - gammaln(body.dim / 2 + 1)
        return _volume(log_unit + body.dim * math.log(body.radius), 0.0, body.dim)
    check_draws(2 * _STANDARD_ERRORS / rtol, f"rtol={rtol:g}")
    generator = np.random.default_rng(rng)
    trial = warm_up(
        Region.of(frame.body, frame.origin, frame.basis), generator, "auto", workers, progress
    )
    region = trial.ensemble.region
    ratios, last, half_side = _schedule(trial, generator)

    log_value = _log_determinant(region.basis) + frame.dim * math.log(2 * half_side)
    terms = [(1, last), *((-1, ratio) for ratio in ratios)]
    allowed, variance = (min(rtol, 0.5) / _STANDARD_ERRORS) ** 2 / len(terms), 0.0
    batch = max(1, _BATCH_FLOATS // (WALKERS * (frame.dim + len(region.b))))
    with progress_bar(progress, len(terms), "ratio") as advance:
        for power, ratio in terms:
            share, share_variance = _measure(ratio, allowed, batch)
            log_value += power * math.log(share)
            variance += share_variance
            advance(1)
    return _volume(log_value, _STANDARD_ERRORS * math.sqrt(variance), frame.dim)


def _schedule(trial: Trial, rng: np.random.Generator) -> tuple[list[Ratio], Ratio, float]:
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
        if last(16).mean() > _KEPT / 4:
            return ratios, last, half_side
        offsets = np.append(region.b, np.full(2 * dim, half_side))
        smaller = replace(region, A=np.vstack([region.A, cube]), b=offsets)
        starts = resampled(pool[sizes <= half_side], WALKERS, rng)
        trial = equilibrate(smaller, starts, rng, workers=trial.ensemble.workers)


def _share_in_cube(trial: Trial, half_side: float, draws: int) -> Array:
    points = trial.ensemble.draws(WALKERS, draws, math.ceil(trial.correlation_time / 3))
    return np.mean(np.abs(points).max(axis=2) <= half_side, axis=1)


def _share_of_cube(region: Region, half_side: float, rng: np.random.Generator, draws: int) -> Array:
    points = rng.uniform(-half_side, half_side, (WALKERS * draws, region.dim))
    return region.contains(points).reshape(WALKERS, draws).mean(axis=1)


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
