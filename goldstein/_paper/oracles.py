"""The inner-product oracles.

If f falls by less than delta eps / 3 along the segment from x to x - delta v, its slope <u, v>
averages under eps / 3 there. An oracle finds a gradient u on it with <u, v> <= eps / 2.
"""

import math

import numpy as np

from cutplane._support.checks import EPS
from goldstein._paper.notation import Segment

# Departure 12: sampling gives up after this many rounds. The paper goes on for about L / eps.
_ROUNDS = 24


def inner_product_oracle(
    segment: Segment, level: float, rng: np.random.Generator, rho: float | None = None
) -> bool:
    """The oracle that every method calls. `rho` is the weak convexity, if that is known."""
    # Departure 7: the far end has been evaluated already, so it is tried first. Bisection spends
    # values to save gradients, and looks there only if the gradient came with the value.
    if (rho is None or segment.f.has_gradient(segment.point(1))) and segment.slope(1) <= level:
        return True
    if rho is not None and by_bisection(segment, level, rho):
        return True
    # Departure 15: a stated rho may be too small, so a failed bisection falls back to sampling.
    return by_sampling(segment, level, rng)


def by_sampling(segment: Segment, level: float, rng: np.random.Generator) -> bool:
    """The oracle for any Lipschitz f: uniform samples, each good with probability eps / (12 L).

    Departure 7: they take turns with the midpoints of the half on which f falls less, which find a
    narrow step in log(L / eps) tries. That ends once the values agree with the slopes that were
    seen, as far as they are known.
    """
    a, b = 0.0, 1.0
    for round_number in range(_ROUNDS):
        if segment.slope(rng.random()) <= level or segment.slope((a + b) / 2) <= level:
            return True
        a, b = _flatter_half(segment, a, b)
        fall = segment.value(a) - segment.value(b)
        least_expected = (b - a) * segment.delta * segment.least_slope
        if round_number and least_expected - fall < segment.f.value_uncertainty / 8:
            break
    return False


def by_bisection(segment: Segment, level: float, rho: float) -> bool:
    """Algorithm 4, for a rho-weakly convex f: a search by values, and then one gradient."""
    eps = 2 * level
    a, b = 0.0, 1.0
    while 6 * segment.delta * rho * (b - a) > eps and b - a > EPS:
        a, b = _flatter_half(segment, a, b)
    # Departure 1: weak convexity bounds the slope at b, and not at a, which the paper returns.
    return segment.slope(b) <= level


def _flatter_half(segment: Segment, a: float, b: float) -> tuple[float, float]:
    """The half of [a, b] on which f falls less."""
    middle = (a + b) / 2
    at_a, at_middle, at_b = segment.value(a), segment.value(middle), segment.value(b)
    if at_middle == math.inf or at_a - at_middle <= at_middle - at_b:
        return a, middle
    return middle, b
