"""CPU seconds to a least bulk ESS of 1,000, set-up included, on real sparse polytopes.

Usage: python -m benchmarks.real_polytopes [--hopsy] FOLDER [MODEL ...]

The barrier walk is compared with the dense walks; or our default with hopsy and PolyRound.

Each run has its own process. A chain is lengthened until it has the ESS, and the time of the draws
is then scaled back to 1,000. Variables whose range is under 1e-7 are not counted for hopsy, since
PolyRound fixes them.
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import arviz
import numpy as np

import cutplane
from benchmarks.problems import sparse_models
from benchmarks.problems.parts import Array
from benchmarks.report import geometric_mean, table

ESS, PATIENCE = 1000, 1500
MODELS = [*sparse_models.DIMENSIONS, "Recon1"]
TOO_SLOW_FOR_THE_PEER = ("25fv47", "Recon1")


class Run(NamedTuple):
    seconds: float = np.nan
    set_up: float = np.nan
    dim: int = 0
    gigabytes: float = np.nan
    violation: float = np.nan
    means: Any = None
    errors: Any = None
    spreads: Any = None
    spread_errors: Any = None


def ours(model: dict[str, Any], method: Any = "auto") -> tuple[Callable[[], Array], int, float]:
    body = cutplane.Polytope.from_bounds(**model)
    sampler = cutplane.Sampler(body, method=method, rng=0)
    dim = body._survey.hull().dim
    return lambda: sampler.sample(64 * 20).reshape(64, 20, -1), dim, 0.0


def barrier(model: dict[str, Any]) -> tuple[Callable[[], Array], int, float]:
    return ours(model, "barrier")


def dense(model: dict[str, Any]) -> tuple[Callable[[], Array], int, float]:
    with mock.patch("cutplane._sampling.choice._may_be_sparse", return_value=False):
        return ours(model)


def theirs(model: dict[str, Any]) -> tuple[Callable[[], Array], int, float]:
    import hopsy
    import pandas
    from PolyRound.api import PolyRoundApi
    from PolyRound.mutable_classes.polytope import Polytope

    body = cutplane.Polytope.from_bounds(**model)
    finite, names = np.isfinite(body.b), [f"x{j}" for j in range(body.dim)]
    parts = {
        "A": pandas.DataFrame(body.A[finite], columns=names),
        "b": pandas.Series(body.b[finite]),
    }
    if len(body.b_eq):
        parts |= {"S": pandas.DataFrame(body.A_eq, columns=names), "h": pandas.Series(body.b_eq)}
    rounded = PolyRoundApi.simplify_transform_and_round(Polytope(**parts))
    problem, dim = hopsy.Problem(rounded.A.values, rounded.b.values), rounded.A.shape[1]
    chain = hopsy.MarkovChain(problem, hopsy.UniformCoordinateHitAndRunProposal, np.zeros(dim))
    rng, thinning = hopsy.RandomNumberGenerator(1), max(dim, dim**2 // 6)

    def draw() -> Array:
        points = hopsy.sample(chain, rng, 1000, thinning=thinning)[1]
        return points @ rounded.transformation.values.T + rounded.shift.values

    return draw, dim, 1e-7


def measure(prepare: Callable[..., Any], path: Path) -> Run:
    model = sparse_models.load(path)
    for compiling in {prepare, barrier} if prepare is ours else {prepare}:
        compiling(
            {"lower": np.zeros(3), "upper": np.ones(3), "A_eq": np.ones((1, 3)), "b_eq": [1]}
        )[0]()
    start = time.process_time()
    draw, dim, floor = prepare(model)
    set_up, drawing, batches, ess = time.process_time() - start, 0.0, [], np.zeros(1)
    while ess.min() < ESS:
        start = time.process_time()
        batches += [draw() for _ in range(max(1, len(batches) // 2))]
        drawing += time.process_time() - start
        chains = np.concatenate(batches, axis=1)
        points = chains.reshape(-1, chains.shape[2])
        varying = np.ptp(points, axis=0) > floor + 1e-12 * np.abs(points).max(axis=0)
        ess = np.array([arviz.ess(chains[..., j], method="bulk") for j in np.flatnonzero(varying)])
    errors = np.full(len(varying), np.nan)
    errors[varying] = points.std(axis=0)[varying] / np.sqrt(ess)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    seconds, violation = set_up + drawing * ESS / ess.min(), sparse_models.violation(model, points)
    squares = chains.var(axis=1) + (chains.mean(axis=1) - points.mean(axis=0)) ** 2
    spreads = squares.mean(axis=0), np.where(varying, squares.std(axis=0) / 8, np.nan)
    return Run(
        float(seconds), set_up, dim, memory, violation, points.mean(axis=0), errors, *spreads
    )


def apart(prepare: Callable[..., Any], path: Path) -> Run:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(measure, (prepare, path)).get(PATIENCE)
        except Exception as error:
            print(f"{prepare.__name__} failed on {path.stem}: {error!r:.100}", file=sys.stderr)
            return Run()


def compare(path: Path) -> list[Any]:
    mine = apart(ours, path)
    peer = Run() if path.stem in TOO_SLOW_FOR_THE_PEER else apart(theirs, path)
    apartness = np.nan
    if peer.dim and mine.dim:
        apartness = np.nanmax(np.abs(mine.means - peer.means) / np.hypot(mine.errors, peer.errors))
    times = [mine.seconds, peer.seconds, peer.set_up, peer.seconds / mine.seconds]
    return [path.stem, mine.dim, peer.dim, mine.gigabytes, mine.violation, float(apartness), *times]


def compare_walks(path: Path) -> list[Any]:
    mine = apart(barrier, path)
    peer = Run() if path.stem == "Recon3D" else apart(dense, path)
    means = variances = np.nan
    if peer.dim and mine.dim:
        means = np.nanmax(np.abs(mine.means - peer.means) / np.hypot(mine.errors, peer.errors))
        errors = np.hypot(mine.spread_errors, peer.spread_errors)
        variances = np.nanmax(np.abs(mine.spreads - peer.spreads) / errors)
    times = [mine.seconds, mine.set_up, peer.seconds, peer.set_up, mine.seconds / peer.seconds]
    return [
        path.stem,
        mine.dim,
        mine.gigabytes,
        mine.violation,
        float(means),
        float(variances),
        *times,
    ]


def walks(folder: str, *names: str) -> None:
    header = ["model", "dimension", "GB", "violation", "means apart", "variances apart"]
    header += ["barrier", "its set-up", "dense", "its set-up", "ratio"]
    paths = (Path(folder) / f"{name}.npz" for name in names or [*MODELS, "Recon3D"])
    table(header, map(compare_walks, paths))


def against_hopsy(folder: str, *names: str) -> None:
    header = ["model", "dimension", "hopsy's", "GB", "violation", "means apart, standard errors"]
    header += ["seconds", "hopsy", "of which PolyRound", "ratio"]
    rows = table(header, (compare(Path(folder) / f"{name}.npz") for name in names or MODELS))
    print(f"\ngeometric mean {geometric_mean(row[-1] for row in rows if row[-1] > 0):.1f}")


if __name__ == "__main__":
    (against_hopsy if "--hopsy" in sys.argv else walks)(
        *(a for a in sys.argv[1:] if a != "--hopsy")
    )
