"""The limits on one call of a solver, and how much of them is spent."""

import math

from cutplane._support.jit import working_time
from goldstein._status import Status, Stop


class Budget:
    """Its clock starts when it is made, and stands still while code is compiled."""

    def __init__(self, evals: float = math.inf, seconds: float = math.inf) -> None:
        self.evals, self.seconds = evals, seconds
        self.nfev = self.njev = self._kept_back = 0
        self.calls_a_point = 1  # at most, if it fails and is stepped round
        self._may_keep_back = True
        self._began = working_time()
        self._deadline = self._began + seconds

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - working_time(), 0.0)

    @property
    def share_spent(self) -> float:
        """Of the calls or of the time, whichever is more."""
        elapsed = working_time() - self._began
        return max(self.nfev / self.evals, elapsed / max(self.seconds, 1e-300))

    def spend_evaluation(self) -> None:
        """Raises Stop if there is none left."""
        if self.nfev and self.nfev + self._kept_back >= self.evals:
            raise Stop(Status.MAX_EVALS)
        self.check_time()
        self.nfev += 1

    def check_time(self) -> None:
        """The first evaluation is always allowed, so that there is a point to return."""
        if self.nfev and self._deadline < math.inf:
            now = working_time()
            if now + self._kept_back * (now - self._began) / self.nfev > self._deadline:
                raise Stop(Status.MAX_TIME)

    def keep_one_back(self, is_needed: bool) -> None:
        """A noisy run keeps a call, and the time for it, for a last value at its answer."""
        self._kept_back = int(is_needed and self._may_keep_back)

    def release(self) -> None:
        """Allow the call that was kept back."""
        self._kept_back, self._may_keep_back, self._deadline = 0, False, math.inf

    def allow_at_most(self, more_evals: int) -> None:
        self.evals = min(self.evals, self.nfev + more_evals)

    def lift(self) -> None:
        self.evals = self._deadline = math.inf
