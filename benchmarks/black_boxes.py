"""Fits as one function with no gradient, clean and noisy, beside Nelder-Mead and COBYQA run live.

Usage: python -m benchmarks.black_boxes FOLDER, which holds nist.npz.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

import goldstein
from benchmarks.problems.residuals import fits, least_values
from benchmarks.report import table

CALLS_PER_VARIABLE, SEEDS = 200, 3
# The power of the residuals, and the noise as a share of f.
COLUMNS = {
    "squares": (2, 0.0),
    "absolute": (1, 0.0),
    "noisy squares": (2, 1e-4),
    "noisy absolute": (1, 1e-4),
}


class Run(NamedTuple):
    solved: bool  # the true value at the answer is within 1% of the least known
    success: bool
    calls: int


def run(folder: str, solver: str, column: str, seed: int, name: str) -> Run:
    fit, (power, noise) = fits(folder)[name], COLUMNS[column]
    fun, budget = fit.objective(power, noise), CALLS_PER_VARIABLE * (len(fit.x0) + 1)
    with warnings.catch_warnings(action="ignore"):
        if solver == "goldstein":
            result = goldstein.minimize(fun, fit.x0, max_evals=budget, rng=seed)
        elif solver == "Nelder-Mead":
            options = {"maxfev": budget, "adaptive": True, "xatol": 0, "fatol": 0}
            result = minimize(fun, fit.x0, method=solver, options=options)
        else:
            sizes = np.where(fit.x0 == 0, 1.0, np.abs(fit.x0))
            options = {"maxfev": budget, "initial_tr_radius": 0.1, "final_tr_radius": 1e-12}
            result = minimize(
                lambda y: fun(y * sizes), fit.x0 / sizes, method=solver, options=options
            )
            result.x *= sizes
    least = least_values("squared" if power == 2 else "absolute")[name]
    solved = fit.objective(power)(result.x) <= 1.01 * least + (1e-6 if power == 2 else 1e-4)
    return Run(bool(solved), bool(result.success), result.nfev)


def main() -> None:
    folder, rows = sys.argv[1], []
    with ProcessPoolExecutor() as pool:
        for solver, seeds in (("goldstein", SEEDS), ("Nelder-Mead", 1), ("COBYQA", 1)):
            solved, stopped = [solver], [f"{solver}: solved, and stopped with success"]
            for column in COLUMNS:
                jobs = [partial(run, folder, solver, column, seed) for seed in range(seeds)]
                runs = [each for job in jobs for each in pool.map(job, fits(folder))]
                solved.append(sum(each.solved for each in runs) / seeds)
                stopped.append(sum(each.solved and each.success for each in runs) / seeds)
            rows += [solved, stopped] if solver == "goldstein" else [solved]
    table(["solved of 72", *COLUMNS], rows)


if __name__ == "__main__":
    main()
