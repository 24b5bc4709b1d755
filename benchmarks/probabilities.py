"""Probabilities of boxes beside SciPy's `cdf`, and volumes in hundreds of dimensions.

Usage: python -m benchmarks.probabilities [boxes] [large]. Seconds are CPU time.
"""

import math
import sys
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import cutplane
from benchmarks.problems.one_factor import OneFactor, generated
from benchmarks.report import cpu_timed, table


def beside_scipy(dim: int, kind: str) -> list[Any]:
    """SciPy is given the absolute tolerance that is 1% of the true value, or of its complement."""
    problem = generated(dim, kind, np.random.default_rng(0))
    truth = math.exp(problem.log_probability())
    found, seconds = cpu_timed(lambda: problem.estimate(rtol=0.01, rng=0))
    options = {"abseps": 0.01 * min(truth, 1 - truth), "maxpts": 100_000, "rng": 0}
    cdf = partial(stats.multivariate_normal.cdf, cov=problem.covariance, lower_limit=problem.lower)
    peer, its_seconds = cpu_timed(lambda: cdf(problem.upper, **options))
    errors = abs(found.value / truth - 1), abs(float(peer) / truth - 1)
    return [dim, f"{truth:.2g}", seconds, errors[0], its_seconds, errors[1]]


def orthant(dim: int) -> list[Any]:
    problem = OneFactor(np.full(dim, 0.5**0.5), np.zeros(dim), np.full(dim, np.inf))
    found, seconds = cpu_timed(lambda: problem.estimate(rtol=0.1, rng=0))
    return ["orthant", dim, seconds, found.rel_error, abs(found.value * (dim + 1) - 1)]


def dunnett() -> list[Any]:
    """Three arms against a control, with 20 degrees of freedom, to 1e-4 of the risk."""
    problem = OneFactor(np.full(3, 0.5**0.5), np.full(3, -2.54), np.full(3, 2.54), 20)
    risk = -math.expm1(problem.log_probability())
    law = stats.multivariate_t(None, problem.covariance, 20)
    found, seconds = cpu_timed(lambda: problem.estimate(rtol=1e-4, rng=0))
    cdf = partial(law.cdf, problem.upper, lower_limit=problem.lower, random_state=0)
    peer, its_seconds = cpu_timed(cdf)
    errors = abs((1 - found.value) / risk - 1), abs((1 - float(peer)) / risk - 1)
    return [3, "Dunnett's 0.95", seconds, errors[0], its_seconds, errors[1]]


def simplex(dim: int) -> list[Any]:
    body = cutplane.Polytope(np.vstack([np.ones(dim), -np.eye(dim)]), np.eye(dim + 1)[0])
    found, seconds = cpu_timed(lambda: cutplane.volume(body, rtol=0.2, rng=0))
    error = abs(math.expm1(found.log_value + math.lgamma(dim + 1)))
    return ["simplex", dim, seconds, found.rel_error, error]


def main(words: list[str]) -> None:
    orthant(3), simplex(3)  # to load and compile
    if "boxes" in words or not words:
        header = ["d", "probability", "our seconds", "error", "SciPy's seconds", "error"]
        sizes = [(dim, kind) for kind in ("middle", "tail") for dim in (10, 40, 200)]
        table(header, [*(beside_scipy(*each) for each in sizes), dunnett()])
    if "large" in words or not words:
        jobs = [(orthant, 1000), *((simplex, dim) for dim in (50, 100, 200, 500))]
        table(["body", "d", "seconds", "stated error", "error"], (job(dim) for job, dim in jobs))


if __name__ == "__main__":
    main(sys.argv[1:])
