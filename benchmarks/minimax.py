"""goldstein.minimax against SLSQP on the epigraph, run live, with and without a Jacobian."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

import goldstein
from benchmarks.problems.chebyshev_fits import FITS, Fit, polynomial, rational, runge
from benchmarks.problems.parts import Array
from benchmarks.report import geometric_mean, table, timed

SOLVED = 1e-4


def ours(fit: Fit, exact: bool) -> None:
    goldstein.minimax(
        fit.residuals, fit.x0, jac=fit.jacobian if exact else "2-point", absolute=True, rng=0
    )


def slsqp(fit: Fit, exact: bool) -> None:
    def slacks(z: Array) -> Array:
        residuals = fit.residuals(z[:-1])
        return z[-1] + np.append(-residuals, residuals)

    def normals(z: Array) -> Array:
        rows = fit.jacobian(z[:-1])
        return np.pad(np.vstack([-rows, rows]), [(0, 0), (0, 1)], constant_values=1)

    start = np.append(fit.x0, np.abs(fit.residuals(fit.x0)).max())
    rows = {"type": "ineq", "fun": slacks} | ({"jac": normals} if exact else {})
    up = np.eye(len(start))[-1]
    options = {"ftol": 1e-12, "maxiter": 500}
    minimize(
        lambda z: (z[-1], up), start, jac=True, constraints=rows, method="SLSQP", options=options
    )


def errors_met(solver: Callable[[Fit, bool], None], fit: Fit, exact: bool) -> Array:
    """The uniform error at each distinct point, in order."""
    seen: dict[bytes, float] = {}

    def residuals(x: Array) -> Array:
        values = fit.residuals(x)
        seen.setdefault(x.tobytes(), np.abs(values).max())
        return values

    with np.errstate(all="ignore"):
        solver(fit._replace(residuals=residuals), exact)
    return np.array(list(seen.values()))


def compare(name: str) -> list[Any]:
    runs = [
        errors_met(solver, FITS[name], exact) for exact in (True, False) for solver in (ours, slsqp)
    ]
    level = min(map(np.nanmin, runs)) * (1 + SOLVED)
    solved = [int(np.argmax(run <= level)) + 1 if (run <= level).any() else np.inf for run in runs]
    return [name, *solved, *map(len, runs)]


def main() -> None:
    names = ["ours", "SLSQP", "ours by differences", "SLSQP by differences"]
    rows = table(
        ["fit", *(f"solved: {n}" for n in names), *(f"run: {n}" for n in names)], map(compare, FITS)
    )
    counts = np.array([row[1:] for row in rows], dtype=float)
    ratios = [
        geometric_mean(r for r in column if r > 0)
        for column in (counts[:, ::2] / counts[:, 1::2]).T
    ]
    table(["calls to solve", "by differences", "whole run", "by differences"], [ratios])
    large = {"degree 12": polynomial(runge, 13, 10_000), "2 over 2": rational(np.exp, 2, 2, 10_000)}
    table(
        ["10,000 residuals", "seconds", "SLSQP's"],
        (
            [name, *(timed(partial(solver, fit, True))[1] for solver in (ours, slsqp))]
            for name, fit in large.items()
        ),
    )


if __name__ == "__main__":
    main()
