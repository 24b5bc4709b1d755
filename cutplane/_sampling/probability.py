"""The probability of a polytope with few rows, or one that is seldom left, without a walk."""

import math

import numpy as np

from cutplane._errors import PrecisionError
from cutplane._geometry.bodies import Body, survey_of
from cutplane._geometry.matrices import dense, rescaled, row_lengths
from cutplane._geometry.scaling import column_scales
from cutplane._limits import MAX_ENTRIES
from cutplane._sampling.quadrature import Mean, mean_weight
from cutplane._sampling.slabs import Slabs, slabs_of
from cutplane._sampling.targets import Gaussian, Whitening, measured, whitening
from cutplane._sampling.tilting import Tilted
from cutplane._sampling.union import Union
from cutplane._support.checks import EPS, Array
from cutplane._support.progress import Progress, progress_bar

# If Boole's bound on the complement is below this, it is the complement that is estimated.
_RARE = 0.5
# Below this, the tails would underflow, and the bound itself is returned.
_NEGLIGIBLE = 1e-150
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
    constraints, is_regular = survey_of(body).body, law.factor.shape[1] == body.dim
    if constraints.sphere is not None or len(constraints.b) * body.dim > 5 * MAX_ENTRIES:
        return None
    if len(constraints.b_eq):
        return _impossible(body) if is_regular else None
    slabs = slabs_of(constraints, mean, law)
    if slabs is None or np.any(slabs.widths <= 0):
        return _impossible(body)
    has_few_rows, union = len(slabs.rows) <= body.dim, Union(slabs, df, rng)
    with progress_bar(progress, None, "point") as advance:
        if union.bound < _RARE and (has_few_rows or df == np.inf):
            return _by_the_complement(union, slabs, rtol, rng, advance)
        if not has_few_rows:
            return None
        found = _by_tilting(slabs, df, rtol, rng, advance)
    if found is None and is_regular and body.affine_dim < body.dim:
        return _IMPOSSIBLE
    if found is None and df < np.inf:
        raise PrecisionError(
            "too few draws fall in the body, whose rows are nearly dependent under this StudentT"
        )
    return found


def _by_the_complement(
    union: Union, slabs: Slabs, rtol: float, rng: np.random.Generator, advance: Progress
) -> Mean | None:
    if union.bound < _NEGLIGIBLE:
        return Mean(0.0 - union.bound, union.bound)
    outside = mean_weight(union, sum(slabs.rows.shape), lambda _: rtol, rng, advance)
    if outside is None:
        return None
    risk = math.exp(outside.log_value)
    return Mean(math.log1p(-risk), outside.rel_error * risk / (1 - risk))


def _by_tilting(
    slabs: Slabs, df: float, rtol: float, rng: np.random.Generator, advance: Progress
) -> Mean | None:
    def allowed(log_value: float) -> float:
        """The complement too is wanted to `rtol`. Boole's bound shows that it is not tiny."""
        odds_against = math.expm1(min(-log_value, 1.0))
        return rtol * float(np.clip(odds_against, _RARE / (2 * len(slabs.rows)), 1.0))

    tilted = Tilted(slabs, df)
    if (inside := mean_weight(tilted, tilted.dim, allowed, rng, advance)) is None:
        return None
    # Repeats cannot show the rounding errors of the weights themselves.
    terms = abs(inside.log_value) + (df * math.log(2 + df) if df < np.inf else 0.0)
    return inside._replace(rel_error=inside.rel_error + 16 * EPS * terms)


def _impossible(body: Body) -> Mean:
    survey_of(body).hull()  # an empty body is an error, as everywhere
    return _IMPOSSIBLE
