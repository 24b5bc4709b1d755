"""Steps from a fit's answer to each smooth piece that meets there, whose gradients certify it."""

from collections.abc import Iterable

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._evaluation.jacobians import dense
from goldstein._evaluation.tolerance import Tolerance
from goldstein._fitting.criteria import Largest, SumOfLosses
from goldstein._fitting.model import Model, Step

# A certificate's points lie off each kink by this share of the terms in its residual.
_OFF_THE_KINK = 1e-10


def steps_to_each_piece(
    model: Model, step: Step, tolerance: Tolerance
) -> Iterable[tuple[Array, Array]]:
    """Each comes with the widths of a perturbation that keeps to its piece."""
    if isinstance(model.criterion, Largest):
        return _to_each_largest(model, step)
    return _to_each_corner(model, model.criterion, step, tolerance)


def _to_each_largest(model: Model, step: Step) -> Iterable[tuple[Array, Array]]:
    """For each piece with weight, the shortest step after which it leads the others."""
    (x, values, _), active = model.iterate, step.kinks
    if not len(active):
        return []
    slopes = dense(model.jacobian[active])
    lead = (
        4 * (values.max() - values[active].min()) + 1e3 * EPS * model.terms[active].max() + 1e-100
    )
    steps = lead * np.linalg.pinv((slopes - slopes.mean(axis=0)) * model.is_free).T
    widths = lead / (10 * len(x) * np.abs(slopes).max(axis=0) + 1e-100)
    return [(each, widths) for each in steps]


def _to_each_corner(
    model: Model, criterion: SumOfLosses, step: Step, tolerance: Tolerance
) -> Iterable[tuple[Array, Array]]:
    """The model's subgradient at k kinks is a mean of k + 1 corners, which form a staircase."""
    (x, residuals, _), (loss, l1), kinks = model.iterate, criterion, step.kinks
    zeros = np.flatnonzero((x == 0) & (l1 > 0) & model.is_free)
    if not 0 < len(kinks) + len(zeros) <= len(x):
        return []
    rows = np.vstack([dense(model.jacobian[kinks]), np.eye(len(x))[zeros]]) * model.is_free
    values = np.append(residuals[kinks], np.zeros(len(zeros)))
    slopes = (step.slopes[kinks] - loss.low) / (loss.high - loss.low)
    shares = np.append(slopes, (1 + step.l1_slopes[zeros] / l1[zeros]) / 2).clip(0.02, 0.98)
    leads = _OFF_THE_KINK * np.append(model.terms[kinks] + model.size, model.reach[zeros])
    # Each side is as far off as the other is likely, so that the steps average to 0.
    is_up = np.argsort(np.argsort(-shares)) < np.arange(len(shares) + 1)[:, None]
    inverse = model.reach[:, None] * np.linalg.pinv(rows * model.reach / leads[:, None])
    steps = (is_up - shares) @ inverse.T
    shrinkage = min(1.0, tolerance.delta / 4 / (tolerance.lengths(steps).max() + 1e-300))
    widths = shrinkage / (100 * len(x) * np.abs(rows / leads[:, None]).max(axis=0) + 1e-100)
    return [(each, widths) for each in shrinkage * steps - inverse @ (values / leads)]
