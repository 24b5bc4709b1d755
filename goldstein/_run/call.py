"""What one call of a public function owns, however many descents it makes."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import OptimizeWarning

import cutplane
from cutplane._support.checks import Array, as_arguments
from cutplane._support.labels import Axis
from cutplane._support.progress import SILENT, Progress, progress_bar
from goldstein._autodiff.libraries import NAN_ADVICE, library_of
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import Constraints, listed
from goldstein._evaluation.derivatives import Function, Jac, in_row_order, resolve
from goldstein._evaluation.differences import DIFFERENCE_STEPS
from goldstein._evaluation.objective import Functions, Objective, ScalarObjective
from goldstein._evaluation.problem import Problem, with_present_error_state
from goldstein._evaluation.replay import Replay
from goldstein._run.options import Options

MakeObjective: TypeAlias = Callable[[Functions, Constraints, Budget], Objective]


@dataclass(frozen=True)
class Call:
    options: Options
    budget: Budget
    journal: cutplane.Journal | None
    progress: Progress
    rng: np.random.Generator

    def problem(
        self, fun: Function, jac: Jac, args: Any, x0: Array, of_vector: MakeObjective | None = None
    ) -> Problem:
        """If `fun` returns a vector, then `of_vector` makes the objective from it.

        The constraints are called once, at x0, to count their rows.
        """
        options, replay, autodiff = self.options, Replay(self.journal), library_of(jac)
        args, as_user = as_arguments(args), with_present_error_state()
        resolved = resolve(fun, jac, scalar=of_vector is None)
        if of_vector is not None:
            resolved = in_row_order(*resolved, "fun", Axis())
        functions = Functions(
            *replay.wrap("fun", *resolved, x0.shape, args), args, x0.shape, as_user
        )
        limits = options.bounds, options.constraints
        constraints = Constraints(*limits, x0, autodiff, as_user, replay)
        if constraints.asks_to_keep_feasible:
            message = "keep_feasible holds for bounds alone: fun is called beyond other constraints"
            warnings.warn(message, OptimizeWarning, stacklevel=6)
        options.check_against(constraints)
        objective = (of_vector or ScalarObjective)(functions, constraints, self.budget)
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
        yield Call(options, budget, journal, progress, np.random.default_rng(rng))


def journal_forms(jac: Jac, constraints: Any) -> dict[str, Any]:
    """What decides the form of a journal's records."""
    kind = "differences" if str(jac or "2-point") in DIFFERENCE_STEPS else "with fun"
    return {"jac": "a function" if callable(jac) else kind, "constraints": len(listed(constraints))}
