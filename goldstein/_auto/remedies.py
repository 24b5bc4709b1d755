"""What is tried before the method gives its answer, in the order of `REMEDIES`."""

import math
from dataclasses import replace

import numpy as np

from goldstein._auto import feasibility, kinks
from goldstein._auto.by_gradients import AFFORDABLE_DIM, by_gradients
from goldstein._auto.driver import Driver, Remedy, State
from goldstein._auto.inner import inner_loop
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import GREATEST_CAP, Tolerance, least_delta
from goldstein._hull.constrained import Normal
from goldstein._hull.hull import Hull
from goldstein._run import kkt, polishing
from goldstein._run.goal import FIRST_LEVEL
from goldstein._run.merit import ERRORS
from goldstein._run.stall import Stall

# The loosest level, in the problem's own units, that counts as stationary in exact arithmetic.
_LOOSEST_LEVEL = 1e-4
# Newton steps along the kinks need not descend, so each must cut the hull's norm to this share.
_NEWTON_GAIN = 0.8


def meet_both_tolerances(driver: Driver, state: State) -> State | None:
    """By default a certificate is in the user's units, and must mean something in the problem's."""
    goal, point, hull = driver.goal, state.point, state.outcome
    if not isinstance(hull, Hull) or goal.stated is None or not driver.is_shrinking:
        return None
    if state.is_relative:
        if (restated := _restated(driver, point, hull, goal.stated)) is None:
            return driver.aim(state, relative=False)
        return replace(state, outcome=restated, is_relative=False)
    if not goal.is_too_loose(driver.merit, point):
        return None
    # A relative certificate does not outlast a long way further down.
    stands = state.relative_value - point.value <= 100 * goal.relative(driver.merit, point).eps
    return None if stands else driver.aim(state, relative=True)


def probe_the_kinks(driver: Driver, state: State) -> State | None:
    """Where hundreds of kinks meet, probes find the way along them sooner than a hull does."""
    if state.outcome is not Stall.SLOW_HULL:
        return None
    is_on = driver.context.settings.probe_the_kinks
    if is_on and (point := kinks.by_probes(driver.evaluator, state.point, state.tolerance)):
        driver.loop.note_slide(point, state.tolerance)
        state = replace(state, point=point)
    return driver.descend_to_tolerance(state)


def follow_the_gradients(driver: Driver, state: State) -> State | None:
    """Values are lost in rounding, but gradients still locate a minimiser."""
    evaluator, point, tolerance = driver.evaluator, state.point, state.tolerance
    if state.outcome is not Stall.ROUNDING or follow_the_gradients in state.tried:
        return None
    if not (
        driver.is_shrinking and evaluator.dim <= AFFORDABLE_DIM and evaluator.is_feasible(point)
    ):
        return None
    if evaluator.is_differenced or least_delta(point.x, tolerance) > tolerance.delta:
        return None
    if not driver.context.settings.follow_the_gradients:
        return None
    state = state.having_tried(follow_the_gradients)
    if (found := by_gradients(driver.context, point, tolerance)) is None:
        return state
    driver.loop.note_step(found[0], tolerance)
    return driver.with_hull(state, *found)


def step_along_the_kinks(driver: Driver, state: State) -> State | None:
    """The same among hundreds of kinks, by Newton steps along the element of the hull."""
    hull = driver.loop.last_hull
    if state.outcome is not Stall.ROUNDING or not driver.is_shrinking or hull is None:
        return None
    if not hull.norm < _NEWTON_GAIN * state.stalled_norm:
        return None
    if not driver.context.settings.step_along_the_kinks:
        return None
    if (point := kinks.by_the_hull(driver.evaluator, hull, state.point)) is None:
        return None
    driver.loop.note_slide(point, state.tolerance)
    return driver.descend_to_tolerance(replace(state, point=point, stalled_norm=hull.norm))


