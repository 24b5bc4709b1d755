"""The gap at which a minimisation counts as solved."""

from dataclasses import dataclass
from math import inf

# With no tolerance given, the gap is at most this in the user's units, and this share of the value.
_ABSOLUTE, _RELATIVE = 1e-6, 1e-5
# For large values that is finer than float64, and this share of the value is enough.
_ALL_DIGITS = 1e-12
# Branch and bound resolves fewer digits.
DIGITS_OF_BRANCHING = 1e-9
# A minimum that may be 0 has no digits to count, so there this share of the values' range serves.
_OF_THE_RANGE = 1e-9


@dataclass(frozen=True)
class Goal:
    tol: float | None
    rtol: float

    @property
    def is_default(self) -> bool:
        return self.tol is None and not self.rtol

    def is_met_at_the_limit(self, value: float, bound: float, is_proved: bool) -> bool:
        """Whether a gap that float64 cannot narrow will do."""
        share = _ALL_DIGITS if is_proved else DIGITS_OF_BRANCHING
        return self.is_default and value - bound <= max(_ABSOLUTE, share * abs(value)) < inf

    def gap(self, value: float, bound: float, highest: float) -> float:
        """`value` is the best value so far, and `highest` the worst."""
        stated = max(self.tol or 0.0, self.rtol * abs(value))
        if self.tol is not None:
            return stated
        near_zero = min(_ABSOLUTE, min(_OF_THE_RANGE, self.rtol or 1.0) * (highest - value))
        floor = near_zero if bound <= 0 <= value else 1e-4 * near_zero
        return max(stated or min(_ABSOLUTE, _RELATIVE * abs(value)), floor)
