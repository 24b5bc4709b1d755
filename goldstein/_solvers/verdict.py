"""The one place where a run's status is decided, and its certificate built and checked."""

from typing import Any, NamedTuple

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.driver import Driver, Outcome
from goldstein._auto.goal import Goal
from goldstein._auto.problem import Problem
from goldstein._auto.stall import Stall
from goldstein._certificate.building import certificate_from, evidence_from, tightest_hull
from goldstein._certificate.claim import Certificate
from goldstein._evaluation.point import Point
from goldstein._hull.hull import Hull
from goldstein._status import Status

# x is said to have run off if it has grown by this factor, and is still growing.
_RAN_OFF = 1e6
# Even at a smooth minimum, perturbed points have slopes above this share of f.
_FLAT = 1e-20
# It is pointed out if the ball of a run by differences could hide this share of f.
_BLURRED = 0.05


class Verdict(NamedTuple):
    status: Status
    point: Point
    hull: Hull | None
    certificate: Certificate | None


def decide(
    ending: Outcome | Status, problem: Problem, goal: Goal, run: Driver | None, polish: bool
) -> Verdict:
    """Only the certificate makes a run CERTIFIED, however the loops ended."""
    evaluator, best = problem.evaluator, problem.evaluator.best
    if run is None:
        assert isinstance(ending, Status)
        return Verdict(ending, best, None, None)
    status = ending if isinstance(ending, Status) else _status_of(ending, run)
    if status in (Status.CERTIFIED, Status.PRECISION_LIMIT) and _is_void(problem):
        return Verdict(Status.STALLED, best, None, None)
    if isinstance(ending, Hull):
        if not evaluator.exact:
            return Verdict(Status.CONVERGED, run.loop.point, ending, None)
        certificate = certificate_for(goal, problem, ending, run.loop.point, polish)
        if meets(certificate, goal):
            return Verdict(Status.CERTIFIED, run.loop.point, ending, certificate)
        status = Status.PRECISION_LIMIT
    if status in (Status.UNBOUNDED, Status.DEGENERATE) or not evaluator.is_feasible(best):
        return Verdict(status, best, None, None)
    hull = tightest_hull(problem, best, goal.target(problem, best), run.hull)
    if not evaluator.exact:
        converged = status == Status.PRECISION_LIMIT and not goal.is_given
        return Verdict(Status.CONVERGED if converged else status, best, hull, None)
    certificate = None if hull is None else certificate_for(goal, problem, hull, best)
    if status == Status.PRECISION_LIMIT and meets(certificate, goal):
        status = Status.CERTIFIED
    return Verdict(status, best, hull, certificate)


def _status_of(outcome: Outcome, run: Driver) -> Status:
    """When no remedy is left."""
    evaluator = run.problem.evaluator
    if isinstance(outcome, Hull):
        return Status.CERTIFIED
    if outcome is Stall.INFEASIBLE:
        return Status.INFEASIBLE
    if outcome is Stall.NOT_FINITE:
        return Status.NOT_FINITE
    if not evaluator.is_feasible(evaluator.best):
        return Status.STALLED
    is_overwhelmed = outcome is Stall.WEAK_PENALTY and evaluator.is_feasible(run.loop.point)
    if is_overwhelmed or outcome in (Stall.HUGE_MULTIPLIERS, Stall.VANISHING_NORMAL):
        return Status.STALLED if run.problem.constraints.linear.all() else Status.DEGENERATE
    # A gradient that leads to a stationary point is right, whatever the last digits say.
    if run.attempt.relative_hull is not None:
        return Status.PRECISION_LIMIT
    is_misled = outcome is Stall.BAD_GRADIENT and evaluator.exact
    return Status.BAD_GRADIENT if is_misled else Status.STALLED


