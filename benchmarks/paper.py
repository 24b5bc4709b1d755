"""The paper's two methods against gradient sampling, on the classical problems with d <= 12."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.nonsmooth import run, summary
from benchmarks.problems import PROBLEMS

RIVAL, BUDGET = "gradient sampling", 3000


def main() -> None:
    names = [name for name, problem in PROBLEMS.items() if len(problem.x0) <= 12]
    print(f"{len(names)} problems")
    with ProcessPoolExecutor() as pool:
        results = {
            solver: np.array(
                list(pool.map(partial(run, solver, False, seed=0, budget=BUDGET), names))
            )
            for solver in ("cutting-plane", "ingd", RIVAL, "goldstein")
        }
    summary(results, RIVAL)


if __name__ == "__main__":
    main()
