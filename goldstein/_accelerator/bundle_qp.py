"""The dual of the proximal bundle step, by a compiled active-set method.

A general solver takes longer to read the problem than this takes to solve it from the last
step's weights. Its answer only proposes a trial point, so no certificate depends on it.
"""

import numpy as np

from goldstein._checks import Array
from goldstein._compiled import add_multiple, compiled, dot

_DEPENDENT = 1e-13


@compiled
def _orthogonalise(vector: Array, basis: Array, size: int, coefficients: Array) -> None:
    """Gram-Schmidt, done twice so that what is left is accurate however small it is."""
    for j in range(size):
        coefficients[j] = 0.0
    for _ in range(2):
        for j in range(size):
            overlap = dot(basis[j], vector)
            coefficients[j] += overlap
            add_multiple(vector, -overlap, basis[j])


@compiled
def solve_bundle(slopes: Array, errors: Array, weights: Array, element: Array) -> None:
    """Minimise |element|^2 / 2 + weights . errors over the simplex, for element = weights slopes.

    `weights` holds the starting point, and both it and `element` receive the answer.
    """
    count, dim = slopes.shape
    support, size = np.empty(count, np.int64), 0
    for j in range(count):
        if weights[j] > 0:
            support[size], size = j, size + 1
    # The QR factors of the support's differences from its first member, of which `valid` stand.
    basis, triangle, valid = np.empty((count, dim)), np.empty((count, count)), 0
    tilt, target = np.empty(count), np.empty(count)
    for _ in range(20 + 4 * count):
        first, edges = support[0], size - 1
        for k in range(valid, edges):
            for i in range(dim):
                basis[k, i] = slopes[support[k + 1], i] - slopes[first, i]
            floor = _DEPENDENT * np.sqrt(
                dot(basis[k], basis[k]) + dot(slopes[first], slopes[first])
            )
            _orthogonalise(basis[k], basis, k, triangle[k])
            length = np.sqrt(dot(basis[k], basis[k]))
            triangle[k, k] = max(length, floor, 1e-150)
            for i in range(dim):
                basis[k, i] *= 1 / length if length > floor else 0.0
            tilt[k] = errors[support[k + 1]] - errors[first] - dot(triangle[k, :k], tilt)
            tilt[k] /= triangle[k, k]
        valid = edges

        # The minimiser over the support's affine hull.
        for i in range(dim):
            element[i] = slopes[first, i]
        _orthogonalise(element, basis, edges, target[1:])
        target[0] = 1.0
        for k in range(edges - 1, -1, -1):
            add_multiple(element, -tilt[k], basis[k])
            target[k + 1] = -(target[k + 1] + tilt[k]) / triangle[k, k]
            add_multiple(target[1 : k + 1], target[k + 1], triangle[k])
            target[0] -= target[k + 1]

        share, leaving = 1.0, -1
        for k in range(size):
            weight = weights[support[k]]
            if target[k] <= 0 and weight <= share * (weight - target[k]):
                share, leaving = weight / (weight - target[k] + 1e-300), k
        for k in range(size):
            weights[support[k]] += share * (target[k] - weights[support[k]])
        if leaving >= 0:
            weights[support[leaving]] = 0.0
            for k in range(leaving, edges):
                support[k] = support[k + 1]
            size, valid = edges, max(leaving - 1, 0)
            if share == 0 and leaving == edges:
                return  # rounding has refused the plane that just entered
            continue

        level, entering = dot(slopes[first], element) + errors[first], -1
        lowest = level - 1e-9 * abs(level)
        for j in range(count):
            height = dot(slopes[j], element) + errors[j]
            if weights[j] <= 0 and height < lowest:
                lowest, entering = height, j
        if entering < 0:
            return
        support[size], size = entering, size + 1
