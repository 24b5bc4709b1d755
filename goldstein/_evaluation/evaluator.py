"""The one door to the user's functions: perturb, clip, copy, count, check and remember."""

import math
import operator
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cutplane._support.checks import EPS, Array, as_arguments
from cutplane._support.jit import working_time
from goldstein._compiled import compiled, dot
from goldstein._evaluation.autodiff import NAN_ADVICE, library_of
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.derivatives import (
    Function,
    Jac,
    Traits,
    checked_gradient,
    checked_value,
    resolve,
    split_pair,
)
from goldstein._evaluation.differences import Differences
from goldstein._evaluation.jacobians import entries, without_columns
from goldstein._evaluation.point import STORE_FLOATS, Point
from goldstein._evaluation.replay import Replay
from goldstein._evaluation.tolerance import Tolerance, noise_at
from goldstein._status import Status, Stop

# f counts as unbounded once it has fallen by the first factor, or x has grown by the second.
_FALLEN, _GROWN = 1e100, 1e30
# A loop that asks for this many remembered points in a row is going round in circles.
_REPEATS = 10_000
# Random numbers are drawn about this many at a time.
_DRAWS = 1000


class BadStart(ValueError):
    """The functions are not finite where a descent is to begin."""


class Budget(NamedTuple):
    evals: float = math.inf
    seconds: float = math.inf


class Setting(NamedTuple):
    """What the user says of a problem besides its function."""

    bounds: Any = None
    constraints: Any = ()
    constraint_tol: float = 1e-8
    x_scale: Array | None = None
    journal: Any = None


@compiled
def _perturb(x: Array, noise: Array, draws: Array, row: int, lower: Array, upper: Array) -> None:
    """Move x within the box x +- noise and the bounds, by a row of uniform `draws`."""
    for i in range(len(x)):
        centre = min(max(x[i], lower[i]), upper[i])
        low, high = max(centre - noise[i], lower[i]), min(centre + noise[i], upper[i])
        bits = np.float64(low + draws[row, i] * (high - low)).view(np.int64)
        odd = np.int64(bits | 1).view(np.float64)  # kinks tend to sit at round numbers
        x[i] = min(max(odd, lower[i]), upper[i])


