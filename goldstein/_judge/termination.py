"""The judge. Every status of a run that reaches its end comes from `judge`."""

from dataclasses import dataclass, field, replace

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.whitened import descend_along
from goldstein._by_values.filtering import FINEST_IN_NOISE
from goldstein._by_values.stencil import MOST_VARIABLES
from goldstein._certificate.building import certificate_from
from goldstein._certificate.claim import Certificate
from goldstein._evaluation.consistency import is_gradient_wrong
from goldstein._evaluation.derivatives import Inapplicable
from goldstein._evaluation.failures import Misled
from goldstein._evaluation.point import Point
from goldstein._hull.hull import Hull
from goldstein._judge import plateau
from goldstein._judge.crashes import beyond_a_cliff, looks_like_a_dip, rests_on_a_crash
from goldstein._judge.noisy_rows import measure_rows_again
from goldstein._judge.second_opinion import second_opinion
from goldstein._judge.tightest import tightest_hull
from goldstein._judge.valleys import Valley, least_real_gain, unresolved_valley
from goldstein._run.candidate import Candidate, Start
from goldstein._run.context import Context
from goldstein._run.stall import Stall
from goldstein._status import Status

# These claim that x is stationary.
STATIONARY = Status.CERTIFIED, Status.CONVERGED, Status.PRECISION_LIMIT
_MAY_BE_ROUNDING = Status.STALLED, Status.BAD_GRADIENT
# A run that goes on along a valley may step this many times as far as the judge had to.
_ROOM = 100.0
# A hull is vacuous if it could miss a gain of f. Noisy values are at this many times that.
_VACUOUS_BY_VALUES = 10.0


@dataclass(frozen=True)
class Verdict:
    """If it has a `restart`, the run must go on from there, and the verdict is provisional."""

    status: Status
    candidate: Candidate
    hull: Hull | None = None
    certificate: Certificate | None = None
    flat: Array = field(default_factory=lambda: np.arange(0))  # variables with no effect near x
    restart: Start | None = None

    @property
    def point(self) -> Point:
        return self.candidate.point

    @property
    def is_success(self) -> bool:
        return self.status in (Status.CERTIFIED, Status.CONVERGED)


def judge(context: Context, candidate: Candidate, provisional: Verdict | None = None) -> Verdict:
    """`provisional` is the verdict from whose restart the candidate came, if any."""
    verdict = by_its_evidence(context, candidate)
    if verdict.status in STATIONARY:
        context.evaluator.confirm_rows(verdict.point)
    if provisional is not None and not verdict.is_success and _stands(context, provisional):
        return replace(provisional, restart=None)
    for probe in (
        _with_dip_probe,
        _with_crash_probe,
        _with_second_opinion,
        _with_plateau_probe,
        _with_valley_probe,
        _with_resolution_check,
    ):
        if verdict.status in STATIONARY and verdict.restart is None:
            verdict = probe(context, verdict)
    return verdict


def by_its_evidence(context: Context, candidate: Candidate) -> Verdict:
    """The status that the evidence supports, before any probe. Only a certificate certifies."""
    evaluator, goal, point, hull = context.evaluator, context.goal, candidate.point, candidate.hull
    if not (candidate.has_evidence and evaluator.is_feasible(point)):
        return fallen_short(context, failure_of(context, candidate.stall))
    if isinstance(evaluator.best.value, Inapplicable):
        return Verdict(Status.STALLED, Candidate(evaluator.best))
    is_resolved = hull is not None and context.problem.resolves(point, hull.tolerance)
    if is_resolved and not evaluator.is_exact:
        return Verdict(Status.CONVERGED, candidate, hull)
    if hull is not None and evaluator.is_exact:
        certificate = _certificate(context, hull, point, polish=context.options.method == "auto")
        if _meets_the_goal(context, certificate):
            return Verdict(Status.CERTIFIED, candidate, hull, certificate)
    elif (failure := failure_of(context, candidate.stall)) not in _MAY_BE_ROUNDING:
        return fallen_short(context, failure)
    # What is left is evidence that x is stationary as far as the arithmetic or the noise can tell.
    if not evaluator.is_exact:
        status = Status.PRECISION_LIMIT if goal.is_given else Status.CONVERGED
        return Verdict(
            status, candidate, None if candidate.model else tightest_hull(context, point)
        )
    # A wrong gradient can be stationary too, so values must agree before rounding is blamed.
    if hull is None and is_gradient_wrong(evaluator, point.x, context.merit.units.sizes):
        return fallen_short(context, Status.BAD_GRADIENT)
    hull = tightest_hull(context, point, hull)
    certificate = None if hull is None else _certificate(context, hull, point)
    status = Status.CERTIFIED if _meets_the_goal(context, certificate) else Status.PRECISION_LIMIT
    return Verdict(status, candidate, hull, certificate)


