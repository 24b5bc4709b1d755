"""From the way in which the loops ended to a status, a checked certificate and a message."""

from typing import Any, NamedTuple

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.driver import Attempt, Driver, Outcome
from goldstein._auto.goal import Goal
from goldstein._auto.merit import Merit
from goldstein._auto.stall import Stall
from goldstein._auto.tightest import tightest_hull
from goldstein._certificate.building import certificate_from, evidence_from
from goldstein._certificate.claim import Certificate
from goldstein._evaluation.derivatives import Inapplicable
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.problem import Problem
from goldstein._hull.hull import Hull
from goldstein._status import Status

# x is said to have run off if it has grown by this factor, and is still growing.
_RAN_OFF = 1e6
_STATIONARY = Status.CERTIFIED, Status.CONVERGED, Status.PRECISION_LIMIT
# It is pointed out if the ball of a run by differences could hide this share of f.
_BLURRED = 0.05


class Verdict(NamedTuple):
    status: Status
    point: Point
    hull: Hull | None
    certificate: Certificate | None


def decide(ending: Outcome | Status, evaluator: Evaluator, run: Driver | None) -> Verdict:
    """Only the certificate makes a run CERTIFIED, however the loops ended."""
    problem, best = evaluator.problem, evaluator.best
    if run is None:
        assert isinstance(ending, Status)
        return Verdict(ending, best, None, None)
    goal, merit = run.goal, run.merit
    status = ending if isinstance(ending, Status) else _status_of(ending, run)
    if status in (Status.CERTIFIED, Status.PRECISION_LIMIT) and isinstance(
        best.value, Inapplicable
    ):
        return Verdict(Status.STALLED, best, None, None)
    if isinstance(ending, Hull):
        if not evaluator.is_exact:
            return Verdict(Status.CONVERGED, run.loop.point, ending, None)
        polish = run.method.projection is None
        certificate = certificate_for(goal, problem, merit, ending, run.loop.point, polish)
        if meets(certificate, goal):
            return Verdict(Status.CERTIFIED, run.loop.point, ending, certificate)
        status = Status.PRECISION_LIMIT
    if status in (Status.UNBOUNDED, Status.DEGENERATE) or not evaluator.is_feasible(best):
        return Verdict(status, best, None, None)
    hull = tightest_hull(evaluator, run.loop.inner.treatment, goal.target(merit, best), run.hull)
    if not evaluator.is_exact:
        converged = status == Status.PRECISION_LIMIT and not goal.is_given
        return Verdict(Status.CONVERGED if converged else status, best, hull, None)
    certificate = None if hull is None else certificate_for(goal, problem, merit, hull, best)
    if status == Status.PRECISION_LIMIT and meets(certificate, goal):
        status = Status.CERTIFIED
    return Verdict(status, best, hull, certificate)


def _status_of(outcome: Outcome, run: Driver) -> Status:
    """When no remedy is left."""
    evaluator = run.evaluator
    if isinstance(outcome, Hull):
        return Status.CERTIFIED
    if outcome is Stall.INFEASIBLE:
        return Status.INFEASIBLE
    if outcome is Stall.NOT_FINITE:
        return Status.NOT_FINITE
    if not evaluator.is_feasible(evaluator.best):
        return Status.STALLED
    is_penalty_capped = outcome is Stall.WEAK_PENALTY and evaluator.is_feasible(run.loop.point)
    if is_penalty_capped or outcome in (Stall.HUGE_MULTIPLIERS, Stall.VANISHING_NORMAL):
        return Status.STALLED if evaluator.constraints.linear.all() else Status.DEGENERATE
    # A gradient that leads to a stationary point is right, whatever the last digits say.
    if run.attempt.relative_hull is not None or outcome is Stall.RESOLVED:
        return Status.PRECISION_LIMIT
    is_contradicted = outcome is Stall.BAD_GRADIENT and evaluator.is_exact
    return Status.BAD_GRADIENT if is_contradicted else Status.STALLED


def certificate_for(
    goal: Goal, problem: Problem, merit: Merit, hull: Hull, point: Point, polish: bool = False
) -> Certificate | None:
    relative = goal.stated is None and goal.level is not None
    f_scale = hull.tolerance.eps / (goal.level or 1.0) if relative else 1.0
    if relative and hull.tolerance.delta > 2 * (goal.level or 1.0):  # from a coarser level
        f_scale = goal.relative(merit, point, 1.0).eps
    return certificate_from(problem, hull, point, f_scale, polish)


def meets(certificate: Certificate | None, goal: Goal) -> bool:
    delta, eps = goal.stated[:2] if goal.stated else (goal.level or 0.0,) * 2
    return certificate is not None and certificate.delta <= delta and certificate.norm <= eps


