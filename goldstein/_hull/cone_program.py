"""The projection onto Q_k as a cone program, stated in cvxpy and solved by Clarabel."""

import functools
import threading

import numpy as np

from cutplane._support.checks import Array

# Up to this many entries, a compiled program is kept for each size and solved again.
_REUSED_ENTRIES = 4096
# The entries of a compiled program are numbered from here, above cvxpy's own 1 and -1.
_FIRST_LABEL = 2
_lock = threading.Lock()


def rough_weights(columns: Array) -> Array | None:
    """The u >= 0 with columns[-1] @ u = 1 that shortens columns[:-1] @ u most, or None."""
    dim, count = len(columns) - 1, columns.shape[1]
    # Repeating columns changes nothing, and lets one compiled program serve many sizes.
    width = max(4, 1 << (count - 1).bit_length())
    is_reused = width * min(dim, width) <= _REUSED_ENTRIES
    slots = np.arange(width if is_reused else count) % count
    # A rotation keeps lengths, and leaves far fewer entries.
    triangle = np.asarray(np.linalg.qr(columns[:-1, slots], mode="r"))
    with _lock:
        program = (_reused if is_reused else _Program)(*triangle.shape)
        try:
            answer = program.solve(np.append(triangle, columns[-1, slots]))
        except Exception:  # solvers raise all sorts, and NNLS can answer instead
            return None
    if answer is None or not np.isfinite(answer).all() or not answer.max() > 0:
        return None
    return np.bincount(slots, np.maximum(answer, 0.0))


class _Program:
    """Compiled with labels for entries, which show where the solver's matrix holds each of them.

    With a cvxpy.Parameter instead, setting the entries takes several times as long as the solve.
    """

    def __init__(self, rows: int, count: int) -> None:
        import cvxpy

        labels = _FIRST_LABEL + np.arange((rows + 1.0) * count).reshape(-1, count)
        self._weights = weights = cvxpy.Variable(count)
        # The norm, not its square, whose tolerance would leave only half the digits.
        length = cvxpy.Minimize(cvxpy.norm(np.triu(labels[:-1]) @ weights))
        self._problem = cvxpy.Problem(length, [weights >= 0, labels[-1] @ weights == 1])
        compiled = self._problem.get_problem_data("CLARABEL", solver_opts={})
        self._data, self._chain, self._inverse = compiled
        found = self._data["A"].data
        self._places = np.flatnonzero(np.abs(found) >= _FIRST_LABEL)
        self._signs = np.sign(found[self._places])
        self._sources = np.abs(found[self._places]).astype(int) - _FIRST_LABEL

    def solve(self, entries: Array) -> Array | None:
        """Problem.solve, but with no warning of inaccuracy, which the caller's refinement mends.

        Filtering that warning would reset Python's record of which of the user's have been shown.
        """
        problem, chain = self._problem, self._chain
        self._data["A"].data[self._places] = self._signs * entries[self._sources]
        # A warm start would make the answer depend on earlier calls.
        answer = chain.solve_via_data(problem, self._data, warm_start=False, solver_opts={})
        problem.unpack(chain.invert(answer, self._inverse))
        return self._weights.value


_reused = functools.lru_cache(maxsize=64)(_Program)
