"""The covariance of a fit's parameters, from its linearised residuals."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.jacobians import Matrix, dense
from goldstein._fitting.criteria import FAR
from goldstein._fitting.losses import Loss
from goldstein._fitting.residuals import typical_size
from goldstein._fitting.subproblem import minimise
from goldstein._fitting.terms import Terms

# A direction is not determined if it moves the residuals by under this many times its error.
_OF_THE_ERROR = 2.0
# So many refits give a standard error to about 4%.
_REFITS = 400
# A refit that has jumped to an outlier counts as this many times the 95% range away, and no more.
_FARTHEST = 2.0
# This much damping keeps a refit bounded where its loss is flat.
_DAMPING = 1e-8


@dataclass(frozen=True)
class Linearisation:
    """A fit at its answer. Saved results hold these fields, so their names must stay."""

    x: Array
    residuals: Array
    jacobian: Matrix
    column_errors: Array  # the length of the error in each column of the Jacobian
    loss: tuple[float, float, float]
    l1: Array
    is_at_bound: Array
    normals: Array  # of the equalities, and of the inequalities that are active

    @property
    def is_removed(self) -> Array:
        return (self.l1 > 0) & (self.x == 0) & ~self.is_at_bound


def covariance_of(
    fit: Linearisation, absolute_sigma: bool, rng: np.random.Generator
) -> tuple[Array, float]:
    """With the degrees of freedom of its scale, which are inf if that is known."""
    is_free = ~(fit.is_at_bound | fit.is_removed)
    columns, basis, is_undetermined = _determined_directions(fit, is_free)
    count, rank = columns.shape
    if count <= rank and not absolute_sigma:
        raise ValueError(
            f"too few data: {count} residuals leave nothing from which to estimate the scatter "
            f"about {rank} parameters. Add data, or give sigma and absolute_sigma=True"
        )
    if Loss(*fit.loss).high == np.inf or not rank:
        scatter = 1.0 if absolute_sigma else fit.residuals @ fit.residuals / (count - rank)
        inner = scatter * np.eye(rank)
    else:
        inner = _by_refitting(fit, columns, basis, absolute_sigma, rng)
    covariance = basis @ inner @ basis.T
    covariance[is_undetermined] = covariance[:, is_undetermined] = np.inf
    covariance[~is_free] = covariance[:, ~is_free] = np.nan
    return covariance, np.inf if absolute_sigma else count - rank


def _determined_directions(fit: Linearisation, is_free: Array) -> tuple[Array, Array, Array]:
    """Orthonormal changes of the residuals, the steps in x that make them, and the parameters that
    can move with no change.
    """
    jacobian = dense(fit.jacobian)[:, is_free]
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1.0
    normals = fit.normals[:, is_free] / lengths
    normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)
    allowed = linalg.null_space(normals, 1e-9) if normals.any() else np.eye(len(lengths))
    count, dim = len(jacobian), allowed.shape[1]
    # With more parameters than data, rows of zeros bring out the missing directions.
    padded = np.vstack([jacobian / lengths @ allowed, np.zeros((max(dim - count, 0), dim))])
    columns, values, axes = np.linalg.svd(padded, full_matrices=False)
    directions = allowed @ axes.T
    errors = np.maximum(fit.column_errors[is_free] / lengths, 10 * EPS * np.sqrt(dim))
    floors = _OF_THE_ERROR * np.linalg.norm(directions * errors[:, None], axis=0)
    is_seen = values > floors

    basis = np.zeros((len(fit.x), np.count_nonzero(is_seen)))
    basis[is_free] = directions[:, is_seen] / values[is_seen] / lengths[:, None]
    # An error in the Jacobian tilts the unseen directions toward the others, by this much.
    tilts = np.linalg.norm(directions[:, is_seen] / values[is_seen], axis=1)
    leaks = np.minimum(tilts[:, None] * floors[~is_seen], 0.5 / np.sqrt(max(dim, 1)))
    is_undetermined = np.zeros(len(fit.x), dtype=bool)
    is_undetermined[is_free] = (np.abs(directions[:, ~is_seen]) > leaks + 1e-12).any(axis=1)
    return columns[:count, is_seen], basis, is_undetermined


def _by_refitting(
    fit: Linearisation, columns: Array, basis: Array, absolute_sigma: bool, rng: np.random.Generator
) -> Array:
    """The covariance of the steps along `basis` that refit the residuals with random exponential
    weights (Jin, Ying and Wei, 2001). If sigma is absolute, they fit fresh normal errors instead.
    """
    (count, rank), loss = columns.shape, Loss(*fit.loss)
    size = 1.0 if absolute_sigma else typical_size(fit.residuals)
    steps = np.empty((_REFITS, rank))
    for step in steps:
        residuals, weights = fit.residuals, rng.exponential(np.ones(count))
        if absolute_sigma:
            quantile = stats.norm.ppf(loss.high / (loss.high - loss.low))
            residuals, weights = rng.normal(-quantile, size=count), np.ones(count)
        step[:] = _refitted(fit, residuals, weights, size, columns, basis)
    changes = steps @ basis.T
    ranges = _FARTHEST * np.quantile(np.abs(changes), 0.95, axis=0)
    excess = np.divide(np.abs(changes), ranges, out=np.ones_like(changes), where=ranges > 0)
    steps /= np.maximum(excess.max(axis=1, keepdims=True), 1.0)
    # The residuals are smaller than the errors, since they were fitted.
    return np.atleast_2d(np.cov(steps.T)) * (1.0 if absolute_sigma else count / (count - rank))


def _refitted(
    fit: Linearisation, residuals: Array, weights: Array, size: float, columns: Array, basis: Array
) -> Array:
    """The terms are posed in units of `size`, so that they and the step are about 1."""
    low, high, curvature = fit.loss
    offsets, is_penalised = (residuals / size).clip(-FAR, FAR), (fit.l1 > 0) & basis.any(axis=1)
    if curvature:
        roots = np.sqrt(weights)
        limit = roots * high / size
        data = Terms.of(columns * roots[:, None], roots * offsets, -limit, limit, 1.0)
    else:
        data = Terms.of(columns, offsets, weights * low, weights * high, 0.0)
    lengths = np.linalg.norm(basis[is_penalised], axis=1)
    l1 = fit.l1[is_penalised] * lengths / size**curvature
    kinks = (fit.x[is_penalised] / lengths / size).clip(-FAR, FAR)
    penalty = Terms.of(basis[is_penalised] / lengths[:, None], kinks, -l1, l1, 0.0)
    steepest = min(high / size, 1.0) if curvature else 1.0
    ridge = np.sqrt(_DAMPING * steepest) * np.eye(columns.shape[1])
    found = minimise(Terms.joined([data, penalty, Terms.of(ridge, 0.0, -np.inf, np.inf, 1.0)]))
    if found is None:
        raise ValueError("the linearised fit could not be solved again; rescale the residuals")
    return size * found.z
