"""Whether a short hull under constraints shows a KKT point."""

import numpy as np

from goldstein._certificate.building import is_sound
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.jacobians import dense_row
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import perturbation_at
from goldstein._hull.constrained import Normal
from goldstein._hull.hull import Hull
from goldstein._run.merit import Merit
from goldstein._run.stall import Stall

# A constraint whose gradient has shrunk to this share may be about to lose it altogether.
_SHRUNK = 1e-4


def flaw(evaluator: Evaluator, merit: Merit, hull: Hull, centre: Point) -> Stall | None:
    """What keeps a hull that reaches its eps from being a certificate."""
    if not evaluator.is_constrained:
        return None
    if hull.is_infeasible:
        return Stall.WEAK_PENALTY
    if not evaluator.is_feasible(centre):
        return Stall.SLIGHT_VIOLATION
    if not (
        hull.is_kkt()
        and hull.reaches(hull.tolerance.eps)
        and is_sound(evaluator.problem, hull, centre)
    ):
        return Stall.HUGE_MULTIPLIERS
    return Stall.VANISHING_NORMAL if _loses_a_normal(evaluator, merit, hull, centre) else None


def _loses_a_normal(evaluator: Evaluator, merit: Merit, hull: Hull, centre: Point) -> bool:
    """Whether the gradient of a row in use vanishes within delta."""
    tolerance, sizes = hull.tolerance, merit.units.sizes
    for source in hull.support()[0]:
        if not isinstance(source, Normal) or source.point is None:
            continue
        if evaluator.constraints.linear[row := source.number]:
            continue
        normal = dense_row(source.point.jacobian, row)
        if np.linalg.norm(normal * sizes) < _SHRUNK * merit.penalty.steepest[row]:
            inward = -source.factor * tolerance.scaled(normal)
            step = tolerance.scaled(2 * tolerance.delta * inward / np.linalg.norm(inward))
            probe = evaluator.near(centre.x + step, perturbation_at(centre.x, tolerance))
            if evaluator.gradient(probe) is not None:
                change = np.linalg.norm(tolerance.scaled(dense_row(probe.jacobian, row) - normal))
                if change > np.linalg.norm(tolerance.scaled(normal)) * 0.9:
                    return True
    return False
