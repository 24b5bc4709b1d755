"""The search for a controller: stabilise each start, compare them, and go on from the best."""

import math
from bisect import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import wraps
from itertools import islice
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult

from cutplane._support.checks import Array
from goldstein._run.call import Call
from goldstein._run.results import Result, rank
from goldstein._solvers.minimize import minimize
from goldstein._solvers.multistart import multistart
from goldstein._status import Status
from goldstein.applications._criteria import GAIN_REGULARIZATION, Logarithm, Requirement, Worst
from goldstein.applications._families import OutputFeedback
from goldstein.applications._stability import is_stable

# The share of the budget that goes to comparing starts. The rest improves the best of them.
_SCREENING = 0.65
_BATCH, _FEWEST_STARTS, MOST_STARTS = 4, 16, 48
# With no number of starts given, the search ends once this many of them agree to this share.
_CONFIRMATIONS, _AGREEMENT = 4, 1e-3
# So a start has been followed far enough once the later half of its calls have gained only this
# share of the norm. It gets at least this many calls for each variable, and as many more.
_LEVELLED_OFF, _FEWEST_CALLS = 3e-4, 10
# A controller with far smaller gains is preferred if it loses no more than this share a decade.
_PER_DECADE = 3e-4
_FEASIBLE = 1e-8
# A pole has no margin if it decays at under this share of the plant's own typical rate.
_MARGINAL = 1e-4


@dataclass(frozen=True)
class Task:
    loops: list[OutputFeedback]  # all of which must be stable
    abscissa: Worst  # of their poles that can move
    cost: Worst
    requirements: list[Requirement]
    max_gain: float

    def is_stable(self, x: Array) -> bool:
        entries, discrete = self.cost.shape.entries(x), bool(self.loops[0].dt)
        matrices = [loop.matrix(entries) for loop in self.loops]
        is_posed = all(np.isfinite(matrix).all() for matrix in matrices)
        return is_posed and all(is_stable(A, np.linalg.eigvals(A), discrete) for A in matrices)

    def is_marginal(self, x: Array) -> bool:
        return -_MARGINAL * self.cost.shape.speed < self.abscissa(x)[0] < 0


