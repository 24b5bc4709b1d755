"""Boxes under laws with one common factor, whose probabilities are integrals in one variable."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

import cutplane
from benchmarks.problems.parts import Array


class OneFactor(NamedTuple):
    """Each variable is its loading times the factor, plus noise that makes its variance 1."""

    loadings: Array
    lower: Array
    upper: Array
    df: float = np.inf

    @property
    def covariance(self) -> Array:
        return np.outer(self.loadings, self.loadings) + np.diag(1 - self.loadings**2)

    def estimate(self, **options: object) -> cutplane.Volume:
        mean, box = 0 * self.loadings, cutplane.Polytope.box(self.lower, self.upper)
        if self.df == np.inf:
            return cutplane.volume(box, target=cutplane.Gaussian(mean, self.covariance), **options)
        return cutplane.volume(
            box, target=cutplane.StudentT(mean, self.covariance, self.df), **options
        )

    def log_probability(self) -> float:
        """By the trapezoid rule. A t variable's radius is a second variable to integrate over."""
        if self.df == np.inf:
            return self._given_the_radius(1.0, np.linspace(-45, 45, 4501))
        logs = np.linspace(-30 / min(self.df, 4) - 6, 2.5, 400)
        density = stats.chi.logpdf(np.exp(logs) * self.df**0.5, self.df) + logs
        given = [self._given_the_radius(np.exp(log), np.linspace(-12, 12, 241)) for log in logs]
        return _log_mean(np.array(given), density)

    def _given_the_radius(self, radius: float, factors: Array) -> float:
        centres, noise = np.outer(factors, self.loadings), np.sqrt(1 - self.loadings**2)
        low, high = ((radius * end - centres) / noise for end in (self.lower, self.upper))
        near, far = (special.log_ndtr(np.minimum(*ends)) for ends in ((high, -low), (low, -high)))
        with np.errstate(divide="ignore"):
            return _log_mean((near + np.log1p(-np.exp(far - near))).sum(axis=1), -(factors**2) / 2)


def _log_mean(logs: Array, log_weights: Array) -> float:
    """Precise near 0 as well."""
    log_weights = log_weights - special.logsumexp(log_weights)
    complement = np.exp(log_weights) @ -np.expm1(logs)
    return float(
        np.log1p(-complement) if complement < 0.5 else special.logsumexp(logs + log_weights)
    )


def generated(dim: int, kind: str, rng: np.random.Generator, df: float = np.inf) -> OneFactor:
    """`kind` is "middle", "tail" or "near one"."""
    loadings, is_open = rng.uniform(-0.5, 0.95, dim), rng.random(dim) < 0.5
    if kind == "tail":
        lower = rng.uniform(0, 2, dim) * rng.uniform(1, 12) / dim**0.5
        return OneFactor(
            loadings, lower, np.where(is_open, np.inf, lower + rng.uniform(0.1, 3)), df
        )
    outside = rng.uniform(0.3, 3) if kind == "middle" else 10 ** rng.uniform(-7, -1)
    ends = stats.t.isf(np.minimum(outside * rng.uniform(0.1, 1, (2, dim)) / dim, 0.45), df)
    return OneFactor(loadings, np.where(is_open, -np.inf, -ends[0]), ends[1], df)


def errors_in_stated_errors(found: cutplane.Volume, truth: float) -> float:
    return abs(np.expm1(found.log_value - truth)) / found.rel_error
