"""Distributions other than the uniform one."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import lapack, solve_triangular
from scipy.sparse.csgraph import connected_components

from cutplane._geometry.bodies import Body
from cutplane._geometry.inputs import checked_matrix, places_of
from cutplane._geometry.matrices import Matrix
from cutplane._limits import check_square
from cutplane._support.checks import EPS, Array, positive, real_array, vector
from cutplane._support.labels import Axis, Labels, framed, labels_of

# In units of correlation. A matrix computed in single precision, or printed, is this far off.
_INEXACT = 1e-6
# With more degrees of freedom, rounding would cost more than the difference from a normal law.
_NORMAL_DF = 1e10


class Gaussian:
    """A normal distribution, to be truncated to a body and conditioned on its equalities.

    Parameters
    ----------
    mean : array_like, shape (k,)
        It may lie far outside the body.
    covariance : array_like, shape (k, k)
        Symmetric and positive semidefinite. If it is singular, even by rounding, the samples are
        confined to its subspace.
    of : matrix of shape (k, d), or k indices or names, optional
        Make this the law of ``of @ x``, or of those coordinates, as for measurements. The density
        does not depend on the rest. By default, it is the law of x.

    Examples
    --------
    >>> orthant = cutplane.Polytope.box([0, 0], np.inf)
    >>> target = cutplane.Gaussian([-1, 0], [[1, 0.5], [0.5, 1]])
    >>> cutplane.sample(orthant, 100, target=target, rng=0).shape
    (100, 2)
    """

    of: Any = None
    # Those of the mean, and of the columns of `of`. They are matched to a body when one is given.
    _labels: Labels | None = None
    _of_labels: Labels | None = None

    def __init__(self, mean: ArrayLike, covariance: ArrayLike, *, of: Any = None) -> None:
        of, is_index = framed(of, "of"), hasattr(of, "get_loc")
        has_names = np.ndim(of) == 1 and (is_index or all(isinstance(name, str) for name in of))
        quantities = Axis(list(map(str, of)) if has_names else None, "of")
        self.mean = vector(quantities.aligned(mean, "mean"), "mean")
        check_square(len(self.mean), "variables in a Gaussian")
        for axis in (0, -1):
            covariance = quantities.aligned(covariance, "covariance", axis)
        if np.ndim(of) == 2:
            of, self._of_labels = quantities.aligned(of, "of", 0), labels_of(of)
        self._labels = quantities.names
        self.covariance, dim = np.atleast_2d(real_array(covariance, "covariance")), len(self.mean)
        if self.covariance.shape != (dim, dim):
            raise ValueError(
                f"covariance must have shape {(dim, dim)}, like the mean, "
                f"not {np.shape(covariance)}"
            )
        whitening(self.covariance)
        if of is not None:
            self.of = checked_matrix(of, "of") if np.ndim(of) == 2 else np.atleast_1d(of).copy()
            if self.of.ndim == 1 and self.of.dtype.kind not in "iuUO":
                raise ValueError(f"of must be a matrix, indices or names, not {self.of.dtype}s")
            if self.of.shape[0] != dim:
                raise ValueError(f"of gives {self.of.shape[0]} quantities, but the mean has {dim}")

    def __repr__(self) -> str:
        return f"Gaussian(dim={len(self.mean)})"


class StudentT:
    """A multivariate Student's t distribution, for the probability of a body by `volume`.

    A probability below about 1e-4 needs a box, or no more two-sided rows than dimensions.

    Parameters
    ----------
    mean : array_like, shape (d,)
    shape : array_like, shape (d, d)
        As in ``scipy.stats.multivariate_t``. The covariance is ``shape * df / (df - 2)``.
    df : float
        The degrees of freedom. Above 1e10, and at ``inf``, the law is taken to be normal.

    Examples
    --------
    >>> cauchy = cutplane.StudentT([0], [[1]], df=1)
    >>> round(cutplane.volume(cutplane.Polytope.box([-1], 1), target=cauchy, rng=0).value, 2)
    0.5
    """

    def __init__(self, mean: ArrayLike, shape: ArrayLike, df: float) -> None:
        self.df = np.inf if df == np.inf or positive(df, "df") > _NORMAL_DF else float(df)
        try:
            self._normal = Gaussian(mean, shape)
        except ValueError as error:
            raise ValueError(str(error).replace("covariance", "shape")) from None
        self.mean, self.shape = self._normal.mean, self._normal.covariance

    def __repr__(self) -> str:
        return f"StudentT(dim={len(self.mean)}, df={self.df:g})"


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

    _labels: Labels | None = None

    def __init__(self, rate: ArrayLike) -> None:
        self.rate, self._labels = vector(rate, "rate"), labels_of(rate)

    def __repr__(self) -> str:
        return f"Exponential(rate={self.rate})"


class LogDensity:
    """A density given by its logarithm, up to a constant.

    Chains mix well if it is log-concave. Of several modes, they may find only one.

    Parameters
    ----------
    function : callable
        Maps a (k, d) array of points to k values, which may be ``-inf``. The points are strictly
        inside each inequality that the body does not force to be tight.
    start : array_like, shape (d,), optional
        A point of the body at which the density is not zero, if those are hard to find.

    Examples
    --------
    >>> simplex = cutplane.Polytope.from_bounds(0, 1, A_eq=[[1, 1, 1]], b_eq=[1])
    >>> dirichlet = cutplane.LogDensity(lambda x: np.log(x) @ [4, 2, 1])
    >>> cutplane.moments(simplex, target=dirichlet, rng=0).centroid.round(1)
    array([0.5, 0.3, 0.2])
    """

    start: Array | None = None
    _labels: Labels | None = None  # of the start

    def __init__(self, function: Callable[[Array], Any], *, start: ArrayLike | None = None) -> None:
        if not callable(function):
            raise TypeError(f"the log density must be a function, not {type(function).__name__}")
        self.function = function
        self.start = None if start is None else vector(start, "start")
        self._labels = labels_of(start)

    def __call__(self, points: Array) -> Array:
        """The function's values, checked."""
        values = np.asarray(self.function(points.copy()))
        is_one_for_one = len(points) == 1 and not values.ndim
        if values.shape not in ((len(points),), (len(points), 1)) and not is_one_for_one:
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


