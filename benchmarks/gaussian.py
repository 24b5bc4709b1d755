"""Truncated Gaussians: least bulk ESS per CPU second, against hopsy. Set-up is timed."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import hopsy
import numpy as np

import cutplane
from benchmarks.problems.parts import Array
from benchmarks.report import geometric_mean, table
from benchmarks.sampling import rate


def ours(A: Array, b: Array, mean: Array, covariance: Array, thin: int, draws: int) -> Array:
    body, target = cutplane.Polytope(A, b), cutplane.Gaussian(mean, covariance)
    return cutplane.sample_chains(body, draws, target=target, thin=thin, rng=1)


def theirs(A: Array, b: Array, mean: Array, covariance: Array, thin: int, draws: int) -> Array:
    problem = hopsy.Problem(A, b, hopsy.Gaussian(mean, covariance))
    start = np.full(len(mean), 0.5 / np.sqrt(len(mean)))  # inside each of the bodies
    chain = hopsy.MarkovChain(problem, hopsy.TruncatedGaussianProposal, start)
    return hopsy.sample(chain, hopsy.RandomNumberGenerator(1), draws, thinning=thin)[1]


def compare() -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    for dim in (5, 20, 50, 100):
        eye, normals = np.eye(dim), rng.standard_normal((4 * dim, dim))
        axes = np.linalg.qr(rng.standard_normal((dim, dim)))[0]
        target = 0.3 * rng.standard_normal(dim), axes * np.logspace(-1, 1, dim) @ axes.T
        bodies = {
            "box": (np.vstack([eye, -eye]), np.ones(2 * dim)),
            "orthant": (-eye, np.zeros(dim)),
            "random": (normals, 2 * np.linalg.norm(normals, axis=1)),
        }
        for name, rows in bodies.items():
            mine = max(rate(partial(ours, *rows, *target, thin)) for thin in (1, 2))
            peer = max(rate(partial(theirs, *rows, *target, thin)) for thin in (1, 4))
            yield [f"{name} {dim}", mine, peer, mine / peer]


def main() -> None:
    cutplane.sample(cutplane.Polytope.box([0], 1), 10, target=cutplane.Exponential([1]))
    ratios = [row[-1] for row in table(["body", "cutplane", "hopsy", "ratio"], compare())]
    print(f"\ngeometric mean {geometric_mean(ratios):.1f}, least {min(ratios):.1f}")


if __name__ == "__main__":
    main()
