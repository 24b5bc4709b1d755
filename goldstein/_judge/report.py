"""From a verdict to the result that the user sees, with its message."""

import logging
from typing import Any

import numpy as np

from goldstein._certificate.building import evidence_from
from goldstein._evaluation.derivatives import Inapplicable
from goldstein._fitting.description import fit_fields
from goldstein._judge.multipliers import multipliers_of
from goldstein._judge.termination import STATIONARY, Verdict, resolution_of
from goldstein._run.context import Context
from goldstein._run.results import Result, build_result
from goldstein._status import Status

_log = logging.getLogger("goldstein")

# x is said to have run off if it has grown by this factor.
_RAN_OFF = 1e6
# It is pointed out if a run by differences could have missed this share of f.
_VISIBLE = 0.05


def result_of(context: Context, verdict: Verdict) -> Result:
    problem, budget, point = context.problem, context.call.budget, verdict.point
    result = build_result(
        verdict.status,
        point.x.reshape(problem.shape).copy(),
        float(point.value) + problem.objective.offset,
    )
    result.update(_constraint_fields(context, verdict))
    result.update(certificate=verdict.certificate, history=context.record.history)
    result.update(noise=_noise(context), flat=verdict.flat)
    if problem.objective.is_vector:
        result.update(fit_fields(context, verdict.candidate, result))
    result.update(nit=context.record.steps, nfev=budget.nfev, njev=budget.njev)
    result.message += _precision(context, verdict) + _warnings(context, verdict)
    _log.info("%s after %d evaluations, at f = %.10g", result.status.name, result.nfev, result.fun)
    return result


def _noise(context: Context) -> float:
    noise = context.evaluator.noise
    return max(noise.level, noise.jumps) if context.problem.lacks_gradient else 0.0


def _precision(context: Context, verdict: Verdict) -> str:
    """How closely a claim that has no certificate holds."""
    problem, candidate, text = context.problem, verdict.candidate, ""
    if verdict.status == Status.PRECISION_LIMIT and candidate.relative_hull is not None:
        radius = evidence_from(problem, candidate.relative_hull, verdict.point).radius()
        length = candidate.relative_hull.norm / context.merit.size(verdict.point)
        text += (
            f" Relative to the sizes of x and f, gradients within {radius:.1e} of x average to a "
            f"length of {length:.1e}."
        )
    if verdict.status not in STATIONARY or not problem.lacks_gradient:
        return text
    if verdict.status == Status.PRECISION_LIMIT:
        text += " Differences cannot resolve the tolerance that was given: loosen it, or pass jac."
    noise, of_rows = _noise(context), float(problem.constraints.noise.max(initial=0.0))
    if noise:
        text += f" A value of f has noise of about {noise:.1e}."
    if of_rows:
        text += f" The constraints have noise of up to {of_rows:.1e}, and hold only as far as that."
    resolution = resolution_of(context, verdict)
    if noise or of_rows:
        text += f" No gain above about {max(resolution, noise):.0e} was found."
    elif resolution > _VISIBLE * abs(verdict.point.value):
        text += f" They resolve f only to about {resolution:.0e}: for a lower value, pass jac."
    return text


def _warnings(context: Context, verdict: Verdict) -> str:
    evaluator, point, text = context.evaluator, verdict.point, ""
    if len(verdict.flat):
        text += (
            f" But f was not seen to depend on {len(verdict.flat)} of the variables, listed in "
            "`flat`, so x is on a plateau. If they should matter, try another start."
        )
    if verdict.status == Status.NOT_FINITE:
        text += context.problem.nan_advice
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


def _constraint_fields(context: Context, verdict: Verdict) -> dict[str, Any]:
    constraints, point = context.problem.constraints, verdict.point
    rows, bounds = multipliers_of(context, verdict.candidate, verdict.hull)
    violation = point.violation
    if constraints.noise.any():  # which forgives an equality its noise
        violation = float(constraints.excess(point.rows).max(initial=0.0))
    bounds = bounds.reshape(context.problem.shape)
    return {"maxcv": violation, "multipliers": rows, "bound_multipliers": bounds}
