"""How often the errors that `moments` and `volume` report are exceeded, on simplices."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import cutplane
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


def main() -> None:
    sizes = ((1, 3000), (3, 2000), (10, 1000))
    rows: Iterator[list[Any]] = (
        [dim, runs, *np.sum(list(misses(dim, runs)), axis=0)] for dim, runs in sizes
    )
    table(["d", "runs", "centroid", "covariance", "volume"], rows)


if __name__ == "__main__":
    main()
