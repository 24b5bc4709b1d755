"""How often the errors that `moments` and `volume` report are exceeded."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import cutplane
from benchmarks.problems.one_factor import errors_in_stated_errors, generated
from benchmarks.report import table


def misses(dim: int, runs: int) -> Iterator[list[bool]]:
    body = cutplane.Polytope(np.vstack([np.ones(dim), -np.eye(dim)]), np.eye(dim + 1)[0])
    covariance = ((dim + 1) * np.eye(dim) - 1) / (dim + 1) ** 2 / (dim + 2)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    for seed in range(runs):
        moments, volume = cutplane.moments(body, rng=seed), cutplane.volume(body, rng=seed)
        yield [
            np.linalg.norm(whiten @ (moments.centroid - 1 / (dim + 1))) > moments.error,
            np.linalg.norm(whiten @ (moments.covariance - covariance) @ whiten.T, 2)
            > moments.covariance_error,
            abs(volume.log_value + math.lgamma(dim + 1)) > volume.rel_error,
        ]


def probability_misses(dim: int, kind: str, df: float, runs: int) -> list[Any]:
    """Each run is on a box of its own."""
    problems = [generated(dim, kind, np.random.default_rng(seed), df) for seed in range(runs)]
    errors = [
        errors_in_stated_errors(problem.estimate(rng=seed), problem.log_probability())
        for seed, problem in enumerate(problems)
    ]
    return [dim, kind, df, runs, np.sum(np.greater(errors, 1)), max(errors)]


def main() -> None:
    kinds, laws = ("near one", "middle", "tail"), ((np.inf, 300), (4.0, 50))
    jobs = [(dim, kind, *law) for law in laws for kind in kinds for dim in (2, 5, 20)]
    header = ["d", "kind", "df", "runs", "misses", "worst error, in stated errors"]
    table(header, (probability_misses(*job) for job in jobs))
    sizes = ((1, 1000), (3, 1000), (10, 500), (50, 200))
    rows: Iterator[list[Any]] = (
        [dim, runs, *np.sum(list(misses(dim, runs)), axis=0)] for dim, runs in sizes
    )
    table(["d", "runs", "centroid", "covariance", "volume"], rows)


if __name__ == "__main__":
    main()
