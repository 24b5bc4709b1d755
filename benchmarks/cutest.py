"""goldstein against SLSQP, run live, on 292 CUTEst problems; or on those that are named."""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import mean
from typing import NamedTuple

from scipy.optimize import minimize

import goldstein
from benchmarks.problems.cutest import Problem, least_values
from benchmarks.report import geometric_mean, table

BUDGET, SEEDS = 3000, 3
OURS = {"goldstein": {}, "goldstein, second_start=True": {"second_start": True}}
REFERENCE = "SLSQP tightened"
PEERS = {REFERENCE: {"maxiter": 1000, "ftol": 1e-12}, "SLSQP": {}}


class Run(NamedTuple):
    solved: bool
    success: bool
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
            options |= OURS[solver]
            result = goldstein.minimize(problem, problem.x0, max_evals=BUDGET, rng=seed, **options)
        calls, value, violation = problem.calls, problem(result.x)[0], problem.violation(result.x)
    solved = violation <= 1e-6 and value - least <= 1e-4 * (1 + abs(least))
    status = getattr(result.status, "name", "")
    return Run(bool(solved), bool(result.success), calls, status, value, violation)


def main() -> None:
    names = sys.argv[1:] or list(least_values())
    with ProcessPoolExecutor() as pool:
        results = {
            solver: [
                list(pool.map(partial(run, solver, seed=seed), names)) for seed in range(seeds)
            ]
            for solver, seeds in (dict.fromkeys(OURS, SEEDS) | dict.fromkeys(PEERS, 1)).items()
        }
    rows = []
    for solver, by_seed in results.items():
        counts = [sum(own.solved for own in runs) for runs in by_seed]
        pairs = (pair for runs in by_seed for pair in zip(runs, *results[REFERENCE], strict=True))
        ratios = [own.calls / peer.calls for own, peer in pairs if own.solved and peer.solved]
        claimed = mean(sum(own.solved and own.success for own in runs) for runs in by_seed)
        rows.append(
            [solver, f"{mean(counts):g}", str(counts), f"{claimed:g}", geometric_mean(ratios)]
        )
    header = [f"solved of {len(names)}", "by seed", "with success", "calls over tightened SLSQP's"]
    table(["solver", *header], rows)
    statuses = Counter(own.status for runs in results["goldstein"] for own in runs)
    table(["status", "runs"], statuses.most_common())
    missed = Counter(
        name
        for runs in results["goldstein"]
        for k, name in enumerate(names)
        if not runs[k].solved and any(results[peer][0][k].solved for peer in PEERS)
    )
    table(["solved by SLSQP", "seeds on which we miss it"], missed.most_common())


if __name__ == "__main__":
    main()
