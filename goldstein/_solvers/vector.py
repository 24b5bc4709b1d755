"""The front end of `minimax` and `fit`, whose objectives are functions of a vector of residuals.

Each finds its minimum by a method that sees the whole vector. The verdict is then reached on the
objective as one function, so statuses and certificates mean what they do in `minimize`.
"""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from cutplane._support.checks import Array, positive
from cutplane._support.progress import progress_bar
from goldstein._auto.examine import examine
from goldstein._auto.merit import Merit
from goldstein._autodiff.libraries import library_of
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._evaluation.problem import Problem, with_present_error_state
from goldstein._evaluation.replay import Replay, opened
from goldstein._evaluation.residuals import Residuals
from goldstein._evaluation.tolerance import Tolerance, perturbation_at
from goldstein._hull.hull import Hull
from goldstein._solvers import verdict
from goldstein._solvers.minimize import run_to_the_end
from goldstein._solvers.options import Options
from goldstein._solvers.results import Recorder, Result, build_result
from goldstein._status import Status, Stop

_log = logging.getLogger("goldstein")

# After these endings of the first method, the objective itself may still be certified.
STUCK = Status.PRECISION_LIMIT, Status.STALLED, Status.DEGENERATE, Status.BAD_GRADIENT
# A run that stops early looks for a feasible point among this many of its lowest.
_LOWEST = 20
# A variable is silent if a tenth of it moves the residuals by less than this share of their size.
_SILENT = 1e-6


