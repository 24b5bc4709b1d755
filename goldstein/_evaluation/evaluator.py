"""From x to a `Point`: perturb it, clip it to the bounds, and never evaluate it twice."""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cutplane._support.checks import Array
from goldstein._compiled import compiled, dot
from goldstein._evaluation.derivatives import checked_gradient
from goldstein._evaluation.failures import DECISIVE_LEAD, LEAD, RETRIES, SUSPECT, Evaluate, Failures
from goldstein._evaluation.incumbent import Incumbent
from goldstein._evaluation.jacobians import entries, without_columns
from goldstein._evaluation.noise import Noise
from goldstein._evaluation.objective import Probe
from goldstein._evaluation.point import STORE_FLOATS, Point
from goldstein._evaluation.problem import Problem
from goldstein._evaluation.store import GradientStore
from goldstein._evaluation.tolerance import Tolerance, perturbation_at
from goldstein._status import Status, Stop

# A loop that asks for this many remembered points in a row is going round in circles.
_REPEATS = 10_000
# Random numbers are drawn about this many at a time.
_DRAWS = 1000
# A dip may be rounding if it is under this share of the first value.
_SHALLOW = 1e-12


@compiled
def _perturb(x: Array, widths: Array, draws: Array, row: int, lower: Array, upper: Array) -> None:
    """Move x within the box x +- widths and the bounds, by a row of uniform `draws`."""
    for i in range(len(x)):
        centre = min(max(x[i], lower[i]), upper[i])
        low, high = max(centre - widths[i], lower[i]), min(centre + widths[i], upper[i])
        bits = np.float64(low + draws[row, i] * (high - low)).view(np.int64)
        odd = np.int64(bits | 1).view(np.float64)  # kinks tend to sit at round numbers
        x[i] = min(max(odd, lower[i]), upper[i])


