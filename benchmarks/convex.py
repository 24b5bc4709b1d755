"""cutplane.minimize on plain functions, by both methods; and the cost of a centroid."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import cutplane
from benchmarks.bundle_methods import level
from benchmarks.generated import max_affine
from benchmarks.problems.parts import Array, Function
from benchmarks.problems.sums import Instance
from benchmarks.report import table, timed


def plain_functions() -> Iterator[list[Any]]:
    problems: dict[str, Any] = {
        f"max of affine, {dim}": (*max_affine(dim, np.random.default_rng(0)), np.full(dim, -10.0))
        for dim in (5, 20, 50, 100)
    }
    weights = np.logspace(0, 2, 20)
    problems["quadratic, 20"] = (lambda x: (weights @ x**2, 2 * weights * x), 0, np.full(20, -7.0))
    for name, (fun, optimum, low) in problems.items():
        row, body = [name], cutplane.Polytope.box(low, 10)
        for method in ("auto", "centroid"):
            run = partial(cutplane.minimize, fun, body, method=method, tol=1e-6, rng=0)
            result, seconds = timed(run)
            if not (result.success and result.lower_bound <= optimum):
                raise AssertionError(f"{name} is not solved by {method}")
            row += [result.nfev, seconds]
        yield [*row, level_calls(fun, low, 0 * low + 10)]


def level_calls(fun: Function, low: Array, high: Array) -> int:
    def oracle(x: Array) -> tuple[Array, Array]:
        value, slope = fun(x)
        return np.array([value]), slope[None]

    brackets = level(oracle, Instance(oracle, float, low, high, (low + high) / 2))
    return next(count for count, (best, bound) in enumerate(brackets, 1) if best - bound <= 1e-6)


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
    table(["problem", "auto", "seconds", "centroid", "seconds", "level"], plain_functions())
    table(["d", "ms a step", "error of the query"], steps())
    table(["a fresh process", "seconds"], compilation())


if __name__ == "__main__":
    main()
