"""The bundle method, which is the default; and the paper's loops with a shrinking schedule."""

from goldstein._auto.driver import Driver
from goldstein._auto.remedies import REMEDIES
from goldstein._hull.hull import Hull
from goldstein._run import polishing
from goldstein._run.candidate import Candidate, Start
from goldstein._run.context import Context
from goldstein._run.stall import Stall


def by_hulls(context: Context, start: Start) -> Candidate:
    evaluator, merit = context.evaluator, context.merit
    if start.is_restart:
        merit.restart(start.point, context.goal.relative_level)
    elif not (merit.has_units or merit.start(start.point)):
        return Candidate(start.point, Stall.NOT_FINITE)
    state = Driver(context, start.is_restart).run(start, REMEDIES)
    if isinstance(state.outcome, Hull):
        return Candidate(state.point, hull=state.outcome, relative_hull=state.relative_hull)
    stall, best = state.outcome, evaluator.best
    if stall is Stall.WEAK_PENALTY and evaluator.is_feasible(state.point):
        stall = Stall.HUGE_MULTIPLIERS  # the penalty's weight is at its cap
    moved = polishing.onto_bounds(evaluator, merit, best, polishing.REACH * merit.units.sizes)
    return Candidate(moved or best, stall, relative_hull=state.relative_hull)
