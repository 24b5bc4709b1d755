"""goldstein against its peers on forty problems: the tables and the performance profile."""

import csv
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import goldstein
from benchmarks import baselines
from benchmarks.problems import PROBLEMS
from benchmarks.problems.parts import Array
from benchmarks.report import Counted, OutOfCalls, geometric_mean, save_figure, table, timed

BUDGET, SEEDS = 20_000, 5
OURS, REFERENCE = "goldstein", "pygranso-1.2.0 (recorded)"
OPTIONS: dict[str, dict[str, Any]] = {
    OURS: {},
    "cutting-plane": {"method": "cutting-plane"},
    "ingd": {"method": "ingd"},
}
BASELINES = {
    "SciPy BFGS": baselines.scipy_bfgs,
    "gradient sampling": baselines.gradient_sampling,
}
# Gradient sampling would take half an hour here, so its recorded counts stand in.
LIVE = (OURS, "SciPy BFGS")


class Run(NamedTuple):
    calls_1e4: float
    calls_1e8: float
    calls: float
    certified: float
    overhead: float  # seconds per call, outside the function


def run(solver: str, perturbed: bool, name: str, seed: int, budget: int = BUDGET) -> Run:
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    x0 = problem.x0 + perturbed * 0.1 * (1 + np.abs(problem.x0)) * rng.standard_normal(
        len(problem.x0)
    )
    fun = Counted(problem, budget)

    def solve() -> Any:
        if solver in OPTIONS:
            return goldstein.minimize(
                fun, x0, jac=True, max_evals=budget, rng=rng, **OPTIONS[solver]
            )
        with suppress(OutOfCalls), np.errstate(all="ignore"):
            return BASELINES[solver](fun, x0, rng)

    result, seconds = timed(solve)
    certified = result is not None and result.success
    if certified and not result.certificate.verify(problem):
        raise AssertionError(f"a false certificate on {name} with seed {seed}")
    calls = (fun.calls_until(problem.fstar, tol * (1 + abs(problem.fstar))) for tol in (1e-4, 1e-8))
    return Run(*calls, len(fun.values), certified, (seconds - fun.seconds) / len(fun.values))


def medians(solver: str, perturbed: bool, names: list[str]) -> Array:
    """One row a problem, with the fields of Run."""
    seeds = 1 if solver == "SciPy BFGS" and not perturbed else SEEDS
    with ProcessPoolExecutor() as pool:
        jobs = np.repeat(names, seeds).tolist(), list(range(seeds)) * len(names)
        runs = list(pool.map(partial(run, solver, perturbed), *jobs))
    return np.median(np.reshape(runs, (len(names), seeds, -1)), axis=1)


def recorded() -> dict[str, Array]:
    """Counts from one run of each peer at its defaults, from the standard starts, within 8 s."""
    with open(Path(__file__).parent / "problems" / "recorded_calls.csv") as file:
        rows = {(row["solver"], row["problem"]): row for row in csv.DictReader(file)}
    return {
        f"{solver} (recorded)": np.array(
            [
                [float(rows[solver, name][key] or "inf") for key in Run._fields[:3]] + [0]
                for name in PROBLEMS
            ]
        )
        for solver in sorted({solver for solver, _ in rows} - {"scipy-bfgs"})
    }


def summary(results: dict[str, Array], reference: str) -> None:
    def rows() -> Iterator[list[Any]]:
        for solver, counts in results.items():
            both = np.isfinite(counts[:, 0] + results[reference][:, 0])
            ratio = geometric_mean(counts[both, 0] / results[reference][both, 0])
            is_solved = np.isfinite(counts[:, :2])
            yield [solver, *is_solved.sum(axis=0), int(counts[is_solved[:, 0], 3].sum()), ratio]

    header = ["solved to 1e-4", "to 1e-8", "solved and certified", f"calls over {reference}"]
    table(["solver", *header], rows())


def draw_profile(ax: Any, results: dict[str, Array], title: str) -> None:
    calls = {solver: counts[:, 0] for solver, counts in results.items()}
    fewest = np.minimum(np.min(list(calls.values()), axis=0), BUDGET)
    factors = np.geomspace(1, 300, 300)
    for solver, counts in calls.items():
        solved = (counts[:, None] <= factors * fewest[:, None]).sum(axis=0)
        style = "--" if "recorded" in solver else "-"
        ax.semilogx(factors, solved, style, linewidth=2.5 if solver == OURS else 1.2, label=solver)
    ax.set(
        title=title, xlabel="calls to 1e-4, over the fewest", ylabel="problems solved", ylim=(0, 40)
    )


def time_per_call() -> None:
    small = [name for name, problem in PROBLEMS.items() if len(problem.x0) <= 20]
    # The solvers alternate, and each keeps its best of five, so that both meet the same machine.
    times = [
        [
            [
                run(solver, False, name, seed=0, budget=2000).overhead
                for solver in (OURS, "SciPy BFGS")
            ]
            for _ in range(5)
        ]
        for name in small
    ]
    ours, theirs = 1e6 * np.median(np.min(times, axis=1), axis=0)
    table(["goldstein, us a call", "SciPy BFGS", "ratio"], [[ours, theirs, ours / theirs]])


def main() -> None:
    time_per_call()
    names, figure = list(PROBLEMS), Figure(figsize=(11, 4))
    left, right = figure.subplots(1, 2)
    standard = {solver: medians(solver, False, names) for solver in LIVE} | recorded()
    summary(standard, REFERENCE)
    table(
        ["problem", "calls to 1e-4", "PyGRANSO (recorded)", "calls to the end", "certified"],
        (
            [name, row[0], peer[0], row[2], bool(row[3])]
            for name, row, peer in zip(names, standard[OURS], standard[REFERENCE], strict=True)
        ),
    )
    perturbed = {solver: medians(solver, True, names) for solver in LIVE}
    summary(perturbed, "SciPy BFGS")
    draw_profile(left, standard, "standard starts")
    draw_profile(right, perturbed, "perturbed starts")
    figure.legend(
        *left.get_legend_handles_labels(), loc="upper center", bbox_to_anchor=(0.5, -0.02), ncols=4
    )
    save_figure(figure, "profile.png")


if __name__ == "__main__":
    main()
