"""Algorithm 3, MinNormCG: the same job by cutting planes, in O(d log(L / eps)) oracle calls."""

import math

import numpy as np

import cutplane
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
from goldstein._paper.vectors import norm

# In standard deviations of the region: how far beyond the query a cut may go.
_CUT_DEPTH = 0.6


def min_norm_cg(
    f: Oracle,
    x: Array,
    tolerance: Tolerance,
    hull: Hull,
    inner_product_oracle: InnerProductOracle,
    rng: np.random.Generator,
) -> Outcome:
    """Search the ball of radius 2 for the steepest direction, by the centre of gravity."""
    delta, eps = tolerance
    if not start_hull(f, x, delta, hull, rng):
        return Stall()
    r = max(eps / (64 * len(x) * f.lipschitz), 1e-300)
    omega = cutplane.CenterOfGravity(cutplane.Ball(np.zeros(len(x)), 2.0), perturbation=r, rng=rng)
    # A cut leaves a ball unless Q_k reaches eps. Only rounding can make the region flat.
    while omega.axes.shape[1] == len(x):
        # Departure 9: zeta is within r of an estimate of the centre of gravity.
        zeta = omega.query()
        zeta_hat = zeta / norm(zeta)

        # No element of Q_k is shorter than this slope, so a projection is often needless.
        known_slope = hull.least(zeta_hat) @ zeta_hat
        if known_slope <= eps and hull.reaches(eps):
            return hull

        # Departure 5: a gradient that is already in Q_k may answer, which costs no evaluation.
        if known_slope > eps / 2:
            # Departure 2: the paper tests the centre itself, which at first is 0.
            segment = Segment(f, hull, x, delta, zeta_hat)
            if segment.descends(delta * eps / 3):
                # Departure 3: zeta is no element of the subdifferential, so the point is returned.
                return Step(segment.point(1))
            if not inner_product_oracle(segment, eps / 2):
                return segment.after_failure(delta * eps / 3)

        u = hull.least(zeta_hat)
        if norm(u) <= eps:  # it may be 0, and then it gives no cut
            return hull if hull.reaches(eps) else Stall()
        try:
            omega.cut(-u, -cut_level(u, zeta, omega.covariance, eps))
        except (cutplane.PrecisionError, cutplane.EmptyError):
            break
    return hull if hull.reaches(eps) else Stall()


def cut_level(u: Array, zeta: Array, covariance: Array, eps: float) -> float:
    """The c of the cut <u, w> >= c.

    Departure 4: while Q_k is farther than eps from 0, any c <= eps keeps a ball about the best
    direction. Departure 5: so the cut may go beyond zeta, through which the paper cuts.
    """
    central = float(u @ zeta)
    deviation = math.sqrt(max(u @ covariance @ u, 0.0))
    return min(max(eps, central), central + _CUT_DEPTH * deviation)
