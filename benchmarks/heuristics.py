"""What each heuristic gains: switch each off in turn, and run the short suites without it.

Usage: python -m benchmarks.heuristics [SETTING ...]
"""

import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import fields
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.problems.parts import Array
from benchmarks.report import geometric_mean, table
from benchmarks.suites import SUITES, Outcome
from goldstein._run.settings import Settings, switched_off


def run(heuristic: str, suite: str, job: int) -> Outcome:
    with switched_off(heuristic):
        return SUITES[suite][job]()


def watched(suite: str, job: int) -> tuple[Outcome, set[str]]:
    """With every heuristic on; and the switches that the run looked at."""
    seen = set()

    def noting(settings: Settings, name: str) -> Any:
        seen.add(name)
        return object.__getattribute__(settings, name)

    with mock.patch.object(Settings, "__getattribute__", noting):
        return SUITES[suite][job](), seen


def outcomes_without(
    heuristic: str, pool: Executor, full: dict[str, Array], seen: dict[str, list[set[str]]]
) -> dict[str, Array]:
    """For each suite, a row (solved, calls) for each run. Only those that can change are run."""
    without = {suite: rows.copy() for suite, rows in full.items()}
    for suite, rows in without.items():
        jobs = [job for job, names in enumerate(seen[suite]) if heuristic in names]
        for job, outcome in zip(jobs, pool.map(partial(run, heuristic, suite), jobs), strict=True):
            rows[job] = outcome
    return without


def effect(heuristic: str, full: dict[str, Array], without: dict[str, Array]) -> list[Any]:
    """Runs lost and gained in all; and the calls, on the suite where they rise most."""
    before, after = (np.vstack(list(each.values())) for each in (full, without))
    ratios = {}
    for suite in SUITES:
        both = full[suite][:, 0] * without[suite][:, 0] > 0
        shares = without[suite][both, 1] / full[suite][both, 1]
        ratios[suite] = geometric_mean(shares) if both.any() else 1.0
    worst = max(ratios, key=ratios.__getitem__)
    lost, gained = (before[:, 0] > after[:, 0]).sum(), (before[:, 0] < after[:, 0]).sum()
    return [f"`{heuristic}`", lost, gained, worst, f"{ratios[worst] - 1:+.0%}"]


def main() -> None:
    heuristics = sys.argv[1:] or [field.name for field in fields(Settings)]
    with ProcessPoolExecutor() as pool:
        full, seen = {}, {}
        for suite, jobs in SUITES.items():
            rows, seen[suite] = zip(
                *pool.map(partial(watched, suite), range(len(jobs))), strict=True
            )
            full[suite] = np.array(rows, dtype=float)
        table(
            ["suite", "runs", "solved"], ([k, len(v), int(v[:, 0].sum())] for k, v in full.items())
        )
        header = ["without", "runs lost", "runs gained", "suite most slowed", "its calls"]
        without = partial(outcomes_without, pool=pool, full=full, seen=seen)
        table(header, (effect(heuristic, full, without(heuristic)) for heuristic in heuristics))


if __name__ == "__main__":
    main()
