"""What one call of a public function owns, however many descents it makes."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning

import cutplane
from cutplane._support.checks import Array, as_arguments
from cutplane._support.executors import executor_for
from cutplane._support.progress import SILENT, Progress, progress_bar
from goldstein._autodiff.libraries import NAN_ADVICE, library_of
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import Constraints, listed
from goldstein._evaluation.derivatives import Function, Jac, resolve
from goldstein._evaluation.differences import DIFFERENCE_STEPS
from goldstein._evaluation.objective import Functions, ScalarObjective
from goldstein._evaluation.prefetch import Prefetcher
from goldstein._evaluation.problem import Problem, with_present_error_state
from goldstein._evaluation.replay import Replay
from goldstein._fitting.criteria import Criterion
from goldstein._fitting.readings import Readings
from goldstein._fitting.residuals import Residuals
from goldstein._run.options import Options


class Vector(NamedTuple):
    """How the vector of `fit` or `minimax` is read, and made one number."""

    readings: Readings
    criterion: Criterion


@dataclass(frozen=True)
class Call:
    options: Options
    budget: Budget
    journal: cutplane.Journal | None
    progress: Progress
    rng: np.random.Generator
    executor: Executor | None
    stack: ExitStack  # it is closed when the call ends

    def problem(
        self, fun: Function, jac: Jac, args: Any, x0: Array, vector: Vector | None = None
    ) -> Problem:
        """`vector` is given if `fun` returns one.

        The constraints are called once, at x0, to count their rows.
        """
        options, replay, autodiff = self.options, Replay(self.journal), library_of(jac)
        args, as_user = as_arguments(args), with_present_error_state()
        fun, derivative = resolve(fun, jac, scalar=vector is None)
        prefetcher = None
        if self.executor is not None and isinstance(derivative, str):
            fun = prefetcher = Prefetcher(fun, self.executor)
            self.stack.callback(prefetcher.cancel)
        if vector is not None:
            fun, derivative = vector.readings.wrapped(fun, derivative)
        fun, derivative = replay.wrap("fun", fun, derivative, x0.shape, args)
        functions = Functions(fun, derivative, args, x0.shape, as_user, prefetcher, replay)
        limits = options.bounds, options.constraints
        constraints = Constraints(*limits, x0, autodiff, as_user, replay)
        if constraints.asks_to_keep_feasible:
            message = "keep_feasible holds for bounds alone: fun is called beyond other constraints"
            warnings.warn(message, OptimizeWarning, stacklevel=6)
        options.check_against(constraints)
        parts = functions, constraints, self.budget
        objective = (
            ScalarObjective(*parts)
            if vector is None
            else Residuals(vector.readings, vector.criterion, *parts)
        )
        advice = NAN_ADVICE if autodiff else ""
        return Problem(objective, constraints, options.constraint_tol, x0.shape, replay, advice)

    def quietly(self, **options: Any) -> "Call":
        """For a descent of the solver's own, with the default method and just these options."""
        return replace(self, options=Options(**options), journal=None, progress=SILENT)


@contextmanager
def opened_call(
    options: Options,
    dim: int,
    identity: dict[str, Any],
    total: int | None = None,
    unit: str = "call",
) -> Iterator[Call]:
    """`identity` tells this problem's journal from another's. `total` and `unit` are the bar's."""
    budget, journal, rng = options.budget(dim), options.journal, options.rng
    with ExitStack() as stack:
        if not (journal is None or isinstance(journal, cutplane.Journal)):
            journal = stack.enter_context(cutplane.Journal(journal, identity, rng))
            rng = journal.rng
        progress = stack.enter_context(progress_bar(options.progress, total, unit))
        executor = executor_for(options.workers, stack)
        yield Call(options, budget, journal, progress, np.random.default_rng(rng), executor, stack)


def journal_forms(jac: Jac, constraints: Any) -> dict[str, Any]:
    """What decides the form of a journal's records."""
    kind = "differences" if str(jac or "2-point") in DIFFERENCE_STEPS else "with fun"
    return {"jac": "a function" if callable(jac) else kind, "constraints": len(listed(constraints))}
