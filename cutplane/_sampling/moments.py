"""The centroid and covariance of a body, with their errors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from cutplane._geometry.bodies import Body, survey_of
from cutplane._limits import MAX_DIM, check_hull, check_square
from cutplane._sampling.barrier.walk import BarrierWalk
from cutplane._sampling.choice import warm_chains
from cutplane._sampling.targets import Target
from cutplane._sampling.warm_up import WALKERS, Method
from cutplane._support.checks import Array, Seed, positive
from cutplane._support.labels import Labels, shown
from cutplane._support.progress import progress_bar

_GROUPS = 16
_BATCH_FLOATS = 2**20
MAX_DRAWS = 10**10


@dataclass(frozen=True, repr=False)
class Moments:
    """Estimates of the mean c and covariance S of a distribution on a body.

    Attributes
    ----------
    centroid : ndarray, shape (d,)
    covariance : ndarray, shape (d, d)
    error : float
        A bound on the length of ``S^(-1/2) (centroid - c)``.
    covariance_error : float
        A bound on the spectral norm of ``S^(-1/2) covariance S^(-1/2) - I``. Each bound fails in
        under one run in a thousand.
    names : tuple of str, or None
        Those of the body's variables.
    """

    centroid: Array
    covariance: Array
    error: float
    covariance_error: float
    names: Labels | None = None

    def __repr__(self) -> str:
        deviations = np.sqrt(self.covariance.diagonal())
        return (
            f"  centroid: {shown(self.centroid, self.names)}\n"
            f"deviations: {shown(deviations, self.names)}\n"
            f"     error: {self.error:.2g}"
        )


def moments(
    body: Body,
    *,
    target: Target | None = None,
    tol: float = 0.05,
    method: Method = "auto",
    workers: Any = 1,
    progress: bool = False,
    rng: Seed = None,
) -> Moments:
    """Estimate the centroid and covariance of a body, or of a distribution on it.

    Parameters
    ----------
    body : Body
    target, method, workers, progress, rng : optional
        As in `Sampler`.
    tol : float, optional
        Sampling goes on until the centroid's `error`, in standard deviations, is at most this.

    Returns
    -------
    Moments

    Examples
    --------
    >>> cutplane.moments(cutplane.Polytope.box([0, 0], [2, 4]), rng=0).centroid.round(1).tolist()
    [1.0, 2.0]
    """
    tol = positive(tol, "tol")
    check_draws(4 / tol, f"tol={tol:g}")
    least_dim = max(body.dim - len(survey_of(body).body.b_eq), 1)
    check_square(body.dim, "coordinates in a covariance")
    if target is None and body.dim > MAX_DIM:
        check_hull(0, body.affine_dim)  # before the warm-up, which is long
    wanted = least_dim * max(128, tol**-2)
    chains = warm_chains(
        body, target, method, wanted, workers, progress, np.random.default_rng(rng)
    )
    if (ensemble := chains.ensemble) is None:
        return Moments(chains.origin.copy(), np.zeros((body.dim, body.dim)), 0.0, 0.0, body.names)
    dim, thin = chains.dim, math.ceil(chains.correlation_time / 2)
    check_draws((math.sqrt(dim) + 3) / tol, f"tol={tol:g}")
    check_hull(0, dim)
    free: Any = slice(None)
    origin, basis = ensemble.region.origin, ensemble.region.basis
    if isinstance(ensemble.walk, BarrierWalk):
        free, basis = ensemble.walk.chart()
    sums, squares = np.zeros((WALKERS, dim)), np.zeros((_GROUPS, dim, dim))
    done, goal = 0, max(32, 2 * dim)
    with progress_bar(progress, None, "sample") as advance:
        while done < goal:
            batch = min(goal - done, max(1, _BATCH_FLOATS // (WALKERS * dim)))
            draws = ensemble.local_draws(batch, thin)[..., free]
            grouped = draws.reshape(_GROUPS, -1, dim)
            sums += draws.sum(axis=1)
            squares += grouped.transpose(0, 2, 1) @ grouped
            done += batch
            advance(WALKERS * batch)
            if done == goal:
                local = _estimate(sums / done, squares * (_GROUPS / WALKERS / done))
                if local.error > tol:
                    goal = math.ceil(1.1 * done * (local.error / tol) ** 2)
    root = basis @ np.linalg.cholesky(local.covariance)
    errors = local.error, local.covariance_error
    return Moments(origin + basis @ local.centroid, root @ root.T, *errors, body.names)


def check_draws(root_of_draws: float, request: str) -> None:
    if root_of_draws > math.sqrt(MAX_DRAWS):
        raise ValueError(
            f"{request} needs more samples than the limit of {MAX_DRAWS:.0e}; loosen it"
        )


def _estimate(chain_means: Array, group_squares: Array) -> Moments:
    """Errors come from the spread between independent chains, so correlation cannot hide."""
    mean = chain_means.mean(axis=0)
    group_means = chain_means.reshape(_GROUPS, -1, len(mean)).mean(axis=1)
    cross = group_means[:, :, None] * mean
    covariances = group_squares - cross - cross.transpose(0, 2, 1) + np.outer(mean, mean)
    covariance = covariances.mean(axis=0)
    whiten = solve_triangular(np.linalg.cholesky(covariance), np.eye(len(mean)), lower=True)

    # A Gaussian vector's length rarely exceeds its rms by three of its largest deviations.
    spread = (chain_means - mean) @ whiten.T / math.sqrt(WALKERS * (WALKERS - 1))
    error = np.linalg.norm(spread) + 3 * np.linalg.norm(spread, 2)
    deviations = (whiten @ (covariances - covariance) @ whiten.T).reshape(-1, len(mean))
    covariance_error = 5 * np.linalg.norm(deviations, 2) / math.sqrt(_GROUPS * (_GROUPS - 1))
    return Moments(mean, covariance, float(error), float(covariance_error))
