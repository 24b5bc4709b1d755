"""Samples from a body."""

import math

import numpy as np

from cutplane._checks import Array, Seed, check_output, count
from cutplane._geometry.bodies import Body, survey_of
from cutplane._progress import progress_bar
from cutplane._sampling.ensemble import Ensemble, resampled
from cutplane._sampling.lanes import LANES
from cutplane._sampling.targets import Target, starting_region
from cutplane._sampling.warm_up import WALKERS, Method, check_method, warm_up


class Sampler:
    """Markov chains that warm up once, and then go on from where they stopped.

    It pickles with its random state, so a restored copy gives the numbers that it would have.

    Parameters
    ----------
    body : Body
        A flat one is sampled within its affine hull. An unbounded one needs a target.
    target : Gaussian, Exponential or LogDensity, optional
        By default the distribution is uniform.
    method : {"auto", "coordinate", "direction", "billiard"}, optional
        The walk: "auto" tries the first and the last, and keeps the quickest.
    workers : int, optional
        Threads, each running blocks of 32 chains. The draws do not depend on their number.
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
        workers: int = 1,
        progress: bool = False,
        rng: Seed = None,
    ) -> None:
        check_method(method)
        workers, self._rng = count(workers, "workers"), np.random.default_rng(rng)
        region = starting_region(body, target, progress)
        self._progress, self._origin, self._gap = progress, region.origin, 1
        self._ensemble: Ensemble | None = None
        if region.dim:
            trial = warm_up(region, self._rng, method, workers, progress)
            self._ensemble, time = trial.ensemble, trial.correlation_time
            # The estimate is the largest of d + 1 noisy ones, so it exceeds 1 with no correlation.
            self._gap = 1 if time < 1.35 else math.ceil(1.3 * time)

    def sample(self, n: int) -> Array:
        """Draw nearly independent points: the chains are thinned by their correlation time.

        Parameters
        ----------
        n : int

        Returns
        -------
        ndarray, shape (n, d)
        """
        n = count(n, "n", minimum=0)
        return self.chains(-(-n // WALKERS), thin=self._gap).reshape(-1, len(self._origin))[:n]

    def chains(self, draws: int, *, chains: int | None = None, thin: int = 1) -> Array:
        """Continue each chain.

        Parameters
        ----------
        draws : int
        chains : int, optional
            64 by default. They run in blocks of 32, so fewer than that take no less time.
        thin : int, optional
            Steps between draws. A step is a sweep over d directions, or one billiard flight.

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


def sample(
    body: Body,
    n: int,
    *,
    target: Target | None = None,
    method: Method = "auto",
    workers: int = 1,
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
    check_output(count(n, "n", minimum=0), body.dim)  # before the warm-up, which may be long
    sampler = Sampler(
        body, target=target, method=method, workers=workers, progress=progress, rng=rng
    )
    return sampler.sample(n)


def sample_chains(
    body: Body,
    draws: int,
    *,
    target: Target | None = None,
    chains: int | None = None,
    thin: int = 1,
    method: Method = "auto",
    workers: int = 1,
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
    _checked_request(chains, draws, thin, body.dim)
    sampler = Sampler(
        body, target=target, method=method, workers=workers, progress=progress, rng=rng
    )
    return sampler.chains(draws, chains=chains, thin=thin)


def _checked_request(chains: int | None, draws: int, thin: int, dim: int) -> tuple[int, int, int]:
    chains = WALKERS if chains is None else count(chains, "chains")
    draws = count(draws, "draws", minimum=0)
    check_output(chains, max(draws, 1), dim)
    return chains, draws, count(thin, "thin")
