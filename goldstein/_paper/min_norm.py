"""Algorithm 1, MinNorm: a descent step or a short gradient, in a count free of the dimension."""

import math

import numpy as np

from cutplane._support.checks import Array
from goldstein._paper.hull import Hull
from goldstein._paper.notation import (
    InnerProductOracle,
    Oracle,
    Outcome,
    Segment,
    Stall,
    Step,
    Tolerance,
    start_hull,
)
from goldstein._paper.vectors import in_ball, norm

# After this many samples in a row with a slope above |g| / 2, the oracle is asked for a better one.
_USELESS_SAMPLES = 20


def min_norm(
    f: Oracle,
    x: Array,
    tolerance: Tolerance,
    hull: Hull,
    inner_product_oracle: InnerProductOracle,
    rng: np.random.Generator,
) -> Outcome:
    """g_k is the hull's element. A `SegmentHull` updates it as the paper does."""
    delta, eps = tolerance
    if not start_hull(f, x, delta, hull, rng):
        return Stall()
    useless = 0
    while not hull.reaches(eps):
        length = norm(hull.element)
        g_hat = hull.element / length
        along_g = Segment(f, hull, x, delta, g_hat)
        if along_g.descends(delta * length / 4):
            return Step(along_g.point(1))

        # f may have a kink all along one segment, but not along a random one.
        zeta = g_hat + in_ball(perturbation_radius(length, f.lipschitz), len(x), rng)
        along_zeta = Segment(f, hull, x, delta, zeta / norm(zeta))

        # The mean slope there is below |g| / 2, so a uniform sample shortens g on average.
        slope = along_zeta.slope(rng.random())

        # Departure 13: the paper samples on for ever, and so never notices a wrong gradient.
        useless = useless + 1 if slope > length / 2 else 0
        if useless >= _USELESS_SAMPLES and not inner_product_oracle(along_zeta, length / 2):
            return along_zeta.after_failure(delta * eps / 3)
    return hull


def perturbation_radius(length: float, lipschitz: float) -> float:
    """Half of the paper's limit on r, as a share of |g|."""
    a = (length / lipschitz) ** 2 / 128
    # Departure 10: the paper's form of this, 1 - (1 - a)^2, rounds to 0.
    return math.sqrt(a * (2 - a)) / 2
