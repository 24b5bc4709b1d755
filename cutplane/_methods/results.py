"""What the cutting-plane drivers return."""

from dataclasses import dataclass
from enum import IntEnum

from cutplane._checks import Array


class Status(IntEnum):
    """Why a run ended."""

    SOLVED = 0
    INFEASIBLE = 1
    PRECISION_LIMIT = 2
    MAX_EVALS = 3
    NONCONVEX = 4
    NOT_FINITE = 5
    CALLBACK = 6
    INTERRUPTED = 7
    RUNNING = 8


_MESSAGES = {
    Status.SOLVED: "Solved.",
    Status.INFEASIBLE: "Proved infeasible: no point of the body satisfies the oracle's cuts.",
    Status.PRECISION_LIMIT: (
        "The region left is too small to resolve at float64 precision. Loosen the tolerance or "
        "the constraints, rescale, or state any equality in the body."
    ),
    Status.MAX_EVALS: "The budget of evaluations is spent. Raise max_evals.",
    Status.NONCONVEX: (
        "A function is not convex, or its subgradient is wrong: one of its values lies below one "
        "of its own tangent planes. No lower bound is claimed."
    ),
    Status.NOT_FINITE: "A function returned NaN or inf. Keep the body inside its domain.",
    Status.CALLBACK: "Stopped by the callback.",
    Status.INTERRUPTED: "Interrupted from the keyboard.",
    Status.RUNNING: "Still running.",
}


@dataclass(frozen=True, repr=False)
class FeasibilityResult:
    """`x` is a feasible point on success, and otherwise the last point tried."""

    x: Array
    status: Status
    nfev: int

    @property
    def success(self) -> bool:
        return self.status == Status.SOLVED

    @property
    def message(self) -> str:
        return _MESSAGES[self.status]

    def __repr__(self) -> str:
        fields = {"message": self.message, "success": self.success, **vars(self)}
        fields["status"] = self.status.name
        return "\n".join(f"{name:>11}: {value}" for name, value in fields.items())


@dataclass(frozen=True, repr=False)
class MinimizeResult(FeasibilityResult):
    """`x` is the best feasible point, and lower_bound <= minimum <= fun.

    If no feasible point was found, `x` is the last point tried and `fun` is inf.
    """

    fun: float
    lower_bound: float
