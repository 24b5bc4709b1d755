"""The one place where a run's status is decided, and its certificate built and checked."""

from typing import Any, NamedTuple

import numpy as np

from goldstein._certificate.building import (
    certificate_from,
    evidence_from,
    multipliers_from,
    tightest_hull,
)
from goldstein._certificate.claim import Certificate
from goldstein._checks import Array
from goldstein._descent.goal import Goal
from goldstein._descent.schedule import Schedule
from goldstein._hull.hull import Hull
from goldstein._problem.objective import Objective, Point
from goldstein._status import Status

# x is said to have run off if it has grown by this factor, and is still growing.
_RAN_OFF = 1e6


class Verdict(NamedTuple):
    status: Status
    point: Point
    hull: Hull | None
    certificate: Certificate | None


def decide(
    ending: Status, objective: Objective, goal: Goal, schedule: Schedule | None, polish: bool
) -> Verdict:
    """Only the certificate makes a run CERTIFIED, however the loops ended."""
    last = None if schedule is None else schedule.hull
    assert objective.best is not None
    if ending in (Status.CERTIFIED, Status.PRECISION_LIMIT) and _is_futile(objective):
        return Verdict(Status.STALLED, objective.best, None, None)
    if ending == Status.CERTIFIED and schedule is not None and last is not None:
        if not objective.exact:
            return Verdict(Status.CONVERGED, schedule.loop.point, last, None)
        certificate = certificate_for(goal, objective, last, schedule.loop.point, polish)
        if meets(certificate, goal):
            return Verdict(Status.CERTIFIED, schedule.loop.point, last, certificate)
        ending = Status.PRECISION_LIMIT
    best = objective.best
    if ending in (Status.UNBOUNDED, Status.INFEASIBLE) or not objective.is_feasible(best):
        # The violation may be stationary far from a feasible point that was seen before.
        is_refuted = ending == Status.INFEASIBLE and objective.is_feasible(best)
        return Verdict(Status.STALLED if is_refuted else ending, best, None, None)
    hull = tightest_hull(objective, best, goal.target(objective, best), last)
    if not objective.exact:
        converged = ending == Status.PRECISION_LIMIT
        return Verdict(Status.CONVERGED if converged else ending, best, hull, None)
    if hull is None or ending == Status.DEGENERATE:
        return Verdict(ending, best, None, None)
    certificate = certificate_for(goal, objective, hull, best)
    if ending == Status.PRECISION_LIMIT and meets(certificate, goal):
        ending = Status.CERTIFIED
    return Verdict(ending, best, hull, certificate)


def certificate_for(
    goal: Goal, objective: Objective, hull: Hull, point: Point, polish: bool = False
) -> Certificate | None:
    relative = goal.stated is None and goal.level is not None
    f_scale = hull.tolerance.eps / (goal.level or 1.0) if relative else 1.0
    if relative and hull.tolerance.delta > 2 * (goal.level or 1.0):  # from a coarser level
        f_scale = goal.own(objective, point, 1.0).eps
    return certificate_from(objective, hull, point, f_scale, polish)


def meets(certificate: Certificate | None, goal: Goal) -> bool:
    delta, eps = goal.stated[:2] if goal.stated else (goal.level or 0.0,) * 2
    return certificate is not None and certificate.delta <= delta and certificate.norm <= eps


def remarks(verdict: Verdict, objective: Objective, schedule: Schedule | None) -> str:
    """What the message adds to the status."""
    text, point = "", verdict.point
    own = None if schedule is None else schedule.own_hull
    if verdict.status == Status.PRECISION_LIMIT and schedule is not None and own is not None:
        radius = evidence_from(objective, own, schedule.loop.point).radius()
        size = objective.units.tolerance(1.0, point.value).eps
        text += (
            f" Relative to the sizes of x and f, gradients within {radius:.1e} of x average to a "
            f"length of {own.norm / size:.1e}."
        )
    if _is_futile(objective):
        text += f" {objective.futile[1]}"
    if not objective.is_feasible(point):
        worst = objective.constraints.name(int(point.excess.argmax()))
        text += f" No feasible point was found: {worst} is violated by {point.violation:.3g}."
    if (growth := objective.units.growth(point.x)) > _RAN_OFF:
        text += (
            f" x has grown {growth:.0e}-fold since the start. Unless its units explain that, the "
            "least value may lie at infinity: add bounds."
        )
    return text


def _is_futile(objective: Objective) -> bool:
    return objective.best is not None and objective.best.value >= objective.futile[0]


def constraint_fields(verdict: Verdict, objective: Objective) -> dict[str, Any]:
    """Multipliers with gradient + multipliers @ jacobian + bound_multipliers near 0, or NaN."""
    point, fixed = verdict.point, objective.constraints.fixed
    rows: Array = np.full(len(objective.constraints), np.nan)
    bounds: Array = np.full(objective.dim, np.nan if objective.constrained else 0.0)
    if verdict.hull is not None and objective.constrained:
        rows, bounds = multipliers_from(objective, evidence_from(objective, verdict.hull, point))
        if fixed.any():
            samples = zip(*verdict.hull.support(), strict=True)
            pinned = sum(w * source.pinned for source, w in samples if isinstance(source, Point))
            bounds[fixed] = -np.append(1.0, rows) @ pinned
    return {
        "maxcv": point.violation,
        "multipliers": rows,
        "bound_multipliers": bounds.reshape(objective.shape),
    }
