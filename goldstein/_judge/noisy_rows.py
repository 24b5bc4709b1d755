"""What a run has measured of its constraints' noise may not hold at its answer."""

from goldstein._evaluation.failures import Misled
from goldstein._evaluation.point import Point
from goldstein._run.context import Context

# Two estimates of the same noise may differ by this factor.
_APART = 5.0


def measure_rows_again(context: Context, point: Point) -> None:
    """Noise may shrink with a row's value. Raises Misled if it no longer excuses a violation."""
    constraints, sizes = context.problem.constraints, context.merit.sizes_at(point.x)
    if not constraints.inexact:
        return
    excess = constraints.excess(point.rows) - context.problem.constraint_tol
    if constraints.noise.any() or (excess > 0).any():
        constraints.jacobian(point.x, sizes)
    if (excess > _APART * constraints.allowed_excess()).any():
        raise Misled
    if constraints.noise.any() and context.evaluator.gradient(point) is not None:
        context.merit.penalty.relax(point, sizes)
