"""The bundle's tangent planes, and the compiled steps on them.

Offsets and slopes are in whitened coordinates, where the metric is I. The slopes are the vectors
of an active set, whose slots the planes share.
"""

import math
from typing import NamedTuple

import numpy as np

from cutplane._support.checks import Array
from goldstein._compiled import assign, direct, dot, inner, row_products
from goldstein._hull.factors import OBJECTIVE, VACANT, ActiveSet, withdraw

# What is known of concavity fades by this factor at each step.
_FADING = 0.9


class Planes(NamedTuple):
    points: Array
    gradients: Array
    offsets: Array  # from the centre
    values: Array  # at the points
    centre_values: Array  # for the plane of a constraint, that constraint's value at the centre
    exact: Array  # whether it is linear or taken at the centre, and so is never lowered
    squared_offsets: Array  # the squared lengths of the offsets
    measured: Array  # whether the next two are those of the present centre
    rises: Array  # of the planes, from their points to the centre
    squares: Array  # of those distances, in the units of the variables
    inverse_scales: Array  # one over each variable's unit
    concavities: Array  # of f, and of the constraints
    needed: Array  # whether it may never be dropped
    scratch: Array

    @classmethod
    def empty(cls, slots: int, sizes: Array) -> "Planes":
        points, gradients, offsets = np.zeros((3, slots, len(sizes)))
        values, centre_values, squared_offsets, rises, squares = np.zeros((5, slots))
        exact, measured, needed = np.zeros((3, slots), dtype=bool)
        places = points, gradients, offsets, values, centre_values, exact
        distances = squared_offsets, measured, rises, squares
        return cls(*places, *distances, 1 / sizes, np.zeros(2), needed, np.zeros(len(sizes)))

    def enlarged(self, slots: int, sizes: Array) -> "Planes":
        larger = self.empty(slots, sizes)
        for old, new in zip(self, larger, strict=True):
            new[: len(old)] = old
        return larger


@direct
def add(
    planes: Planes,
    problem: ActiveSet,
    centre: int,
    group: int,
    x: Array,
    value: float,
    gradient: Array,
    offset: Array,
    slope: Array,
) -> int:
    """Put a plane in the place of the least useful one, and return its slot."""
    slot = _least_useful(problem.weights, problem.errors, problem.groups, planes.needed, centre)
    if problem.weights[slot] > 0:
        withdraw(problem, slot)
    for i in range(len(x)):
        planes.points[slot, i], planes.gradients[slot, i] = x[i], gradient[i]
        planes.offsets[slot, i], problem.vectors[slot, i] = offset[i], slope[i]
    planes.values[slot], planes.squared_offsets[slot] = value, dot(offset, offset)
    planes.centre_values[slot], planes.exact[slot], planes.measured[slot] = 0.0, False, False
    problem.groups[slot], problem.promising[slot] = group, True
    return slot


@direct
def aim(element: Array, weights: Array, errors: Array, offset: Array) -> tuple[float, float]:
    """Fill in the model's step. Returns the metric's part of the predicted fall, and the whole."""
    square = 0.0
    for i in range(len(offset)):
        offset[i] = -element[i]
        square += element[i] ** 2
    return square, square + dot(weights, errors)


@direct
def measure(planes: Planes, errors: Array, groups: Array, centre: int, locality: float) -> None:
    """Set each plane's error: how far below the centre's value, or below 0, it passes there."""
    (
        points,
        gradients,
        _,
        values,
        centre_values,
        exact,
        squared_offsets,
        measured,
        rises,
        squares,
    ) = planes[:10]
    inverse_scales, concavities = planes.inverse_scales, planes.concavities
    for kind in range(2):
        concavities[kind] *= _FADING
    for j in range(len(groups)):
        if groups[j] == VACANT or exact[j]:
            continue
        if not measured[j]:
            rise = square = 0.0
            for i in range(len(inverse_scales)):
                gap = points[centre, i] - points[j, i]
                rise += gradients[j, i] * gap
                square += (gap * inverse_scales[i]) ** 2
            rises[j], squares[j], measured[j] = rise, square, True
        top, kind = (values[centre], 0) if groups[j] == OBJECTIVE else (centre_values[j], 1)
        errors[j] = top - values[j] - rises[j]
        # A plane above the centre shows that f is not convex, and all planes are lowered for it.
        excess = -errors[j] - 1e-12 * (abs(top) + abs(values[j]) + abs(rises[j]))
        if squares[j] > 0 and excess > concavities[kind] * squares[j]:
            concavities[kind] = excess / squares[j]
    for j in range(len(groups)):
        if exact[j]:
            errors[j] = -centre_values[j]
        elif groups[j] != VACANT:
            kind = min(groups[j], 1)
            lowered = abs(errors[j]) + 0.5 * concavities[kind] * squares[j]
            errors[j] = max(lowered, (1 - kind) * locality * squared_offsets[j]) - centre_values[j]


