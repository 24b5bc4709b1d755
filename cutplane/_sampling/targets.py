"""Distributions other than the uniform one, and where their chains begin."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, solve_triangular

from cutplane._checks import EPS, Array, real_array, vector
from cutplane._errors import UnboundedError
from cutplane._geometry.bodies import Body, survey_of
from cutplane._geometry.centering import Potential
from cutplane._geometry.frame import local_frame
from cutplane._progress import progress_bar
from cutplane._sampling.region import Ellipsoid, Region

# In units of correlation. A matrix computed in single precision is this far from symmetric.
_ASYMMETRY = 1e-6


class Gaussian:
    """A normal distribution, to be truncated to a body and conditioned on its equalities.

    Parameters
    ----------
    mean : array_like, shape (d,)
        It may lie far outside the body.
    covariance : array_like, shape (d, d)
        Symmetric and positive definite.

    Examples
    --------
    >>> orthant = cutplane.Polytope.box([0, 0], np.inf)
    >>> target = cutplane.Gaussian([-1, 0], [[1, 0.5], [0.5, 1]])
    >>> cutplane.sample(orthant, 100, target=target, rng=0).shape
    (100, 2)
    """

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        self.mean = vector(mean, "mean")
        self.covariance, dim = np.atleast_2d(real_array(covariance, "covariance")), len(self.mean)
        if self.covariance.shape != (dim, dim):
            raise ValueError(
                f"covariance must have shape {(dim, dim)}, like the mean, "
                f"not {np.shape(covariance)}"
            )
        _whitening(self.covariance)

    def __repr__(self) -> str:
        return f"Gaussian(dim={len(self.mean)})"


class Exponential:
    """The density proportional to ``exp(-rate @ x)``.

    Parameters
    ----------
    rate : array_like, shape (d,)

    Examples
    --------
    >>> half_line = cutplane.Polytope.box([0], np.inf)
    >>> cutplane.moments(half_line, target=cutplane.Exponential([2]), rng=0).centroid.round(1)
    array([0.5])
    """

    def __init__(self, rate: ArrayLike) -> None:
        self.rate = vector(rate, "rate")

    def __repr__(self) -> str:
        return f"Exponential(rate={self.rate})"


class LogDensity:
    """A density given by its logarithm, up to a constant.

    Chains mix well if it is log-concave. Of several modes, they may find only one.

    Parameters
    ----------
    function : callable
        Maps a (k, d) array of points of the body to k values, which may be ``-inf``.

    Examples
    --------
    >>> simplex = cutplane.Polytope.from_bounds(0, 1, A_eq=[[1, 1, 1]], b_eq=[1])
    >>> dirichlet = cutplane.LogDensity(lambda x: np.log(x) @ [4, 2, 1])
    >>> cutplane.moments(simplex, target=dirichlet, rng=0).centroid.round(1)
    array([0.5, 0.3, 0.2])
    """

    def __init__(self, function: Callable[[Array], Any]) -> None:
        if not callable(function):
            raise TypeError(f"the log density must be a function, not {type(function).__name__}")
        self.function = function

    def __call__(self, points: Array) -> Array:
        """The function's values, checked."""
        values = np.asarray(self.function(points.copy()))
        if values.shape not in ((len(points),), (len(points), 1)) and (
            len(points),
            values.shape,
        ) != (1, ()):
            raise ValueError(
                f"the log density must return one value for each row of its {points.shape} "
                f"argument, but returned shape {values.shape}"
            )
        if values.dtype.kind not in "fiu":
            raise ValueError(f"the log density must return real numbers, not {values.dtype}")
        values = values.astype(float).ravel()
        if not np.all(values < np.inf):
            row = int(np.argmin(values < np.inf))
            what = "NaN" if np.isnan(values[row]) else "+inf"
            raise ValueError(f"the log density returned {what} at {points[row]}")
        return values


Target: TypeAlias = Gaussian | Exponential | LogDensity


def starting_region(body: Body, target: Target | None, progress: bool) -> Region:
    """The body with its target, in coordinates that suit the two as far as is known."""
    survey, potential = survey_of(body), _potential(target, body)
    if target is None or survey.body.sphere is not None:
        frame = survey.frame(progress)
    else:
        hull = survey.hull(progress)
        if isinstance(target, Exponential) and not hull.is_bounded(rising=target.rate):
            raise UnboundedError(
                "the target is not integrable: the body holds a ray on which rate . x does not grow"
            )
        with progress_bar(progress, None, "step", "centring") as advance:
            frame = local_frame(hull, potential, advance)
    region = Region.of(frame.body, frame.origin, frame.basis)
    if potential is None:
        return replace(region, log_density=target if isinstance(target, LogDensity) else None)
    root, misfit = potential.root @ frame.basis, potential.root @ frame.origin - potential.shift
    slope = misfit @ root + potential.slope @ frame.basis
    return replace(region, energy=Ellipsoid(root.T @ root, slope, 0.0))


def _potential(target: Target | None, body: Body) -> Potential | None:
    if isinstance(target, Gaussian):
        root, mean = (
            _whitening(target.covariance),
            vector(target.mean, "the target's mean", body.dim),
        )
        return Potential(root, root @ mean, np.zeros(body.dim))
    if isinstance(target, Exponential):
        rate = vector(target.rate, "the target's rate", body.dim)
        return Potential(np.empty((0, body.dim)), np.empty(0), rate)
    if target is None or isinstance(target, LogDensity):
        return None
    raise TypeError(
        f"target must be a Gaussian, an Exponential or a LogDensity, not {type(target).__name__}"
    )


def _whitening(covariance: Array) -> Array:
    """The inverse of the Cholesky factor. Units play no part in the checks."""
    if not np.all(covariance.diagonal() > 0):
        raise ValueError("covariance is not positive definite: a variance is not positive")
    deviations = np.sqrt(covariance.diagonal())
    correlation = covariance / deviations / deviations[:, None]
    if np.abs(correlation - correlation.T).max() > _ASYMMETRY:
        raise ValueError("covariance is not symmetric")
    factor, failed = lapack.dpotrf((correlation + correlation.T) / 2, lower=1)
    if failed or factor.diagonal().min() ** 2 < 8 * EPS * len(factor):
        raise ValueError(
            "covariance is not positive definite; state any exact dependence as an equality "
            "of the body"
        )
    return solve_triangular(factor, np.diag(1 / deviations), lower=True)
