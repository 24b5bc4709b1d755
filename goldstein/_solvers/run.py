"""One descent, from a start to a result, however it ends."""

import logging
import math
from contextlib import suppress

import numpy as np

from cutplane._support.checks import Array
from goldstein._auto.driver import Driver, Outcome
from goldstein._auto.merit import Merit
from goldstein._auto.remedies import REMEDIES
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.problem import Problem
from goldstein._evaluation.replay import Diverged
from goldstein._evaluation.tolerance import Tolerance
from goldstein._solvers import verdict
from goldstein._solvers.options import Options
from goldstein._solvers.results import Recorder, Result, build_result
from goldstein._status import Status, Stop

_log = logging.getLogger("goldstein")


class Run:
    def __init__(
        self,
        problem: Problem,
        x0: Array,
        options: Options,
        rng: np.random.Generator,
        record: Recorder,
    ) -> None:
        x_scale = options.scales(x0.size)
        self.goal, self.method = options.goal(problem, x_scale), options.ingredients(problem)
        self.evaluator, self.record = Evaluator(problem, x0, rng), record
        self.merit = Merit(self.evaluator, self.method.settings, x_scale)
        self.driver: Driver | None = None

    def solve(self) -> Result:
        """An exception from the user's functions leaves with the result so far."""
        with np.errstate(all="ignore"):
            try:
                ending: Outcome | Status = self._descend()
            except (Stop, KeyboardInterrupt) as stop:
                if self.evaluator.best.value == math.inf:
                    raise
                ending = stop.status if isinstance(stop, Stop) else Status.INTERRUPTED
            except Exception as error:
                with suppress(Exception):  # nothing may hide the error itself
                    vars(error)["partial_result"] = self._result(Status.FAILED)
                    error.add_note("The best point so far is in error.partial_result.")
                raise
            return self._result(ending)

    def _descend(self) -> Outcome:
        try:
            return self._drive()
        except Diverged:
            _log.info("The run has left the journal's path, and goes on from its best point")
            self.evaluator.resume()
            return self._drive()

    def _drive(self) -> Outcome:
        self.driver = Driver(self.evaluator, self.merit, self.method, self.goal, self.record)
        self.record(self.driver.loop.point, Tolerance(math.nan, math.nan))
        return self.driver.run(REMEDIES)

    def _result(self, ending: Outcome | Status) -> Result:
        problem, budget = self.evaluator.problem, self.evaluator.budget
        found = verdict.decide(ending, self.evaluator, self.driver)
        x = found.point.x.reshape(problem.shape).copy()
        result = build_result(found.status, x, float(found.point.value))
        result.update(nit=self.record.steps, nfev=budget.nfev, njev=budget.njev)
        result.update(verdict.constraint_fields(problem, found.hull, found.point))
        result.update(certificate=found.certificate, history=self.record.history)
        result.update(noise=verdict.noise_of(problem, self.driver))
        result.update(flat=verdict.flat_variables(found, self.driver))
        result.message += verdict.remarks(found, self.evaluator, self.driver)
        _log.info(
            "%s after %d evaluations, at f = %.10g", found.status.name, budget.nfev, result.fun
        )
        return result
