"""One active-set solver for the bundle's step and for the shortest element of a hull.

It minimises |element|^2 / 2 + weights . errors, where element = weights @ vectors, over
nonnegative weights that sum to a given total within each group. The QR factors of the support
are updated as vectors enter and leave and as the metric changes, at O(k d) for k vectors in d
dimensions. They are rebuilt only if the optimality conditions show that they have drifted.
Certificates are checked apart from it, so none depends on its accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from goldstein._checks import EPS, Array
from goldstein._compiled import (
    add_multiple,
    aligned_zeros,
    assign,
    direct,
    dot,
    inner,
    rescale,
    shear_rows,
    subtract_rows,
)

# The groups. Those of constraints hold a zero vector too, which makes their total a cap.
VACANT, OBJECTIVE, NONLINEAR, LINEAR = -1, 0, 1, 2
_GROUPS = 3
UNLIMITED = 10**9
# An edge is taken to lie in the span of the others if no more than this share of it is left.
_DEPENDENT = 1e-13
# The relative accuracy to which the optimality conditions are met.
_ACCURACY = 1e-9

# Where the vectors are far longer than the element, this share of the optimal value is stricter.
_BALANCE = 1e-5
# An element is computed again once its square is this share of what it was computed from.
_CANCELLED = 1e-6
# A long solve looks for drift about once in this many turns.
_CHECKS = 32
_ALONG, _TILT, _TARGET, _OVERLAPS, _LEVELS, _SPANS, _SCRATCH_ROWS = range(7)


class ActiveSet(NamedTuple):
    """Slots for vectors, and the factors of their support.

    Each group in use has one vector as its base. The other vectors with weight are edges, taken
    relative to their base, and equal triangle.T @ basis.
    """

    vectors: Array
    errors: Array
    weights: Array
    groups: Array  # of each slot
    promising: Array  # whether it is new, or stood to gain when it was last priced
    totals: Array  # of each group
    bases: Array  # each group's slot, or -1
    edges: Array  # their slots, then room for the bases', and their number in the last entry
    basis: Array  # orthonormal rows
    triangle: Array
    element: Array
    scratch: Array

    @classmethod
    def empty(cls, slots: int, dim: int) -> "ActiveSet":
        rank = min(slots, dim + 1) + 1
        return cls(
            aligned_zeros(slots, dim),
            np.zeros(slots),
            np.zeros(slots),
            np.full(slots, VACANT),
            np.ones(slots, dtype=bool),
            np.zeros(_GROUPS),
            np.full(_GROUPS, -1),
            np.zeros(rank + _GROUPS + 1, dtype=np.int64),
            aligned_zeros(rank, dim),
            np.zeros((rank, rank)),
            np.zeros(dim),
            np.zeros((_SCRATCH_ROWS, dim + 2 + _GROUPS)),
        )

    def enlarged(self, slots: int) -> "ActiveSet":
        larger = self.empty(slots, len(self.element))
        for old, new in zip(self, larger, strict=True) if len(self.weights) else ():
            new[tuple(map(slice, old.shape))] = old
        larger.edges[-1] = self.edges[-1]
        return larger

    def open_group(self, group: int, slot: int, total: float) -> None:
        """Start a group, with all of its weight on the vector in `slot`."""
        self.groups[slot], self.bases[group] = group, slot
        self.weights[slot] = self.totals[group] = total

    def set_total(self, group: int, total: float) -> None:
        self.weights[self.groups == group] *= total / self.totals[group]
        self.totals[group] = total


@direct
def solve(
    problem: ActiveSet, count: int, slack: float, enough: float, entries: int, cheap: int
) -> None:
    """Improve the first `count` weights, and set `element`.

    It stops within the share `slack` of the optimum, once `element` is shorter than `enough`,
    or after so many `entries` into a face of more than `cheap` edges.
    """
    element, basis, along = problem.element, problem.basis, problem.scratch[_ALONG]
    stale, rebuilt, refused, entering, gain, peak = True, False, False, -1, 0.0, 0.0
    for turn in range(1, 60 + 8 * count):
        if stale:
            _locate(problem)
            stale, peak = False, 0.0
        square = dot(element, element)
        peak = max(peak, square)
        leaving, share = _advance(problem)
        size = problem.edges[-1]
        if leaving >= 0:
            refused |= leaving == entering and share == 0  # by rounding error
            stale = leaving == problem.bases[problem.groups[leaving]]
            withdraw(problem, leaving)
            add_multiple(element, along[size - 1], basis[size - 1])
            continue
        if square < _CANCELLED * peak:
            stale = True
            continue
        entering = -1
        if not (refused or size + 1 == len(basis) or square < enough**2 or entries == 0):
            entering, gain = _price(problem, count, slack)
        if (entering < 0 or turn % _CHECKS == 0) and not rebuilt and _has_drifted(problem):
            _rebuild(problem, count)
            stale, rebuilt, refused, entering = True, True, False, -1
        elif entering < 0:
            return
        else:
            entries -= size > cheap
            _append(problem, entering)
            along[size] = -gain / problem.triangle[size, size]
            add_multiple(element, -along[size], basis[size])
    rescale(element, 0.0)
    for j in range(count):
        add_multiple(element, problem.weights[j], problem.vectors[j])


@inner
def _locate(problem: ActiveSet) -> None:
    """Set `element` to the face's best, for weights of any sign.

    That is the bases' element less along @ basis. A pivot then changes it by one row of `basis`.
    """
    errors, bases, edges, element = problem.errors, problem.bases, problem.edges, problem.element
    along, tilt, parts = problem.scratch[_ALONG], problem.scratch[_TILT], problem.scratch[_TARGET]
    size, tilted = edges[-1], False
    rescale(element, 0.0)
    for group in range(_GROUPS):
        if bases[group] >= 0:
            add_multiple(element, problem.totals[group], problem.vectors[bases[group]])
    for k in range(size):
        along[k], tilt[k] = 0.0, errors[edges[k]] - errors[bases[problem.groups[edges[k]]]]
        tilted |= tilt[k] != 0
    for k in range(size if tilted else 0):
        tilt[k] /= problem.triangle[k, k]
        add_multiple(tilt[k + 1 : size], -tilt[k], problem.triangle[k, k + 1 : size])
    before = dot(element, element)
    for _ in range(2):  # the second pass keeps the element accurate however short it is
        for k in range(size):
            parts[k] = tilt[k] + dot(problem.basis[k], element)
            along[k] += parts[k]
        subtract_rows(element, parts, problem.basis, size)
        if dot(element, element) > _CANCELLED * before:
            break


@inner
def _advance(problem: ActiveSet) -> tuple[int, float]:
    """Move the weights toward the face's best. Returns the slot that reaches 0, and how soon."""
    weights, edges, triangle = problem.weights, problem.edges, problem.triangle
    along, target, size = problem.scratch[_ALONG], problem.scratch[_TARGET], edges[-1]
    for group in range(_GROUPS):  # the bases follow the edges
        edges[size + group], target[size + group] = problem.bases[group], problem.totals[group]
    for k in range(size - 1, -1, -1):
        known = dot(triangle[k, k + 1 : size], target[k + 1 : size])
        target[k] = -(along[k] + known) / triangle[k, k]
        target[size + problem.groups[edges[k]]] -= target[k]
    share, leaving = 1.0, -1
    for k in range(size + _GROUPS):
        slot, goal = edges[k], target[k]
        if slot >= 0 and goal <= 0 and weights[slot] <= share * (weights[slot] - goal):
            share, leaving = weights[slot] / (weights[slot] - goal + 1e-300), slot
    for k in range(size + _GROUPS):
        if edges[k] >= 0:
            weights[edges[k]] = (1 - share) * weights[edges[k]] + share * target[k]
    return leaving, share


