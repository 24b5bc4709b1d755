"""Time and memory at the usual size and at ten times it, and goldstein in high dimension."""

import multiprocessing
import resource
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, minimize

import cutplane
import goldstein
from benchmarks.problems import thousands
from benchmarks.report import Counted, table, timed

CALLS = 1000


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


def against_lbfgsb(family: Callable[..., thousands.Instance], dim: int) -> list[Any]:
    fun, x0, bounds = family(dim, np.random.default_rng(0))
    options = {"maxfun": CALLS, "maxiter": CALLS, "ftol": 0, "gtol": 0}
    peer = Counted(fun)
    run = partial(minimize, peer, x0, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
    peer_seconds = timed(run)[1] / len(peer.values)
    result, seconds = _run(fun, x0, bounds=bounds)
    unbounded = "-" if bounds is None else seconds / _run(fun, x0)[1]
    values = f"{result.fun:.6g}", f"{min(peer.values[:CALLS]):.6g}"
    return [family.__name__, dim, *values, seconds / peer_seconds, unbounded]


def sparse_rows(kind: str, dim: int = 10_000) -> list[Any]:
    """The nearest point, in the 1-norm, that meets about as many rows as there are variables."""
    rng = np.random.default_rng(0)
    target = rng.standard_normal(dim) + np.linspace(0, 3, dim)
    chain = sparse.eye_array(dim - 1, dim) - sparse.eye_array(dim - 1, dim, k=1)
    rows = chain if kind == "chain" else thousands.features(dim, dim, rng, per_row=5)
    result, seconds = _run(
        lambda x: (np.abs(x - target).sum(), np.sign(x - target)),
        np.zeros(dim),
        constraints=LinearConstraint(rows, -np.inf, 0.1),
        max_evals=300,
    )
    return [kind, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024, result.maxcv]


def _run(fun: Any, x0: Any, max_evals: int = CALLS, **limits: Any) -> tuple[Any, float]:
    """The result, and the seconds a call."""
    run = partial(goldstein.minimize, fun, x0, jac=True, rng=0, **limits)
    run(max_evals=5)  # loads the compiled code
    result, seconds = timed(partial(run, max_evals=max_evals))
    return result, seconds / result.nfev


def main() -> None:
    # A process for each run, so that its peak memory is its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        table(
            ["10,000 sparse rows", "seconds a call", "peak MB", "violation"],
            (pool.apply(sparse_rows, [kind]) for kind in ("chain", "random")),
        )
    table(
        ["problem", "n", "value", "L-BFGS-B's", "time a call over its", "over that with no bounds"],
        (against_lbfgsb(family, dim) for family in thousands.FAMILIES for dim in (3000, 10_000)),
    )
    table(["job", "seconds", "output MB", "other MB"], growth())


if __name__ == "__main__":
    main()
