"""Raw units: seven fits, and the small classical problems in units from 1e-6 to 1e6."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import goldstein
from benchmarks.generated import in_units
from benchmarks.problems import PROBLEMS, raw_units
from benchmarks.report import Counted, geometric_mean, table

# These are not solved in their own units, or only from some seeds.
_UNSOLVED = ("ChebRosen1_5", "ChebRosen2_3", "ChebRosen2_5", "SpectralAbscissa")


def calls(name: str, seed: int, spread: float, budget: int) -> float:
    """To 1e-4, with units drawn from 10^-spread to 10^spread."""
    problem, rng = PROBLEMS[name], np.random.default_rng([seed, *name.encode()])
    height, *lengths = 10 ** rng.uniform(-spread, spread, len(problem.x0) + 1)
    counted = Counted(problem)
    fun = in_units(counted, np.array(lengths), height)
    goldstein.minimize(fun, problem.x0 * lengths, jac=True, max_evals=budget, rng=rng)
    return counted.calls_until(problem.fstar, 1e-4 * (1 + abs(problem.fstar)))


def compare(draws: int, budget: int) -> tuple[float, float]:
    """The share solved in other units, and their calls over the plain ones."""
    names = [name for name in PROBLEMS if len(PROBLEMS[name].x0) <= 12 and name not in _UNSOLVED]
    plain, scaled = (
        np.array([[calls(name, seed, spread, budget) for seed in range(draws)] for name in names])
        for spread in (0, 6)
    )
    ratios = scaled / plain.min(axis=1, keepdims=True)
    return float(np.isfinite(scaled).mean()), geometric_mean(ratios[np.isfinite(ratios)])


def fits() -> Iterator[list[Any]]:
    for fit in raw_units.FITS:
        fun, x0, least = fit()
        row: list[Any] = [fit.__name__]
        for options in ({}, {"rtol": 1e-5}):
            result = goldstein.minimize(fun, x0, jac=True, max_evals=5000, rng=0, **options)
            row += [result.status.name, result.nfev, f"{abs(result.fun / least - 1):.0e}"]
        yield row


def main() -> None:
    table(["fit", "status", "calls", "error", "with rtol=1e-5", "calls", "error"], fits())
    table(["share solved in other units", "calls over plain"], [compare(draws=3, budget=5000)])


if __name__ == "__main__":
    main()
