"""cutplane.minimize on two-stage programs, beside an L-shaped loop and the extensive form.

Usage: python -m benchmarks.two_stage FOLDER [scenarios] [whole] [quadratic] [components].
FOLDER has the public instances. Each run goes to a relative gap of 1e-6; seconds are CPU time.
"""

import resource
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import cutplane
from benchmarks.problems.parts import Array
from benchmarks.problems.two_stage import TwoStage, newsvendor, sampled, warehouses
from benchmarks.report import cpu_timed, table
from cutplane._methods import grouping

GAP, PEER_SECONDS = 1e-6, 60.0


def ours(problem: TwoStage) -> tuple[cutplane.MinimizeResult, float]:
    options = {"integrality": int(problem.is_integer), "rtol": GAP, "rng": 0}
    result, seconds = cpu_timed(
        lambda: cutplane.minimize(problem.components, problem.body(), **options)
    )
    assert result.success, result
    return result, seconds


def l_shaped(problem: TwoStage) -> str:
    began = time.process_time()
    for calls, (best, bound) in enumerate(problem.l_shaped()):
        seconds = time.process_time() - began
        if best - bound <= GAP * abs(bound):
            return f"{calls} calls, {seconds:.1f} s"
        if seconds > PEER_SECONDS:
            break
    return f"a gap of {1 - bound / best:.2%} at {seconds:.0f} s"


def beside_the_peers(make: Callable[[], TwoStage]) -> list[Any]:
    problem = make()
    result, seconds = ours(problem)
    optimum, whole_seconds = cpu_timed(lambda: make().extensive_form(PEER_SECONDS))
    assert not result.lower_bound > optimum * (1 + 1e-9), (result, optimum)
    whole = f"{whole_seconds:.1f} s" if np.isfinite(optimum) else f"over {PEER_SECONDS:.0f} s"
    return [result.nfev, problem.seconds, seconds - problem.seconds, l_shaped(make()), whole]


def many_scenarios(folder: Path) -> Iterator[list[Any]]:
    for name, count in ("20term", 500), ("ssn", 2000):
        make = partial(sampled, folder, name, count)
        with mock.patch.object(grouping, "_LEAST_MEMBERS", count):
            ungrouped = ours(make())[0].nfev
        yield [name, count, *beside_the_peers(make), ungrouped]


def whole_numbers(folder: Path) -> Iterator[list[Any]]:
    for name, count in ("cap94", 1), ("cap124", 1), ("cap94", 30), ("cap124", 30):
        yield [name, count, *beside_the_peers(partial(warehouses, folder, name, count))]


def known_quadratic(dim: int) -> list[Any]:
    """A dense quadratic, plus the mean shortfall in each of 50 scenarios."""
    rng = np.random.default_rng(0)
    factor, yields = rng.normal(size=(dim, dim)) / dim**0.5, rng.random((50, dim))
    needs = rng.uniform(0.2, 0.4, 50) * dim
    known = cutplane.Quadratic(factor.T @ factor + 0.1 * np.eye(dim), rng.uniform(0, 0.2, dim))

    def shortfalls(x: Array) -> tuple[Array, Array]:
        short = np.maximum(needs - yields @ x, 0)
        return short / 10, -(short > 0).astype(float)[:, None] * yields / 10

    body = cutplane.Polytope.box(np.zeros(dim), 10)
    solve = partial(cutplane.minimize, body=body, rtol=GAP, rng=0)
    return [dim, *(solve([cost, shortfalls]).nfev for cost in (known, known.__call__))]


def cheap_components(count: int) -> list[Any]:
    components, optimum = newsvendor(count, 10)
    body = cutplane.Polytope.box(np.zeros(10), 1000)
    result, seconds = cpu_timed(lambda: cutplane.minimize(components, body, rtol=GAP, rng=0))
    assert result.success and result.lower_bound <= optimum
    return [count, result.nfev, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]


def main(folder: Path, words: list[str]) -> None:
    header = ["problem", "scenarios", "calls", "subproblems' seconds", "our seconds"]
    header += ["L-shaped loop", "extensive form"]
    if "components" in words or not words:
        rows = map(cheap_components, (5_000, 50_000))
        table(["components", "calls", "seconds", "peak MB"], rows)
    if "quadratic" in words or not words:
        table(["d", "calls if it is known", "as an oracle"], map(known_quadratic, (20, 100)))
    if "whole" in words or not words:
        table(header, whole_numbers(folder))
    if "scenarios" in words or not words:
        table([*header, "calls if not grouped"], many_scenarios(folder))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
