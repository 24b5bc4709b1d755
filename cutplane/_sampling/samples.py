"""Uniform samples from a body."""

import math

import numpy as np

from cutplane._checks import Array, Seed, check_output, count
from cutplane._geometry.bodies import Body, frame_of
from cutplane._progress import progress_bar
from cutplane._sampling.ensemble import Ensemble, resampled
from cutplane._sampling.lanes import LANES
from cutplane._sampling.warm_up import WALKERS, Method, check_method, warm_up


def sample(
    body: Body,
    n: int,
    *,
    method: Method = "auto",
    workers: int = 1,
    progress: bool = False,
    rng: Seed = None,
) -> Array:
    """`n` nearly independent uniform points of `body`, as an (n, d) array.

    The body is rounded, and the chains are burnt in and thinned by their measured correlation
    time. A flat body is sampled within its affine hull. The options are those of `sample_chains`.
    """
    n = count(n, "n", minimum=0)
    chains = _draw(body, WALKERS, -(-n // WALKERS), None, method, workers, progress, rng)
    return chains.reshape(-1, body.dim)[:n]


def sample_chains(
    body: Body,
    draws: int,
    *,
    chains: int | None = None,
    thin: int = 1,
    method: Method = "auto",
    workers: int = 1,
    progress: bool = False,
    rng: Seed = None,
) -> Array:
    """Markov chains in equilibrium on `body`, as a (chains, draws, d) array: ArviZ's layout.

    chains: 64 by default. They run in blocks of 32, so fewer than that take no less time.
    thin: steps between draws. A step is a sweep over d directions, or one billiard flight.
    method: "coordinate" or "direction" hit-and-run, "billiard", or "auto" for the quickest.
    workers: threads, each running whole blocks. The result does not depend on their number.

    Warns with `MixingWarning` if the warm-up did not reach equilibrium.
    """
    chains = WALKERS if chains is None else count(chains, "chains")
    draws, thin = count(draws, "draws", minimum=0), count(thin, "thin")
    return _draw(body, chains, draws, thin, method, workers, progress, rng)


def _draw(
    body: Body,
    chains: int,
    draws: int,
    thin: int | None,
    method: Method,
    workers: int,
    progress: bool,
    seed: Seed,
) -> Array:
    check_method(method)
    frame, workers, rng = frame_of(body), count(workers, "workers"), np.random.default_rng(seed)
    check_output(chains, max(draws, 1), body.dim)
    if frame.dim == 0:
        return np.tile(frame.origin, (chains, draws, 1))
    with progress_bar(progress, chains * draws, "sample") as advance:
        trial = warm_up(frame, rng, method, workers)
        # The estimate is the largest of d + 1 noisy ones, so it exceeds 1 with no correlation.
        settle = 1 if trial.correlation_time < 1.35 else math.ceil(1.3 * trial.correlation_time)
        ensemble = trial.ensemble
        if chains > WALKERS:
            starts = resampled(trial.pool, -(-chains // LANES) * LANES, rng)
            ensemble = Ensemble(ensemble.walk, starts, rng, workers)
            ensemble.local_draws(1, 4 * settle)  # so that copies of one point part ways
        return ensemble.draws(chains, draws, thin or settle, advance)
