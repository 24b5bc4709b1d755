"""Fits as one function with no gradient, clean and noisy, beside Nelder-Mead and COBYQA run live.

Usage: python -m benchmarks.black_boxes FOLDER, which holds nist.npz.
"""

import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, minimize

import goldstein
from benchmarks.problems.parts import Array
from benchmarks.problems.residuals import fits, least_values
from benchmarks.report import table

SOLVERS = ("goldstein", "Nelder-Mead", "COBYQA")
CALLS_PER_VARIABLE, SEEDS = 200, 3
# The power of the residuals, and the noise as a share of f.
COLUMNS = {
    "squares": (2, 0.0),
    "absolute": (1, 0.0),
    "noisy squares": (2, 1e-4),
    "noisy absolute": (1, 1e-4),
}
SMALL_BUDGETS, SMALL_BUDGET_NOISE = (5, 10, 25, 100), 1e-3


class Run(NamedTuple):
    solved: bool  # the true value at the answer is within 1% of the least known
    success: bool
    calls: int


def answer(solver: str, fun: Any, x0: Array, budget: int, seed: int, **limits: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):
        if solver == "goldstein":
            return goldstein.minimize(fun, x0, max_evals=budget, rng=seed, **limits)
        if solver == "Nelder-Mead":
            options = {"maxfev": budget, "adaptive": True, "xatol": 0, "fatol": 0}
            return minimize(fun, x0, method=solver, options=options)
        sizes = np.where(x0 == 0, 1.0, np.abs(x0))
        options = {"maxfev": budget, "initial_tr_radius": 0.1, "final_tr_radius": 1e-12}
        result = minimize(lambda y: fun(y * sizes), x0 / sizes, method=solver, options=options)
        result.x *= sizes
        return result


def run(folder: str, solver: str, column: str, seed: int, name: str) -> Run:
    fit, (power, noise) = fits(folder)[name], COLUMNS[column]
    budget = CALLS_PER_VARIABLE * (len(fit.x0) + 1)
    result = answer(solver, fit.objective(power, noise), fit.x0, budget, seed)
    least = least_values("squared" if power == 2 else "absolute")[name]
    solved = fit.objective(power)(result.x) <= 1.01 * least + (1e-6 if power == 2 else 1e-4)
    return Run(bool(solved), bool(result.success), result.nfev)


def gets_far(folder: str, solver: str, calls: int, has_equality: bool, name: str) -> bool:
    """Whether noisy squares get 99% of the way down, in this many calls for each variable.

    The equality ties one more variable to the sum of the others. The peers do without both.
    """
    fit = fits(folder)[name]
    fun, x0, budget = fit.objective(2, SMALL_BUDGET_NOISE), fit.x0, calls * (len(fit.x0) + 1)
    if has_equality:
        row = np.append(1 / np.where(x0 == 0, 1.0, x0), -1.0)
        start, tied = np.append(x0, row[:-1] @ x0), LinearConstraint(row, 0, 0)
        x = answer(solver, lambda y: fun(y[:-1]), start, budget, 0, constraints=tied).x[:-1]
    else:
        x = answer(solver, fun, x0, budget, 0).x
    least, clean = least_values("squared")[name], fit.objective(2)
    return bool(clean(x) - least <= 0.01 * (clean(x0) - least))


def long_runs(folder: str, pool: Executor) -> Iterator[list[Any]]:
    for solver in SOLVERS:
        seeds = SEEDS if solver == "goldstein" else 1
        solved, stopped = [solver], [f"{solver}: solved, and stopped with success"]
        for column in COLUMNS:
            jobs = [partial(run, folder, solver, column, seed) for seed in range(seeds)]
            runs = [each for job in jobs for each in pool.map(job, fits(folder))]
            solved.append(sum(each.solved for each in runs) / seeds)
            stopped.append(sum(each.solved and each.success for each in runs) / seeds)
        yield from [solved, stopped] if solver == "goldstein" else [solved]


def short_runs(folder: str, pool: Executor) -> Iterator[list[Any]]:
    for solver, has_equality in [("goldstein", True), *((solver, False) for solver in SOLVERS)]:
        jobs = [partial(gets_far, folder, solver, calls, has_equality) for calls in SMALL_BUDGETS]
        counts = [sum(pool.map(job, fits(folder))) for job in jobs]
        yield [solver + ", under an equality" * has_equality, *counts]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        table(["solved of 72", *COLUMNS], long_runs(sys.argv[1], pool))
        budgets = [f"in {calls} (d + 1) calls" for calls in SMALL_BUDGETS]
        table(["99% of the way down", *budgets], short_runs(sys.argv[1], pool))


if __name__ == "__main__":
    main()
