"""Small last moves: on to the rows that a point just misses, and on to its active bounds."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from cutplane._support.checks import Array
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.jacobians import row_norms
from goldstein._evaluation.point import Point
from goldstein._run.merit import Merit

_NEWTON_STEPS = 8
# With no multiplier to tell, a variable is tried on a bound this many units away.
REACH = 1e-8
# A move on to the bounds may raise f by this many errors of a value, and this share of its size.
_ERRORS, _NEGLIGIBLE = 5.0, 1e-7


def onto_rows(evaluator: Evaluator, sizes: Array, point: Point) -> Point:
    """Gauss-Newton steps toward feasibility, which leave any variable on a bound where it is."""
    constraints = evaluator.constraints
    is_held = np.zeros(len(constraints), dtype=bool)
    for _ in range(_NEWTON_STEPS):
        if evaluator.is_feasible(point) or point.value == np.inf:
            break
        is_held |= (point.excess > 0) | (constraints.low == constraints.high)
        units = sizes * ((constraints.lower < point.x) & (point.x < constraints.upper))
        rows = sparse.csr_array(constraints.jacobian(point.x, sizes))[is_held]
        lengths = np.maximum(row_norms(rows, units), 1e-300)
        if not np.isfinite(lengths).all():
            break
        inset = np.minimum(constraints.noise, (constraints.high - constraints.low) / 2)
        misses = (point.rows.clip(constraints.low + inset, constraints.high - inset) - point.rows)[
            is_held
        ]
        matrix = sparse.diags_array(1 / lengths) @ rows @ sparse.diags_array(units)
        step = lsqr(matrix, misses / lengths, atol=1e-12, btol=1e-12)[0]
        point = evaluator.at(point.x + units * step)
    return point


def onto_bounds(evaluator: Evaluator, merit: Merit, point: Point, reach: Array) -> Point | None:
    """The point with each variable on any bound or known kink in `reach`; None if it is worse."""
    constraints = evaluator.constraints
    nearer = np.where(
        point.x - constraints.lower <= constraints.upper - point.x,
        constraints.lower,
        constraints.upper,
    )
    if (kinks := evaluator.problem.objective.zero_kinks) is not None:
        nearer = np.where(kinks & (np.abs(point.x) < np.abs(nearer - point.x)), 0.0, nearer)
    x = np.where(np.abs(nearer - point.x) <= reach, nearer, point.x)
    if np.array_equal(x, point.x):
        return None
    moved = onto_rows(evaluator, merit.units.sizes, evaluator.at(x))
    allowed = _ERRORS * merit.rounding(point) + _NEGLIGIBLE * merit.size(point)
    return moved if evaluator.is_feasible(moved) and moved.value <= point.value + allowed else None