def measured(target: Gaussian, body: Body) -> Matrix:
    """The sparse M of which the target is the law of M x."""
    of, dim, names = target.of, body.dim, body.names
    what = "the target's mean"
    if of is None:
        of = np.argsort(in_order(np.arange(len(target.mean)), target._labels, body, what))
        return _selection(of, dim)
    if of.ndim == 2:
        order = Axis(names).order(target._of_labels, "of")
        return sparse.csr_array(checked_matrix(of if order is None else of[:, order], "of", dim))
    words = tuple(map(str, of))
    if isinstance(of[0], str) or (names is not None and set(words) == set(target._labels or ())):
        if names is None:
            raise ValueError("of gives names, but the body's variables have none")
        of = places_of(words, names, "the body")
    elif names is not None and set(words) <= set(names) and any(places_of(words, names, "") != of):
        raise ValueError(
            f"of={list(map(int, of))} may be positions, or the body's integer labels. Give the "
            f"labels as strings, such as {words[0]!r}"
        )
    of = of.astype(int)
    if of.min() < -dim or of.max() >= dim:
        raise ValueError(f"of has an index out of range for {dim} variables")
    if names is not None:
        order = Axis([names[k] for k in of]).order(target._labels, what)
        of = of if order is None else of[np.argsort(order)]
    return _selection(of, dim)


def _selection(coordinates: Array, dim: int) -> Matrix:
    return sparse.csr_array(sparse.identity(dim, format="csr")[coordinates])


def in_order(values: Array, labels: Labels | None, body: Body, what: str) -> Array:
    """A target's vector, in the order of the body's variables."""
    order = Axis(body.names).order(labels, what)
    return vector(values if order is None else values[order], what, body.dim)


class Whitening(NamedTuple):
    """For y of this covariance, `root` y is white and `null` y is 0. So are the `exact` entries.

    `factor` times white noise has this covariance.
    """

    root: Array
    null: Array
    exact: Array
    factor: Array


def whitening(covariance: Array) -> Whitening:
    """By a pivoted Cholesky factor. Units play no part in the checks."""
    variances = covariance.diagonal()
    if np.any(variances < 0) or covariance[variances == 0].any():
        raise ValueError("covariance is not positive definite: a variance is too small")
    deviations = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlation = covariance / deviations / deviations[:, None]
    if np.abs(correlation - correlation.T).max() > _INEXACT:
        raise ValueError("covariance is not symmetric")
    correlation, size = (correlation + correlation.T) / 2, len(variances)
    factor, order, rank, _ = lapack.dpstrf(correlation, tol=64 * EPS * size, lower=1)
    if rank < size:
        correlation, most = _without_rounding_errors(correlation)
        factor, order, rank, _ = lapack.dpstrf(correlation, tol=64 * EPS * size, lower=1)
        rank = min(rank, most)
    free, bound = order[:rank] - 1, order[rank:] - 1
    root, null = np.zeros((rank, size)), np.eye(size)[bound]
    if rank:
        root[:, free] = solve_triangular(factor[:rank, :rank], np.eye(rank), lower=True)
    null -= factor[rank:, :rank] @ root
    null[np.abs(null) < 1e-12] = 0.0
    factor = np.tril(factor[:, :rank])[np.argsort(order)] * np.sqrt(variances)[:, None]
    null = null[variances[bound] > 0] / deviations
    return Whitening(root / deviations, null, variances == 0, factor)


def _without_rounding_errors(correlation: Array) -> tuple[Array, int]:
    """A nearly singular matrix made singular, and its rank.

    In each group of related variables, a negative eigenvalue shows how large the errors are.
    """
    count, groups = connected_components(correlation != 0, directed=False)
    cleaned, rank = correlation.copy(), 0
    for group in range(count):
        block = np.ix_(groups == group, groups == group)
        values, axes = np.linalg.eigh(correlation[block])
        if -values[0] > _INEXACT * len(values):
            raise ValueError("covariance is not positive definite, nor singular to within rounding")
        is_noise = values <= max(-8 * values[0], 0.0)
        if -values[0] > 16 * EPS * len(values):
            cleaned[block] -= (axes * values * is_noise) @ axes.T
        rank += int(np.sum(~is_noise))
    return cleaned, rank
