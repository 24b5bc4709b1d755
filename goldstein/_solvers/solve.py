"""A whole run: its methods, the judge after each, and every early ending."""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from cutplane._support.errors import WrongJournalError
from goldstein._auto.method import by_hulls
from goldstein._by_values.filtering import by_values
from goldstein._by_values.ranks import by_ranks
from goldstein._evaluation.failures import Misled
from goldstein._evaluation.replay import Diverged
from goldstein._fitting.method import by_linear_models
from goldstein._judge.grounds import repeat_the_grounds
from goldstein._judge.report import result_of
from goldstein._judge.termination import STATIONARY, Verdict, fallen_short, judge
from goldstein._run.candidate import Candidate, Start
from goldstein._run.context import Context
from goldstein._run.results import Result
from goldstein._solvers.fixed_schedule import fixed_schedule
from goldstein._status import Status, Stop

_log = logging.getLogger("goldstein")

Method: TypeAlias = Callable[[Context, Start], Candidate]
# A run ends so if its best value was an isolated failure, since no neighbour is as low.
_CONTRADICTED = Status.BAD_GRADIENT, Status.NOT_FINITE, Status.STALLED, Status.PRECISION_LIMIT


def solve(context: Context) -> Result:
    """An exception from the user's functions leaves with the result so far."""
    with np.errstate(all="ignore"):
        try:
            verdict = _verdict(context)
        except (Stop, KeyboardInterrupt) as stop:
            if context.evaluator.best.value == math.inf:
                raise
            status = stop.status if isinstance(stop, Stop) else Status.INTERRUPTED
            verdict = fallen_short(context, status)
        except WrongJournalError:
            raise
        except Exception as error:
            with suppress(Exception):  # nothing may hide the error itself
                if context.evaluator.best.value < math.inf:
                    so_far = result_of(context, fallen_short(context, Status.FAILED))
                    vars(error)["partial_result"] = so_far
                    error.add_note("The best point so far is in error.partial_result.")
            raise
        if verdict.status not in (*STATIONARY, Status.INTERRUPTED):
            verdict = _with_unbiased_value(context, verdict)
        if verdict.status != Status.INTERRUPTED:
            repeat_the_grounds(context, verdict)
        return result_of(context, verdict)


def _with_unbiased_value(context: Context, verdict: Verdict) -> Verdict:
    """The judge has done this for any point that it has found stationary."""
    if not (context.problem.lacks_gradient and context.evaluator.noise.level):
        return verdict
    context.call.budget.release()
    with suppress(Stop):  # the noise was first seen at the very last call
        verdict = replace(verdict, candidate=Candidate(context.evaluator.unbiased(verdict.point)))
    return verdict


def _verdict(context: Context) -> Verdict:
    evaluator = context.evaluator
    first_point = evaluator.start
    with context.problem.constraints.screened(evaluator.x0):
        while True:
            try:
                return _by_each(context, _methods(context), Start(first_point()))
            except Diverged:
                _log.info("The run has left the journal's path, and goes on from its best point")
                first_point = evaluator.resume
            except Misled:
                _log.info("The run was misled, and begins again from its best point")
                first_point, context.merit.has_units = evaluator.begin_again, False


def _methods(context: Context) -> list[Method]:
    """Each takes over if the one before has shown nothing."""
    options, problem = context.options, context.problem
    is_the_papers = options.method != "auto" and not options.is_shrinking
    methods: list[Method] = [
        fixed_schedule if is_the_papers and problem.constraints.absent else by_hulls
    ]
    if problem.objective.is_vector:
        methods.insert(0, by_linear_models)
    elif problem.objective.differences is not None and options.method == "auto":
        methods.insert(0, by_ranks)
    if problem.lacks_gradient:
        methods.append(by_values)
    return methods


def _by_each(context: Context, methods: Sequence[Method], start: Start) -> Verdict:
    (method, *later), provisional = methods, None
    while True:
        context.record(start.point)
        _log.info("Method: %s", method.__name__)
        candidate = method(context, start)
        context.problem.replay.recalled.clear()
        verdict = judge(context, candidate, provisional)
        if verdict.restart is not None and not verdict.restart.is_restart:  # it was misled
            start, provisional, (method, *later) = verdict.restart, None, methods
            context.merit.has_units = False
        elif verdict.restart is not None:
            start, provisional = verdict.restart, verdict
            context.merit.widen(start.extents)
            # Only values have shown the way, unless a fit's model held until there.
            if verdict.candidate.resolution and verdict.candidate.jacobian is None:
                method, later = by_values, []
        elif later and verdict.status not in (*STATIONARY, Status.INFEASIBLE):
            start, provisional, (method, *later) = Start(candidate.point), None, later
        elif verdict.status in _CONTRADICTED and context.evaluator.leaves_a_dip():
            start, provisional, (method, *later) = Start(context.evaluator.best), None, methods
            context.merit.has_units = False
        else:
            return verdict
