"""goldstein.fit beside minimize, least_squares, QuantReg and Lasso, all run live.

Usage: python -m benchmarks.fits FOLDER, which holds nist.npz.
"""

import importlib
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

import goldstein
from benchmarks.problems.parts import Array
from benchmarks.problems.residuals import Fit, fits, least_values, survey_network
from benchmarks.report import geometric_mean, table, timed

BUDGET = 3000


class Run(NamedTuple):
    solved: bool  # the answer is within 0.1% of the least value known
    success: bool
    calls: float  # to the first such point
    seconds: float  # outside the residuals and their Jacobian


def run(solver: str, loss: str, name: str, problem: Fit) -> Run:
    power, values, outside = 2 if loss == "squared" else 1, [], [0.0]
    level = 1.001 * least_values(loss)[name] + (1e-12 if power == 2 else 1e-6)

    def both(x: Array) -> tuple[Array, Array]:
        began = time.process_time()
        residuals, jacobian = problem.residuals(x), problem.jacobian(x)
        values.append((np.abs(residuals) ** power).sum())
        outside[0] += time.process_time() - began
        return residuals, jacobian

    def whole(x: Array) -> tuple[float, Array]:
        residuals, jacobian = both(x)
        return values[-1], (2 * residuals if power == 2 else np.sign(residuals)) @ jacobian

    options = {"jac": True, "max_evals": BUDGET, "rng": 0}
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "max_nfev": BUDGET, "x_scale": "jac"}
    solve = {
        "fit": lambda: goldstein.fit(both, problem.x0, loss=loss, **options),
        "minimize": lambda: goldstein.minimize(whole, problem.x0, **options),
        "least_squares": lambda: least_squares(
            lambda x: both(x)[0], problem.x0, problem.jacobian, **tight
        ),
    }[solver]
    with warnings.catch_warnings(action="ignore"):
        result, seconds = timed(solve, time.process_time)
    hits = np.flatnonzero(np.array(values) <= level)
    solved = bool(problem.objective(power)(result.x) <= level)
    return Run(solved, result.success, hits[0] + 1 if len(hits) else np.inf, seconds - outside[0])


def standard_problems(folder: str) -> Iterator[list[Any]]:
    problems = fits(folder)
    for loss, peers in (("absolute", []), ("squared", ["least_squares"])):
        runs = {
            solver: np.array([run(solver, loss, *item) for item in problems.items()], dtype=float)
            for solver in ["fit", "minimize", *peers]
        }
        for solver, own in runs.items():
            both = own[:, 0] * runs["minimize"][:, 0] > 0
            calls = geometric_mean(own[both, 2] / runs["minimize"][both, 2])
            seconds = own[:, 3].sum() / runs["minimize"][:, 3].sum()
            yield [loss, solver, int(own[:, 0].sum()), int(own[:, 0] @ own[:, 1]), calls, seconds]


def large_problems() -> Iterator[list[Any]]:
    from sklearn.linear_model import Lasso
    from statsmodels.regression.quantile_regression import QuantReg

    rng = np.random.default_rng(0)
    tall, wide = rng.normal(size=(100_000, 10)), rng.normal(size=(200, 500))
    noisy = tall @ np.arange(10.0) + rng.standard_t(2, len(tall))
    sparse = wide[:, :20] @ rng.normal(size=20) + 0.1 * rng.normal(size=200)
    lasso = Lasso(10 / 200, fit_intercept=False, tol=1e-12, max_iter=10**5)
    cases: list[tuple[str, Array, Array, dict[str, Any], Callable[[], Array]]] = [
        (
            "100,000 x 10, quantile 0.9",
            tall,
            noisy,
            {"loss": "quantile", "quantile": 0.9},
            lambda: QuantReg(noisy, tall).fit(0.9).params,
        ),
        (
            "200 x 500, lasso",
            wide,
            sparse,
            {"loss": "squared", "l1": 10},
            lambda: lasso.fit(wide, sparse).coef_,
        ),
    ]
    for name, A, y, options, peer in cases:
        solve = partial(
            goldstein.fit, lambda x, A=A, y=y: y - A @ x, jac=lambda x, A=A: -A, **options
        )
        result, seconds = timed(partial(solve, np.zeros(A.shape[1]), rng=0))
        theirs, peer_seconds = timed(peer)
        excess = solve(theirs, max_evals=1).fun / result.fun - 1
        tracemalloc.start()
        solve(np.zeros(A.shape[1]), rng=0)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield [name, result.status.name, result.nfev, seconds, peak, peer_seconds, excess]


def sparse_problems() -> Iterator[list[Any]]:
    for stations in (200, 2000):
        residuals, jacobian, start = survey_network(stations)
        peer, peer_seconds = timed(partial(least_squares, residuals, start, jacobian))
        solve = partial(goldstein.fit, residuals, start, jac=jacobian, loss="squared", rng=0)
        result, seconds = timed(solve)
        yield [len(start), result.status.name, result.fun / peer.cost, seconds / peer_seconds]


def overrun_of_one_second() -> float:
    """On 3,000 absolute residuals in 400 variables, where one model takes longer than that."""
    rng = np.random.default_rng(0)
    A, y = rng.normal(size=(3000, 400)), rng.standard_t(2, 3000)
    solve = partial(goldstein.fit, lambda x: y - A @ x, np.zeros(400), jac=lambda x: -A)
    return timed(partial(solve, max_time=1))[1]


def main() -> None:
    importlib.import_module("cvxpy")  # so that no solver is charged for it
    goldstein.minimize(lambda x: (abs(x).sum(), np.sign(x)), [1.0, 2.0], jac=True)  # compiles
    header = [
        "loss",
        "solver",
        "solved of 72",
        "with success",
        "calls over minimize's",
        "time over its",
    ]
    table(header, standard_problems(sys.argv[1]))
    header = ["problem", "status", "calls", "seconds", "peak MB", "peer's seconds", "peer's excess"]
    table(header, large_problems())
    table(["sparse unknowns", "status", "loss over SciPy's", "time over its"], sparse_problems())
    table(["max_time", "seconds"], [[1, overrun_of_one_second()]])


if __name__ == "__main__":
    main()