@inner
def _level(problem: ActiveSet) -> None:
    """Note each base's height along `element`, and its squared length."""
    for group in range(_GROUPS):
        base = problem.bases[group]
        if base >= 0:
            vector = problem.vectors[base]
            problem.scratch[_LEVELS, group] = dot(vector, problem.element) + problem.errors[base]
            problem.scratch[_SPANS, group] = dot(vector, vector)


@inner
def _price(problem: ActiveSet, count: int, slack: float) -> tuple[int, float]:
    """The slot that gains most by entering, or -1, and its gain. Promising ones come first."""
    vectors, errors, element = problem.vectors, problem.errors, problem.element
    levels, spans, promising = problem.scratch[_LEVELS], problem.scratch[_SPANS], problem.promising
    norm, entering, best, best_gain = math.sqrt(dot(element, element)), -1, 0.0, 0.0
    _level(problem)
    for everyone in range(2):
        for j in range(count):
            group = problem.groups[j]
            if not (everyone or promising[j]) or group == VACANT or problem.weights[j] > 0:
                continue
            gain = levels[group] - dot(vectors[j], element) - errors[j]
            least = (slack if group == OBJECTIVE else _ACCURACY) * abs(levels[group])
            promising[j] = gain > least
            if not promising[j]:
                continue
            length = math.sqrt(dot(vectors[j], vectors[j]) + spans[group]) + 1e-300
            terms = length * norm + abs(errors[j]) + abs(errors[problem.bases[group]])
            # Opposite normals, as of an equality, must not both enter on the strength of rounding.
            doubt = (8 * EPS if group == OBJECTIVE else _DEPENDENT * 100) * terms
            if gain > max(best * length, least + doubt):
                entering, best, best_gain = j, gain / length, gain
        if entering >= 0:
            break
    return entering, best_gain


