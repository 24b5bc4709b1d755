"""A probability as a mean of weights over the unit cube, by randomised quasi-Monte Carlo."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from cutplane._support.checks import Array
from cutplane._support.progress import Progress

# The Sobol points are shifted this many times, and the spread of the results gives the error.
_REPEATS, _BITS = 32, 30
# Three standard errors, allowing for their being estimated from so few repeats.
ERRORS = 3.3
# With no bound on the weights, the error is believed once they amount to this many equal ones.
_EFFECTIVE = 300
# Weights that amount to a smaller share of their number than this are given up.
_HOPELESS = 1e-3
# An event that this many of the points should have met may have been missed by them all.
_UNSEEN = 3
_BATCH_FLOATS = 2**21


class Integrand(Protocol):
    dim: int
    width: int  # the floats of memory that a point takes
    cost: float  # of a point, in about microseconds
    rate: float  # the power of the number of points with which the error is expected to fall
    is_complement: bool  # whether the mean is the probability of being outside

    def log_weights(self, shares: Array) -> Array: ...

    def unseen(self, points: int, mean: float) -> float:
        """The weight, over the mean, of an event that so many points may have missed."""


class Mean(NamedTuple):
    log_value: float
    rel_error: float


class Estimate:
    """Of the probability of being inside. It has none before the first `refine`."""

    def __init__(self, integrand: Integrand, rng: np.random.Generator) -> None:
        from scipy.stats import qmc  # slow to import

        self._integrand, self.points = integrand, 0
        self._sobol = qmc.Sobol(integrand.dim, scramble=False, bits=_BITS)
        self._shifts = rng.integers(2**_BITS, size=(integrand.dim, _REPEATS, 1))
        self._log_sums, self._log_squares = np.full(_REPEATS, -np.inf), -np.inf
        self._is_hopeless = False  # whether a few weights outweigh all the rest

    def refine(self, advance: Progress) -> None:
        """Double the points."""
        batch = 2 ** max(0, int(math.log2(_BATCH_FLOATS / (_REPEATS * self._integrand.width))))
        each = max(self.points // _REPEATS, 32)
        for _ in range(max(each // batch, 1)):
            self._add(min(batch, each))
            advance(min(batch, each) * _REPEATS)
        top = self._log_sums.max()
        sums = np.exp(self._log_sums - top)
        log_mean = float(top + math.log(sums.sum() / self.points))
        error = ERRORS * float(sums.std(ddof=1) / sums.mean()) / _REPEATS**0.5
        error += _UNSEEN * self._integrand.unseen(self.points, math.exp(log_mean)) / self.points
        if self._integrand.is_complement:
            risk = math.exp(log_mean)
            # An estimate within its error of 0 shows only that the probability is that small.
            inside = max(1 - risk, error * risk)
            log_inside = math.log1p(-risk) if risk < 0.5 else math.log(inside)
            self.mean = Mean(log_inside, error * risk / inside)
            self._error_of_the_lesser = max(error, self.mean.rel_error)
            return
        self.mean = Mean(log_mean, error)
        odds_against = math.expm1(min(-log_mean, 1.0))
        self._error_of_the_lesser = error / min(max(odds_against, error, 1e-300), 1.0)
        effective = sums.sum() ** 2 / math.exp(self._log_squares - 2 * top)
        if effective < _EFFECTIVE:
            self._error_of_the_lesser = max(self._error_of_the_lesser, 1.0)
            self._is_hopeless = max(effective, _EFFECTIVE / 10) < _HOPELESS * self.points

    def shortfall(self, rtol: float) -> float:
        """How many times too large its error is, for the probability or for its complement."""
        return self._error_of_the_lesser / min(rtol, 0.5)

    def is_promising(self, rtol: float, most_points: float) -> bool:
        """`most_points` is for an estimate of a small probability through its complement."""
        is_indirect = self._integrand.is_complement and self.mean.log_value < math.log(0.1)
        too_many = self.points * self.shortfall(rtol) ** 2 > most_points
        return not (self._is_hopeless or (is_indirect and too_many))

    def cost(self, rtol: float) -> float:
        """Of the points that it is expected to need more."""
        growth = self.shortfall(rtol) ** (1 / self._integrand.rate)
        return self._integrand.cost * self.points * max(growth - 1, 1.0)

    def _add(self, count: int) -> None:
        digits = (self._sobol.random(count).T * 2**_BITS).astype(np.int64)
        shares = ((digits[:, None] ^ self._shifts) + 0.5).reshape(len(digits), -1) / 2**_BITS
        logs = self._integrand.log_weights(shares).reshape(_REPEATS, -1)
        weights = np.exp(logs - (top := logs.max()))
        with np.errstate(divide="ignore"):
            self._log_sums = np.logaddexp(self._log_sums, top + np.log(weights.sum(axis=1)))
        self._log_squares = np.logaddexp(self._log_squares, 2 * top + np.log(np.sum(weights**2)))
        self.points += logs.size


def quasi_random_rate(dim: int) -> float:
    """Sobol points gain most in few dimensions."""
    return 0.5 + 0.4 / max(1.0, dim / 5)
