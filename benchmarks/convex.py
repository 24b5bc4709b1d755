"""The centre-of-gravity method against the ellipsoid, Kelley's and a level method.

Usage: python -m benchmarks.convex [CHECKOUT], where CHECKOUT is another version to time at d = 100.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from ellalgo.cutting_plane import cutting_plane_optim
from ellalgo.ell import Ell
from ellalgo.ell_config import Options

import cutplane
from benchmarks.bundle_methods import bundle_method
from benchmarks.generated import max_affine
from benchmarks.problems.decompositions import capacity_planning, knapsack_dual
from benchmarks.problems.parts import Array, Function
from benchmarks.report import OutOfCalls, table, timed


class DeepCuts:
    """An ellalgo oracle, which stops the run as soon as it is within 1e-6 of the known optimum."""

    def __init__(self, fun: Function, optimum: float) -> None:
        self.fun, self.optimum, self.calls = fun, optimum, 0

    def assess_optim(self, x: Array, best: float) -> tuple[tuple[Array, float], float | None]:
        if abs(x[k := np.abs(x).argmax()]) > 10:
            return (np.sign(x[k]) * np.eye(len(x))[k], abs(x[k]) - 10), None
        value, gradient = self.fun(x)
        self.calls += 1
        if value <= self.optimum + 1e-6:
            raise OutOfCalls
        return ((gradient, 0.0), value) if value < best else ((gradient, value - best), None)

    def run(self, dim: int) -> None:
        options = Options()
        options.max_iters, options.tolerance = 10**6, 1e-40
        with suppress(OutOfCalls):
            cutting_plane_optim(self, Ell(100.0 * dim, np.zeros(dim)), np.inf, options)


def against_ellipsoid() -> Iterator[list[Any]]:
    for dim in (5, 10, 20, 50):
        runs = []
        for seed in range(5):
            fun, optimum = max_affine(dim, np.random.default_rng(seed))
            result, seconds = timed(
                partial(
                    cutplane.minimize, fun, cutplane.Polytope.box(np.full(dim, -10), 10), rng=seed
                )
            )
            if not result.lower_bound <= optimum <= result.fun + 1e-12 <= optimum + 1e-6:
                raise AssertionError(f"the optimum is not bracketed at d = {dim} with seed {seed}")
            peer = DeepCuts(fun, optimum)
            peer_seconds = timed(partial(peer.run, dim))[1]
            runs.append([result.nfev, peer.calls, seconds, peer_seconds])
        calls, peer_calls, seconds, peer_seconds = np.median(runs, axis=0)
        break_even = max(seconds - peer_seconds, 0.0) / (peer_calls - calls)
        yield [
            dim,
            calls,
            int(np.max(runs, axis=0)[0]),
            peer_calls,
            seconds,
            peer_seconds,
            1e6 * break_even,
        ]


def against_bundles() -> Iterator[list[Any]]:
    problems: dict[str, Any] = {
        f"max of affine {dim}": (*max_affine(dim, np.random.default_rng(0)), np.full(dim, -10), 10)
        for dim in (5, 20, 50, 100)
    }
    problems["Benders"] = (*capacity_planning(), np.zeros(6), 500)
    problems["Benders, with cuts"] = (*capacity_planning(may_fall_short=False), np.zeros(6), 500)
    problems |= {f"dual {dim}": (*knapsack_dual(dim), np.zeros(dim), 1000) for dim in (5, 20)}
    weights = np.logspace(0, 2, 20)
    problems["quadratic 20"] = (lambda x: (weights @ x**2, 2 * weights * x), 0, np.full(20, -7), 10)
    for name, (fun, optimum, low, high) in problems.items():
        result, seconds = timed(
            partial(cutplane.minimize, fun, cutplane.Polytope.box(low, high), tol=1e-6, rng=0)
        )
        if not (result.success and abs(result.fun - optimum) <= 1.1e-6):
            raise AssertionError(f"{name} is not solved")
        peers = [timed(partial(bundle_method, fun, low, high, level)) for level in (0.0, 0.3)]
        yield [name, result.nfev, *(calls for calls, _ in peers), seconds, *(t for _, t in peers)]


def seconds_at_100(folder: str) -> float:
    """In a process that imports cutplane from `folder`."""
    code = """
import time, numpy as np, cutplane
from benchmarks.generated import max_affine
for dim in (20, 100):
    fun, start = max_affine(dim, np.random.default_rng(0))[0], time.process_time()
    cutplane.minimize(fun, cutplane.Polytope.box(np.full(dim, -10), 10), rng=0)
print(time.process_time() - start)"""
    environment = {**os.environ, "PYTHONPATH": "."}
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment))


def steps() -> Iterator[list[Any]]:
    """Random central cuts of a ball: the time of a step, and the error of the query."""
    for dim in (2, 5, 20, 50):
        rng, ball = np.random.default_rng(0), cutplane.Ball(np.zeros(dim), 2)
        region, body, times, errors = cutplane.CenterOfGravity(ball, rng=rng), ball, [], []
        for step in range(1, 20 * dim + 1):
            normal = rng.standard_normal(dim)
            offset = normal @ region.query()
            times.append(timed(lambda r=region, n=normal, c=offset: (r.cut(n, c), r.query()))[1])
            body = body.cut(normal, offset)
            if step % (4 * dim) == 0:
                truth = cutplane.moments(body, rng=rng)
                errors.append(
                    np.linalg.norm(
                        np.linalg.solve(
                            np.linalg.cholesky(truth.covariance), region.query() - truth.centroid
                        )
                    )
                )
        yield [dim, 1e3 * np.median(times), np.median(errors)]


def compilation() -> Iterator[list[Any]]:
    imports = "import cutplane, goldstein, numpy as np\n"
    work = (
        "cutplane.sample(cutplane.Polytope.box([0, 0], 1), 10)\n"
        "goldstein.minimize(lambda x: (abs(x).sum(), np.sign(x)), [1, 2], jac=True)"
    )
    with tempfile.TemporaryDirectory() as cache:
        for name, code in [
            ("import", imports),
            ("first run", imports + work),
            ("second run", imports + work),
        ]:
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            yield [
                name,
                timed(
                    partial(
                        subprocess.run, [sys.executable, "-c", code], env=environment, check=True
                    )
                )[1],
            ]


def main() -> None:
    cutplane.sample(cutplane.Polytope.box([0, 0], 1), 10)  # loads the compiled kernels
    table(
        [
            "d",
            "calls",
            "most calls",
            "ellalgo calls",
            "seconds",
            "ellalgo seconds",
            "break-even, us a call",
        ],
        against_ellipsoid(),
    )
    header = ["problem", "calls", "Kelley", "level", "seconds", "Kelley", "level"]
    table(header, against_bundles())
    for folder in sys.argv[1:]:
        now, then = seconds_at_100("."), seconds_at_100(folder)
        table(["seconds at d = 100", "the other version", "ratio"], [[now, then, now / then]])
    table(["d", "ms a step", "error of the query"], steps())
    table(["a fresh process", "seconds"], compilation())


if __name__ == "__main__":
    main()
