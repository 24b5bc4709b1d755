"""goldstein against SLSQP, run live, on 292 CUTEst problems; or on those that are named."""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

from scipy.optimize import minimize

import goldstein
from benchmarks.problems.cutest import Problem, least_values
from benchmarks.report import geometric_mean, table

BUDGET, SEEDS = 3000, 10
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
        jobs = {f"goldstein, seed {seed}": ("goldstein", seed) for seed in range(SEEDS)}
        results = {
            label: list(pool.map(partial(run, solver, seed=seed), names))
            for label, (solver, seed) in (jobs | {peer: (peer, 0) for peer in PEERS}).items()
        }
    rows = []
    for solver, runs in results.items():
        pairs = zip(runs, results["SLSQP tightened"], strict=True)
        ratios = [own.calls / peer.calls for own, peer in pairs if own.solved and peer.solved]
        rows.append([solver, sum(own.solved for own in runs), geometric_mean(ratios)])
    table(["solver", f"solved of {len(names)}", "calls over tightened SLSQP's"], rows)
    statuses = Counter(own.status for label in jobs for own in results[label])
    table(["status", "runs"], statuses.most_common())
    missed = Counter(
        name
        for k, name in enumerate(names)
        for label in jobs
        if not results[label][k].solved and any(results[peer][k].solved for peer in PEERS)
    )
    table(["solved by SLSQP", "seeds on which we miss it"], missed.most_common())


if __name__ == "__main__":
    main()