@inner
def _has_drifted(problem: ActiveSet) -> bool:
    """Whether the support is out of balance by more than rounding error explains."""
    errors, element, levels = problem.errors, problem.element, problem.scratch[_LEVELS]
    square = dot(element, element)
    _level(problem)
    for k in range(problem.edges[-1]):
        j = problem.edges[k]
        vector, group = problem.vectors[j], problem.groups[j]
        gain = levels[group] - dot(vector, element) - errors[j]
        length = math.sqrt(dot(vector, vector) + problem.scratch[_SPANS, group])
        terms = length * math.sqrt(square) + abs(errors[j]) + abs(errors[problem.bases[group]])
        allowed = _BALANCE * (square + abs(levels[OBJECTIVE])) / (problem.weights[j] + 1e-300)
        if abs(gain) > min(allowed + 64 * EPS * terms, _ACCURACY * terms):
            return True
    return False


@inner
def _orthogonalise(basis: Array, size: int, overlaps: Array, parts: Array) -> float:
    """Gram-Schmidt on basis[size], repeated if much of it cancels. Returns the length left."""
    vector = basis[size]
    rescale(overlaps, 0.0)
    length = math.sqrt(dot(vector, vector))
    for _ in range(2):
        for k in range(size):
            parts[k] = dot(basis[k], vector)
            overlaps[k] += parts[k]
        subtract_rows(vector, parts, basis, size)
        before, length = length, math.sqrt(dot(vector, vector))
        if length > 0.5 * before:
            break
    return length


@inner
def _append(problem: ActiveSet, slot: int) -> None:
    edges, basis, triangle, scratch = (
        problem.edges,
        problem.basis,
        problem.triangle,
        problem.scratch,
    )
    size, base = edges[-1], problem.vectors[problem.bases[problem.groups[slot]]]
    assign(basis[size], problem.vectors[slot])
    add_multiple(basis[size], -1.0, base)
    floor = _DEPENDENT * math.sqrt(dot(basis[size], basis[size]) + dot(base, base))
    overlaps = scratch[_OVERLAPS]
    length = _orthogonalise(basis, size, overlaps, scratch[_TARGET])
    for k in range(size):
        triangle[k, size] = overlaps[k]
    # A dependent edge gets a tiny pivot, so the next step is long and pushes another one out.
    triangle[size, size] = max(length, floor, 1e-150)
    rescale(basis[size], 1 / length if length > floor else 0.0)
    edges[size], edges[-1] = slot, size + 1


