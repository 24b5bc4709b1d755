"""What is tried before a run may end, in the order of `REMEDIES`."""

import math

import numpy as np

from goldstein._auto import feasibility, filtering, kinks, kkt, plateau, polishing
from goldstein._auto.by_gradients import AFFORDABLE_DIM, by_gradients
from goldstein._auto.driver import Attempt, Driver, Outcome, Remedy
from goldstein._auto.goal import FIRST_LEVEL
from goldstein._auto.stall import Stall
from goldstein._evaluation.consistency import is_gradient_wrong
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import GREATEST_CAP, least_delta
from goldstein._hull.constrained import Normal
from goldstein._hull.hull import Hull

# The loosest level, in the problem's own units, that counts as stationary in exact arithmetic.
_LOOSEST_LEVEL = 1e-4
# Newton steps along the kinks need not descend, so each must cut the hull's norm to this share.
_NEWTON_GAIN = 0.8
# With no multiplier to tell, a variable is tried on a bound this many units away; or under noise.
_REACH, _NOISY_REACH = 1e-8, 1e-2


def meet_both_tolerances(run: Driver, outcome: Outcome) -> Outcome | None:
    """By default a certificate is in the user's units, and must mean something in the problem's."""
    attempt, goal, point = run.attempt, run.goal, run.loop.point
    if not isinstance(outcome, Hull) or goal.stated is None or not run.method.is_shrinking:
        return None
    if attempt.is_relative:
        attempt.is_relative = False
        return run.restated(outcome, goal.stated) or run.aim(relative=False)
    if not goal.is_vacuous(run.merit, point):
        return None
    # A relative certificate does not outlast a long way further down.
    stands = attempt.relative_value - point.value <= 100 * goal.relative(run.merit, point).eps
    return None if stands else run.aim(relative=True)


def probe_the_kinks(run: Driver, outcome: Outcome) -> Outcome | None:
    """Where hundreds of kinks meet, probes find the way along them sooner than a hull does."""
    if outcome is not Stall.SLOW_HULL:
        return None
    if not run.method.settings.probe_the_kinks:
        return run.settle()
    if (point := kinks.by_probes(run.evaluator, run.loop.point, run.attempt.tolerance)) is not None:
        run.loop.slide(point, run.attempt.tolerance)
    return run.settle()


def follow_the_gradients(run: Driver, outcome: Outcome) -> Outcome | None:
    """Values are lost in rounding, but gradients still locate a minimiser."""
    loop, tolerance = run.loop, run.attempt.tolerance
    if not run.method.settings.follow_the_gradients:
        return None
    if (
        outcome is not Stall.ROUNDING
        or not run.method.is_shrinking
        or run.evaluator.dim > AFFORDABLE_DIM
    ):
        return None
    if run.evaluator.is_differenced or least_delta(loop.point.x, tolerance) > tolerance.delta:
        return None
    if not (run.evaluator.is_feasible(loop.point) and _is_new(run, follow_the_gradients)):
        return None
    if (found := by_gradients(run.evaluator, run.merit, run.method, loop.point, tolerance)) is None:
        return None
    loop.move(found[0], tolerance)
    return run.judge(found[1])


def step_along_the_kinks(run: Driver, outcome: Outcome) -> Outcome | None:
    """The same among hundreds of kinks, by Newton steps along the element of the hull."""
    attempt, hull = run.attempt, run.loop.inner.last_hull
    if outcome is not Stall.ROUNDING or not run.method.is_shrinking or hull is None:
        return None
    if not (
        run.method.settings.step_along_the_kinks and hull.norm < _NEWTON_GAIN * attempt.hull_norm
    ):
        return None
    attempt.hull_norm = hull.norm
    if (point := kinks.by_the_hull(run.evaluator, hull, run.loop.point)) is None:
        return None
    run.loop.slide(point, attempt.tolerance)
    return run.settle()


