"""What the cutting-plane drivers return."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from cutplane._support.checks import Array
from cutplane._support.labels import Labels, shown


class Status(IntEnum):
    """Why a run ended. Only SOLVED is a success, and the result's message explains each."""

    SOLVED = 0
    INFEASIBLE = 1
    PRECISION_LIMIT = 2
    MAX_EVALS = 3
    NONCONVEX = 4
    NOT_FINITE = 5
    CALLBACK = 6
    INTERRUPTED = 7
    RUNNING = 8
    MAX_TIME = 9
    UNBOUNDED = 10
    FAILED = 11


_MESSAGES = {
    Status.SOLVED: "Solved.",
    Status.INFEASIBLE: "Proved infeasible: no point of the body satisfies the oracle's cuts.",
    Status.PRECISION_LIMIT: (
        "The precision of float64 or of the oracle, or the reach of the search, allows no more. "
        "If that is enough, ask for it with tol or rtol. An oracle whose cuts form an equality "
        "must accept points that miss it by rounding error."
    ),
    Status.MAX_EVALS: "The budget of evaluations is spent. Raise max_evals.",
    Status.NONCONVEX: (
        "A function is not convex, or its subgradient is wrong: one of its values lies below one "
        "of its own tangent planes. No lower bound is claimed. If it is only inexact, "
        "state oracle_error."
    ),
    Status.NOT_FINITE: (
        "A function kept returning NaN or inf. Outside its domain, fun may return a Cut."
    ),
    Status.CALLBACK: "Stopped by the callback.",
    Status.INTERRUPTED: "Interrupted from the keyboard.",
    Status.MAX_TIME: "The time is spent, or by default the nodes of a search. Raise max_time.",
    Status.UNBOUNDED: (
        "The function seems to be unbounded below: it kept falling as far out as could be searched."
    ),
    Status.FAILED: "An exception ended the run.",
    Status.RUNNING: "Still running.",
}


@dataclass(frozen=True, repr=False)
class FeasibilityResult:
    """The outcome of `find_feasible`.

    Attributes
    ----------
    x : ndarray, shape (d,)
        A feasible point on success, and otherwise the last point tried.
    status : Status
    nfev : int
        The number of points tried.
    success : bool
    message : str
    names : tuple of str, or None
        Those of the variables.
    """

    x: Array
    status: Status
    nfev: int
    names: Labels | None = field(default=None, kw_only=True)

    @property
    def success(self) -> bool:
        return self.status == Status.SOLVED

    @property
    def message(self) -> str:
        return _MESSAGES[self.status]

    def __repr__(self) -> str:
        return "\n".join(f"{name:>12}: {value}" for name, value in self._summary().items())

    def _summary(self) -> dict[str, object]:
        ending = {"message": self.message, "success": self.success, "status": self.status.name}
        return ending | {"nfev": self.nfev, "x": shown(self.x, self.names)}


@dataclass(frozen=True, repr=False)
class MinimizeResult(FeasibilityResult):
    """The outcome of `minimize`.

    Attributes
    ----------
    x : ndarray, shape (d,)
        The best feasible point; or if none was found, the last point tried.
    fun : float
        Its value, or inf.
    lower_bound : float
        At most the minimum over the whole body. It may be -inf.
    active : ndarray of int
        The rows of the body's ``A x <= b`` that are active at `x`, as far as the gap can
        tell. A box has its d upper bounds first, then its lower ones.
    oracle_error : float
        By how much the bound was loosened for the oracles' errors, stated or inferred.
    history : ndarray, shape (nfev, 2)
        The best value and the bound after each call.
    points : ndarray, shape (calls of fun, d)
        Where each call was made, those that came from a journal included.
    weights : ndarray, shape (calls of fun, k)
        The multipliers of each component's planes in the proof of `lower_bound`. Each column sums
        to 1. In a Lagrangian dual, they average the subproblems' solutions into a primal one.
    multipliers, equality_multipliers, constraint_multipliers : ndarray
        Of the body's ``A x <= b``, of its ``A_eq x = b_eq``, and of each value of `constraints`.
        Raising a limit by t lowers the minimum by about t times its multiplier. They are NaN with
        integer variables, or with no bound.
    proved : bool
        False if `lower_bound`, or a verdict of infeasibility, rests on HiGHS's branch and bound
        rather than on our own proof. That can happen only with `integrality`.
    status, nfev, success, message, names
        As in `FeasibilityResult`. The message gives the gap.
    """

    fun: float
    lower_bound: float
    active: Array = field(default_factory=lambda: np.arange(0))
    oracle_error: float = 0.0
    history: Array = field(default_factory=lambda: np.empty((0, 2)))
    weights: Array = field(default_factory=lambda: np.empty((0, 0)))
    proved: bool = True
    points: Array = field(default_factory=lambda: np.empty((0, 0)), kw_only=True)
    multipliers: Array = field(default_factory=lambda: np.empty(0), kw_only=True)
    equality_multipliers: Array = field(default_factory=lambda: np.empty(0), kw_only=True)
    constraint_multipliers: Array = field(default_factory=lambda: np.empty(0), kw_only=True)
    _active_in_words: str = field(default="", kw_only=True)
    _remark: str = field(default="", kw_only=True)

    @property
    def message(self) -> str:
        rows = np.array2string(self.active, threshold=12)
        return self._ending() + (f" Active rows of the body: {rows}." if len(self.active) else "")

    def _ending(self) -> str:
        gap = self.fun - self.lower_bound if self.fun < np.inf else np.inf
        text = f"{_MESSAGES[self.status]} The gap is {gap:.2g}"
        if self.fun and gap < np.inf:
            text += f", which is {gap / abs(self.fun):.2g} of the value"
        if self.oracle_error:
            text += f"; it allows {self.oracle_error:.2g} for the oracle's errors"
        if not self.proved:
            text = text.replace("Proved infeasible", "Infeasible")
            text += ". That rests on HiGHS's branch and bound, which is not checked"
        return f"{text}.{self._remark}"

    def _summary(self) -> dict[str, object]:
        summary = super()._summary()
        summary.update(message=self._ending(), fun=self.fun, lower_bound=self.lower_bound)
        if len(self.active):
            summary["active"] = self._active_in_words or shown(self.active, None)
        return summary

    def __setstate__(self, state: dict[str, object]) -> None:
        """Older pickles lack the later fields."""
        vars(self).update(vars(MinimizeResult(np.empty(0), Status.RUNNING, 0, 0, 0)) | state)
