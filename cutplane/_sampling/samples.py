"""Samples from a body."""

import math
from typing import Any

import numpy as np

from cutplane._geometry.bodies import Body, survey_of
from cutplane._limits import check_output
from cutplane._plain_data import restored, saved
from cutplane._sampling.choice import warm_chains
from cutplane._sampling.ensemble import Ensemble, resampled
from cutplane._sampling.lanes import LANES
from cutplane._sampling.targets import Target
from cutplane._sampling.warm_up import WALKERS, Method
from cutplane._support.checks import Array, Seed, whole_number
from cutplane._support.progress import progress_bar

# How many draws a Sampler is taken to be made for.
_USUAL_DRAWS = 2000


class Sampler:
    """Markov chains that warm up once, and then go on from where they stopped.

    It pickles with its random state, so a restored copy gives the numbers that it would have.

    Parameters
    ----------
    body : Body
        A flat one is sampled within its affine hull. An unbounded one needs a target.
    target : Gaussian, Exponential or LogDensity, optional
        By default the distribution is uniform.
    method : {"auto", "coordinate", "direction", "billiard", "barrier"}, optional
        The walk. "barrier" is for large sparse polytopes, and the others work in a dense basis.
        "auto" chooses by the modelled cost.
    workers : int, Executor or Dask Client, optional
        A number means threads. Each runs whole blocks of chains, and the draws do not depend on
        them. The warm-up runs in this process, and a pickle forgets an executor.
    progress : bool, optional
        Show progress bars, from the presolve on.
    rng : int or Generator, optional

    Warns
    -----
    MixingWarning
        If the warm-up did not reach equilibrium.

    Examples
    --------
    >>> sampler = cutplane.Sampler(cutplane.Polytope.box([0, 0], 1), rng=0)
    >>> restored = pickle.loads(pickle.dumps(sampler))
    >>> np.array_equal(sampler.sample(100), restored.sample(100))
    True
    """

    def __init__(
        self,
        body: Body,
        *,
        target: Target | None = None,
        method: Method = "auto",
        workers: Any = 1,
        progress: bool = False,
        rng: Seed = None,
    ) -> None:
        self._warm_up(body, target, method, _USUAL_DRAWS, workers, progress, rng)

    def _warm_up(
        self,
        body: Body,
        target: Target | None,
        method: Method,
        draws: float,
        workers: Any,
        progress: bool,
        rng: Seed,
    ) -> "Sampler":
        self._rng, self._progress = np.random.default_rng(rng), progress
        chains = warm_chains(body, target, method, draws, workers, progress, self._rng)
        self._origin, self._ensemble, self._gap = chains.origin, chains.ensemble, chains.gap
        return self

    def sample(self, n: int) -> Array:
        """Draw nearly independent points: the chains are thinned by their correlation time.

        Parameters
        ----------
        n : int

        Returns
        -------
        ndarray, shape (n, d)
        """
        n = whole_number(n, "n", minimum=0)
        return self.chains(-(-n // WALKERS), thin=self._gap).reshape(-1, len(self._origin))[:n]

    def chains(self, draws: int, *, chains: int | None = None, thin: int = 1) -> Array:
        """Continue each chain.

        Parameters
        ----------
        draws : int
        chains : int, optional
            64 by default. They run in blocks of 32, or of 8 in the barrier walk, and fewer
            take no less time.
        thin : int, optional
            Steps between draws. A step is a sweep over d directions, one billiard flight, or
            a third of the barrier walk's correlation time.

        Returns
        -------
        ndarray, shape (chains, draws, d)
            The layout of ArviZ and of `diagnose`.
        """
        chains, draws, thin = _checked_request(chains, draws, thin, len(self._origin))
        if (ensemble := self._ensemble) is None:
            return np.tile(self._origin, (chains, draws, 1))
        if (missing := -(-chains // LANES) * LANES - len(ensemble.points)) > 0:
            copies = resampled(ensemble.points, missing, self._rng)
            added = Ensemble(ensemble.walk, copies, self._rng, ensemble.workers)
            added.local_draws(1, 4 * self._gap)  # so that copies of one point part ways
            points = np.vstack([ensemble.points, added.points])
            self._ensemble = ensemble = Ensemble(ensemble.walk, points, self._rng, ensemble.workers)
        with progress_bar(self._progress, chains * draws, "sample") as advance:
            return ensemble.draws(chains, draws, thin, advance)

    def __getstate__(self) -> dict[str, Any]:
        return saved(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(restored(state) if "version" in state else state)


def sample(
    body: Body,
    n: int,
    *,
    target: Target | None = None,
    method: Method = "auto",
    workers: Any = 1,
    progress: bool = False,
    rng: Seed = None,
) -> Array:
    """Draw nearly independent points of a body. No start and no rounding are asked for.

    Parameters
    ----------
    body : Body
    n : int
    target, method, workers, progress, rng : optional
        As in `Sampler`.

    Returns
    -------
    ndarray, shape (n, d)

    Examples
    --------
    >>> cutplane.sample(cutplane.Ball([0, 0, 0], 1), 1000, rng=0).shape
    (1000, 3)
    """
    survey_of(body)
    check_output(whole_number(n, "n", minimum=0), body.dim)  # before the warm-up, which may be long
    sampler = Sampler.__new__(Sampler)._warm_up(body, target, method, n, workers, progress, rng)
    return sampler.sample(n)


def sample_chains(
    body: Body,
    draws: int,
    *,
    target: Target | None = None,
    chains: int | None = None,
    thin: int = 1,
    method: Method = "auto",
    workers: Any = 1,
    progress: bool = False,
    rng: Seed = None,
) -> Array:
    """Run Markov chains in equilibrium on a body.

    Parameters
    ----------
    body : Body
    draws, chains, thin
        As in `Sampler.chains`.
    target, method, workers, progress, rng : optional
        As in `Sampler`.

    Returns
    -------
    ndarray, shape (chains, draws, d)

    Examples
    --------
    >>> cutplane.sample_chains(cutplane.Ball([0, 0, 0], 1), 100, chains=4, rng=0).shape
    (4, 100, 3)
    """
    survey_of(body)
    wanted = math.prod(_checked_request(chains, draws, thin, body.dim)) / 2
    sampler = Sampler.__new__(Sampler)._warm_up(
        body, target, method, wanted, workers, progress, rng
    )
    return sampler.chains(draws, chains=chains, thin=thin)


def _checked_request(chains: int | None, draws: int, thin: int, dim: int) -> tuple[int, int, int]:
    chains = WALKERS if chains is None else whole_number(chains, "chains")
    draws = whole_number(draws, "draws", minimum=0)
    check_output(chains, max(draws, 1), dim)
    return chains, draws, whole_number(thin, "thin")
