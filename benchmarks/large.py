"""goldstein against a dense weak-Wolfe BFGS, run live, on 22 problems of 30 to 1,000 variables."""

import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import goldstein
from benchmarks.baselines import weak_wolfe_bfgs
from benchmarks.problems import large
from benchmarks.report import Counted, OutOfCalls, geometric_mean, table, timed

BUDGET, SECONDS = 20_000, 25.0


def measure(instance: large.Instance, least: float, ours: bool) -> tuple[float, float, float, Any]:
    """The calls and wall seconds to 1e-6, the solver's seconds a call, and its result."""
    clock: list[float] = []

    def noted(x: Any) -> Any:
        clock.append(time.perf_counter())
        return instance.fg(x)

    fun = Counted(noted, BUDGET, np.inf if ours else SECONDS)
    result = None
    start = time.perf_counter()
    with suppress(OutOfCalls):
        if ours:
            options = {"max_evals": BUDGET, "max_time": SECONDS, "rng": 0}
            result = goldstein.minimize(fun, instance.x0, jac=True, **options)
        else:
            weak_wolfe_bfgs(fun, instance.x0, np.random.default_rng(0))
    overhead = (time.perf_counter() - start - fun.seconds) / len(fun.values)
    calls = fun.calls_until(least, 1e-6 * (1 + abs(least)))
    return calls, clock[int(calls) - 1] - start if calls < np.inf else np.inf, overhead, result


def compare(family: str, size: int) -> list[Any]:
    instance, least = getattr(large, family)(size, 0), large.OPTIMA[family, size]
    calls, wall, overhead, result = measure(instance, least, True)
    peer_calls, peer_wall, peer_overhead, _ = measure(instance, least, False)
    extra = calls * overhead - peer_calls * peer_overhead
    break_even = max(extra, 0.0) / (peer_calls - calls) if calls < peer_calls < np.inf else np.nan
    times = [1e6 * overhead, 1e6 * peer_overhead, wall, peer_wall, 1e6 * break_even]
    return [f"{family} {size}", calls, peer_calls, result.status.name, *times]


def thousand_points() -> list[Any]:
    instance = large.chained_lq(1000, 0)
    result, seconds = timed(partial(goldstein.minimize, instance.fg, instance.x0, jac=True, rng=0))
    with tempfile.TemporaryDirectory() as folder:
        saving = timed(partial(result.certificate.save, Path(folder) / "proof.json"))[1]
    checked = timed(partial(result.certificate.verify, instance.fg))
    return [result.status.name, seconds, len(result.certificate.weights), *checked, saving]


def calls_to_certify(family: str, size: int) -> float:
    """The median of three problems; inf for one that is not certified."""
    instances = (getattr(large, family)(size, seed) for seed in range(3))
    options = {"jac": True, "max_evals": BUDGET, "rng": 0}
    results = (goldstein.minimize(each.fg, each.x0, **options) for each in instances)
    return float(np.median([result.nfev if result.success else np.inf for result in results]))


def main() -> None:
    warm = large.chained_lq(300, 0)
    for size in (5, 300):  # loads cvxpy and the compiled code
        goldstein.minimize(lambda x: (abs(x).sum(), np.sign(x)), warm.x0[:size], jac=True)
    header = ["problem", "calls to 1e-6", "BFGS's", "status", "us a call", "BFGS's"]
    header += ["seconds to 1e-6", "BFGS's", "break-even, us a call"]
    rows = table(header, (compare(*key) for key in large.OPTIMA))
    calls, peer_calls, time_, peer_time, wall, peer_wall = (
        np.array([row[k] for row in rows]) for k in (1, 2, 4, 5, 6, 7)
    )
    both = np.isfinite(calls + peer_calls)
    summary = {
        "within 1e-6": np.isfinite(calls).sum(),
        "BFGS": np.isfinite(peer_calls).sum(),
        "certified": sum(row[3] == "CERTIFIED" for row in rows),
        "calls over BFGS's": geometric_mean(calls[both] / peer_calls[both]),
        "time a call over BFGS's": geometric_mean(time_ / peer_time),
        "wall time over BFGS's": geometric_mean(wall[both] / peer_wall[both]),
        "median break-even, us": float(np.nanmedian([row[-1] for row in rows])),
    }
    table(list(summary), [list(summary.values())])
    table(
        ["chained_lq 1000", "seconds", "points", "verified", "seconds", "to save"],
        [thousand_points()],
    )
    families = ["filter_design", "bent_filter"]
    table(
        ["calls to a certificate, n", *families],
        ([n, *(calls_to_certify(family, n) for family in families)] for n in (40, 100, 160, 250)),
    )


if __name__ == "__main__":
    main()