class Evaluator:
    """The points of one descent, from x0. Any call may raise Stop."""

    def __init__(self, problem: Problem, x0: Array, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.constraints, self.budget = problem.constraints, problem.objective.budget
        self.x0 = self.constraints.clip(x0.ravel())
        self.dim, self.is_constrained = len(self.x0), not self.constraints.absent
        self.is_differenced = bool(problem.differences)
        self.is_exact = not (problem.lacks_gradient or problem.rounds_x)
        objective, limits = problem.objective, (self.constraints.lower, self.constraints.upper)
        own = None if objective.is_vector else objective.differences
        # Of the values of f.
        self.noise = Noise(*limits, objective.expect) if own is None else own.noise
        self.failures = Failures(*limits, self.budget, self.noise)
        floats = self.dim + self.constraints.varying_entries
        self._capacity = max(2, min(500 + 10 * self.dim, STORE_FLOATS // floats))
        self.store = GradientStore(self._capacity, self.dim)
        self._incumbent = Incumbent(self.x0, self.constraints, problem.constraint_tol)
        self._cache: OrderedDict[int, Point] = OrderedDict()
        self._repeats, self._first_size = 0, 0.0  # that is of f
        self._sizes = np.where(self.x0 == 0, 1.0, np.abs(self.x0))
        self._draws, self._unused_draws = np.empty((_DRAWS // self.dim + 1, self.dim)), 0

    @property
    def best(self) -> Point:
        return self._incumbent.point

    @property
    def is_noisy(self) -> bool:
        """Whether differences have seen more than rounding error, in f or in a constraint."""
        of_rows = (each.noise for each in self.constraints.differences.values())
        return self.problem.lacks_gradient and any(each.level for each in (self.noise, *of_rows))

    def start(self) -> Point:
        """The user's starting point. Only there is a failure an error."""
        point = self.at(self.x0)
        if point.value == math.inf:
            raise ValueError(
                f"{self._culprit(point.rows)} is NaN or inf at the starting point; "
                "start where it is finite"
            )
        self._incumbent.set_scale(point, 0.0)
        self._first_size = abs(point.value)
        return point

    def with_gradient(self, point: Point) -> Point | None:
        """The point or a neighbour, since a kink may have no gradient. None if none has."""
        sloped = point
        for _ in range(RETRIES):
            if self.gradient(sloped) is not None:
                break
            sloped = self.near(point.x, perturbation_at(point.x, Tolerance(1.0, 1.0)))
        if self.gradient(sloped) is not None:
            self._incumbent.set_scale(point, self.store.steepest)
            return sloped
        if np.array_equal(point.x, self.x0) and not self.problem.lacks_gradient:
            raise ValueError(
                "the gradient is NaN, inf or above 1e154 at and around the starting point, "
                f"for {self._culprit(sloped.jacobian)}.{self.problem.nan_advice}"
            )
        return None

    def resume(self) -> Point:
        """Take in the whole journal. Returns the best point."""
        for x, perturbed in self.problem.replay.abandon():
            self._evaluated(x, perturbed)
        return self.best

    def use_sizes(self, sizes: Array) -> None:
        """Differences take their steps in these units of the variables."""
        self._sizes = sizes

    def measure_noise(self, point: Point, again: bool = False) -> float:
        """The standard deviation of a value of f near a point, if that is beyond rounding."""
        sizes = np.maximum(np.abs(point.x), self._sizes)
        terms = 0.0 if point.gradient is None else np.abs(point.gradient) @ np.abs(point.x)
        probe = self._round_dips(self._probed, point)
        self.noise.measure(lambda x: probe(x).value, point.x, point.value, sizes, terms, again)
        return float(self.noise.scatter)

    def looks_rough(self, point: Point) -> bool:
        """Whether two more values show f to be noisy, or constant, near a point."""
        return self.noise.glance(self._values_near(point), point.x, point.value, self._sizes)

    def unbiased(self, point: Point) -> Point:
        """With a fresh value, if the first may have been chosen for its luck."""
        if not self.noise.level:
            return point
        fresh = self.probe_near(point)(self.failures.neighbour(point.x))
        return point if fresh.value == math.inf else replace(point, x=fresh.x, value=fresh.value)

    def finds_jumps(self, point: Point) -> bool:
        """Whether f is seen to be discontinuous near a point."""
        sizes = np.maximum(np.abs(point.x), self._sizes)
        self.noise.look_for_jumps(self._values_near(point), point.x, point.value, sizes)
        return self.noise.jumps > 0

    def leaves_a_dip(self) -> bool:
        """Whether the best value was an isolated failure. If so, what it has taught is forgotten.

        Few functions have dips, so they are looked for at every step only once one is known.
        """
        return self._is_a_dip(self.best, self._incumbent.previous)

    def has_differenced_a_dip(self) -> bool:
        """Likewise for one that has spoilt a difference. It need not be the best point."""
        foot = self.failures.take_foot_of_jump()
        if foot is None or not self._is_a_dip(foot, self.best):
            return False
        self.leaves_a_dip()  # the best point may be another
        return True

    def _is_a_dip(self, point: Point, before: Point) -> bool:
        def evaluate(x: Array) -> Point:
            # At 0 or in a corner, x is its own neighbour, and must be asked again.
            self._cache.pop(hash(point.x.tobytes()), None)
            self.problem.objective.forget(point.x)
            return self._evaluated(x, False)

        if self._out_of_dip(point, before, evaluate, DECISIVE_LEAD) is point:
            return False
        self._forget()
        return True

    def confirm_rows(self, point: Point) -> None:
        """Raises Misled if the point only looks feasible, because a constraint has failed."""
        if self.constraints.linear.all():
            return
        others = [each for each in self._cache.values() if each.rows is not None]
        distances = [np.abs((each.x - point.x) / self._sizes).max() or math.inf for each in others]
        self.constraints.confirm(point, others[int(np.argmin(distances))] if others else point)

    def begin_again(self) -> Point:
        """Forget what was learnt. Returns the best point that the constraints still support."""
        self._forget()
        if len(self.constraints):
            self._incumbent.reconsider(self._record_rows)
        # Its Jacobian may have come from failures too.
        fresh = self.at(self.best.x)
        if fresh.value < math.inf:
            self._incumbent.revert(fresh, fresh)
        return self.best

    def _forget(self) -> None:
        self.store.clear()
        self._cache.clear()
        self.constraints.forget()
        if self.problem.objective.differences is not None:
            self.best.gradient, self.best.steepness = None, math.nan
        for noise in (self.noise, *(each.noise for each in self.problem.differences)):
            noise.forget()

    def is_sound(self, x: Array) -> bool:
        """False for a point that was stepped round, as an isolated failure."""
        return x.tobytes() not in self.failures.points

    def is_feasible(self, point: Point) -> bool:
        return point.violation <= self.problem.constraint_tol

    def near(self, x: Array, widths: Array) -> Point:
        """Evaluate at a random point of the box x +- widths, within the bounds."""
        if not self._unused_draws:
            self._unused_draws = len(self.rng.random(out=self._draws))
        self._unused_draws -= 1
        constraints, x = self.constraints, x.copy()
        _perturb(x, widths, self._draws, self._unused_draws, constraints.lower, constraints.upper)
        return self._screened(x, True, math.inf)

    def at(self, x: Array, margin: float = math.inf) -> Point:
        """A value that is more than `margin` above the best may be an isolated failure."""
        return self._screened(self.constraints.clip(x), False, margin)

    def gradient(self, point: Point) -> Array | None:
        """The gradient, computed on first use; None if it or anything else there is not finite."""
        if point.gradient is None and point.value < math.inf:
            self._record(
                point, self.problem.objective.gradient(point, self._sizes, self.probe_near(point))
            )
        return point.gradient if point.steepness < math.inf else None

    def expect(self, points: Iterable[Array]) -> None:
        """Of the points that `at` is about to be given."""
        clipped = map(self.constraints.clip, points)
        self.problem.objective.expect(x for x in clipped if hash(x.tobytes()) not in self._cache)

    def points_with_gradients(self) -> list[Point]:
        """Of the recent ones."""
        return [point for point in self._cache.values() if point.steepness < math.inf]

    def probe_near(self, centre: Point) -> Probe:
        """Evaluates f alone, as a difference does."""
        evaluate = self._round_dips(self._probed, centre)

        def probe(x: Array) -> Point:
            point = evaluate(x)
            margin = self.failures.explained_rise(centre, point)
            if not point.value <= centre.value + margin:
                point = self.failures.stepped_round(point, centre.value, margin, evaluate, "probe")
            if abs(point.value - centre.value) > max(margin, SUSPECT * self._first_size):
                self.failures.note_jump(centre, point, self._sizes)
            return point

        return probe

    def _values_near(self, centre: Point) -> Callable[[Array], float]:
        probe = self.probe_near(centre)
        return lambda x: probe(x).value

    def _probed(self, x: Array) -> Point:
        """The point may be the best, if it is known to be feasible."""
        self.budget.keep_one_back(self.problem.lacks_gradient and self.noise.is_seen)
        value, gradient = self._answer(x)
        point = Point(x, value if math.isfinite(value) else math.inf, False)
        if point.value < self.best.value and self.constraints.linear.all():
            if len(self.constraints):
                self._record_rows(point)
            if gradient is not None:  # it cannot be asked for later
                self._record(point, gradient)
            self._incumbent.offer(point)
        return point

    def _screened(self, x: Array, perturbed: bool, margin: float) -> Point:
        evaluate = self._round_dips(partial(self._evaluated, perturbed=perturbed), self.best)
        point, best = evaluate(x), self.best
        rise = point.value - best.value
        if not rise > SUSPECT * abs(best.value):  # nor is anything known at the start
            return point
        if margin == math.inf and point.gradient is not None:
            margin = self.failures.explained_rise(best, point)
        if rise < math.inf and not rise > margin:
            return point
        found = self.failures.stepped_round(point, best.value, margin, evaluate, "step")
        if found is not point:  # its gradient means nothing
            self.store.discard(point.value)
            point.steepness = math.inf
        return found

    def _round_dips(self, evaluate: Evaluate, known: Point) -> Evaluate:
        """Once a dip has been found, every value that is well below a known one is confirmed."""
        if not self.failures.has_dips:
            return evaluate

        def confirmed(x: Array) -> Point:
            best, point = self.best, evaluate(x)
            if point.value < known.value - SUSPECT * abs(known.value):
                return self._out_of_dip(point, best, evaluate, LEAD)
            return point

        return confirmed

    def _out_of_dip(self, point: Point, before: Point, evaluate: Evaluate, lead: int) -> Point:
        """A neighbour in the place of a point that has failed. `before` was the best until then."""
        other = self.failures.above_dip(point, _SHALLOW * self._first_size, evaluate, lead)
        if other is not None:
            self.store.discard(point.value)
        sound = other or point
        # Some of the neighbours may have failed. A probe's feasibility is not known.
        has_rows = sound.rows is not None or not len(self.constraints)
        self._incumbent.revert(before, sound if has_rows else before)
        return sound

    def _evaluated(self, x: Array, perturbed: bool) -> Point:
        self.budget.check_time()
        self._repeats += 1
        if self._repeats > _REPEATS:
            raise Stop(Status.STALLED)
        known = self._cache.get(hash(x.tobytes()))
        if known is not None and known.x.tobytes() == x.tobytes():
            known.perturbed |= perturbed and bool(self.constraints.fixed.all())
            return known
        if not (square := dot(x, x)) < math.inf:
            return Point(x, math.inf, perturbed)
        self.budget.keep_one_back(self.problem.lacks_gradient and self.noise.is_seen)
        self._repeats, x = 0, self.problem.replay.follow(x, perturbed)
        value, gradient = self._answer(x)
        point = Point(x, value if math.isfinite(value) else math.inf, perturbed)
        if self.is_constrained and len(self.constraints):
            self._record_rows(point)
            if self.constraints.has_failed_at(x):  # f may share its simulator
                point.value = value = point.violation = math.inf
        self._incumbent.check_divergence(point, value, square)
        self._cache[hash(x.tobytes())] = point
        if len(self._cache) > self._capacity:
            self._cache.popitem(last=False)
        if gradient is not None and point.value < math.inf:
            self._record(point, gradient)
        self._incumbent.offer(point)
        return point

    def _answer(self, x: Array) -> tuple[float, Any]:
        """A fall beyond all measure that its neighbours do not repeat is a failure, like NaN."""
        objective, has_fallen = self.problem.objective, self._incumbent.has_fallen
        value, gradient = objective(x)
        if has_fallen(value) and self.best.value < math.inf:
            beside = (objective(self.failures.neighbour(x))[0] for _ in range(DECISIVE_LEAD))
            if not all(map(has_fallen, beside)):
                return math.nan, None
        return value, gradient

    def _record_rows(self, point: Point) -> None:
        point.rows = self.constraints.values(point.x)
        point.excess = self.constraints.excess(point.rows)
        if self.is_differenced:
            point.excess -= self.constraints.allowed_excess()
        point.violation = max(float(point.excess.max()), 0.0)
        if not np.isfinite(point.rows).all():
            point.value = point.violation = math.inf

    def _record(self, point: Point, answer: Any) -> None:
        point.gradient = gradient = checked_gradient(answer, self.problem.shape)
        is_finite = not self.is_constrained or self._record_jacobian(point)
        point.steepness = math.sqrt(dot(gradient, gradient)) if is_finite else math.inf
        if point.steepness < math.inf:
            self.store.add(point)

    def _record_jacobian(self, point: Point) -> bool:
        jacobian, fixed = self.constraints.jacobian(point.x, self._sizes), self.constraints.fixed
        if fixed.any():
            point.fixed_derivatives = point.gradient[fixed], jacobian[:, fixed]
            point.gradient[fixed], jacobian = 0.0, without_columns(jacobian, fixed)
        point.jacobian = jacobian
        return bool(np.abs(entries(jacobian)).max(initial=0.0) < 1e154)

    def _culprit(self, rows: Array | None) -> str:
        """The constraint whose entries in `rows` are not finite, or else the function."""
        sums = 0.0 if rows is None else rows if rows.ndim == 1 else rows.sum(axis=1)
        bad = np.flatnonzero(~np.isfinite(sums))
        return self.constraints.name(bad[0]) if len(bad) else "fun"
