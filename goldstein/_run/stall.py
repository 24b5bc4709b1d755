"""Why a loop ended with neither a lower point nor a certificate."""

from enum import Enum, auto


class Stall(Enum):
    OUT_OF_CALLS = auto()  # of those that it was given
    SLOW_HULL = auto()  # costly projections gain little
    ROUNDING = auto()  # the values no longer show which way is down
    TOO_FINE = auto()  # the hull is as short as the arithmetic allows, in as small a ball
    BAD_GRADIENT = auto()  # the values contradict the gradients
    NOISE = auto()  # differences are too rough, by noise or kinks, for a hull to show anything
    INCONCLUSIVE = auto()  # the method has found no way down, but has shown nothing either
    NOT_FINITE = auto()
    SLOW_APPROACH = auto()  # no point has been feasible, and the violation hardly falls
    WEAK_PENALTY = auto()  # the merit is stationary in a ball that is wholly infeasible
    SLIGHT_VIOLATION = auto()  # the ball meets the feasible set, but x does not
    HUGE_MULTIPLIERS = auto()  # they could cancel the gradient of f by accident
    VANISHING_NORMAL = auto()  # as that of x^2 <= 0 does
    FEASIBLE = auto()  # a feasible point was all that was wanted, and there is one
    INFEASIBLE = auto()  # the violation alone is stationary, or the linear rows have no solution
