"""The method of `fit` and `minimax`: prox-linear steps, and then the evidence for their answer."""

from dataclasses import replace

import numpy as np

from goldstein._auto.examine import examine
from goldstein._by_values.filtering import by_values
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import perturbation_at
from goldstein._fitting.corners import steps_to_each_piece
from goldstein._fitting.interpolation import Interpolation
from goldstein._fitting.model import Model, Step
from goldstein._fitting.prox_linear import ProxLinear
from goldstein._fitting.steps import Stepper
from goldstein._hull.hull import Hull
from goldstein._run.candidate import Candidate, ModelOptimum, Start
from goldstein._run.context import Context
from goldstein._run.stall import Stall

# A hull gets this many calls for each variable, beyond those on the pieces.
_HULL_CALLS = 9


def by_linear_models(context: Context, start: Start) -> Candidate:
    stepper, point = Stepper(context), start.point
    if stepper.residuals.differences is not None and context.settings.interpolate_residuals:
        interpolation = Interpolation(context, stepper, point)
        interpolation.run()
        point = interpolation.point
    method = ProxLinear(context, stepper, point)
    has_converged = method.run()
    point, model, step = method.point, method.model, method.step
    evaluator = context.evaluator
    if model is None or step is None or not evaluator.is_feasible(point):
        return Candidate(point, Stall.INCONCLUSIVE)
    is_rough = not has_converged and _is_rough(context, point)
    if not (has_converged or is_rough) or (sloped := evaluator.with_gradient(point)) is None:
        return Candidate(point, Stall.INCONCLUSIVE)
    slopes = model.influences(step)
    context.merit.guess(point, sloped, slopes)
    if is_rough:
        return by_values(context, Start(point))
    weights = np.zeros(len(step.slopes))
    weights[step.kinks] = step.slopes[step.kinks]
    candidate = Candidate(point, jacobian=model.gradients(), slopes=slopes, weights=weights)
    if not context.goal.is_given:
        optimum = ModelOptimum(model.subgradient(step), step.multipliers, step.bound_multipliers)
        return replace(candidate, model=optimum)
    hull = _hull(context, point, model, step)
    if isinstance(hull, Hull) and context.problem.resolves(point, hull.tolerance):
        return replace(candidate, hull=hull)
    return Candidate(point, Stall.INCONCLUSIVE)


def _is_rough(context: Context, point: Point) -> bool:
    """Whether the residuals have kinks, steps or noise, so that no Jacobian can be trusted."""
    objective = context.problem.objective
    if objective.differences is None:
        return False
    return not objective.is_predictable(point, context.evaluator.probe_near(point))


def _hull(context: Context, point: Point, model: Model, step: Step) -> Point | Hull | Stall:
    evaluator, target = context.evaluator, context.goal.target(context.merit, point)
    for offset, widths in steps_to_each_piece(model, step, target):
        if target.lengths(offset) < target.delta / 2:
            widths = perturbation_at(point.x, target).clip(0, widths)
            evaluator.gradient(evaluator.near(point.x + offset, widths))
    return examine(context, point, target, _HULL_CALLS * (evaluator.dim + 2))
