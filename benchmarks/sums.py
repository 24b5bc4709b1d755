"""cutplane.minimize on decompositions, beside three bundle methods, to a relative gap of 1e-6.

Usage: python -m benchmarks.sums [families] [large FOLDER] [open]. FOLDER has the public instances.
"""

import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import cutplane
from benchmarks import bundle_methods
from benchmarks.problems import sums
from benchmarks.problems.parts import Array
from benchmarks.report import geometric_mean, table

GAP, PEER_SECONDS = 1e-6, 20.0


def ours(
    problem: sums.Instance, oracle: bundle_methods.Oracle, is_open: bool = False
) -> tuple[cutplane.MinimizeResult, float]:
    """The result, and the CPU seconds that were not the oracle's."""
    seconds = -time.process_time()

    def timed_oracle(x: Array) -> sums.Pair:
        nonlocal seconds
        seconds += time.process_time()
        answer = oracle(x)
        seconds -= time.process_time()
        return answer

    body = problem.body(is_open)
    result = cutplane.minimize(timed_oracle, body, x0=problem.x0, rtol=GAP, max_time=400, rng=0)
    return result, seconds + time.process_time()


def calls(result: cutplane.MinimizeResult, optimum: float) -> float:
    if result.lower_bound > optimum + 1e-9 * abs(optimum):
        raise AssertionError(f"the bound {result.lower_bound} is above the optimum {optimum}")
    return float(result.nfev) if result.success else np.inf


def peer_calls(brackets: bundle_methods.Brackets) -> float:
    deadline = time.process_time() + PEER_SECONDS
    for count, (best, bound) in enumerate(brackets, 1):
        if best - bound <= GAP * abs(best):
            return float(count)
        if time.process_time() > deadline:
            break
    return np.inf


def families() -> Iterator[list[Any]]:
    for family in sums.FAMILIES:
        for size in (30 if family is sums.multicommodity else 20, 50, 100):
            problem = family(size, 0)
            optimum, split = problem.optimum(), [np.inf, np.inf]
            if family is not sums.held_karp:
                peers = bundle_methods.proximal, bundle_methods.boxstep
                split = [
                    calls(ours(problem, problem.components)[0], optimum),
                    min(peer_calls(peer(problem.components, problem)) for peer in peers),
                ]
            whole = calls(ours(problem, problem.whole)[0], optimum)
            level = peer_calls(bundle_methods.level(problem.whole, problem))
            yield [family.__name__, size, *split, whole, level]


def ratios(rows: list[Any]) -> list[float]:
    """Where the peer finished."""
    split, multi_cut, whole, level = np.array([row[2:] for row in rows]).T
    has_parts = np.array([row[0] != "held_karp" for row in rows])
    pairs = (split, level, has_parts), (split, multi_cut, has_parts), (whole, level, True)
    return [geometric_mean(a[(both := among & (b < np.inf))] / b[both]) for a, b, among in pairs]


def large(name: str, make: Callable[[], sums.Instance], optimum: float | None) -> list[Any]:
    problem = make()
    result, seconds = ours(problem, problem.components)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    count = calls(result, problem.optimum() if optimum is None else optimum)
    peer = peer_calls(bundle_methods.proximal(problem.components, problem))
    return [name, len(problem.x0), count, seconds, peak, peer]


def large_ones(folder: Path) -> Iterator[list[Any]]:
    """Each in a process of its own, for its peak memory."""
    for job in [
        ("gr120", partial(sums.tsplib, folder / "gr120.tsp"), -6911.25),
        ("scp42", partial(sums.or_library_cover, folder / "scp42.txt"), -512.0),
        ("gapC", partial(sums.or_library_assignment, folder / "gapC-10-100.txt"), None),
        ("multicommodity", partial(sums.multicommodity, 500, 0), None),
        ("pcb442", partial(sums.tsplib, folder / "pcb442.tsp"), -50499.5),
        ("set_cover", partial(sums.set_cover, 1000, 0), None),
    ]:
        with ProcessPoolExecutor(1) as pool:
            yield pool.submit(large, *job).result()


def without_upper_bounds() -> Iterator[list[Any]]:
    for family in (sums.assignment, sums.set_cover, sums.two_stage):
        for size in (20, 50, 100):
            problem = family(size, 0)
            runs = [ours(problem, problem.components, is_open)[0] for is_open in (False, True)]
            boxed, opened = (calls(run, runs[0].fun) for run in runs)
            yield [family.__name__, size, boxed, opened, opened / boxed]


def main(words: list[str]) -> None:
    if "families" in words or not words:
        header = ["family", "d", "by components", "best multi-cut", "as one function", "level"]
        means = ratios(table(header, families()))
        table(["by components over level", "over multi-cut", "as one over level"], [means])
    if "open" in words or not words:
        table(["family", "d", "calls in a box", "with x >= 0", "ratio"], without_upper_bounds())
    if "large" in words:
        header = ["problem", "d", "calls", "solver's seconds", "peak MB", "proximal's calls"]
        table(header, large_ones(Path(words[words.index("large") + 1])))


if __name__ == "__main__":
    main(sys.argv[1:])