def failure_of(context: Context, stall: Stall | None) -> Status:
    """The status of a method that has stopped with no evidence."""
    evaluator = context.evaluator
    if stall is Stall.INFEASIBLE:
        return Status.INFEASIBLE
    if stall is Stall.NOT_FINITE:
        return Status.NOT_FINITE
    if not evaluator.is_feasible(evaluator.best):
        return Status.STALLED
    if stall in (Stall.HUGE_MULTIPLIERS, Stall.VANISHING_NORMAL):
        return Status.STALLED if evaluator.constraints.linear.all() else Status.DEGENERATE
    is_contradicted = stall is Stall.BAD_GRADIENT and evaluator.is_exact
    return Status.BAD_GRADIENT if is_contradicted else Status.STALLED


def fallen_short(context: Context, status: Status) -> Verdict:
    """A run without success ends at its best point, with the tightest certificate known there."""
    evaluator, best = context.evaluator, context.evaluator.best
    has_no_kkt_point = status in (Status.UNBOUNDED, Status.DEGENERATE)
    if has_no_kkt_point or not (context.merit.has_units and evaluator.is_feasible(best)):
        return Verdict(status, Candidate(best))
    hull = tightest_hull(context, best)
    certificate = _certificate(context, hull, best) if hull and evaluator.is_exact else None
    return Verdict(status, Candidate(best), hull, certificate)


def resolution_of(context: Context, verdict: Verdict) -> float:
    """With no gradient: the gain in f that the evidence may have missed."""
    hull = verdict.hull
    if verdict.candidate.resolution or hull is None or not context.evaluator.is_differenced:
        return verdict.candidate.resolution
    gradients = np.array([each.gradient for each in hull.sources if isinstance(each, Point)])
    return hull.tolerance.delta * np.linalg.norm(hull.tolerance.scaled(gradients), axis=1).max()


def _stands(context: Context, provisional: Verdict) -> bool:
    """Whether a restart that had no lower point, but only new units, has brought nothing."""
    assert provisional.restart is not None
    point = provisional.point
    least = max(least_real_gain(context, point), provisional.candidate.resolution)
    has_gained = context.merit.is_lower_by(point, context.evaluator.best, least)
    return provisional.restart.point is point and not has_gained


def _with_dip_probe(context: Context, verdict: Verdict) -> Verdict:
    """A failure that looks good may be the answer's own value, or lie in its differences."""
    evaluator = context.evaluator
    is_in_a_dip = looks_like_a_dip(evaluator, verdict.point) and evaluator.leaves_a_dip()
    if is_in_a_dip or evaluator.has_differenced_a_dip():
        return replace(verdict, restart=Start(evaluator.best))
    return verdict


def _with_crash_probe(context: Context, verdict: Verdict) -> Verdict:
    """With gradients: the evidence must not come from a simulator that has crashed."""
    hull, evaluator = verdict.hull, context.evaluator
    if hull is None or not (evaluator.is_exact and context.options.is_shrinking):
        return verdict
    if rests_on_a_crash(context, verdict.point, hull):
        return replace(verdict, restart=Start(evaluator.best))
    if beyond_a_cliff(context, verdict.point, hull):
        return Verdict(Status.NOT_FINITE, Candidate(evaluator.best))
    return verdict


def _with_valley_probe(context: Context, verdict: Verdict) -> Verdict:
    """With gradients: go on in the metric of those seen, if the evidence is too weak in it."""
    if context.problem.lacks_gradient or (valley := _valley(context, verdict.candidate)) is None:
        return verdict
    point, evaluator = verdict.point, context.evaluator
    least = least_real_gain(context, point)
    size = least / context.goal.relative_level / 100
    lengths = np.linalg.norm(valley.gradients @ valley.basis, axis=1)
    descend_along(context, point, valley.basis * (size / np.sqrt(np.mean(lengths**2))), size)
    if not context.merit.is_lower_by(point, evaluator.best, least):
        return verdict
    return replace(verdict, restart=Start(evaluator.best, True))


def _valley(context: Context, candidate: Candidate) -> Valley | None:
    """A `delta` or `eps` that the user has stated is all that is asked for."""
    is_wanted = context.goal.level is not None and context.options.is_shrinking
    if not (is_wanted and context.settings.probe_valleys):
        return None
    return unresolved_valley(context, candidate)


