"""What a journal costs, and what workers gain."""

import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

import cutplane
import goldstein
from benchmarks.generated import max_affine
from benchmarks.problems.parts import Array
from benchmarks.problems.sums import two_stage
from benchmarks.report import table, timed

SCENARIOS, SIZE, SECONDS = 50, 20, 0.02
_built: dict[int, Any] = {}


def journal_costs() -> Iterator[list[Any]]:
    """The least of three runs, with a journal and without."""
    fun = max_affine(100, np.random.default_rng(0))[0]
    solvers = {
        "cutplane": partial(cutplane.minimize, fun, cutplane.Polytope.box(np.full(100, -10), 10)),
        "goldstein": partial(goldstein.minimize, fun, np.zeros(100), jac=True),
    }
    for name, solver in solvers.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = [path for k in range(3) for path in (None, Path(folder, f"{k}.jsonl"))]
            runs = [timed(partial(solver, journal=path, max_evals=150, rng=0)) for path in paths]
        plain, kept = np.reshape([1e3 * t / run.nfev for run, t in runs], (3, 2)).min(axis=0)
        yield [name, plain, kept, kept - plain]


def scenario(seed: int, x: Array) -> tuple[Array, Array]:
    """A two-stage program's scenario, kept busy until it has taken `SECONDS` of CPU."""
    deadline = time.thread_time() + SECONDS
    if seed not in _built:
        _built[seed] = two_stage(SIZE, seed, 1)
    answer = _built[seed].components(x)
    while time.thread_time() < deadline:
        pass
    return answer


def speed_ups() -> Iterator[list[Any]]:
    parts, problem = [partial(scenario, seed) for seed in range(SCENARIOS)], two_stage(SIZE, 0)
    run = partial(cutplane.minimize, parts, problem.body(), x0=problem.x0, rtol=1e-6, rng=0)
    serial = timed(run)[1]
    with ProcessPoolExecutor(2) as pool:
        seconds = timed(partial(run, workers=pool))[1]
    yield ["two processes", serial, seconds, serial / seconds]
    _built.clear()  # Dask would pickle the solvers along with `scenario`
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster) as client:
        run(workers=client, max_evals=1)  # the workers import the library
        seconds = timed(partial(run, workers=client))[1]
    yield ["two Dask workers", serial, seconds, serial / seconds]


if __name__ == "__main__":
    table(["solver, d = 100", "ms a call", "with a journal", "added"], journal_costs())
    table(["workers", "seconds alone", "with them", "speed-up"], speed_ups())
