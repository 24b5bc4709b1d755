"""Effective sample size and R-hat, after Vehtari et al. (Bayesian Analysis, 2021)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.special import ndtri

from cutplane._support.checks import Array, real_array

# The R-hat below which chains count as mixed.
MIXED = 1.05


@dataclass(frozen=True)
class Diagnostics:
    """How well chains have mixed.

    Attributes
    ----------
    ess : ndarray, shape (d,)
        The bulk effective sample size of each coordinate.
    rhat : ndarray, shape (d,)
    """

    ess: Array
    rhat: Array

    @property
    def mixed(self) -> bool:
        """Whether every R-hat is below 1.05."""
        return bool(self.rhat.max() < MIXED)

    def __repr__(self) -> str:
        return f"Diagnostics(min ess={self.ess.min():.0f}, max rhat={self.rhat.max():.4f})"


def diagnose(chains: ArrayLike) -> Diagnostics:
    """Compute rank-normalised, split-chain diagnostics.

    Parameters
    ----------
    chains : array_like, shape (chains, draws, d)
        A coordinate that is constant up to rounding, as an equality makes it, counts as mixed.

    Returns
    -------
    Diagnostics

    Examples
    --------
    >>> cutplane.diagnose(cutplane.sample_chains(cutplane.Ball([0, 0], 1), 200, rng=0)).mixed
    True
    """
    from scipy.stats import rankdata  # slow to import

    draws = real_array(chains, "chains")
    if draws.ndim != 3 or draws.shape[1] < 8 or not draws.size:
        raise ValueError(
            f"chains must have shape (chains, draws, d) with 8 or more draws, not {draws.shape}"
        )
    half = draws.shape[1] // 2
    size = 2 * half * len(draws)

    def normal_scores(values: Array) -> Array:
        return ndtri((rankdata(values).reshape(1, -1, half) - 0.375) / (size + 0.25))

    ess, rhat = np.full(draws.shape[2], float(size)), np.ones(draws.shape[2])
    for j in range(draws.shape[2]):
        split = np.concatenate([draws[:, :half, j], draws[:, -half:, j]])
        if np.ptp(split) > 16 * np.spacing(np.abs(split).max()):
            bulk, spread = normal_scores(split), normal_scores(np.abs(split - np.median(split)))
            ess[j] = size / max(correlation_times(bulk)[0], 1 / np.log10(size))
            rhat[j] = max(_rhat(bulk[0]), _rhat(spread[0]))
    return Diagnostics(ess, rhat)


def correlation_times(series: Array) -> Array:
    """Draws per independent one, for each entry of `series`, of shape (entries, chains, draws)."""
    draws = series.shape[2]
    means = series.mean(axis=2, keepdims=True)
    length = fft.next_fast_len(2 * draws, real=True)
    spectrum = fft.rfft(series - means, length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, length)[:, :draws] / draws
    within = covariance[:, :1] * draws / (draws - 1)
    total = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (within - covariance) / np.maximum(total, 1e-300)
    correlation[:, 0] = 1.0
    # Geyer's initial monotone sequence: sums of adjacent lags are positive and decreasing.
    pairs = correlation[:, 0 : draws - 1 : 2] + correlation[:, 1::2]
    return 2 * np.minimum.accumulate(np.maximum(pairs, 0.0), axis=1).sum(axis=1) - 1


def _rhat(chains: Array) -> float:
    within = max(chains.var(axis=1, ddof=1).mean(), 1e-300)
    return float(np.sqrt(1 - 1 / chains.shape[1] + chains.mean(axis=1).var(ddof=1) / within))
