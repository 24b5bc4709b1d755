"""The projection onto Q_k as a cone program, stated in cvxpy and solved by Clarabel."""

import functools
import threading
from typing import Any

import numpy as np

from cutplane._support.checks import Array

# Up to this many entries, a problem is compiled once for each size, and solved with new parameters.
_REUSED_ENTRIES = 4096
_lock = threading.Lock()


def rough_weights(columns: Array) -> Array | None:
    """The u >= 0 with columns[-1] @ u = 1 that shortens columns[:-1] @ u most, or None."""
    dim, count = len(columns) - 1, columns.shape[1]
    # Repeating columns changes nothing, and lets one compiled problem serve many sizes.
    width = max(4, 1 << (count - 1).bit_length())
    is_reused = width * min(dim, width) <= _REUSED_ENTRIES
    slots = np.arange(width if is_reused else count) % count
    # A rotation keeps lengths, and leaves at most as many rows as columns.
    gradients = np.asarray(np.linalg.qr(columns[:-1, slots], mode="r"))
    shares = columns[-1, slots]
    with _lock:
        if is_reused:
            problem, parameters = _parametrised(*gradients.shape)
            parameters[0].value, parameters[1].value = gradients, shares
        else:
            problem = _projection(gradients, shares)
        try:
            answer = _solved(problem)
        except Exception:  # solvers raise all sorts, and NNLS can answer instead
            return None
    if answer is None or not np.isfinite(answer).all() or not answer.max() > 0:
        return None
    return np.bincount(slots, np.maximum(answer, 0.0))


def _projection(gradients: Any, shares: Any) -> Any:
    import cvxpy

    weights = cvxpy.Variable(shares.size)
    # The norm, not its square, whose tolerance would leave only half the digits.
    length = cvxpy.norm(gradients @ weights)
    return cvxpy.Problem(cvxpy.Minimize(length), [weights >= 0, shares @ weights == 1])


@functools.lru_cache(maxsize=64)
def _parametrised(rows: int, count: int) -> tuple[Any, tuple[Any, Any]]:
    import cvxpy

    parameters = cvxpy.Parameter((rows, count)), cvxpy.Parameter(count)
    return _projection(*parameters), parameters


def _solved(problem: Any) -> Array | None:
    """Problem.solve, but with no warning of inaccuracy, which the caller's refinement mends.

    Filtering that warning would reset Python's record of which of the user's have been shown.
    """
    options = {"max_threads": 1}  # a pool of threads would hang a forked worker
    data, chain, inverse = problem.get_problem_data("CLARABEL", solver_opts=options)
    # A warm start would make the answer depend on earlier calls.
    answer = chain.solve_via_data(problem, data, warm_start=False, solver_opts=options)
    problem.unpack(chain.invert(answer, inverse))
    return problem.variables()[0].value
