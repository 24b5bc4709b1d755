"""What users write for a costly convex oracle: Kelley's method on HiGHS, and a level method."""

from collections.abc import Callable
from typing import Any

import cvxpy
import highspy
import numpy as np

import cutplane
from benchmarks.problems.parts import Array

BUDGET = 1500


def bundle_method(fun: Callable[[Array], Any], low: Array, high: float, level: float) -> float:
    """The calls to a proved gap of 1e-6, or inf.

    With `level` 0 it goes to the least of the planes. Otherwise it projects the best point onto
    their level set at that share of the gap (Lemarechal, Nemirovskii and Nesterov, 1995).
    """
    dim, master = len(low), highspy.Highs()
    master.setOptionValue("output_flag", False)
    master.addVars(dim + 1, np.append(low, -1e12), np.append(np.full(dim, high), np.inf))
    master.changeColCost(dim, 1.0)
    x, best, rows, limits = (low + high) / 2, (np.inf, low), [], []
    for calls in range(1, BUDGET + 1):
        if isinstance(answer := fun(x), cutplane.Cut):
            rows.append(np.append(answer.normal, 0.0))
            limits.append(answer.offset)
        else:
            rows.append(np.append(answer[1], -1.0))
            limits.append(answer[1] @ x - answer[0])
            best = min(best, (answer[0], x), key=lambda pair: pair[0])
        master.addRow(-np.inf, limits[-1], dim + 1, np.arange(dim + 1), rows[-1])
        master.run()
        *corner, bound = master.getSolution().col_value
        if best[0] - bound <= 1e-6:
            return calls
        x = np.array(corner)
        if level and best[0] < np.inf:
            # Posed as a step from the best point, in units of the gap, to keep the solver's digits.
            step, table, gap = cvxpy.Variable(dim), np.array(rows), best[0] - bound
            room = (limits - table @ np.append(best[1], bound + level * gap)) / gap
            box = [step >= (low - best[1]) / gap, step <= (high - best[1]) / gap]
            problem = cvxpy.Problem(
                cvxpy.Minimize(cvxpy.sum_squares(step)), [table[:, :-1] @ step <= room, *box]
            )
            try:
                problem.solve(solver="CLARABEL")
            except cvxpy.SolverError:
                continue  # with Kelley's point
            x = x if step.value is None else np.clip(best[1] + gap * step.value, low, high)
    return np.inf