def shrink_the_ball(driver: Driver, state: State) -> State | None:
    """A smaller ball holds x nearer to the feasible set, and allows larger multipliers."""
    if state.outcome not in (Stall.SLIGHT_VIOLATION, Stall.HUGE_MULTIPLIERS):
        return None
    tolerance = state.tolerance
    least = least_delta(state.point.x, tolerance)
    if state.outcome is Stall.HUGE_MULTIPLIERS:
        least = max(least, GREATEST_CAP**-2 / 2)  # no smaller ball allows more
    if not tolerance.delta > 2 * least:
        return None
    smaller = tolerance._replace(delta=max(tolerance.delta / 10, 1.1 * least))
    tried = state.tried - {follow_the_gradients}
    return driver.descend_to_tolerance(replace(state, tolerance=smaller, tried=tried))


def increase_penalty(driver: Driver, state: State) -> State | None:
    is_outside = not driver.evaluator.is_feasible(state.point)
    is_stuck_outside = is_outside and state.outcome in (Stall.ROUNDING, Stall.BAD_GRADIENT)
    if not (state.outcome is Stall.WEAK_PENALTY or is_stuck_outside):
        return None
    if not driver.merit.penalty.increase():
        return None
    if math.isnan(state.tolerance.delta):
        return driver.aim(state, relative=driver.goal.stated is None)
    return driver.descend_to_tolerance(state)


def approach_by_least_squares(driver: Driver, state: State) -> State | None:
    """Far from the feasible set, the largest violation is a worse guide than their squares."""
    evaluator, constraints = driver.evaluator, driver.evaluator.constraints
    is_for_the_lp = constraints.projected and constraints.linear.all()
    if state.outcome is not Stall.SLOW_APPROACH or is_for_the_lp:
        return None
    if not driver.context.settings.approach_by_least_squares:
        return driver.descend(state)
    nearer = feasibility.by_least_squares(evaluator, driver.merit.units.sizes, state.point)
    return driver.restart(state, nearer, origin=None)


def restore_feasibility(driver: Driver, state: State) -> State | None:
    """Minimise the violation alone. Only that can show that the constraints cannot be met."""
    evaluator = driver.evaluator
    if evaluator.is_feasible(evaluator.best) or restore_feasibility in state.tried:
        return None
    remedies = shrink_the_ball, approach_by_least_squares, start_afresh
    stall = feasibility.restore(driver.context, remedies)
    if evaluator.is_feasible(evaluator.best):
        return _begin_again(driver, state)
    return replace(state.having_tried(restore_feasibility), outcome=stall)


def start_afresh(driver: Driver, state: State) -> State | None:
    """Only a certificate in the user's units stands by itself. All else must survive a restart."""
    is_absolute = driver.goal.stated is not None and driver.evaluator.is_exact
    if isinstance(state.outcome, Hull) and is_absolute:
        return None
    is_for_values = state.outcome is Stall.NOISE and driver.evaluator.is_feasible(
        driver.evaluator.best
    )
    if is_for_values or state.outcome is Stall.INFEASIBLE:
        return None
    if _is_contradicted(driver, state) or not _has_gained(driver, state.origin):
        return None
    return _begin_again(driver, state)


def loosen_the_tolerance(driver: Driver, state: State) -> State | None:
    """Look for a relative certificate as fine as rounding allows, to tell a limit from a stall."""
    if state.outcome not in (Stall.ROUNDING, Stall.TOO_FINE, Stall.BAD_GRADIENT):
        return None
    if (
        state.relative_hull
        or _is_contradicted(driver, state)
        or loosen_the_tolerance in state.tried
    ):
        return None
    merit, point, state = driver.merit, state.point, state.having_tried(loosen_the_tolerance)
    noisy = 10 * math.sqrt(merit.rounding(point) / merit.size(point))
    for level in (_LOOSEST_LEVEL, noisy)[: 1 + (_LOOSEST_LEVEL < noisy < FIRST_LEVEL)]:
        point, hull = driver.loop.descend(point, driver.goal.relative(merit, point, level))
        if isinstance(hull, Hull) and driver.evaluator.is_feasible(point):
            return replace(state, point=point, relative_hull=hull)
    return replace(state, point=point)