class Search:
    def __init__(self, task: Task, call: Call, workers: Any) -> None:
        self._task, self._budget, self._workers = task, call.budget, workers
        self._journal, self._bar, rng = call.journal, call.progress, call.rng
        limits = task.max_gain / task.cost.shape.scales
        bounds = Bounds(-limits, limits) if task.max_gain < math.inf else None
        self._options: dict[str, Any] = {"jac": True, "bounds": bounds, "rng": rng}
        self._constraints = [
            NonlinearConstraint(each, -np.inf, 0, jac=True) for each in task.requirements
        ]
        self._unstable: list[OptimizeResult] = []
        self._interrupted = False

    @property
    def is_out_of_time(self) -> bool:
        return self._budget.seconds_left == 0

    def run(self, points: list[Array], until_agreed: bool) -> OptimizeResult:
        cost, planned = self._task.cost, 3 * _BATCH if until_agreed else len(points)
        share, runs = _SCREENING / planned, list[OptimizeResult]()
        stable = self._stabilised(points, share, runs)
        while not (runs and (self._spent() >= _SCREENING or (until_agreed and _agree(runs)))):
            batch = dict(islice(stable, _BATCH if until_agreed else planned))
            if not batch or self._left() < len(batch) or self._interrupted:
                break
            options = self._allowance(f"from {list(batch)}", share, len(batch))
            if not isinstance(self._workers, int):
                options["callback"] = None  # the bar cannot go to another process
            objective = Logarithm(cost) if cost.is_norm else cost
            options |= {"workers": self._workers, "constraints": self._constraints, "rtol": 1e-4}
            solver = _until_level if cost.is_norm and not self._constraints else minimize
            found = multistart(objective, batch.values(), solver=solver, **options).runs
            for run in found:
                self._count(run)
                if "error" not in run:
                    runs.append(_exponentiated(run) if cost.is_norm else run)
        if not runs:
            return min(self._unstable, key=lambda run: (not self._task.is_stable(run.x), run.fun))
        return self._improved(runs)

    def _improved(self, runs: list[OptimizeResult]) -> OptimizeResult:
        """Go on from the best point, and afresh for as long as that pays."""
        cost, scales, best = self._task.cost, self._task.cost.shape.scales, min(runs, key=rank)
        options: dict[str, Any] = {"rtol": 1e-6}
        has_settled, rounds = False, 0
        while self._spent() < 1:
            x, (missed, before, _) = best.x, rank(best)
            if (
                cost.is_regularized
                and not self._constraints
                and (modest := _modest(runs, best, scales))
            ):
                x, before = modest
                size = 2 * max(scales.min(), np.abs(x * scales).max()) / scales
                options["bounds"], runs = Bounds(-size, size), []
            elif has_settled:
                break
            rounds += 1
            options["constraints"] = self._constraints + self._edge_of_stability(x)
            best = minimize(cost, x, **self._allowance(f"improve {rounds}", 1 / 8) | options)
            runs = [*runs, self._count(best)]
            gains_little = best.fun >= before - GAIN_REGULARIZATION * abs(before)
            has_settled = gains_little and rank(best)[0] >= 0.99 * missed
        return best

    def _edge_of_stability(self, x: Array) -> list[NonlinearConstraint]:
        """The norm may stay finite up to the edge. No step can follow a wall of inf, so a pole
        that has reached it is held by a constraint.
        """
        task = self._task
        if not (task.cost.is_norm and task.is_marginal(x)):
            return []
        edge = Requirement("stability", task.abscissa, task.abscissa(x)[0] / 2)
        return [NonlinearConstraint(edge, -np.inf, 0, jac=True)]

    def _stabilised(
        self, points: list[Array], share: float, runs: list[OptimizeResult]
    ) -> Iterator[tuple[int, Array]]:
        task = self._task
        decays = [each.bound for each in task.requirements if not each.measure.is_norm]
        level = min(decays, default=0.0)

        def stop_once_stable(intermediate_result: OptimizeResult) -> None:
            self._show(intermediate_result)
            if intermediate_result.fun < level and task.is_stable(intermediate_result.x):
                raise StopIteration

        for number, x in enumerate(points):
            if self._unstable and self._spent() >= (_SCREENING if runs else 1):
                return
            if not (abscissa := task.abscissa(x)[0]) < math.inf:  # the loop is ill-posed
                continue
            options = self._allowance(f"stabilise {number}", share)
            options["callback"] = stop_once_stable
            if abscissa < level and task.is_stable(x):
                options["max_evals"] = 1
            run = self._count(minimize(task.abscissa, x, rtol=1e-4, **options))
            self._unstable.append(run)
            if task.is_stable(run.x):
                self._budget.nfev += self._left() > 0
                measures = [task.cost, *(each.measure for each in task.requirements)]
                if all(measure(run.x)[0] < math.inf for measure in measures):
                    yield number, run.x

    def _allowance(self, name: str, share: float, runs: int = 1) -> dict[str, Any]:
        """The options of runs that may each spend this share of the budget."""
        calls = max(1, min(int(share * self._budget.evals), self._left() // runs))
        seconds = min(share * runs, max(1 - self._spent(), 1e-9)) * self._budget.seconds
        options = self._options | {"max_evals": calls, "max_time": seconds}
        options["journal"] = self._journal and self._journal.part(name)
        return options | {"callback": self._show if self._bar.is_shown else None}

    def _show(self, intermediate_result: OptimizeResult) -> None:
        self._bar.reach(self._budget.nfev + intermediate_result.nfev)

    def _count(self, run: OptimizeResult) -> OptimizeResult:
        self._budget.nfev += run.nfev
        self._interrupted |= run.status == Status.INTERRUPTED
        self._show(OptimizeResult(nfev=0))
        return run

    def _spent(self) -> float:
        """The share of the calls or of the time, whichever is more."""
        return max(self._budget.share_spent, float(self._interrupted))

    def _left(self) -> int:
        return int(self._budget.evals) - self._budget.nfev


@wraps(minimize, assigned=())
def _until_level(
    logarithm: Logarithm,
    x0: Array,
    callback: Callable[[OptimizeResult], None] | None,
    **options: Any,
) -> OptimizeResult:
    """Minimise only as far as is needed to compare the starts."""
    calls: list[int] = []
    values: list[float] = []

    def stop_once_level(intermediate_result: OptimizeResult) -> None:
        if callback is not None:
            callback(intermediate_result)
        calls.append(intermediate_result.nfev)
        values.append(intermediate_result.fun)
        halfway = max(bisect(calls, calls[-1] // 2) - 1, 0)
        is_level = values[halfway] - values[-1] < _LEVELLED_OFF
        if is_level and calls[-1] >= _FEWEST_CALLS * (len(x0) + 1):
            raise StopIteration

    return minimize(logarithm, x0, callback=stop_once_level, **options)


def _exponentiated(run: OptimizeResult) -> OptimizeResult:
    history = [step._replace(fun=math.exp(step.fun)) for step in run.history]
    return Result(run, fun=math.exp(run.fun), history=history)


def _modest(
    runs: list[OptimizeResult], best: OptimizeResult, scales: Array
) -> tuple[Array, float] | None:
    """A point on the way that is next to as good, with gains at least ten times smaller."""
    steps = [step for run in runs for step in run.history if step.x is not None]
    sizes = np.array([max(scales.min(), np.abs(step.x * scales).max()) for step in [*steps, best]])
    decades = np.log10(sizes[-1] / sizes[:-1])
    losses = np.array([step.fun - best.fun for step in steps])
    savings = np.where(decades >= 1, _PER_DECADE * decades * abs(best.fun) - losses, 0.0)
    if savings.max(initial=0.0) <= 0:
        return None
    return steps[savings.argmax()].x, steps[savings.argmax()].fun


def _agree(runs: list[OptimizeResult]) -> bool:
    values = np.sort([run.fun for run in runs if run.maxcv <= _FEASIBLE])
    if len(runs) < _FEWEST_STARTS or len(values) < _CONFIRMATIONS:
        return False
    return values[_CONFIRMATIONS - 1] - values[0] <= _AGREEMENT * abs(values[0])
