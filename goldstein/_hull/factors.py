"""Vectors with weights, and the QR factors of those in use.

The factors are updated as vectors enter and leave and as the metric changes, at O(k d) for k
vectors in d dimensions.
"""

import math
from typing import NamedTuple

import numpy as np

from cutplane._support.checks import Array
from goldstein._compiled import (
    add_multiple,
    assign,
    direct,
    dot,
    inner,
    rescale,
    row_products,
    shear_rows,
    subtract_rows,
)

# The groups. Those of constraints hold a zero vector too, which makes their total a cap.
VACANT, OBJECTIVE, NONLINEAR, LINEAR = -1, 0, 1, 2
GROUPS = 3
# An edge is taken to lie in the span of the others if no more than this share of it is left.
DEPENDENT = 1e-13
# The rows of `scratch`.
ALONG, TILT, TARGET, OVERLAPS, LEVELS, SPANS, _SCRATCH_ROWS = range(7)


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
        vectors, errors, weights = np.zeros((slots, dim)), np.zeros(slots), np.zeros(slots)
        slotted = vectors, errors, weights, np.full(slots, VACANT), np.ones(slots, bool)
        grouped = np.zeros(GROUPS), np.full(GROUPS, -1), np.zeros(rank + GROUPS + 1, np.int64)
        factored = np.zeros((rank, dim)), np.zeros((rank, rank)), np.zeros(dim)
        scratch = np.zeros((_SCRATCH_ROWS, max(slots, rank + GROUPS)))
        return cls(*slotted, *grouped, *factored, scratch)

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


@inner
def _orthogonalise(basis: Array, size: int, overlaps: Array, parts: Array) -> float:
    """Gram-Schmidt on basis[size], repeated if much of it cancels. Returns the length left."""
    vector = basis[size]
    rescale(overlaps[:size], 0.0)
    length = math.sqrt(dot(vector, vector))
    for _ in range(2):
        row_products(parts, basis, vector, size)
        add_multiple(overlaps[:size], 1.0, parts)
        subtract_rows(vector, parts, basis, size)
        before, length = length, math.sqrt(dot(vector, vector))
        if length > 0.5 * before:
            break
    return length


@inner
def append(problem: ActiveSet, slot: int) -> None:
    edges, basis, triangle = problem.edges, problem.basis, problem.triangle
    size, base = edges[-1], problem.vectors[problem.bases[problem.groups[slot]]]
    assign(basis[size], problem.vectors[slot])
    add_multiple(basis[size], -1.0, base)
    floor = DEPENDENT * math.sqrt(dot(basis[size], basis[size]) + dot(base, base))
    overlaps, parts = problem.scratch[OVERLAPS], problem.scratch[TARGET]
    length = _orthogonalise(basis, size, overlaps, parts)
    for k in range(size):
        triangle[k, size] = overlaps[k]
    # A dependent edge gets a tiny pivot, so the next step is long and pushes another one out.
    triangle[size, size] = max(length, floor, 1e-150)
    rescale(basis[size], 1 / length if length > floor else 0.0)
    edges[size], edges[-1] = slot, size + 1


@inner
def _rotate(problem: ActiveSet, k: int, a: float, b: float) -> None:
    """Turn rows k and k + 1 of the factors, and of the row ALONG, as (a, b) turns to (r, 0)."""
    if b * b == 0:
        return
    radius, size = math.sqrt(a * a + b * b), problem.edges[-1]
    cosine, sine = a / radius, b / radius
    _mix(problem.basis[k], problem.basis[k + 1], cosine, sine)
    _mix(problem.triangle[k, k:size], problem.triangle[k + 1, k:size], cosine, sine)
    along = problem.scratch[ALONG]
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
def restart(problem: ActiveSet, count: int) -> None:
    """Drop the factors, and make the heaviest vector of each group its base."""
    weights, groups, bases = problem.weights, problem.groups, problem.bases
    problem.edges[-1] = 0
    for j in range(count):
        if weights[j] > 0 and weights[j] > weights[bases[groups[j]]]:
            bases[groups[j]] = j


@direct
def vacate(problem: ActiveSet, slot: int) -> None:
    """Empty a slot. It must not hold the only weight of its group."""
    if problem.weights[slot] > 0:
        withdraw(problem, slot)
    problem.groups[slot] = VACANT


@direct
def shear(problem: ActiveSet, count: int, pair: Array, factor: float) -> None:
    """Replace each vector v by factor (v + (s . v) c), and the factors by Givens rotations."""
    s, c, size = pair[0], pair[1], problem.edges[-1]
    basis, triangle = problem.basis, problem.triangle
    slopes, along = problem.scratch[TILT, :size], problem.scratch[ALONG]
    shear_rows(problem.vectors, count, pair, factor)
    row_products(along, basis, s, size)
    rescale(slopes, 0.0)
    for k in range(size):
        add_multiple(slopes[k:], along[k], triangle[k, k:size])
        triangle[k + 1, k] = 0.0
    assign(basis[size], c)
    length = _orthogonalise(basis, size, along, problem.scratch[TARGET])
    along[size] = length if length > DEPENDENT * math.sqrt(dot(c, c)) else 0.0
    rescale(basis[size], 1 / length if along[size] else 0.0)
    for k in range(size - 1, -1, -1):
        _rotate(problem, k, along[k], along[k + 1])
    add_multiple(triangle[0, :size], along[0], slopes)
    for k in range(size):
        _rotate(problem, k, triangle[k, k], triangle[k + 1, k])
        rescale(triangle[k, k:size], factor)
        if triangle[k, k] == 0:
            triangle[k, k] = 1e-150
