"""Repeat the calls from a journal on which a verdict rests."""

import numpy as np

from cutplane._support.checks import Array
from goldstein._certificate.claim import Certificate
from goldstein._evaluation.point import Point
from goldstein._judge.termination import STATIONARY, Verdict
from goldstein._run.context import Context

# The calls for a difference lie within this many of its steps.
_STEPS = 100


def repeat_the_grounds(context: Context, verdict: Verdict) -> None:
    """Raises if any of them now gives another answer."""
    problem = context.problem
    if (audit := problem.replay.audit) is None:
        return
    noise = 0.0 if problem.objective.is_vector else context.evaluator.noise.level
    audit.repeat(audit.functions, [verdict.point.x], noise, strictly=False)
    if (certificate := verdict.certificate) is not None:
        audit.repeat(("fun", "jac"), certificate.points)
        for name, x in _rows_of(context, certificate):
            audit.repeat((name, f"jac of {name}"), [x])
    elif verdict.status in STATIONARY:
        points = problem.replay.recalled  # for the test by values
        if not verdict.candidate.resolution:
            points = list(_in_the_differences(context, verdict, audit.points()))
        audit.repeat(audit.functions, filter(context.evaluator.is_sound, points), noise)


def _rows_of(context: Context, certificate: Certificate) -> list[tuple[str, Array]]:
    """Each constraint in it, with the point of its gradient."""
    constraints = context.problem.constraints
    if certificate.rows is None or certificate.row_points is None:
        return []
    terms = zip(certificate.rows.tolist(), certificate.row_points, strict=True)
    return [(constraints.name(row), x) for row, x in terms]


def _in_the_differences(context: Context, verdict: Verdict, recorded: Array) -> Array:
    """Those of the recorded points that went into the hull's gradients, or the model's."""
    problem, centres = context.problem, [verdict.point.x]
    if not len(recorded):
        return recorded
    if verdict.hull is not None:
        centres += [each.x for each in verdict.hull.support()[0] if isinstance(each, Point)]
    schemes = filter(None, [problem.objective.differences, *problem.differences])
    reach = _STEPS * np.max([0 * centres[0], *(each.steps for each in schemes)], axis=0)
    return recorded[np.any([(np.abs(recorded - x) <= reach).all(axis=1) for x in centres], axis=0)]