@inner
def _rotate(problem: ActiveSet, k: int, a: float, b: float) -> None:
    """Turn rows k and k + 1 of the factors, and of the row _ALONG, as (a, b) turns to (r, 0)."""
    if b * b == 0:
        return
    radius, size = math.sqrt(a * a + b * b), problem.edges[-1]
    cosine, sine = a / radius, b / radius
    _mix(problem.basis[k], problem.basis[k + 1], cosine, sine)
    _mix(problem.triangle[k, k:size], problem.triangle[k + 1, k:size], cosine, sine)
    along = problem.scratch[_ALONG]
    a, b = along[k], along[k + 1]
    along[k], along[k + 1] = cosine * a + sine * b, cosine * b - sine * a


@inner
def _mix(first: Array, second: Array, cosine: float, sine: float) -> None:
    for i in range(len(first)):
        a, b = first[i], second[i]
        first[i], second[i] = cosine * a + sine * b, cosine * b - sine * a


@inner
def withdraw(problem: ActiveSet, slot: int) -> None:
    """Take a vector out of the support, giving any weight that it has to its base."""
    weights, groups, bases = problem.weights, problem.groups, problem.bases
    edges, triangle = problem.edges, problem.triangle
    size, group, place = edges[-1], groups[slot], 0
    is_base = slot == bases[group]
    while place < size and not (groups[edges[place]] == group if is_base else edges[place] == slot):
        place += 1
    if place == size:
        return
    if is_base:  # the group's first edge succeeds it, and the others are taken relative to that
        bases[group] = edges[place]
        for k in range(place + 1):
            for later in range(place + 1, size):
                if groups[edges[later]] == group:
                    triangle[k, later] -= triangle[k, place]
    weights[bases[group]] += weights[slot]
    weights[slot] = 0.0
    for k in range(size):
        row = triangle[k, max(place, k - 1) : size]
        for i in range(len(row) - 1):
            row[i] = row[i + 1]
    edges[-1] = size - 1
    for k in range(place, size - 1):
        edges[k] = edges[k + 1]
        _rotate(problem, k, triangle[k, k], triangle[k + 1, k])


@inner
def _rebuild(problem: ActiveSet, count: int) -> None:
    """Factorise afresh, with the heaviest vector of each group as its base."""
    weights, groups, bases = problem.weights, problem.groups, problem.bases
    problem.edges[-1] = 0
    for j in range(count):
        if weights[j] > 0 and weights[j] > weights[bases[groups[j]]]:
            bases[groups[j]] = j
    for j in range(count):
        if weights[j] > 0 and j != bases[groups[j]]:
            _append(problem, j)


@direct
def vacate(problem: ActiveSet, slot: int) -> None:
    """Empty a slot. It must not hold the only weight of its group."""
    if problem.weights[slot] > 0:
        withdraw(problem, slot)
    problem.groups[slot] = VACANT


@direct
def shear(problem: ActiveSet, count: int, pair: Array, factor: float) -> None:
    """Replace each vector v by factor (v + (s . v) c), and the factors by Givens rotations."""
    s, c = pair[0], pair[1]
    vectors, basis, triangle, size = (
        problem.vectors,
        problem.basis,
        problem.triangle,
        problem.edges[-1],
    )
    shear_rows(vectors, count, s, c, factor)
    slopes, along = problem.scratch[_TILT, :size], problem.scratch[_ALONG]
    rescale(slopes, 0.0)
    for k in range(size):
        add_multiple(slopes[k:], dot(basis[k], s), triangle[k, k:size])
        triangle[k + 1, k] = 0.0
    assign(basis[size], c)
    length = _orthogonalise(basis, size, along, problem.scratch[_TARGET])
    along[size] = length if length > _DEPENDENT * math.sqrt(dot(c, c)) else 0.0
    rescale(basis[size], 1 / length if along[size] else 0.0)
    for k in range(size - 1, -1, -1):
        _rotate(problem, k, along[k], along[k + 1])
    add_multiple(triangle[0, :size], along[0], slopes)
    for k in range(size):
        _rotate(problem, k, triangle[k, k], triangle[k + 1, k])
        rescale(triangle[k, k:size], factor)
        if triangle[k, k] == 0:
            triangle[k, k] = 1e-150
