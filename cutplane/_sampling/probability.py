"""The probability of a polytope with few rows, or one that is seldom left, without a walk."""

import math

import numpy as np

from cutplane._geometry.bodies import Body, Polytope, survey_of
from cutplane._geometry.matrices import dense, rescaled, row_lengths
from cutplane._geometry.scaling import column_scales
from cutplane._limits import MAX_ENTRIES
from cutplane._sampling.quadrature import Mean, mean_weight
from cutplane._sampling.slabs import slabs_of
from cutplane._sampling.targets import Gaussian, Whitening, measured, whitening
from cutplane._sampling.tilting import Tilted
from cutplane._sampling.union import Union
from cutplane._support.checks import EPS, Array
from cutplane._support.progress import progress_bar

# If Boole's bound on the complement is below this, it is the complement that is estimated.
_RARE = 0.5
_IMPOSSIBLE = Mean(-np.inf, 0.0)


def law_of_x(body: Body, target: Gaussian) -> tuple[Array, Whitening]:
    """The mean, and the factor of the covariance, of the body's own coordinates."""
    M, law = measured(target, body), whitening(target.covariance)
    if target.of is None or (target.of.ndim == 1 and len(set(M.indices)) == M.shape[0] == body.dim):
        return M.T @ target.mean, law._replace(factor=M.T @ law.factor)
    columns = column_scales(M)  # so that the units play no part
    rows = 1 / np.maximum(row_lengths(rescaled(M, columns=columns)), 1e-300)
    balanced = dense(rescaled(M, rows, columns))
    if M.shape[0] != body.dim or np.linalg.matrix_rank(balanced) < body.dim:
        raise ValueError(
            "a probability needs the law of all the coordinates, but `of` leaves some free"
        )
    both = np.linalg.solve(balanced, rows[:, None] * np.column_stack([target.mean, law.factor]))
    return columns * both[:, 0], law._replace(factor=columns[:, None] * both[:, 1:])


def direct_probability(
    body: Body,
    mean: Array,
    law: Whitening,
    df: float,
    rtol: float,
    progress: bool,
    rng: np.random.Generator,
) -> Mean | None:
    """None if this body needs a walk."""
    constraints = survey_of(body).body
    if not isinstance(body, Polytope) or constraints.sphere is not None:
        return None
    if len(constraints.b_eq):
        return _impossible(body) if law.factor.shape[1] == body.dim else None
    if len(constraints.b) * body.dim > 5 * MAX_ENTRIES:
        return None
    slabs = slabs_of(constraints, mean, law)
    if slabs is None or np.any(slabs.widths <= 0):
        return _impossible(body)
    count, width = len(slabs.lower), sum(slabs.rows.shape)
    if count > body.dim and df < np.inf:
        return None
    with progress_bar(progress, None, "point") as advance:
        union = Union(slabs, df, rng)
        if union.bound < EPS**10:
            return Mean(-union.bound, union.bound)
        if union.bound < _RARE:
            outside = mean_weight(union, width, lambda _: rtol, rng, advance)
            return None if outside is None else _complement(outside)
        if count > body.dim:
            return None
        tilted = Tilted(slabs, df)
        inside = mean_weight(tilted, width, lambda log: _allowed(log, rtol), rng, advance)
    if inside is None:
        return _impossible(body) if body.affine_dim < body.dim == law.factor.shape[1] else None
    return Mean(inside.log_value, inside.rel_error + _rounding(inside.log_value, count, df))


def _impossible(body: Body) -> Mean:
    survey_of(body).hull()  # an empty body is an error, as everywhere
    return _IMPOSSIBLE


def _allowed(log_value: float, rtol: float) -> float:
    """The complement too is wanted to `rtol`. Here it is at least 1 / (4 rows)."""
    return rtol * min(1.0, max(math.expm1(min(-log_value, 1.0)), 1e-5))


def _complement(outside: Mean) -> Mean:
    risk = math.exp(outside.log_value)
    return Mean(math.log1p(-risk), outside.rel_error * risk / (1 - risk))


def _rounding(log_value: float, count: int, df: float) -> float:
    """Of the weights themselves, which repeats cannot show. Narrow slabs have the most."""
    return 1e-9 * count + 16 * EPS * (
        abs(log_value) + (df * math.log(2 + df) if df < np.inf else 0)
    )
