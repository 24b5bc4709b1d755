"""The probability of a body without a walk, by whichever estimate is cheapest at the tolerance."""

import math
from collections.abc import Iterator

import numpy as np

from cutplane._geometry.bodies import Body, survey_of
from cutplane._geometry.constraints import Constraints
from cutplane._geometry.matrices import dense, rescaled, row_lengths
from cutplane._geometry.scaling import column_scales
from cutplane._limits import MAX_ENTRIES
from cutplane._sampling.moments import check_draws
from cutplane._sampling.oval import Oval, oval_of
from cutplane._sampling.quadrature import ERRORS, Estimate, Integrand, Mean
from cutplane._sampling.radial import Radial
from cutplane._sampling.slabs import Slabs, slabs_of
from cutplane._sampling.targets import Gaussian, Whitening, measured, whitening
from cutplane._sampling.tilting import Tilted
from cutplane._sampling.union import Union
from cutplane._support.checks import EPS, Array
from cutplane._support.progress import Progress, progress_bar

# If Boole's bound on the complement is below this, its estimate is tried first.
_RARE = 0.5
# Below this, the tails would underflow, and the bound itself is returned.
_NEGLIGIBLE = 1e-150
# A small probability is not sought through its complement, if that takes as many points as plain
# Monte Carlo would for this one: where there is a walk to turn to, and where there is none.
_SMALL, _TOO_SMALL = 1e-2, 1e-4
# A singular law keeps to an equality if it misses by this share of the variables' deviations.
_KEPT = 1e-5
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
    constraints, is_regular, oval = survey_of(body).body, law.factor.shape[1] == body.dim, None
    if len(constraints.b) * body.dim > 5 * MAX_ENTRIES:
        return None
    if len(constraints.b_eq) and (
        is_regular or not _keeps_to_the_equalities(constraints, mean, law)
    ):
        return _impossible(body) if is_regular else None
    if constraints.sphere is not None:
        if not law.factor.size:
            return Mean(0.0, 0.0) if body.contains(mean) else _impossible(body)
        if (turned := oval_of(constraints.sphere, mean, law.factor)) is None:
            return _impossible(body)
        oval, law = turned[0], law._replace(factor=turned[1])
    slabs = slabs_of(constraints, mean, law)
    if slabs is None or np.any(slabs.widths <= 0):
        return _impossible(body)
    union = Union(slabs, oval, df, rng) if oval is None or df == np.inf else None
    if union is not None and union.bound < _NEGLIGIBLE:
        return Mean(0.0 - union.bound, union.bound)
    most_points = (ERRORS / rtol) ** 2 / (_SMALL if df == np.inf else _TOO_SMALL)
    with progress_bar(progress, None, "point") as advance:
        found = _cheapest(
            _integrands(slabs, oval, df, union, body.dim), rtol, most_points, rng, advance
        )
    if found is None:
        return _IMPOSSIBLE if is_regular and body.affine_dim < body.dim else None
    # Repeats cannot show the rounding errors of the weights themselves.
    terms = abs(found.log_value) + (df * math.log(2 + df) if df < np.inf else 0.0)
    return found._replace(rel_error=found.rel_error + 16 * EPS * terms * min(-found.log_value, 1.0))


def _keeps_to_the_equalities(body: Constraints, mean: Array, law: Whitening) -> bool:
    rounding = 64 * EPS * (abs(body.A_eq) @ np.abs(mean))
    allowed = _KEPT * (abs(body.A_eq) @ row_lengths(law.factor)) + rounding
    misses = row_lengths(dense(body.A_eq @ law.factor)) + np.abs(body.A_eq @ mean - body.b_eq)
    return bool(np.all(misses <= allowed))


def _integrands(
    slabs: Slabs, oval: Oval | None, df: float, union: Union | None, dim: int
) -> Iterator[Integrand]:
    """The likeliest first. Each is set up only if the earlier ones do not suffice at once."""
    is_rare = union is not None and union.bound < _RARE
    if union is not None and is_rare:
        yield union
    if oval is None and len(slabs.rows) <= dim:
        yield Tilted(slabs, df)
    yield Radial(slabs, oval, df)
    if union is not None and not is_rare:
        yield union


def _cheapest(
    integrands: Iterator[Integrand],
    rtol: float,
    most_points: float,
    rng: np.random.Generator,
    advance: Progress,
) -> Mean | None:
    """Each gets a trial. Then the one that seems to need the least work more is refined."""
    estimates: list[Estimate] = []
    while True:
        if (integrand := next(integrands, None)) is not None:
            estimates.append(estimate := Estimate(integrand, rng))
        elif estimates := [each for each in estimates if each.is_promising(rtol, most_points)]:
            estimate = min(estimates, key=lambda each: each.cost(rtol))
            # At best, the error falls as fast as the points grow.
            check_draws(math.sqrt(estimate.points * estimate.shortfall(rtol)), "this rtol")
        else:
            return None
        estimate.refine(advance)
        if estimate.shortfall(rtol) <= 1:
            return estimate.mean


def _impossible(body: Body) -> Mean:
    survey_of(body).hull()  # an empty body is an error, as everywhere
    return _IMPOSSIBLE
