"""The inner loops of method="auto", which have the form of the paper's."""

import math
from typing import Any

import numpy as np

from cutplane._support.checks import Array
from goldstein import _paper as paper
from goldstein._hull.hull import COSTLY_FACE

# On a costly face that is full, a projection is worth its time only if it gains this share.
_WORTHWHILE = 2e-3
# The loop ends after this many answers in a row that have not shortened the element.
_IDLE_ANSWERS = 5


def shortest_element(
    f: paper.Oracle,
    x: Array,
    tolerance: paper.Tolerance,
    hull: Any,
    inner_product_oracle: paper.InnerProductOracle,
    rng: np.random.Generator,
    most_answers: float = math.inf,
) -> paper.Outcome:
    """Wolfe's direction. Each answer shortens it at least as much as a step of MinNorm would."""
    delta, eps = tolerance
    if not paper.start_hull(f, x, delta, hull, rng):
        return paper.Stall()
    shortest, widest_face, idle, answers = math.inf, 0, 0, 0
    while not hull.reaches(eps):
        if idle >= _IDLE_ANSWERS or answers >= most_answers:
            return paper.Stall()
        length, face = hull.norm, hull.face_size
        is_full = COSTLY_FACE < face <= widest_face and face >= len(x) - 1
        idle = 0 if length < (1 - _WORTHWHILE * is_full) * shortest else idle + 1
        shortest, widest_face = min(shortest, length), max(widest_face, face)

        segment = paper.Segment(f, hull, x, delta, hull.element / length)
        if segment.descends(delta * eps / 3):
            return paper.Step(segment.point(1))
        if not inner_product_oracle(segment, length / 2):
            return segment.after_failure(delta * eps / 3)
        answers += 1
    return hull


def shortest_then_centre(
    f: paper.Oracle,
    x: Array,
    tolerance: paper.Tolerance,
    hull: paper.Hull,
    inner_product_oracle: paper.InnerProductOracle,
    rng: np.random.Generator,
) -> paper.Outcome:
    """The cheap direction for O(d) answers, which mostly suffice; then MinNormCG, for its bound."""
    arguments = f, x, tolerance, hull, inner_product_oracle, rng
    outcome = shortest_element(*arguments, most_answers=10 + 3 * len(x))
    if isinstance(outcome, paper.Stall) and outcome.segment is None and len(hull):
        return paper.min_norm_cg(*arguments)
    return outcome