def shrink_the_ball(run: Driver, outcome: Outcome) -> Outcome | None:
    """A smaller ball holds x nearer to the feasible set, and allows larger multipliers."""
    if outcome is not Stall.SLIGHT_VIOLATION and outcome is not Stall.HUGE_MULTIPLIERS:
        return None
    tolerance = run.attempt.tolerance
    least = least_delta(run.loop.point.x, tolerance)
    if outcome is Stall.HUGE_MULTIPLIERS:
        least = max(least, GREATEST_CAP**-2 / 2)  # no smaller ball allows more
    if tolerance.delta <= 2 * least:
        return None
    run.attempt.tolerance = tolerance._replace(delta=max(tolerance.delta / 10, 1.1 * least))
    run.attempt.tried.discard(follow_the_gradients)
    return run.settle()


def increase_penalty(run: Driver, outcome: Outcome) -> Outcome | None:
    is_outside = not run.evaluator.is_feasible(run.loop.point)
    is_stuck_outside = is_outside and outcome in (Stall.ROUNDING, Stall.BAD_GRADIENT)
    if not ((outcome is Stall.WEAK_PENALTY or is_stuck_outside) and run.merit.penalty.increase()):
        return None
    if math.isnan(run.attempt.tolerance.delta):
        return run.aim(relative=run.goal.stated is None)
    return run.settle()


def approach_by_least_squares(run: Driver, outcome: Outcome) -> Outcome | None:
    """Far from the feasible set, the largest violation is a worse guide than their squares."""
    constraints = run.evaluator.constraints
    if outcome is not Stall.SLOW_APPROACH or (constraints.projected and constraints.linear.all()):
        return None  # thousands of linear rows are a job for the LP
    if not run.method.settings.approach_by_least_squares:
        return run.descend()
    nearer = feasibility.by_least_squares(run.evaluator, run.merit.units.sizes, run.loop.point)
    run.loop.restart(nearer, run.goal.relative_level)
    run.attempt = Attempt(None)
    return run.descend()


def restore_feasibility(run: Driver, outcome: Outcome) -> Outcome | None:
    """Minimise the violation alone. Only that can show that the constraints cannot be met."""
    evaluator = run.evaluator
    if evaluator.is_feasible(evaluator.best) or not _is_new(run, restore_feasibility):
        return None
    remedies = shrink_the_ball, approach_by_least_squares, start_afresh
    stall = feasibility.restore(run, remedies)
    return _begin_again(run, outcome) if evaluator.is_feasible(evaluator.best) else stall


def search_by_values(run: Driver, outcome: Outcome) -> Outcome | None:
    """Where differences are too rough for a hull, only values can show that no gain is left."""
    evaluator, merit = run.evaluator, run.merit
    if not evaluator.is_feasible(evaluator.best):
        return None
    if outcome is not Stall.NOISE and not _needs_values(run, outcome):
        return None
    jumps = 0.0 if outcome is Stall.NOISE else evaluator.problem.noise
    while True:
        start = min(run.loop.point, evaluator.best, key=merit)
        point, run.attempt.resolution = filtering.search(evaluator, merit, start, run.loop.move)
        if (extents := filtering.hidden_extents(evaluator, merit, point)).any():
            extents = np.maximum(extents, merit.units.sizes)
            run.loop.restart(evaluator.best, run.goal.relative_level, extents)
            continue
        polishing.onto_rows(evaluator, merit.units.sizes, point)
        # A feasible point that is much higher shows that the penalty let the search stray.
        if merit(evaluator.best) <= merit(point) + 2 * run.attempt.resolution:
            if not (evaluator.finds_jumps(evaluator.best) or evaluator.problem.is_noisy or jumps):
                blur = run.loop.confirm(evaluator.best, run.attempt.resolution)
                run.attempt.resolution = max(run.attempt.resolution, blur)
            run.attempt.noise = max(evaluator.problem.noise, jumps)
            return Stall.RESOLVED if evaluator.dim <= filtering.MOST_VARIABLES else Stall.ROUGH
        if not merit.penalty.increase():
            return Stall.ROUGH