class Evaluator:
    """The user's functions on flat vectors. Raises Stop when a budget is spent."""

    def __init__(
        self,
        fun: Function,
        jac: Jac,
        args: Any,
        x0: Array,
        rng: np.random.Generator,
        budget: Budget = Budget(),  # noqa: B008
        setting: Setting = Setting(),  # noqa: B008
    ) -> None:
        self.shape, self.dim, self.rng, self._args = x0.shape, x0.size, rng, as_arguments(args)
        self._max_evals, self._deadline = budget.evals, working_time() + budget.seconds
        # The solver silences floating-point warnings; the user's functions keep their own settings.
        self.as_user = np.errstate(**np.geterr())(operator.call)
        self._replay, autodiff = Replay(setting.journal), library_of(jac)
        self._fun, self._jac = self._replay.wrap("fun", *resolve(fun, jac), x0.shape, self._args)
        self.nan_advice = NAN_ADVICE if autodiff else ""
        self.constraints: Constraints = setting.constraints
        if not isinstance(self.constraints, Constraints):
            self.constraints = Constraints(
                setting.bounds, setting.constraints, x0, autodiff, self.as_user, self._replay
            )
        self.constraint_tol, self.constrained = setting.constraint_tol, not self.constraints.absent
        self.differenced = isinstance(self._jac, str) or self.constraints.inexact
        self.traits = fun if isinstance(fun, Traits) else Traits()
        self.exact = not (self.differenced or self.traits.rounds_x)
        box = self.constraints
        if isinstance(self._jac, str):
            self._differences = Differences(self._jac, box.lower, box.upper)
        self.x0 = box.clip(x0.ravel())
        self.step_sizes = np.where(self.x0 == 0, 1.0, np.abs(self.x0))  # units, for differences
        self.nfev = self.njev = self._repeats = 0
        self.steepest = 0.0
        self.best = Point(self.x0, math.inf, False, violation=math.inf)
        self._floor, self._ceiling = -math.inf, math.inf
        width = self.dim + self.constraints.varying_entries
        capacity = max(2, min(500 + 10 * self.dim, STORE_FLOATS // width))
        self._seen: OrderedDict[int, Point] = OrderedDict()
        self._places, self._samples = np.empty((capacity, self.dim)), list[Point]()
        self._stored = 0
        self._draws, self._unused = np.empty((_DRAWS // self.dim + 1, self.dim)), 0

    def start(self) -> tuple[Point, Point]:
        """The starting point; and itself, or else a neighbour, with a gradient."""
        x0 = self.x0
        point = sloped = self.at(x0)
        if point.value == math.inf:
            raise BadStart(
                f"{self._culprit(point.rows)} is NaN or inf at the starting point; "
                "start where it is finite"
            )
        # A kink at the start may have no gradient, but then its neighbours do.
        if self.gradient(point) is None:
            sloped = self.near(x0, noise_at(x0, Tolerance(1.0, 1.0)))
        if self.gradient(sloped) is None:
            raise BadStart(
                "the gradient is NaN, inf or above 1e154 at and around the starting point, "
                f"for {self._culprit(sloped.jacobian)}.{self.nan_advice}"
            )
        size = 1 + math.sqrt(x0 @ x0)
        self._floor = point.value - _FALLEN * (abs(point.value) + size * self.steepest + 1)
        self._ceiling = _GROWN**2 * size * size  # inf, where a power would raise
        return point, sloped

    @contextmanager
    def starting_at(self, x: Array, evals: int) -> Iterator[None]:
        """For a while, act as if the run began at x, with at most so many more calls."""
        start = self.at(x)
        x0, best, max_evals = self.x0, self.best, self._max_evals
        self.x0, self.best, self._max_evals = start.x, start, min(max_evals, self.nfev + evals)
        try:
            yield
        finally:
            found, self.x0, self.best, self._max_evals = self.best, x0, best, max_evals
            if found.value < math.inf and self._is_best(found):
                self.best = found

    def resume(self) -> None:
        """Take in the whole journal, and make its best point the start."""
        for x, perturbed in self._replay.abandon():
            self._evaluated(x, perturbed)
        self.x0 = self.best.x

    def granularity(self, point: Point) -> float:
        """How much rounding x would change f: a smaller gain may be luck."""
        # The point's own gradient may be that of a kink's floor, so its neighbours have a say.
        rows = np.arange(max(self._stored - 4, 0), self._stored) % len(self._places)
        slopes = [self._samples[row].gradient for row in rows]
        return EPS * max((float(abs(slope) @ abs(point.x)) for slope in slopes), default=0.0)

    def resolves(self, tolerance: Tolerance) -> bool:
        """Whether any differences were taken within delta, and f's are good to eps."""
        radii = tolerance.scaled(np.full(self.dim, tolerance.delta))
        used = list(self.constraints.differences.values())
        if isinstance(self._jac, str):
            if np.linalg.norm(tolerance.scaled(self._differences.errors)) > tolerance.eps:
                return False
            used.append(self._differences)
        return all((each.steps < radii).all() for each in used)

    def is_feasible(self, point: Point) -> bool:
        return point.violation <= self.constraint_tol

    def near(self, x: Array, noise: Array) -> Point:
        """Evaluate at a random point of the box x +- noise, within the bounds."""
        if not self._unused:
            self._unused = len(self.rng.random(out=self._draws))
        box, x, self._unused = self.constraints, x.copy(), self._unused - 1
        _perturb(x, noise, self._draws, self._unused, box.lower, box.upper)
        return self._evaluated(x, True)

    def at(self, x: Array) -> Point:
        return self._evaluated(self.constraints.clip(x), False)

    def gradient(self, point: Point) -> Array | None:
        """The gradient, computed on first use; None if it or anything else there is not finite."""
        if point.gradient is None and point.value < math.inf and self._jac is not None:
            self.njev += 1
            if callable(self._jac):
                self._record(point, self._call(self._jac, point.x))
            else:
                known = point.x, point.value, self.step_sizes
                self._record(point, self._differences(self._value_at, *known))
        return point.gradient if point.steepness < math.inf else None

    def remembered(self, x: Array, tolerance: Tolerance) -> list[Point]:
        """The recent perturbed points with gradients, within delta of x, oldest first."""
        near = tolerance.lengths(self._places[: self._stored] - x) < tolerance.delta * (1 - 1e-9)
        rows = np.flatnonzero(near)
        if self._stored > len(self._places):
            rows = rows[np.argsort((rows - self._stored) % len(self._places))]
        return [self._samples[row] for row in rows]

    def forget(self) -> None:
        """No point so far is `remembered` any longer."""
        self._samples, self._stored = [], 0

    def _evaluated(self, x: Array, perturbed: bool) -> Point:
        self._repeats, key = self._repeats + 1, hash(x.tobytes())
        self._check_time()
        if self._repeats > _REPEATS:
            raise Stop(Status.STALLED)
        if (known := self._seen.get(key)) is not None and known.x.tobytes() == x.tobytes():
            known.perturbed |= perturbed and bool(self.constraints.fixed.all())
            return known
        if not (square := dot(x, x)) < math.inf:
            return Point(x, math.inf, perturbed)
        answer = self._counted(x := self._replay.follow(x, perturbed))
        if self._jac is None:
            self.njev += 1
            answer, gradient = split_pair(answer)
        value = checked_value(answer)
        point = Point(x, value if math.isfinite(value) else math.inf, perturbed)
        if self.constrained and len(self.constraints):
            point.rows = self.constraints.values(x)
            point.excess = self.constraints.excess(point.rows)
            point.violation = max(float(point.excess.max()), 0.0)
            if not np.isfinite(point.rows).all():
                point.value = point.violation = math.inf
        if self.best.value < math.inf and self._runs_away(point, value, square):
            self.best = point if point.value < math.inf else self.best
            raise Stop(Status.UNBOUNDED)
        self._seen[hash(x.tobytes())] = point
        if len(self._seen) > len(self._places):
            self._seen.popitem(last=False)
        if point.value < math.inf:
            if self._jac is None:
                self._record(point, gradient)
            if self._is_best(point):
                self.best = point
        return point

    def _runs_away(self, point: Point, value: float, square: float) -> bool:
        """Whether f or x is beyond all measure, on a way down that no bound will end."""
        if not (value < self._floor or value == -math.inf or square > self._ceiling):
            return False
        box, step = self.constraints, point.x - self.x0
        is_open = np.where(step > 0, box.upper == math.inf, (step < 0) & (box.lower == -math.inf))
        is_far = value < self._floor or value == -math.inf or step**2 @ is_open > self._ceiling / 2
        is_lower = value < self.best.value or self._is_best(point)
        return bool(is_far and is_lower and is_open.any() and self.is_feasible(point))

    def _is_best(self, point: Point) -> bool:
        """Of two feasible points the lower is better, and else the less infeasible."""
        best = self.best
        if point.violation <= self.constraint_tol and best.violation <= self.constraint_tol:
            return point.value < best.value
        return (point.violation, point.value) < (best.violation, best.value)

    def _counted(self, x: Array) -> Any:
        if self.nfev >= self._max_evals:
            raise Stop(Status.MAX_EVALS)
        self._check_time()
        self.nfev, self._repeats = self.nfev + 1, 0
        return self._call(self._fun, x)

    def _check_time(self) -> None:
        if self.nfev and self._deadline < math.inf and working_time() > self._deadline:
            raise Stop(Status.MAX_TIME)

    def _value_at(self, x: Array) -> float:
        return checked_value(self._counted(x))

    def _call(self, function: Function, x: Array) -> Any:
        copy = x.copy() if x.shape == self.shape else x.reshape(self.shape).copy()
        return self.as_user(function, copy, *self._args)

    def _record(self, point: Point, answer: Any) -> None:
        point.gradient = gradient = checked_gradient(answer, self.shape)
        finite = not self.constrained or self._record_jacobian(point)
        point.steepness = math.sqrt(dot(gradient, gradient)) if finite else math.inf
        if point.steepness < math.inf:
            if point.steepness > self.steepest:
                self.steepest = point.steepness
            if point.perturbed:
                row = self._stored % len(self._places)
                self._places[row], self._samples[row : row + 1] = point.x, [point]
                self._stored += 1

    def _record_jacobian(self, point: Point) -> bool:
        constraints, fixed = self.constraints, self.constraints.fixed
        jacobian = constraints.jacobian(point.x, self.step_sizes if constraints.inexact else 1.0)
        if fixed.any():
            point.pinned = point.gradient[fixed], jacobian[:, fixed]
            point.gradient[fixed], jacobian = 0.0, without_columns(jacobian, fixed)
        point.jacobian = jacobian
        return bool(np.abs(entries(jacobian)).max(initial=0.0) < 1e154)

    def _culprit(self, rows: Array | None) -> str:
        """The constraint whose entries in `rows` are not finite, or else the function."""
        sums = 0.0 if rows is None else rows if rows.ndim == 1 else rows.sum(axis=1)
        bad = np.flatnonzero(~np.isfinite(sums))
        return self.constraints.name(bad[0]) if len(bad) else "fun"
