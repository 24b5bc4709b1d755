"""Ways to choose the next direction from the gradients seen so far."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

import cutplane
from cutplane._support.checks import Array
from goldstein._hull.hull import COSTLY_FACE, Hull

# A rule yields a unit direction and the level that the oracle must reach along it. The gradients
# that the oracle sees are in the hull when the rule resumes. It ends when the hull is within eps
# of 0, or when rounding error stops its progress.
Directions = Iterator[tuple[Array, float]]
Rule = Callable[[Hull, float, float, np.random.Generator], Directions]

# cvxpy projects only after this many cuts in a row have failed to give a direction.
_CUTS_BEFORE_PROJECTING = 4
# On a costly face that is full, a projection is worth its time only for this share.
_WORTHWHILE = 2e-3


def centre_of_gravity(
    hull: Hull, eps: float, lipschitz: float, rng: np.random.Generator
) -> Directions:
    """MinNormCG (Algorithm 3): search the ball of radius 2 for the steepest direction."""
    dim = hull.dim
    radius = max(eps / (64 * dim * lipschitz), 1e-300)
    ball = cutplane.Ball(np.zeros(dim), 2.0)
    region, free_cuts = cutplane.CenterOfGravity(ball, perturbation=radius, rng=rng), 0
    while True:
        query = region.query()
        direction = query / math.hypot(*query)
        answer = hull.least(direction)
        slope = answer @ direction
        # Every element of the hull is at least `slope` long, so a projection is often needless.
        if slope <= eps / 2 and free_cuts < _CUTS_BEFORE_PROJECTING:
            free_cuts += 1
        elif slope <= eps and hull.reaches(eps):
            return
        if slope > eps / 2:
            yield direction, eps / 2
            answer, free_cuts = hull.least(direction), 0
        if math.hypot(*answer) <= eps:
            return
        try:
            region.cut(-answer, -cut_level(answer, query, region.covariance, eps))
        except (cutplane.PrecisionError, cutplane.EmptyError):
            return


def cut_level(gradient: Array, query: Array, covariance: Array, eps: float) -> float:
    """The c of the cut <gradient, w> >= c.

    While the hull is farther than eps from 0, any c <= eps keeps a ball about the best direction.
    The paper cuts through the query; going a little deeper costs the sampler nothing.
    """
    central, variance = float(gradient @ query), float(gradient @ covariance @ gradient)
    return min(max(eps, central), central + 0.6 * math.sqrt(max(variance, 0.0)))


def shortest_element(
    hull: Hull, eps: float, lipschitz: float, rng: np.random.Generator
) -> Directions:
    """Wolfe's direction. Each answer shortens it at least as much as a step of MinNorm would."""
    shortest, widest, idle = math.inf, 0, 0
    while not hull.reaches(eps) and idle < 5:
        face = int(np.count_nonzero(hull.weights))
        gain = _WORTHWHILE if COSTLY_FACE < face <= widest and face >= hull.dim - 1 else 0.0
        idle = 0 if hull.norm < (1 - gain) * shortest else idle + 1
        shortest, widest = min(shortest, hull.norm), max(widest, face)
        yield hull.direction(), hull.norm / 2


def shortest_then_centre(
    hull: Hull, eps: float, lipschitz: float, rng: np.random.Generator
) -> Directions:
    """The cheap direction for O(d) answers, which mostly suffice; then MinNormCG, for its bound."""
    yield from islice(shortest_element(hull, eps, lipschitz, rng), 10 + 3 * hull.dim)
    if not hull.reaches(eps):
        yield from centre_of_gravity(hull, eps, lipschitz, rng)


def perturbed_element(hull: Hull, lipschitz: float, rng: np.random.Generator) -> Array:
    """The direction of MinNorm (Algorithm 1): a uniform point of a small ball about the element."""
    share = (hull.norm / lipschitz) ** 2 / 128
    # 1 - (1 - share)^2, as the paper has it, rounds to 0.
    radius = 0.5 * math.sqrt(share * (2 - share))
    direction = hull.element / hull.norm + in_ball(radius, len(hull.element), rng)
    return direction / math.sqrt(direction @ direction)


def in_ball(radius: float, dim: int, rng: np.random.Generator) -> Array:
    """A uniform point: the first d coordinates of a point on the sphere in d + 2."""
    normal = rng.standard_normal(dim + 2)
    return radius / math.sqrt(normal @ normal) * normal[:-2]