def move_onto_bounds(driver: Driver, state: State) -> State | None:
    """Perturbed points lie just inside their active bounds, and the answer should lie on them."""
    evaluator, merit, hull = driver.evaluator, driver.merit, state.outcome
    if not isinstance(hull, Hull) or move_onto_bounds in state.tried:
        return None
    at_zero = evaluator.problem.objective.zero_kinks
    is_active = np.zeros(evaluator.dim, dtype=bool) if at_zero is None else at_zero.copy()
    if not (evaluator.constraints.bounded or is_active.any()):
        return None
    for source in hull.support()[0]:
        if isinstance(source, Normal) and source.point is None:
            is_active[source.number] = True
    tolerance, state = hull.tolerance, state.having_tried(move_onto_bounds)
    radii = tolerance.scaled(np.full(evaluator.dim, tolerance.delta))
    reach = np.where(is_active, radii, np.minimum(radii, polishing.REACH * merit.units.sizes))
    if (point := polishing.onto_bounds(evaluator, merit, state.point, reach)) is None:
        return state
    moved = inner_loop(driver.context, point, tolerance)
    if not isinstance(moved, Hull) or moved.norm > max(tolerance.eps, hull.norm):
        return state
    if kkt.flaw(evaluator, merit, moved, point) is not None:
        return state
    driver.loop.note_step(point, tolerance)
    return replace(state, point=point, outcome=moved)


REMEDIES: tuple[Remedy, ...] = (
    meet_both_tolerances,
    probe_the_kinks,
    follow_the_gradients,
    step_along_the_kinks,
    shrink_the_ball,
    increase_penalty,
    approach_by_least_squares,
    restore_feasibility,
    start_afresh,
    loosen_the_tolerance,
    move_onto_bounds,
)


def _restated(driver: Driver, centre: Point, hull: Hull, stated: Tolerance) -> Hull | None:
    """The tighter certificate that a relative one implies in the user's units, if any."""
    if driver.evaluator.is_constrained or not hull.tolerance.within(stated):
        return None
    tighter = stated._replace(eps=hull.tolerance.eps / hull.tolerance.ratios(stated).min())
    hull = driver.context.hull(hull.support()[0], centre, tighter)
    return hull if hull.reaches(tighter.eps) and hull.norm <= stated.eps else None


def _is_contradicted(driver: Driver, state: State) -> bool:
    """Whether exact gradients were contradicted at every scale."""
    is_bad = state.outcome is Stall.BAD_GRADIENT and driver.evaluator.is_exact
    return is_bad and not state.has_had_hull


def _has_gained(driver: Driver, origin: Point | None) -> bool:
    """Whether the run has moved far enough from a start that its guesses may no longer hold."""
    evaluator, best = driver.evaluator, driver.evaluator.best
    if origin is None:
        return True
    if not evaluator.is_feasible(origin):
        return evaluator.is_feasible(best) or best.violation < 0.9 * origin.violation
    least = driver.goal.relative_level * driver.merit.size(best)
    return driver.merit.is_lower_by(
        origin, best, least + ERRORS * evaluator.store.granularity(best)
    )


def _begin_again(driver: Driver, state: State) -> State:
    evaluator, merit = driver.evaluator, driver.merit
    point = state.point if isinstance(state.outcome, Hull) else evaluator.best
    # A variable that closes in on 0 has no size of its own, so it is better put there.
    is_tiny = np.abs(point.x) < driver.goal.relative_level * merit.units.sizes
    if point.x[is_tiny].any() and driver.context.settings.round_tiny_variables:
        rounded = evaluator.at(np.where(is_tiny, 0.0, point.x))
        is_no_higher = rounded.value <= point.value + merit.rounding(point)
        point = rounded if is_no_higher and evaluator.is_feasible(rounded) else point
    return driver.restart(state, point, origin=evaluator.best)
