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
from goldstein._problem.point import Point
from goldstein._problem.problem import Problem
from goldstein._status import Status

# x is said to have run off if it has grown by this factor, and is still growing.
_RAN_OFF = 1e6


class Verdict(NamedTuple):
    status: Status
    point: Point
    hull: Hull | None
    certificate: Certificate | None


def decide(
    ending: Status, problem: Problem, goal: Goal, schedule: Schedule | None, polish: bool
) -> Verdict:
    """Only the certificate makes a run CERTIFIED, however the loops ended."""
    last = None if schedule is None else schedule.hull
    assert problem.evaluator.best is not None
    if ending in (Status.CERTIFIED, Status.PRECISION_LIMIT) and _is_void(problem):
        return Verdict(Status.STALLED, problem.evaluator.best, None, None)
    if ending == Status.CERTIFIED and schedule is not None and last is not None:
        if not problem.evaluator.exact:
            return Verdict(Status.CONVERGED, schedule.loop.point, last, None)
        certificate = certificate_for(goal, problem, last, schedule.loop.point, polish)
        if meets(certificate, goal):
            return Verdict(Status.CERTIFIED, schedule.loop.point, last, certificate)
        ending = Status.PRECISION_LIMIT
    best = problem.evaluator.best
    if ending in (Status.UNBOUNDED, Status.INFEASIBLE) or not problem.evaluator.is_feasible(best):
        # The violation may be stationary far from a feasible point that was seen before.
        is_refuted = ending == Status.INFEASIBLE and problem.evaluator.is_feasible(best)
        return Verdict(Status.STALLED if is_refuted else ending, best, None, None)
    hull = tightest_hull(problem, best, goal.target(problem, best), last)
    if not problem.evaluator.exact:
        converged = ending == Status.PRECISION_LIMIT
        return Verdict(Status.CONVERGED if converged else ending, best, hull, None)
    if hull is None or ending == Status.DEGENERATE:
        return Verdict(ending, best, None, None)
    certificate = certificate_for(goal, problem, hull, best)
    if ending == Status.PRECISION_LIMIT and meets(certificate, goal):
        ending = Status.CERTIFIED
    return Verdict(ending, best, hull, certificate)


def certificate_for(
    goal: Goal, problem: Problem, hull: Hull, point: Point, polish: bool = False
) -> Certificate | None:
    relative = goal.stated is None and goal.level is not None
    f_scale = hull.tolerance.eps / (goal.level or 1.0) if relative else 1.0
    if relative and hull.tolerance.delta > 2 * (goal.level or 1.0):  # from a coarser level
        f_scale = goal.own(problem, point, 1.0).eps
    return certificate_from(problem, hull, point, f_scale, polish)


def meets(certificate: Certificate | None, goal: Goal) -> bool:
    delta, eps = goal.stated[:2] if goal.stated else (goal.level or 0.0,) * 2
    return certificate is not None and certificate.delta <= delta and certificate.norm <= eps


def remarks(verdict: Verdict, problem: Problem, schedule: Schedule | None) -> str:
    """What the message adds to the status."""
    text, point = "", verdict.point
    own = None if schedule is None else schedule.own_hull
    if verdict.status == Status.PRECISION_LIMIT and schedule is not None and own is not None:
        radius = evidence_from(problem, own, schedule.loop.point).radius()
        size = problem.units.tolerance(1.0, point.value).eps
        text += (
            f" Relative to the sizes of x and f, gradients within {radius:.1e} of x average to a "
            f"length of {own.norm / size:.1e}."
        )
    if verdict.status == Status.NOT_FINITE:
        text += problem.evaluator.nan_advice
    if _is_void(problem):
        text += f" {problem.evaluator.traits.void_advice}"
    if not problem.evaluator.is_feasible(point):
        worst = problem.constraints.name(int(point.excess.argmax()))
        text += f" No feasible point was found: {worst} is violated by {point.violation:.3g}."
    if (growth := problem.units.growth(point.x)) > _RAN_OFF:
        text += (
            f" x has grown {growth:.0e}-fold since the start. Unless its units explain that, the "
            "least value may lie at infinity: add bounds."
        )
    return text


def _is_void(problem: Problem) -> bool:
    return (
        problem.evaluator.best is not None
        and problem.evaluator.best.value >= problem.evaluator.traits.void_from
    )


def constraint_fields(verdict: Verdict, problem: Problem) -> dict[str, Any]:
    """Multipliers with gradient + multipliers @ jacobian + bound_multipliers near 0, or NaN."""
    point, fixed = verdict.point, problem.constraints.fixed
    rows: Array = np.full(len(problem.constraints), np.nan)
    bounds: Array = np.full(problem.dim, np.nan if problem.constrained else 0.0)
    if verdict.hull is not None and problem.constrained:
        rows, bounds = multipliers_from(problem, evidence_from(problem, verdict.hull, point))
        if fixed.any():
            samples = zip(*verdict.hull.support(), strict=True)
            pinned = sum(w * source.pinned for source, w in samples if isinstance(source, Point))
            bounds[fixed] = -np.append(1.0, rows) @ pinned
    return {
        "maxcv": point.violation,
        "multipliers": rows,
        "bound_multipliers": bounds.reshape(problem.evaluator.shape),
    }
