"""Time and memory at the usual size and at ten times it, and goldstein in high dimension."""

import multiprocessing
import resource
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import cutplane
import goldstein
from benchmarks.problems import of_size
from benchmarks.report import Counted, table, timed


def random_body(facets: int, dim: int) -> cutplane.Polytope:
    return cutplane.Polytope(
        np.random.default_rng(0).standard_normal((facets, dim)), np.ones(facets)
    )


def sampling(facets: int, dim: int, count: int) -> int:
    return cutplane.sample(random_body(facets, dim), count, rng=0).nbytes


def file_round_trip(facets: int) -> int:
    with tempfile.TemporaryDirectory() as folder:
        cutplane.write_ine(random_body(facets, 20), Path(folder) / "body.ine")
        return cutplane.read_ine(Path(folder) / "body.ine").A.nbytes


def growth() -> Iterator[list[Any]]:
    jobs: dict[str, Callable[[], int]] = {
        "sample: 500 facets, d = 20, 100,000 points": partial(sampling, 500, 20, 10**5),
        "10 times the points": partial(sampling, 500, 20, 10**6),
        "10 times the facets": partial(sampling, 5000, 20, 10**5),
        "10 times the dimension": partial(sampling, 500, 200, 10**5),
        "write and read 10,000 rows": partial(file_round_trip, 10**4),
        "10 times the rows": partial(file_round_trip, 10**5),
    }
    sampling(50, 3, 10)
    for name, job in jobs.items():
        output, seconds = timed(job)
        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [name, seconds, output / 1e6, (peak - output) / 1e6]


def high_dimension(name: str, dim: int, perturbed: bool) -> list[Any]:
    problem, start, reached = of_size(dim)[name], time.perf_counter(), []
    x0, fun = (
        problem.x0 + perturbed * np.random.default_rng(0).normal(0, 0.1, dim),
        Counted(problem),
    )

    def watch(intermediate_result: Any) -> None:
        if not reached and problem.gap(intermediate_result.fun) <= 1e-4:
            reached.extend([len(fun.values), time.perf_counter() - start])

    result = goldstein.minimize(fun, x0, jac=True, max_time=30, callback=watch, rng=0)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return [
        name,
        dim,
        "perturbed" if perturbed else "standard",
        *(reached or ["-", "-"]),
        result.status.name,
        megabytes,
    ]


def main() -> None:
    jobs = [
        (name, dim, perturbed)
        for dim, perturbed in ((1000, False), (1000, True), (10_000, False))
        for name in ("ChainedLQ", "ChainedCB3II", "ActiveFaces")
    ]
    # A process for each run, so that its peak memory is its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        header = [
            "problem",
            "n",
            "start",
            "calls to 1e-4",
            "seconds",
            "status within 30 s",
            "peak MB",
        ]
        table(header, (pool.apply(high_dimension, job) for job in jobs))
    table(["job", "seconds", "output MB", "other MB"], growth())


if __name__ == "__main__":
    main()
