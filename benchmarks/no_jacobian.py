"""`fit` with no Jacobian beside DFO-LS, run live; and four workers beside one.

Usage: python -m benchmarks.no_jacobian FOLDER, which holds nist.npz.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import goldstein
from benchmarks.problems.parts import Array
from benchmarks.problems.residuals import fits, least_values
from benchmarks.report import geometric_mean, table, timed

CALLS_PER_VARIABLE, NOISE, BUDGETS = 200, 1e-3, (5, 10, 20, 50)


def run(
    folder: str, solver: str, loss: str, noise: float, name: str
) -> tuple[float, int, bool, int]:
    """The calls to come within 1% and in the whole run, whether it ends in success, and d + 1."""
    fit, power, rng = fits(folder)[name], 2 if loss == "squared" else 1, np.random.default_rng(0)
    level, values = 1.01 * least_values(loss)[name] + (1e-6 if power == 2 else 1e-4), []

    def residuals(x: Array) -> Array:
        values.append((np.abs(exact := fit.residuals(x)) ** power).sum())
        return exact * (1 + noise * rng.standard_normal(len(exact)))

    budget = CALLS_PER_VARIABLE * (len(fit.x0) + 1)
    with warnings.catch_warnings(action="ignore"):
        if solver == "fit":
            is_success = goldstein.fit(
                residuals, fit.x0, loss=loss, max_evals=budget, rng=0
            ).success
        else:
            is_success = _dfols(residuals, fit.x0, budget, noise > 0)
    hits = np.flatnonzero(np.array(values) <= level)
    return hits[0] + 1 if len(hits) else np.inf, len(values), is_success, len(fit.x0) + 1


def _dfols(residuals: Any, x0: Array, budget: int, is_noisy: bool) -> bool:
    """In units of the start, which suits it better than the raw ones."""
    import dfols

    units = np.where(x0 == 0, 1.0, np.abs(x0))

    def finite(z: Array) -> Array:
        return np.nan_to_num(residuals(z * units), nan=1e30).clip(-1e30, 1e30)

    return dfols.solve(finite, x0 / units, maxfun=budget, objfun_has_noise=is_noisy).flag == 0


def row(label: list[str], runs: Array, peer: Array) -> list[Any]:
    calls, is_solved = runs[:, 0], runs[:, 0] < np.inf
    both = is_solved & (peer[:, 0] < np.inf)
    counts = [
        int((calls <= budget * runs[:, 3]).sum()) for budget in (*BUDGETS, CALLS_PER_VARIABLE)
    ]
    ratios = [geometric_mean(runs[both, k] / peer[both, k]) for k in (0, 1)]
    return [*label, *counts, int(runs[is_solved, 2].sum()), *ratios]


def comparisons(folder: str) -> Iterator[list[Any]]:
    with ProcessPoolExecutor() as pool:

        def runs(*how: Any) -> Array:
            return np.array(list(pool.map(partial(run, folder, *how), fits(folder))), dtype=float)

        for noise in (0.0, NOISE):
            peer, kind = runs("DFO-LS", "squared", noise), "noisy " * (noise > 0)
            yield row([f"{kind}squared", "DFO-LS"], peer, peer)
            for loss in ("squared", "absolute"):
                yield row([kind + loss, "fit"], runs("fit", loss, noise), peer)


def gain_from_workers() -> float:
    """On a smooth function of 12 variables that sleeps for 20 ms."""
    weights = np.linspace(1, 10, 12)

    def sleepy(x: Array) -> float:
        time.sleep(0.02)
        return 1 + weights @ np.cosh(x - 1)

    solve = partial(goldstein.minimize, sleepy, np.full(12, 0.3), rng=0)
    solve(max_evals=100)  # loads the compiled code
    return timed(solve)[1] / timed(partial(solve, workers=4))[1]


def main() -> None:
    budgets = [f"in {calls} (d + 1)" for calls in (*BUDGETS, CALLS_PER_VARIABLE)]
    ratios = ["calls to 1%, over DFO-LS's on squares", "whole run, over its"]
    table(["loss", "solver", *budgets, "with success", *ratios], comparisons(sys.argv[1]))
    table(["workers", "times as fast as one"], [[4, gain_from_workers()]])


if __name__ == "__main__":
    main()
