"""The ways in which a run can end."""

from enum import IntEnum


class Status(IntEnum):
    """Why a run ended. Only CERTIFIED claims stationarity.

    The result's ``message`` says what each one means, and what to try next.
    """

    CERTIFIED = 0
    MAX_EVALS = 1
    MAX_TIME = 2
    PRECISION_LIMIT = 3
    BAD_GRADIENT = 4
    NOT_FINITE = 5
    UNBOUNDED = 6
    MEMORY_LIMIT = 7
    CALLBACK = 8
    INTERRUPTED = 9
    FAILED = 10
    COMPLETED = 11
    STALLED = 12
    INFEASIBLE = 13
    DEGENERATE = 14
    CONVERGED = 15
    MAX_ITER = 16


MESSAGES = {
    Status.CERTIFIED: "Certified: gradients within delta of x average to a length of at most eps.",
    Status.MAX_EVALS: "The budget of evaluations is spent. Raise max_evals, or restart from x.",
    Status.MAX_TIME: "The time limit has passed. Raise max_time, or restart from x.",
    Status.PRECISION_LIMIT: (
        "Reached the precision limit: x is stationary as far as the arithmetic can tell, but "
        "rounding error keeps a certificate from meeting the tolerances. For one in the "
        "problem's own units, pass rtol."
    ),
    Status.BAD_GRADIENT: (
        "The function does not fall where its gradient says that it must. The gradient may be "
        "wrong (try check_gradient), or the function noisy or discontinuous."
    ),
    Status.NOT_FINITE: (
        "The function or its gradient is NaN or inf next to x, or f jumps to a huge value there. "
        "If x is at the edge of the domain, state that edge in bounds or constraints."
    ),
    Status.UNBOUNDED: "The function appears unbounded below. Check its sign, or add bounds.",
    Status.MEMORY_LIMIT: (
        "A certificate here needs more gradients than the memory limit allows. Raise eps."
    ),
    Status.CALLBACK: "Stopped by the callback, which raised StopIteration.",
    Status.INTERRUPTED: "Interrupted from the keyboard.",
    Status.FAILED: "An exception ended the run.",
    Status.COMPLETED: "All steps were taken. The stochastic method gives no certificate.",
    Status.STALLED: (
        "Stalled: no step lowers the function, yet x could not be shown to be stationary. Restart "
        "from x or from elsewhere, state x_scale, or look for noise or jumps in the function."
    ),
    Status.INFEASIBLE: (
        "The constraints are violated at x, and no small step lessens the violation. They may "
        "contradict each other; if they are not convex, try another start."
    ),
    Status.DEGENERATE: (
        "x is feasible, but the gradients of the constraints vanish or cancel each other there "
        "(a Fritz John point), so no multipliers of a sound size exist. Restate the constraints."
    ),
    Status.CONVERGED: (
        "Converged: x is stationary as far as approximate gradients can show. They are not exact, "
        "so there is no certificate."
    ),
    Status.MAX_ITER: "The limit on steps is reached. Raise it, or restart from x.",
}


class Stop(Exception):
    """Unwinds a run from wherever its end is noticed."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status
