"""The paper's two methods against gradient sampling, on the classical problems with d <= 12."""

from benchmarks.nonsmooth import medians, summary
from benchmarks.problems import PROBLEMS

RIVAL = "gradient sampling"


def main() -> None:
    names = [name for name, problem in PROBLEMS.items() if len(problem.x0) <= 12]
    print(f"{len(names)} problems")
    solvers = ("cutting-plane", "ingd", RIVAL, "goldstein")
    summary({solver: medians(solver, False, names) for solver in solvers}, RIVAL)


if __name__ == "__main__":
    main()
