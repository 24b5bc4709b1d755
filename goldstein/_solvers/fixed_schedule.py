"""The paper's two methods with steps of length delta: its loops on f, with nothing around them."""

from functools import partial

from goldstein import _paper as paper
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance, least_delta
from goldstein._hull.hull import Hull
from goldstein._run.ball import MeritInBall
from goldstein._run.candidate import Candidate, Start
from goldstein._run.context import Context
from goldstein._run.stall import Stall


def fixed_schedule(context: Context, start: Start) -> Candidate:
    goal, merit, point = context.goal, context.merit, start.point
    if not merit.start(point):
        return Candidate(point, Stall.NOT_FINITE)
    while True:
        tolerance = goal.target(merit, point)
        inner_loop = partial(_inner_loop, context, tolerance)
        found = paper.ingd(point, inner_loop, partial(context.record, tolerance=tolerance))
        # A relative tolerance must be in the units of the final point.
        if goal.stated is not None or found.hull is None or found.point is point:
            return found
        merit.restart(point := found.point, goal.relative_level)


def _inner_loop(context: Context, tolerance: Tolerance, centre: Point) -> paper.Step | Candidate:
    tolerance = tolerance._replace(delta=max(tolerance.delta, least_delta(centre.x, tolerance)))
    is_min_norm = context.options.method == "ingd"
    # Departure 5: MinNormCG starts from the gradients within delta that it has already.
    known = [] if is_min_norm else context.evaluator.store.within(centre.x, tolerance)
    hull = context.hull(known, centre, tolerance)
    f = MeritInBall(context, hull, centre)
    rho = tolerance.weak_convexity(context.options.weak_convexity)
    oracle = partial(paper.inner_product_oracle, rng=context.rng, rho=rho)
    algorithm = paper.min_norm if is_min_norm else paper.min_norm_cg
    outcome = algorithm(f, f.origin, paper.Tolerance(*tolerance[:2]), hull, oracle, context.rng)
    if isinstance(outcome, paper.Step):
        return paper.Step(f.point(outcome.point))
    if isinstance(outcome, Hull) or (len(hull) and hull.reaches(tolerance.eps)):
        return Candidate(centre, hull=hull)
    assert isinstance(outcome, paper.Stall)
    return Candidate(centre, f.cause_of(outcome))
