"""goldstein against SLSQP, run live, on 26 constrained problems."""

import warnings
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

import goldstein
from benchmarks.problems.constrained import PROBLEMS, Problem
from benchmarks.problems.parts import Array
from benchmarks.report import OutOfCalls, geometric_mean, table

BUDGET, SEEDS = 20_000, 5
PEERS = {"SLSQP tightened": {"maxiter": 2000, "ftol": 1e-12}, "SLSQP": {}}


def run(problem: Problem, solver: str, seed: int) -> tuple[float, bool, bool]:
    """The first call at a solved point, whether the answer is solved, and whether certified."""
    points: dict[bytes, Array] = {}

    def fun(x: Array) -> tuple[float, Array]:
        if len(points) > BUDGET:
            raise OutOfCalls
        points[x.tobytes()] = x.copy()
        return problem.fg(x)

    options, result = {"jac": True, **problem.feasible_set()}, None
    with suppress(OutOfCalls), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if solver in PEERS:
            result = minimize(fun, problem.x0, method="SLSQP", options=PEERS[solver], **options)
        else:
            result = goldstein.minimize(fun, problem.x0, max_evals=BUDGET, rng=seed, **options)
    certified = solver not in PEERS and result is not None and result.success
    if certified and not result.certificate.verify(problem.fg, **problem.feasible_set()):
        raise AssertionError(f"a false certificate on {problem.name} with seed {seed}")
    hits = (count for count, x in enumerate(points.values(), 1) if problem.is_solved(x))
    return next(hits, np.inf), result is not None and problem.is_solved(result.x), certified


def main() -> None:
    results = {
        solver: np.array(
            [
                np.median([run(problem, solver, seed) for seed in range(seeds)], axis=0)
                for problem in PROBLEMS.values()
            ]
        )
        for solver, seeds in (("goldstein", SEEDS), *((peer, 1) for peer in PEERS))
    }
    table(["problem", *results], zip(PROBLEMS, *(r[:, 0] for r in results.values()), strict=True))
    reference, rows = results["SLSQP tightened"][:, 0], []
    for solver, counts in results.items():
        both = np.isfinite(counts[:, 0] + reference)
        ratio = geometric_mean(counts[both, 0] / reference[both])
        rows.append([solver, int(counts[:, 1].sum()), int(counts[:, 2].sum()), ratio])
    table(["solver", "solved", "certified", "calls over tightened SLSQP's"], rows)


if __name__ == "__main__":
    main()