def start_afresh(run: Driver, outcome: Outcome) -> Outcome | None:
    """Only a certificate in the user's units stands by itself. All else must survive a restart."""
    if isinstance(outcome, Hull) and run.goal.stated is not None and run.evaluator.is_exact:
        return None
    if outcome in (Stall.INFEASIBLE, Stall.RESOLVED, Stall.ROUGH):
        return None
    if _is_contradicted(run, outcome) or not _has_gained(run):
        return None
    return _begin_again(run, outcome)


def loosen_the_tolerance(run: Driver, outcome: Outcome) -> Outcome | None:
    """Look for a relative certificate as fine as rounding allows, to tell a limit from a stall."""
    attempt, loop = run.attempt, run.loop
    if outcome not in (Stall.ROUNDING, Stall.TOO_FINE, Stall.BAD_GRADIENT):
        return None
    if (
        attempt.relative_hull
        or _is_contradicted(run, outcome)
        or not _is_new(run, loosen_the_tolerance)
    ):
        return None
    size = run.merit.size(loop.point)
    noisy = 10 * math.sqrt(run.merit.rounding(loop.point) / size)
    for level in (_LOOSEST_LEVEL, noisy)[: 1 + (_LOOSEST_LEVEL < noisy < FIRST_LEVEL)]:
        hull = loop.settle(run.goal.relative(run.merit, loop.point, level))
        if isinstance(hull, Hull) and run.evaluator.is_feasible(loop.point):
            attempt.relative_hull = hull
            break
    return outcome


def check_the_gradient(run: Driver, outcome: Outcome) -> Outcome | None:
    """A wrong gradient can be stationary too, so values must agree before rounding is blamed."""
    evaluator, attempt = run.evaluator, run.attempt
    if isinstance(outcome, Hull) or attempt.relative_hull is None or not evaluator.is_exact:
        return None
    if not _is_new(run, check_the_gradient):
        return None
    if not is_gradient_wrong(evaluator, evaluator.best.x, run.merit.units.sizes):
        return None
    attempt.relative_hull = run.hull = None
    return Stall.BAD_GRADIENT


def probe_silent_variables(run: Driver, outcome: Outcome) -> Outcome | None:
    """Stationarity says nothing of a variable on which f hardly depends here."""
    evaluator, merit = run.evaluator, run.merit
    is_limit = outcome is Stall.RESOLVED or run.attempt.relative_hull is not None
    if not (isinstance(outcome, Hull) or is_limit) or not run.method.probes_plateaus:
        return None
    point = run.loop.point if isinstance(outcome, Hull) else evaluator.best
    if run.probed is not None and not _is_much_lower(run, run.probed, point):
        return None
    run.probed, found = point, plateau.probe(evaluator, merit, point)
    run.flat = found.flat
    if found.is_gradient_wrong:
        run.attempt.relative_hull = run.hull = None
        return Stall.BAD_GRADIENT
    if found.lower is None and not found.extents.any():
        return None
    before, run.attempt = run.attempt, Attempt(evaluator.best)
    run.loop.restart(found.lower or point, run.goal.relative_level, found.extents)
    retried = run.descend()
    if found.lower is not None or _is_much_lower(run, point, evaluator.best):
        return retried
    # The larger units have brought nothing, so the verdict stands.
    run.attempt, run.hull = before, outcome if isinstance(outcome, Hull) else run.hull
    if run.loop.point is not point:
        run.loop.move(point, before.tolerance)
    return outcome


def move_onto_bounds(run: Driver, outcome: Outcome) -> Outcome | None:
    """Perturbed points lie just inside their active bounds, and the answer should lie on them."""
    evaluator, merit = run.evaluator, run.merit
    at_zero = evaluator.problem.zero_kinks
    has_kinks = at_zero is not None and at_zero.any()
    if not ((evaluator.constraints.bounded or has_kinks) and _is_new(run, move_onto_bounds)):
        return None
    if not isinstance(outcome, Hull):
        reach = merit.units.sizes * (_NOISY_REACH if outcome is Stall.RESOLVED else _REACH)
        if (point := polishing.onto_bounds(evaluator, merit, evaluator.best, reach)) is not None:
            evaluator.prefer(point)
        return None
    tolerance = outcome.tolerance
    is_active = np.zeros(evaluator.dim, dtype=bool) if at_zero is None else at_zero.copy()
    for source in outcome.support()[0]:
        if isinstance(source, Normal) and source.point is None:
            is_active[source.number] = True
    radii = tolerance.scaled(np.full(evaluator.dim, tolerance.delta))
    reach = np.where(is_active, radii, np.minimum(radii, _REACH * merit.units.sizes))
    if (point := polishing.onto_bounds(evaluator, merit, run.loop.point, reach)) is None:
        return None
    hull = run.loop.inner(point, tolerance)
    if not isinstance(hull, Hull) or hull.norm > max(tolerance.eps, outcome.norm):
        return None
    if kkt.flaw(evaluator, merit, hull, point) is not None:
        return None
    run.loop.move(point, tolerance)
    run.hull = hull
    return hull


