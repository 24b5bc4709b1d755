"""The bundle's tangent planes, and the compiled steps on them.

Offsets and slopes are in whitened coordinates, where the metric is I. The slopes are the vectors
of an active set, whose slots the planes share.
"""

from typing import NamedTuple

import numpy as np

from goldstein._checks import Array
from goldstein._compiled import add_multiple, compiled, direct, dot, rescale, shear_rows
from goldstein._hull.active_set import OBJECTIVE, VACANT, ActiveSet

# What is known of concavity fades by this factor at each step.
_FADING = 0.9


class Planes(NamedTuple):
    points: Array
    gradients: Array
    offsets: Array  # from the centre
    values: Array  # at the points
    tops: Array  # for the plane of a constraint, that constraint's value at the centre
    exact: Array  # whether it is linear or taken at the centre, and so is never lowered
    squares: Array  # of the distances from the centre, in the units of the variables
    rarities: Array  # one over each variable's unit
    concavities: Array  # of f, and of the constraints

    @classmethod
    def empty(cls, slots: int, sizes: Array) -> "Planes":
        points, gradients, offsets = np.zeros((3, slots, len(sizes)))
        values, tops, squares = np.zeros((3, slots))
        exact = np.zeros(slots, dtype=bool)
        return cls(points, gradients, offsets, values, tops, exact, squares, 1 / sizes, np.zeros(2))


@direct
def measure(
    planes: Planes, problem: ActiveSet, count: int, centre: int, locality: tuple[float, float]
) -> None:
    """Set each plane's error: how far below the centre's value, or below 0, it passes there."""
    points, gradients, offsets, values, tops, exact, squares, rarities, concavities = planes
    errors, groups = problem.errors, problem.groups
    for kind in range(2):
        concavities[kind] *= _FADING
    for j in range(count):
        if groups[j] == VACANT or exact[j]:
            continue
        rise = square = 0.0
        for i in range(len(rarities)):
            gap = points[centre, i] - points[j, i]
            rise += gradients[j, i] * gap
            square += (gap * rarities[i]) ** 2
        top, kind = values[centre] if groups[j] == OBJECTIVE else tops[j], min(groups[j], 1)
        errors[j], squares[j] = top - values[j] - rise, square
        # A plane above the centre shows that f is not convex, and all planes are lowered for it.
        excess = -errors[j] - 1e-12 * (abs(top) + abs(values[j]) + abs(rise))
        if square > 0 and excess > concavities[kind] * square:
            concavities[kind] = excess / square
    for j in range(count):
        if exact[j]:
            errors[j] = -tops[j]
        elif groups[j] != VACANT:
            kind = min(groups[j], 1)
            lowered = abs(errors[j]) + 0.5 * concavities[kind] * squares[j]
            errors[j] = max(lowered, locality[kind] * dot(offsets[j], offsets[j])) - tops[j]


@compiled
def is_known(gradients: Array, groups: Array, gradient: Array) -> bool:
    """Whether a plane of f has exactly this gradient, and so lies on the same flat piece."""
    for j in range(len(groups)):
        i = 0
        while i < len(gradient) and gradients[j, i] == gradient[i]:
            i += 1
        if i == len(gradient) and groups[j] == OBJECTIVE:
            return True
    return False


@compiled
def secant(
    offsets: Array,
    values: Array,
    slopes: Array,
    weights: Array,
    element: Array,
    offset: Array,
    slope: Array,
    value: float,
    pair: Array,
) -> bool:
    """Fill `pair` with a whitened step s and change of slope y, ending at the trial.

    They start at an active plane that seems to touch the same smooth piece, and the result is
    whether there is one. On one quadratic piece the trapezoid rule is exact. Across a kink it
    rarely comes close, and then y is taken from the model's own slope.
    """
    twin, nearest = -1, np.inf
    for j in range(len(weights)):
        before, after, change = 0.0, 0.0, 0.0
        for i in range(len(slope) if weights[j] > 0 else 0):
            gap = offset[i] - offsets[j, i]
            before += slopes[j, i] * gap
            after += slope[i] * gap
            change += (slope[i] - slopes[j, i]) ** 2
        defect = abs(2 * (value - values[j]) - before - after)
        allowed = 0.5 * abs(after - before) + 1e-13 * abs(value) + 1e-6 * abs(after)
        if weights[j] > 0 and defect <= allowed and change < nearest:
            twin, nearest = j, change
    for i in range(len(slope)):
        pair[0, i] = offset[i] - (offsets[twin, i] if twin >= 0 else 0.0)
        pair[1, i] = slope[i] - (slopes[twin, i] if twin >= 0 else element[i])
    return twin >= 0


@compiled
def bfgs(offsets: Array, count: int, pair: Array, least: float, most: float, factor: float) -> None:
    """Overwrite y by the c of the damped update R <- factor R (I + s c^T), and move the offsets.

    The curvature along s is kept between `least` and `most`.
    """
    s, y = pair[0], pair[1]
    ss, sy = dot(s, s) + 1e-300, dot(s, y)
    curvature = min(max(sy / ss, least), most)
    trust = 1.0 if curvature == sy / ss else (curvature - 1) / (sy / ss - 1)
    for i in range(len(s)):
        damped = trust * y[i] + (1 - trust) * s[i]
        y[i] = (s[i] / np.sqrt(curvature) - damped / curvature) / ss
    shear_rows(offsets, count, y, s, -np.sqrt(curvature), 1 / factor)


@compiled
def recentre(offsets: Array, count: int, centre: int) -> None:
    for j in range(count):
        if j != centre:
            add_multiple(offsets[j], -1.0, offsets[centre])
    rescale(offsets[centre], 0.0)


@compiled
def least_useful(weights: Array, errors: Array, groups: Array, needed: Array, centre: int) -> int:
    """A vacant slot, or else that of the least active plane: of the idle ones, the lowest."""
    worst = -1
    for j in range(len(weights)):
        if groups[j] == VACANT:
            return j
        if j == centre or needed[j]:
            continue
        is_lower = weights[j] == weights[worst] and errors[j] > errors[worst]
        if worst < 0 or weights[j] < weights[worst] or is_lower:
            worst = j
    return worst
