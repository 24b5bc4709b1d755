"""The mean of weights over the unit cube, by randomised quasi-Monte Carlo."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from cutplane._sampling.moments import check_draws
from cutplane._support.checks import Array
from cutplane._support.progress import Progress

# The Sobol points are shifted this many times, and the spread of the results gives the error.
_REPEATS, _BITS = 32, 30
# Three standard errors, allowing for their being estimated from so few repeats.
_ERRORS = 3.3
# The error is believed only once the weights amount to this many equal ones.
_EFFECTIVE = 300
# Weights that amount to a smaller share of their number than this are given up.
_HOPELESS = 1e-3
# An event that this many of the points should have met may have been missed by them all.
_UNSEEN = 3
_BATCH_FLOATS = 2**21


class Integrand(Protocol):
    dim: int

    def log_weights(self, shares: Array) -> Array: ...


class Mean(NamedTuple):
    log_value: float
    rel_error: float


def mean_weight(
    integrand: Integrand,
    width: int,
    allowed: Callable[[float], float],
    rng: np.random.Generator,
    advance: Progress,
) -> Mean | None:
    """None if a few weights outweigh all the rest. A point takes `width` floats of memory.

    `allowed` gives the relative error to reach, for the logarithm of the mean.
    """
    from scipy.stats import qmc  # slow to import

    sobol = qmc.Sobol(integrand.dim, scramble=False, bits=_BITS)
    shifts = rng.integers(2**_BITS, size=(integrand.dim, _REPEATS, 1))
    batch = 2 ** max(0, int(math.log2(_BATCH_FLOATS / (_REPEATS * width))))
    log_sums, log_squares, done, goal = np.full(_REPEATS, -np.inf), -np.inf, 0, 32
    while True:
        while done < goal:
            digits = (sobol.random(min(batch, max(done, 32))).T * 2**_BITS).astype(np.int64)
            shares = ((digits[:, None] ^ shifts) + 0.5).reshape(integrand.dim, -1) / 2**_BITS
            logs = integrand.log_weights(shares).reshape(_REPEATS, -1)
            weights = np.exp(logs - (top := logs.max()))
            with np.errstate(divide="ignore"):
                log_sums = np.logaddexp(log_sums, top + np.log(weights.sum(axis=1)))
            log_squares = np.logaddexp(log_squares, 2 * top + np.log(np.sum(weights**2)))
            done += digits.shape[1]
            advance(logs.size)
        sums, top, points = np.exp(log_sums - log_sums.max()), log_sums.max(), done * _REPEATS
        log_value = float(top + math.log(sums.mean() / done))
        error = _ERRORS * float(sums.std(ddof=1) / sums.mean()) / _REPEATS**0.5 + _UNSEEN / points
        effective = sums.sum() ** 2 / math.exp(log_squares - 2 * top)
        if effective < _EFFECTIVE:
            if _HOPELESS * points > _EFFECTIVE / 10 and effective < _HOPELESS * points:
                return None
        elif error <= allowed(log_value):
            return Mean(log_value, error)
        else:  # at best, the error falls as fast as the points grow
            check_draws(math.sqrt(points * error / allowed(log_value)), "this rtol")
        goal *= 2