REMEDIES: tuple[Remedy, ...] = (
    meet_both_tolerances,
    probe_the_kinks,
    follow_the_gradients,
    step_along_the_kinks,
    shrink_the_ball,
    increase_penalty,
    approach_by_least_squares,
    restore_feasibility,
    search_by_values,
    start_afresh,
    loosen_the_tolerance,
    check_the_gradient,
    probe_silent_variables,
    move_onto_bounds,
)


def _is_new(run: Driver, remedy: Remedy) -> bool:
    """True only the first time that it is asked for this remedy at this tolerance."""
    is_new = remedy not in run.attempt.tried
    run.attempt.tried.add(remedy)
    return is_new


def _is_contradicted(run: Driver, outcome: Outcome) -> bool:
    """Whether exact gradients were contradicted at every scale."""
    return outcome is Stall.BAD_GRADIENT and run.evaluator.is_exact and run.hull is None


def _needs_values(run: Driver, outcome: Outcome) -> bool:
    """Whether a run by differences is ending stalled, beside a jump, or on a level tread."""
    attempt, evaluator = run.attempt, run.evaluator
    stalls = Stall.BAD_GRADIENT, Stall.ROUNDING, Stall.TOO_FINE
    if not evaluator.is_differenced or not (isinstance(outcome, Hull) or outcome in stalls):
        return False
    if attempt.origin is None or _has_gained(run):
        return False
    if loosen_the_tolerance in attempt.tried and attempt.relative_hull is None:
        return True
    if not _is_new(run, search_by_values):
        return False
    gradient = evaluator.gradient(run.loop.point)
    is_level = gradient is not None and not gradient.any() and not run.goal.is_given
    return evaluator.finds_jumps(run.loop.point) or is_level


def _has_gained(run: Driver) -> bool:
    """Whether this attempt has moved far enough that its guesses may no longer hold at x."""
    origin, best = run.attempt.origin, run.evaluator.best
    if origin is None:
        return True
    if not run.evaluator.is_feasible(origin):
        return run.evaluator.is_feasible(best) or best.violation < 0.9 * origin.violation
    return _is_much_lower(run, origin, best)


def _is_much_lower(run: Driver, origin: Point, best: Point) -> bool:
    error = run.merit.rounding(best) + run.evaluator.store.granularity(best)
    size = run.merit.size(best)
    # At a cusp, the slack in `constraint_tol` buys a lower f, but not a lower merit.
    gain = min(origin.value - best.value, run.merit(origin) - run.merit(best))
    return gain > run.goal.relative_level * size + 16 * error


def _begin_again(run: Driver, outcome: Outcome) -> Outcome:
    evaluator = run.evaluator
    point = run.loop.point if isinstance(outcome, Hull) else evaluator.best
    # A variable that closes in on 0 has no size of its own, so it is better put there.
    is_tiny = np.abs(point.x) < run.goal.relative_level * run.merit.units.sizes
    if point.x[is_tiny].any() and run.method.settings.round_tiny_variables:
        rounded = evaluator.at(np.where(is_tiny, 0.0, point.x))
        is_no_higher = rounded.value <= point.value + run.merit.rounding(point)
        point = rounded if is_no_higher and evaluator.is_feasible(rounded) else point
    run.attempt = Attempt(evaluator.best)
    run.loop.restart(point, run.goal.relative_level)
    return run.descend()
