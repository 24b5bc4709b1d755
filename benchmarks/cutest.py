"""goldstein against SLSQP, run live, on 292 CUTEst problems; or on those that are named."""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from scipy.optimize import minimize

import goldstein
from benchmarks.problems.cutest import Problem, least_values
from benchmarks.report import geometric_mean, table

BUDGET = 3000
PEERS = {"SLSQP tightened": {"maxiter": 1000, "ftol": 1e-12}, "SLSQP": {}}


class Run(NamedTuple):
    solved: bool
    calls: int
    status: str
    value: float
    violation: float


def run(solver: str, name: str, seed: int = 0) -> Run:
    problem, least = Problem(name), least_values()[name]
    options = {"jac": True, "bounds": problem.bounds, "constraints": problem.constraints}
    with warnings.catch_warnings(action="ignore"):
        if solver in PEERS:
            result = minimize(problem, problem.x0, method="SLSQP", options=PEERS[solver], **options)
        else:
            result = goldstein.minimize(problem, problem.x0, max_evals=BUDGET, rng=seed, **options)
        calls, value, violation = problem.calls, problem(result.x)[0], problem.violation(result.x)
    solved = violation <= 1e-6 and value - least <= 1e-4 * (1 + abs(least))
    return Run(bool(solved), calls, getattr(result.status, "name", ""), value, violation)


def main() -> None:
    names = sys.argv[1:] or list(least_values())
    with ProcessPoolExecutor() as pool:
        results = {
            solver: list(pool.map(run, [solver] * len(names), names))
            for solver in ("goldstein", *PEERS)
        }
    rows = []
    for solver, runs in results.items():
        pairs = zip(runs, results["SLSQP tightened"], strict=True)
        ratios = [own.calls / peer.calls for own, peer in pairs if own.solved and peer.solved]
        rows.append([solver, sum(own.solved for own in runs), geometric_mean(ratios)])
    table(["solver", f"solved of {len(names)}", "calls over tightened SLSQP's"], rows)
    table(["status", "runs"], Counter(own.status for own in results["goldstein"]).most_common())
    table(
        ["solved by SLSQP alone", "status", "calls"],
        (
            [name, own.status, own.calls]
            for name, own, *peers in zip(names, *results.values(), strict=True)
            if not own.solved and any(peer.solved for peer in peers)
        ),
    )


if __name__ == "__main__":
    main()
