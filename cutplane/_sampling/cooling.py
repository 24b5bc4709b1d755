"""The integral of a density over a region, by Gaussian cooling (Cousins and Vempala, 2016).

The density is multiplied by exp(-rate |y|^2 / 2) for rising rates, until what is left is a Gaussian
with much of its mass inside the region. Draws at each rate give the ratios between the integrals.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import cholesky, qr, solve_triangular

from cutplane._geometry.matrices import row_lengths
from cutplane._sampling.choice import threads_of
from cutplane._sampling.ensemble import Ensemble
from cutplane._sampling.moments import check_draws
from cutplane._sampling.region import Ellipsoid, Region
from cutplane._sampling.walks import CoordinateWalk
from cutplane._sampling.warm_up import WALKERS, Trial, until_trusted, warm_up
from cutplane._support.checks import Array
from cutplane._support.progress import progress_bar

STANDARD_ERRORS = 3
# From one rate to the next, the logarithm of the density changes by this many standard deviations.
_STEP = 1.5
# Cooling ends when the region holds this share of the Gaussian.
_HELD = 0.05
_BATCH_FLOATS = 2**20

# Given a number of draws, the means of a numerator and a denominator in each of WALKERS chains.
Ratio = Callable[[int], Array]


def log_integral(
    start: Region, rtol: float, workers: Any, progress: bool, rng: np.random.Generator
) -> tuple[float, float]:
    """In the user's coordinates; and its error."""
    check_draws(2 * STANDARD_ERRORS / rtol, f"rtol={rtol:g}")
    trial = warm_up(start, rng, "auto", threads_of(workers), progress)
    region = trial.ensemble.region
    ratios, log_value = _schedule(trial, workers, rng)
    log_value += _log_determinant(region.basis)
    allowed, variance = (min(rtol, 0.5) / STANDARD_ERRORS) ** 2 / len(ratios), 0.0
    batch = max(1, _BATCH_FLOATS // (WALKERS * (region.dim + len(region.b))))
    with progress_bar(progress, len(ratios), "ratio") as advance:
        for ratio in ratios:
            log_ratio, its_variance = _measure(ratio, allowed, batch)
            log_value += log_ratio
            variance += its_variance
            advance(1)
    return log_value, STANDARD_ERRORS * math.sqrt(variance)


def _schedule(trial: Trial, workers: Any, rng: np.random.Generator) -> tuple[list[Ratio], float]:
    """The integral is the product of these ratios, and of a factor whose logarithm is returned."""
    region = trial.ensemble.region
    walk, ratios = CoordinateWalk(region), list[Ratio]()
    rate = last_step = log_factor = 0.0
    gaussian: _Gaussian | None = None
    while True:
        energies = np.sum(trial.pool**2, axis=1) / 2
        is_last = gaussian is not None and gaussian.held(region, rng, 8)[0].mean() > _HELD
        step = 0.0 if is_last else _STEP / float(energies.std())
        # Each rate's draws reach half way to the rates on either side.
        ratios.append(partial(_bridge, trial, last_step / 2, step / 2, energies.mean()))
        log_factor += (last_step + step) / 2 * energies.mean()
        trial.ensemble.workers = workers
        if gaussian is not None and is_last:
            return [*ratios, partial(gaussian.held, region, rng)], log_factor + gaussian.log_mass
        rate, last_step = rate + step, step
        energy = _cooled(region, rate)
        gaussian, cooler = _Gaussian(energy), walk.with_energy(energy)
        trial = until_trusted(Ensemble(cooler, trial.ensemble.points, rng, threads_of(workers)))


def _cooled(region: Region, rate: float) -> Ellipsoid:
    curvature, slope, room = region.energy or (0.0, np.zeros(region.dim), 0.0)
    return Ellipsoid(curvature + rate * np.eye(region.dim), slope, room)


class _Gaussian:
    """The density of an energy, over all of space."""

    def __init__(self, energy: Ellipsoid) -> None:
        self._root = cholesky(energy.curvature)
        self._shift = solve_triangular(self._root, energy.slope, trans="T")
        peak = (energy.room + self._shift @ self._shift) / 2
        widths = math.sqrt(2 * math.pi) / self._root.diagonal()
        self.log_mass = float(peak + np.log(widths).sum())

    def held(self, region: Region, rng: np.random.Generator, draws: int) -> Array:
        white = rng.standard_normal((WALKERS * draws, region.dim)) - self._shift
        inside = region.contains(solve_triangular(self._root, white.T).T)
        return np.array([inside.reshape(WALKERS, draws).mean(axis=1), np.ones(WALKERS)])


def _bridge(trial: Trial, warmer: float, cooler: float, typical: float, draws: int) -> Array:
    points = trial.ensemble.local_draws(draws, math.ceil(trial.correlation_time / 3))
    energies = np.einsum("ijk,ijk->ij", points, points) / 2 - typical
    return np.exp([warmer * energies, -cooler * energies]).mean(axis=2)


def _measure(ratio: Ratio, allowed: float, batch: int) -> tuple[float, float]:
    """The logarithm of the ratio, and its variance, which is at most `allowed`."""
    # Sized in advance for independent draws: stopping at the first lucky variance would be biased.
    sums, done, goal = np.zeros((2, WALKERS)), 0, max(32, math.ceil(2 / (allowed * WALKERS)))
    while True:
        while done < goal:
            draws = min(batch, goal - done)
            sums += draws * ratio(draws)
            done += draws
        above, below = sums.mean(axis=1)
        variance = float(np.var(sums[0] / above - sums[1] / below, ddof=1)) / WALKERS
        if variance <= allowed:
            return math.log(above / below), variance
        goal = math.ceil(1.2 * done * variance / allowed)


def _log_determinant(basis: Array) -> float:
    # With the long rows first and pivoting, short rows keep their digits.
    triangle = qr(basis[np.argsort(-row_lengths(basis))], mode="r", pivoting=True)[0]
    return float(np.log(np.abs(triangle.diagonal())).sum())