def remarks(verdict: Verdict, evaluator: Evaluator, run: Driver | None) -> str:
    """What the message adds to the status."""
    text, point = "", verdict.point
    relative = None if run is None else run.attempt.relative_hull
    if verdict.status == Status.PRECISION_LIMIT and run is not None and relative is not None:
        radius = evidence_from(evaluator.problem, relative, run.loop.point).radius()
        size = run.merit.size(point)
        text += (
            f" Relative to the sizes of x and f, gradients within {radius:.1e} of x average to a "
            f"length of {relative.norm / size:.1e}."
        )
    if verdict.status == Status.PRECISION_LIMIT and evaluator.is_differenced:
        text += " Differences cannot resolve the tolerance that was given: loosen it, or pass jac."
    hull = (
        verdict.hull if evaluator.is_differenced and not (run and run.attempt.resolution) else None
    )
    if verdict.status == Status.CONVERGED and hull is not None:
        gradients = [each.gradient for each in hull.sources if isinstance(each, Point)]
        slope = np.linalg.norm(hull.tolerance.scaled(np.array(gradients)), axis=1).max()
        if (blur := hull.tolerance.delta * slope) > _BLURRED * abs(point.value):
            text += f" They resolve f only to about {blur:.0e}: for a lower value, pass jac."
    if run is not None and run.attempt.resolution and verdict.status in _STATIONARY:
        text += _resolution(evaluator.problem, point, run.attempt)
    if len(flat := flat_variables(verdict, run)):
        text += (
            f" But f was not seen to depend on {len(flat)} of the variables, listed in `flat`, "
            "so x is on a plateau. If they should matter, try another start."
        )
    if verdict.status == Status.NOT_FINITE:
        text += evaluator.problem.nan_advice
    if isinstance(point.value, Inapplicable):
        text += f" {point.value.advice}"
    if point.excess is not None and not evaluator.is_feasible(point):
        worst = evaluator.constraints.name(int(point.excess.argmax()))
        text += f" No feasible point was found: {worst} is violated by {point.violation:.3g}."
    if (growth := np.abs(point.x).max() / max(np.abs(evaluator.x0).max(), 1.0)) > _RAN_OFF:
        text += (
            f" x has grown {growth:.0e}-fold since the start. Unless its units explain that, the "
            "least value may lie at infinity: add bounds."
        )
    return text


def noise_of(problem: Problem, run: Driver | None) -> float:
    return run.attempt.noise if run is not None and run.attempt.resolution else problem.noise


def flat_variables(verdict: Verdict, run: Driver | None) -> Array:
    is_probed = run is not None and verdict.status in _STATIONARY
    return np.flatnonzero(run.flat if run is not None and is_probed else [])


def _resolution(problem: Problem, point: Point, attempt: Attempt) -> str:
    """What a search by values has shown."""
    text, level = "", attempt.resolution
    if attempt.noise:
        text += f" A value of f has noise of about {attempt.noise:.1e}."
    if rows := float(problem.constraints.noise.max(initial=0.0)):
        text += f" The constraints have noise of up to {rows:.1e}, and hold only as far as that."
    if text:
        return f"{text} No gain above about {max(level, attempt.noise):.0e} was found."
    if level > _BLURRED * abs(point.value):
        return f" They resolve f only to about {level:.0e}: for a lower value, pass jac."
    return ""


def constraint_fields(problem: Problem, hull: Hull | None, point: Point) -> dict[str, Any]:
    """Multipliers with gradient + multipliers @ jacobian + bound_multipliers near 0, or NaN."""
    fixed = problem.constraints.fixed
    rows: Array = np.full(len(problem.constraints), np.nan)
    bounds: Array = np.full(len(point.x), 0.0 if problem.constraints.absent else np.nan)
    if hull is not None and not problem.constraints.absent:
        evidence = evidence_from(problem, hull, point)
        rows[:], bounds[:] = 0.0, evidence.bound_multipliers
        if evidence.rows is not None:
            np.add.at(rows, evidence.rows, evidence.multipliers)
        if fixed.any():
            samples = zip(*hull.support(), strict=True)
            pinned = [
                (w, *source.fixed_derivatives) for source, w in samples if isinstance(source, Point)
            ]
            bounds[fixed] = -sum(w * (slopes + rows @ normals) for w, slopes, normals in pinned)
    bounds = bounds.reshape(problem.shape)
    violation = point.violation
    if problem.constraints.noise.any():  # which forgives an equality its noise
        violation = float(problem.constraints.excess(point.rows).max(initial=0.0))
    return {"maxcv": violation, "multipliers": rows, "bound_multipliers": bounds}