class VectorSolver(ABC):
    name: str
    # Whether the first method's own test of convergence is free of the user's units.
    is_scale_free = False

    def __init__(self, start: Array, options: Options) -> None:
        self.start, self.options = start, options
        self.budget = options.budget(start.size)
        self.is_strict = (options.delta, options.eps, options.rtol) != (None, None, None)
        self.zero_kinks: Array | None = None  # the variables at whose 0 the objective has a kink

    @abstractmethod
    def objective(self, x: Array, residuals: Array) -> float: ...

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """Of the objective."""

    @abstractmethod
    def descend(self) -> Result:
        """The first method. Its success is only a proposal. It may raise Stop."""

    @abstractmethod
    def influence(self, x: Array) -> tuple[Array, float]:
        """How fast each variable moves the residuals that count at x; and how large those are."""

    @abstractmethod
    def steps_to_each_piece(self, x: Array, tolerance: Tolerance) -> Iterable[tuple[Array, Array]]:
        """Steps to points whose gradients should certify x, each with a safe perturbation."""

    @abstractmethod
    def describe(self, result: Result) -> None:
        """Add the solver's own fields to a result that has `residuals`."""

    def solve(self, fun: Function, jac: Jac, args: Any, identity: dict[str, Any]) -> Result:
        options, start = self.options, self.start
        with ExitStack() as stack:
            identity = {"solver": f"goldstein.{self.name}", "x0": start} | identity
            journal, rng = opened(options.journal, identity, options.rng, stack)
            self.rng, replay = np.random.default_rng(rng), Replay(journal)
            feasible_set = options.bounds, options.constraints, start, library_of(jac)
            self.box = Constraints(*feasible_set, with_present_error_state())
            self.residuals = Residuals(
                fun, jac, args, start.shape, self.box, self.budget, replay, self.objective
            )
            replay.confirm(self.box.lower, self.box.upper)
            self._check_options()
            bar = stack.enter_context(progress_bar(options.progress, None, "call"))
            self.record = Recorder(start.shape, self.budget, options.callback, bar)
            # A changed datum shows in the residuals at any point, so the first check is enough.
            result = self._solve()
            result.message += "" if journal is None else journal.remark
            return result

    def point(self, x: Array) -> Point:
        """For the history."""
        return Point(x, self.residuals.objective(x), perturbed=False)

    def result_at(self, x: Array, status: Status) -> Result:
        """With no multipliers and no certificate."""
        result = build_result(
            status, x.reshape(self.start.shape).copy(), self.residuals.objective(x)
        )
        unknown = np.full(self.start.shape, 0.0 if self.box.absent else np.nan)
        result.update(nit=0, nfev=0, njev=0, maxcv=self.violation(x))
        result.update(multipliers=np.full(len(self.box), np.nan), bound_multipliers=unknown)
        result.update(certificate=None, history=None, noise=0.0, flat=np.arange(0))
        return result

    def violation(self, x: Array) -> float:
        return float(self.box.excess(self.box.values(x)).max(initial=0.0))

    def best_point(self, otherwise: Array) -> Array:
        """The lowest feasible point so far, if one is found that is better than this."""
        tol = self.options.constraint_tol
        for x in self.residuals.lowest(_LOWEST):
            if self.violation(x) <= tol:
                return x
        return otherwise

    def inner_budget(self) -> Budget:
        """For a run on the residuals, which count the calls themselves and may repeat points."""
        return Budget(2 * self.budget.evals + 100, self.budget.seconds_left)

    def _check_options(self) -> None:
        """Before any call, since the parts that read them may not run until the end."""
        positive(self.options.constraint_tol, "constraint_tol")
        problem = self._whole_problem(self.box.clip(self.start.ravel()), Budget())
        self.options.goal(problem, self.options.scales(self.start.size))
        self.options.ingredients(problem)

    def _solve(self) -> Result:
        x0 = self.box.clip(self.start.ravel())
        if not (is_finite := np.isfinite(values := self.residuals(x0))).all():
            index = int(is_finite.argmin())
            raise ValueError(
                f"fun is NaN or inf at the starting point: residual {index} is {values[index]}. "
                "Check the data at that index, or start where the model is finite"
            )
        self.record(self.point(x0), Tolerance(math.nan, math.nan))
        try:
            result = self._judged(self.descend())
        except (Stop, KeyboardInterrupt) as stop:
            result = self._stopped(stop.status if isinstance(stop, Stop) else Status.INTERRUPTED)
        except Exception as error:
            with suppress(Exception):  # nothing may hide the error itself
                if "partial_result" not in vars(error):
                    error.add_note("The best point so far is in error.partial_result.")
                vars(error)["partial_result"] = self._completed(self._stopped(Status.FAILED))
            raise
        return self._completed(result)

    def _stopped(self, status: Status) -> Result:
        return self.result_at(self.best_point(self.record.last), status)

    def _judged(self, found: Result) -> Result:
        if not (found.success or found.status in STUCK):
            return found
        x, is_noisy = found.x.ravel(), self.residuals.differences.true_noise > 0
        if found.success and not (is_noisy or self.box.noise.any() or self._has_silent_variable(x)):
            if found.status == Status.CONVERGED:
                return found
            is_exact = self.residuals.scheme is None and not self.box.inexact
            if is_exact and (certified := self._certified(found)) is not None:
                return certified
        _log.info("Going on with the objective as one function")
        problem = self._whole_problem(x, self.inner_budget(), by_values=is_noisy or self.is_strict)
        return run_to_the_end(problem, x, self.options, self.rng, self.record.resumed())

    def _has_silent_variable(self, x: Array) -> bool:
        """If so, x may be on a plateau, which only probes by values can tell."""
        slopes, size = self.influence(x)
        start = self.start.ravel()
        sizes = np.maximum(np.abs(x), np.where(start == 0, 1.0, np.abs(start)))
        is_silent = slopes * sizes / 10 < _SILENT * size
        is_free = (self.box.lower < x) & (x < self.box.upper)
        return bool(np.any((is_silent | (slopes == 0)) & is_free))

    def _whole_problem(self, x: Array, budget: Budget, by_values: bool = False) -> Problem:
        scheme = self.residuals.scheme

        def value(y: Array) -> float:
            return self.residuals.objective(y.ravel())

        jac: Any = scheme if scheme and by_values else lambda y: self.gradient(y.ravel())
        options = replace(self.options, bounds=None, constraints=self.box)
        problem = options.problem(value, jac, (), x.reshape(self.start.shape), budget)
        return replace(problem, has_inexact_gradient=bool(scheme), zero_kinks=self.zero_kinks)

    def _certified(self, found: Result) -> Result | None:
        x = found.x.ravel()
        problem = self._whole_problem(x, Budget(10 * (len(x) + 2), self.budget.seconds_left))
        scales = self.options.scales(len(x))
        method = replace(self.options, method="auto").ingredients(problem)
        goal, evaluator = self.options.goal(problem, scales), Evaluator(problem, x, self.rng)
        merit = Merit(evaluator, method.settings, scales)
        with np.errstate(all="ignore"), suppress(Stop):
            point = merit.start()
            targets = [goal.target(merit, point)]
            if not self.is_scale_free and goal.is_vacuous(merit, point):
                targets.insert(0, goal.relative(merit, point))
            for step, widths in self.steps_to_each_piece(x, targets[0]):
                if targets[0].lengths(step) < targets[0].delta / 2:
                    widths = perturbation_at(x, targets[0]).clip(0, widths)
                    evaluator.gradient(evaluator.near(x + step, widths))
            for target in targets if evaluator.is_feasible(point) else ():
                if not isinstance(hull := examine(evaluator, merit, method, point, target), Hull):
                    return None
                certificate = verdict.certificate_for(goal, problem, merit, hull, point)
                if target is targets[-1] and verdict.meets(certificate, goal):
                    fields = verdict.constraint_fields(problem, hull, point)
                    result = self.result_at(x, Status.CERTIFIED)
                    return Result(result, certificate=certificate, **fields)
        return None

    def _completed(self, result: Result) -> Result:
        x = result.x.ravel()
        if not self.residuals.has_vector(x):  # only among thousands of long vectors
            self.budget.lift()
        result.update(nit=self.record.steps, nfev=self.budget.nfev, njev=self.budget.njev)
        result.update(history=self.record.history, residuals=self.residuals(x).copy())
        self.describe(result)
        return result