def _with_second_opinion(context: Context, verdict: Verdict) -> Verdict:
    """Without gradients: values must confirm whatever clean differences have not shown."""
    evaluator, merit, candidate = context.evaluator, context.merit, verdict.candidate
    point, level, valley = candidate.point, candidate.resolution, None
    if not (context.problem.lacks_gradient and context.settings.ask_second_opinion):
        return verdict
    noise = merit.noise
    measure_rows_again(context, point)
    is_small = np.count_nonzero(~evaluator.constraints.fixed) <= MOST_VARIABLES
    if _is_shown_by_differences(context, candidate):
        valley = _valley(context, candidate) if is_small else None
        if valley is None:
            return replace(verdict, candidate=replace(candidate, point=evaluator.unbiased(point)))
    if not is_small:
        return fallen_short(context, Status.STALLED)
    if evaluator.leaves_a_dip():
        return replace(verdict, restart=Start(evaluator.best))
    evaluator.measure_noise(point, again=evaluator.noise.is_seen)
    if merit.noise < noise:  # an outlier had made the level too coarse
        level *= merit.noise / noise
    level = level or least_real_gain(context, point) / 100
    level = max(level, FINEST_IN_NOISE * merit.value_error(point))
    point = evaluator.unbiased(point)
    gradients = candidate.jacobian if valley is None else valley.gradients
    opinion = second_opinion(context, point, level, candidate.axes, gradients)
    if opinion.is_at_a_wall:
        return fallen_short(context, Status.NOT_FINITE)
    # Under a huge penalty, no straight step along a curved constraint can show a gain.
    is_blind = merit.penalty.is_huge and not evaluator.constraints.linear.all()
    if opinion.has_collapsed or (is_blind and opinion.lower is None and candidate.resolution):
        return fallen_short(context, Status.STALLED)
    restart = None
    if opinion.lower is not None:
        way = np.abs(opinion.lower.x - point.x)
        restart = Start(opinion.lower, True, opinion.axes, level, extents=_ROOM * way)
    return replace(
        verdict, candidate=replace(candidate, point=point, resolution=level), restart=restart
    )


def _is_shown_by_differences(context: Context, candidate: Candidate) -> bool:
    """By a hull of clean ones, or by a model that predicts its residuals well."""
    evaluator, objective, point = context.evaluator, context.problem.objective, candidate.point
    if candidate.resolution or evaluator.constraints.noise.any():
        return False
    if objective.differences is None:
        return True
    if objective.is_vector:
        has_model = candidate.jacobian is not None
        return has_model and objective.is_predictable(point, evaluator.probe_near(point))
    if evaluator.is_noisy:
        return False
    # Where rounded output is constant, every difference is 0.
    gradient = evaluator.gradient(point)
    is_level = gradient is not None and not gradient.any() and not context.goal.is_given
    is_doubtful = is_level or evaluator.failures.has_false_values
    return not (evaluator.finds_jumps(point) or (is_doubtful and evaluator.dim <= MOST_VARIABLES))


def _with_plateau_probe(context: Context, verdict: Verdict) -> Verdict:
    """Stationarity says nothing of a variable on which f hardly depends here."""
    # The paper's fixed loop stops at its first certificate.
    if not (context.options.is_shrinking and context.settings.probe_plateaus):
        return verdict
    found = plateau.probe(context, verdict.candidate)
    if found.is_gradient_wrong:
        return fallen_short(context, Status.BAD_GRADIENT)
    verdict = replace(verdict, flat=np.flatnonzero(found.flat))
    if found.lower is None and not found.extents.any():
        return verdict
    return replace(
        verdict, restart=Start(found.lower or verdict.point, True, extents=found.extents)
    )


def _with_resolution_check(context: Context, verdict: Verdict) -> Verdict:
    """Evidence that could miss more than f itself comes from wild guesses at units or noise.

    Or else f was 0 from the start, so the run begins again only once.
    """
    size = max(abs(context.first_value), abs(verdict.point.value))
    limit = _VACUOUS_BY_VALUES * size if verdict.candidate.resolution else size
    if not context.was_vacuous and resolution_of(context, verdict) > limit > 0:
        context.was_vacuous = True
        raise Misled
    return verdict


def _certificate(
    context: Context, hull: Hull, point: Point, polish: bool = False
) -> Certificate | None:
    goal, f_scale = context.goal, 1.0
    if goal.stated is None and goal.level is not None:
        f_scale = hull.tolerance.eps / goal.level
        if hull.tolerance.delta > 2 * goal.level:  # it is from a coarser level
            f_scale = goal.relative(context.merit, point, 1.0).eps
    polish = polish and context.options.projection is None
    return certificate_from(context.problem, hull, point, f_scale, polish)


def _meets_the_goal(context: Context, certificate: Certificate | None) -> bool:
    goal = context.goal
    delta, eps = goal.stated[:2] if goal.stated else (goal.level or 0.0,) * 2
    return certificate is not None and certificate.delta <= delta and certificate.norm <= eps
