"""Effective samples per CPU second, against hopsy. Pass an .ine file to add it to the bodies.

Set-up and rounding are timed. Each run is sized to last a second or more. Each side gets the best
of several thinnings, and hopsy is rounded only where the body is skinny.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import arviz
import hopsy
import numpy as np

import cutplane
from benchmarks.problems.parts import Array
from benchmarks.report import geometric_mean, table, timed

Sampler = Callable[[int], Array]


def bodies(paths: list[str]) -> Iterator[tuple[str, Array, Array, bool]]:
    rng = np.random.default_rng(0)
    for dim in (5, 20, 50, 100):
        eye, axes = np.eye(dim), np.linalg.qr(rng.standard_normal((dim, dim)))[0]
        normals = rng.standard_normal((10 * dim, dim))
        yield f"cube {dim}", np.vstack([eye, -eye]), np.ones(2 * dim), False
        yield f"simplex {dim}", np.vstack([np.ones(dim), -eye]), np.eye(dim + 1)[0], False
        yield (
            f"skinny box {dim}",
            np.vstack([axes, -axes]),
            np.tile(np.logspace(0, 6, dim) / 2, 2),
            True,
        )
        yield f"random {dim}", normals, np.linalg.norm(normals, axis=1), False
    for path in paths:
        body = cutplane.read_ine(path)
        yield Path(path).stem, body.A, body.b, True


def ours(A: Array, b: Array, thin: int, draws: int) -> Array:
    return cutplane.sample_chains(cutplane.Polytope(A, b), draws, thin=thin, rng=1)


def theirs(A: Array, b: Array, skinny: bool, thin: int, draws: int) -> Array:
    problem, rounded = hopsy.Problem(A, b), None
    if skinny:
        rounded = hopsy.round(problem, simplify=False)
        problem = hopsy.Problem(rounded.A, rounded.b)
    start = hopsy.compute_chebyshev_center(problem)
    chain = hopsy.MarkovChain(problem, hopsy.UniformCoordinateHitAndRunProposal, start)
    points = hopsy.sample(chain, hopsy.RandomNumberGenerator(1), draws, thinning=thin * A.shape[1])[
        1
    ]
    return points if rounded is None else points @ rounded.transformation.T + rounded.shift


def rate(sampler: Sampler) -> float:
    set_up, draws = timed(partial(sampler, 8), time.process_time)[1], 128
    while True:
        chains, seconds = timed(partial(sampler, draws), time.process_time)
        # A slow set-up would dominate a short run, so sampling must take at least as long.
        if seconds >= max(1.0, 2 * set_up):
            return least_ess(chains) / seconds
        draws = int(draws * min(8.0, 1.2 * max(1.0, set_up) / max(seconds - set_up, 1e-3) + 0.2))


def least_ess(chains: Array) -> float:
    """By ArviZ. Of a very long run, it sees the first million numbers or more, and is scaled up."""
    part = (
        chains[:, : max(400, 10**6 // (len(chains) * chains.shape[2]))]
        if len(chains) > 1
        else chains[:, :50_000]
    )
    ess = min(float(arviz.ess(part[:, :, j], method="bulk")) for j in range(chains.shape[2]))
    return ess * chains.shape[1] / part.shape[1]


def compare(paths: list[str]) -> Iterator[list[Any]]:
    for name, A, b, skinny in bodies(paths):
        mine = max(rate(partial(ours, A, b, thin)) for thin in (1, 2))
        peer = max(rate(partial(theirs, A, b, skinny, thin)) for thin in (1, 2, 4))
        yield [name, mine, peer, mine / peer]


def two_workers() -> Iterator[list[Any]]:
    for name, A, b, _ in bodies([]):
        if name in ("simplex 20", "random 50"):
            work = partial(
                cutplane.sample_chains,
                cutplane.Polytope(A, b),
                2000,
                thin=2 if "random" in name else 100,
                rng=0,
            )
            one, two = np.min(
                [[timed(partial(work, workers=n))[1] for n in (1, 2)] for _ in range(7)], axis=0
            )
            yield [name, one, one / two]


def main() -> None:
    cutplane.sample(cutplane.Polytope.box([0, 0], 1), 10)  # loads the compiled kernels
    table(["body", "seconds on one worker", "speed-up on two"], two_workers())
    ratios = [
        row[-1] for row in table(["body", "cutplane", "hopsy", "ratio"], compare(sys.argv[1:]))
    ]
    print(f"\ngeometric mean {geometric_mean(ratios):.1f}, least {min(ratios):.1f}")


if __name__ == "__main__":
    main()
