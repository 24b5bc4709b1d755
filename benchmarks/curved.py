"""Curved kinks: goldstein beside a weak-Wolfe BFGS run live, and beside its own plain steps.

Each figure is the median of five seeds. A gap is to the least value that any of these runs found.
"""

import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

import goldstein
from benchmarks.baselines import weak_wolfe_bfgs
from benchmarks.problems import PROBLEMS, curved
from benchmarks.report import Counted, OutOfCalls, geometric_mean, table
from goldstein._run.settings import switched_off

BUDGET, BFGS_BUDGET, SEEDS, GAP = 6000, 50_000, 5, 1e-7
_CLASSICAL = ("ShellDual", "ChebRosen1_3", "ChebRosen1_5")
CASES = curved.CURVED | {"OET5": curved.oet5()}
CASES |= {name: (PROBLEMS[name], PROBLEMS[name].x0) for name in _CLASSICAL}


class Run(NamedTuple):
    values: list[float]
    is_certified: bool
    overhead: float  # seconds a call, outside the function


def ours(name: str, seed: int, *off: str) -> Run:
    function, x0 = CASES[name]
    fun, start = Counted(function), time.perf_counter()
    with switched_off(*off):
        result = goldstein.minimize(fun, x0, jac=True, max_evals=BUDGET, rng=seed)
    overhead = (time.perf_counter() - start - fun.seconds) / len(fun.values)
    if result.success and not result.certificate.verify(function):
        raise AssertionError(f"a false certificate on {name} with seed {seed}")
    return Run(fun.values, result.success, overhead)


def bfgs(name: str) -> Run:
    function, x0 = CASES[name]
    fun = Counted(function, BFGS_BUDGET)
    with suppress(OutOfCalls), np.errstate(all="ignore"):
        weak_wolfe_bfgs(fun, np.array(x0, dtype=float), np.random.default_rng(0))
    return Run(fun.values, False, np.nan)


def compare(name: str) -> list[Any]:
    following = [ours(name, seed) for seed in range(SEEDS)]
    plain = [ours(name, seed, "follow_curved_kinks") for seed in range(SEEDS)]
    peer = bfgs(name)
    least = min(min(run.values) for run in [*following, *plain, peer])
    least = PROBLEMS[name].fstar if name == "ChebRosen1_5" else least

    def to_the_gap(runs: list[Run]) -> float:
        hits = [
            np.flatnonzero(np.array(run.values) <= least + GAP * (1 + abs(least))) for run in runs
        ]
        return float(np.median([hit[0] + 1 if len(hit) else np.inf for hit in hits]))

    to_certify = np.median([len(run.values) if run.is_certified else np.inf for run in following])
    certified = sum(run.is_certified for run in following)
    times = [np.median([run.overhead for run in runs]) for runs in (following, plain)]
    gaps = [to_the_gap(runs) for runs in (following, plain, [peer])]
    return [name, *gaps, len(peer.values), float(to_certify), certified, float(times[0] / times[1])]


def main() -> None:
    header = ["problem", "calls to 1e-7", "with plain steps", "BFGS's", "BFGS stops at"]
    header += ["calls to a certificate", f"certified, of {SEEDS}", "time a call, over plain steps'"]
    with ProcessPoolExecutor() as pool:
        rows = table(header, pool.map(compare, CASES))
    penalties = [row for row in rows if row[0].startswith(("banana", "sphere", "penalised"))]
    # Where BFGS never gets there, its whole run counts, which flatters it.
    ratio = geometric_mean(row[1] / min(row[3], row[4]) for row in penalties)
    slowdown = geometric_mean(row[-1] for row in rows)
    table(
        ["calls over BFGS's, on the penalties", "time a call, over plain steps'"],
        [[ratio, slowdown]],
    )


if __name__ == "__main__":
    main()