def certificate_for(
    goal: Goal, problem: Problem, hull: Hull, point: Point, polish: bool = False
) -> Certificate | None:
    relative = goal.stated is None and goal.level is not None
    f_scale = hull.tolerance.eps / (goal.level or 1.0) if relative else 1.0
    if relative and hull.tolerance.delta > 2 * (goal.level or 1.0):  # from a coarser level
        f_scale = goal.relative(problem, point, 1.0).eps
    return certificate_from(problem, hull, point, f_scale, polish)


def meets(certificate: Certificate | None, goal: Goal) -> bool:
    delta, eps = goal.stated[:2] if goal.stated else (goal.level or 0.0,) * 2
    return certificate is not None and certificate.delta <= delta and certificate.norm <= eps


def remarks(verdict: Verdict, problem: Problem, run: Driver | None) -> str:
    """What the message adds to the status."""
    text, point, certificate = "", verdict.point, verdict.certificate
    relative = None if run is None else run.attempt.relative_hull
    if verdict.status == Status.PRECISION_LIMIT and run is not None and relative is not None:
        radius = evidence_from(problem, relative, run.loop.point).radius()
        size = problem.units.tolerance(1.0, point.value).eps
        text += (
            f" Relative to the sizes of x and f, gradients within {radius:.1e} of x average to a "
            f"length of {relative.norm / size:.1e}."
        )
    if verdict.status == Status.PRECISION_LIMIT and problem.evaluator.differenced:
        text += " Differences cannot resolve the tolerance that was given: loosen it, or pass jac."
    hull = verdict.hull if problem.evaluator.differenced else None
    if verdict.status == Status.CONVERGED and hull is not None:
        gradients = [each.gradient for each in hull.sources if isinstance(each, Point)]
        slope = np.linalg.norm(hull.tolerance.scaled(np.array(gradients)), axis=1).max()
        if (blur := hull.tolerance.delta * slope) > _BLURRED * abs(point.value):
            text += f" They resolve f only to about {blur:.0e}: for a lower value, pass jac."
    if verdict.status == Status.CERTIFIED and certificate is not None:
        slope = np.abs(certificate.gradients.reshape(-1, problem.dim) * problem.units.sizes).max()
        if slope < _FLAT * abs(point.value):
            text += " But f is flat around x, which may be on a plateau: try another start."
    if verdict.status == Status.NOT_FINITE:
        text += problem.evaluator.nan_advice
    if _is_void(problem):
        text += f" {problem.evaluator.traits.void_advice}"
    if point.excess is not None and not problem.evaluator.is_feasible(point):
        worst = problem.constraints.name(int(point.excess.argmax()))
        text += f" No feasible point was found: {worst} is violated by {point.violation:.3g}."
    if (growth := np.abs(point.x).max() / max(np.abs(problem.evaluator.x0).max(), 1.0)) > _RAN_OFF:
        text += (
            f" x has grown {growth:.0e}-fold since the start. Unless its units explain that, the "
            "least value may lie at infinity: add bounds."
        )
    return text


def _is_void(problem: Problem) -> bool:
    return problem.evaluator.best.value >= problem.evaluator.traits.void_from


def constraint_fields(problem: Problem, hull: Hull | None, point: Point) -> dict[str, Any]:
    """Multipliers with gradient + multipliers @ jacobian + bound_multipliers near 0, or NaN."""
    fixed = problem.constraints.fixed
    rows: Array = np.full(len(problem.constraints), np.nan)
    bounds: Array = np.full(problem.dim, np.nan if problem.constrained else 0.0)
    if hull is not None and problem.constrained:
        evidence = evidence_from(problem, hull, point)
        rows[:], bounds[:] = 0.0, evidence.bound_multipliers
        if evidence.rows is not None:
            np.add.at(rows, evidence.rows, evidence.multipliers)
        if fixed.any():
            samples = zip(*hull.support(), strict=True)
            pinned = [(w, *source.pinned) for source, w in samples if isinstance(source, Point)]
            bounds[fixed] = -sum(w * (slopes + rows @ normals) for w, slopes, normals in pinned)
    bounds = bounds.reshape(problem.evaluator.shape)
    return {"maxcv": point.violation, "multipliers": rows, "bound_multipliers": bounds}