@direct
def nearest(
    gradients: Array, groups: Array, sizes: Array, gradient: Array, most: float
) -> tuple[int, float]:
    """The slot of the nearest gradient of f, and its relative distance; -1 if above `most`."""
    square, slot, least = 1e-300, -1, np.inf
    for i in range(len(sizes)):
        square += (gradient[i] * sizes[i]) ** 2
    for j in range(len(groups)):
        gap, i = 0.0 if groups[j] == OBJECTIVE else np.inf, 0
        while i < len(sizes) and gap <= most**2 * square:
            gap += ((gradients[j, i] - gradient[i]) * sizes[i]) ** 2
            i += 1
        if gap <= most**2 * square and gap < least:
            slot, least = j, gap
    return slot, math.sqrt(least / square)


@direct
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
    same_piece, nearest = -1, np.inf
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
            same_piece, nearest = j, change
    for i in range(len(slope)):
        pair[0, i] = offset[i] - (offsets[same_piece, i] if same_piece >= 0 else 0.0)
        pair[1, i] = slope[i] - (slopes[same_piece, i] if same_piece >= 0 else element[i])
    return same_piece >= 0


@inner
def _bfgs(pair: Array, least: float, most: float) -> float:
    """Overwrite y by the c of the damped update R <- R (I + s c^T).

    Returns the curvature along s, which is kept between `least` and `most`.
    """
    s, y = pair[0], pair[1]
    ss, sy = dot(s, s) + 1e-300, dot(s, y)
    curvature = min(max(sy / ss, least), most)
    trust = 1.0 if curvature == sy / ss else (curvature - 1) / (sy / ss - 1)
    for i in range(len(s)):
        damped = trust * y[i] + (1 - trust) * s[i]
        y[i] = (s[i] / math.sqrt(curvature) - damped / curvature) / ss
    return curvature


@direct
def damped_bfgs(pair: Array, least: float, most: float) -> float:
    return _bfgs(pair, least, most)


@direct
def bend(
    planes: Planes, count: int, pair: Array, limits: tuple[float, float], factor: float, centre: int
) -> None:
    """Turn `pair` into the update R <- factor R (I + s c^T), and carry the offsets through it.

    They are taken from the plane `centre` from now on.
    """
    s, shrink, root = pair[0], 1 / factor, math.sqrt(_bfgs(pair, limits[0], limits[1]))
    offsets, origin, squared_offsets = planes.offsets, planes.scratch, planes.squared_offsets
    assign(origin, offsets[centre])
    has_moved = not planes.measured[centre]  # only a new plane is unmeasured
    row_products(squared_offsets, offsets, pair[1], count)
    level = squared_offsets[centre]
    for j in range(count):
        offset, along, reach = offsets[j], root * (squared_offsets[j] - level), 0.0
        for i in range(len(offset)):
            offset[i] = moved = shrink * (offset[i] - origin[i] - along * s[i])
            reach += moved * moved
        squared_offsets[j] = reach
        planes.measured[j] &= not has_moved


@inner
def _least_useful(weights: Array, errors: Array, groups: Array, needed: Array, centre: int) -> int:
    """A vacant slot, or else that of the least active plane: of the idle ones, the lowest."""
    worst = -1
    for j in range(len(groups)):
        if groups[j] == VACANT:
            return j
        if j == centre or needed[j]:
            continue
        is_lower = weights[j] == weights[worst] and errors[j] > errors[worst]
        if worst < 0 or weights[j] < weights[worst] or is_lower:
            worst = j
    return worst
