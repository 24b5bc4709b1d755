"""One active-set solver for the bundle's step and for the shortest element of a hull.

It minimises |element|^2 / 2 + weights . errors, where element = weights @ vectors, over
nonnegative weights that sum to a given total within each group. The factors are rebuilt only if
the optimality conditions show that they have drifted. Certificates are checked apart from it, so
none depends on its accuracy.
"""

import math

from cutplane._support.checks import EPS
from goldstein._compiled import (
    add_multiple,
    direct,
    dot,
    inner,
    rescale,
    row_products,
    subtract_rows,
)
from goldstein._hull import factors
from goldstein._hull.factors import ALONG, GROUPS, LEVELS, OBJECTIVE, SPANS, TARGET, TILT, ActiveSet

UNLIMITED = 10**9
# The relative accuracy to which the optimality conditions are met.
_ACCURACY = 1e-9
# Where the vectors are far longer than the element, this share of the optimal value is stricter.
_BALANCE = 1e-5
# An element is computed again once its square is this share of what it was computed from.
_CANCELLED = 1e-6
# A long solve looks for drift about once in this many turns.
_CHECKS = 32


@direct
def solve(
    problem: ActiveSet, count: int, slack: float, enough: float, entries: int, cheap: int
) -> None:
    """Improve the first `count` weights, and set `element`.

    It stops within the share `slack` of the optimum, once `element` is shorter than `enough`,
    or after so many `entries` into a face of more than `cheap` edges.
    """
    element, basis, along = problem.element, problem.basis, problem.scratch[ALONG]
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
            factors.withdraw(problem, leaving)
            add_multiple(element, along[size - 1], basis[size - 1])
            continue
        if square < _CANCELLED * peak:
            stale = True
            continue
        entering = -1
        if not (refused or size + 1 == len(basis) or square < enough**2 or entries == 0):
            entering, gain = _price(problem, count, slack)
        if (entering < 0 or turn % _CHECKS == 0) and not rebuilt and _has_drifted(problem):
            factors.restart(problem, count)
            for j in range(count):
                if problem.weights[j] > 0 and j != problem.bases[problem.groups[j]]:
                    factors.append(problem, j)
            stale, rebuilt, refused, entering = True, True, False, -1
        elif entering < 0:
            return
        else:
            entries -= size > cheap
            factors.append(problem, entering)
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
    along, tilt, parts = problem.scratch[ALONG], problem.scratch[TILT], problem.scratch[TARGET]
    size, tilted = edges[-1], False
    rescale(element, 0.0)
    for group in range(GROUPS):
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
        row_products(parts, problem.basis, element, size)
        for k in range(size):
            parts[k] += tilt[k]
            along[k] += parts[k]
        subtract_rows(element, parts, problem.basis, size)
        if dot(element, element) > _CANCELLED * before:
            break


@inner
def _advance(problem: ActiveSet) -> tuple[int, float]:
    """Move the weights toward the face's best. Returns the slot that reaches 0, and how soon."""
    weights, edges, triangle = problem.weights, problem.edges, problem.triangle
    along, target, size = problem.scratch[ALONG], problem.scratch[TARGET], edges[-1]
    for group in range(GROUPS):  # the bases follow the edges
        edges[size + group], target[size + group] = problem.bases[group], problem.totals[group]
    for k in range(size - 1, -1, -1):
        known = dot(triangle[k, k + 1 : size], target[k + 1 : size])
        target[k] = -(along[k] + known) / triangle[k, k]
        target[size + problem.groups[edges[k]]] -= target[k]
    share, leaving = 1.0, -1
    for k in range(size + GROUPS):
        slot, goal = edges[k], target[k]
        if slot >= 0 and goal <= 0 and weights[slot] <= share * (weights[slot] - goal):
            share, leaving = weights[slot] / (weights[slot] - goal + 1e-300), slot
    for k in range(size + GROUPS):
        if edges[k] >= 0:
            weights[edges[k]] = (1 - share) * weights[edges[k]] + share * target[k]
    return leaving, share


@inner
def _level(problem: ActiveSet) -> None:
    """Note each base's height along `element`, and its squared length."""
    for group in range(GROUPS):
        base = problem.bases[group]
        if base >= 0:
            vector = problem.vectors[base]
            problem.scratch[LEVELS, group] = dot(vector, problem.element) + problem.errors[base]
            problem.scratch[SPANS, group] = dot(vector, vector)


@inner
def _price(problem: ActiveSet, count: int, slack: float) -> tuple[int, float]:
    """The slot that gains most by entering, or -1, and its gain. Promising ones come first."""
    vectors, errors, element = problem.vectors, problem.errors, problem.element
    levels, spans, promising = problem.scratch[LEVELS], problem.scratch[SPANS], problem.promising
    norm, entering, best, best_gain = math.sqrt(dot(element, element)), -1, 0.0, 0.0
    _level(problem)
    for everyone in range(2):
        for j in range(count):
            group = problem.groups[j]
            if not (everyone or promising[j]) or group == factors.VACANT or problem.weights[j] > 0:
                continue
            gain = levels[group] - dot(vectors[j], element) - errors[j]
            least = (slack if group == OBJECTIVE else _ACCURACY) * abs(levels[group])
            promising[j] = gain > least
            if not promising[j]:
                continue
            length = math.sqrt(dot(vectors[j], vectors[j]) + spans[group]) + 1e-300
            terms = length * norm + abs(errors[j]) + abs(errors[problem.bases[group]])
            # Opposite normals, as of an equality, must not both enter on the strength of rounding.
            doubt = (8 * EPS if group == OBJECTIVE else factors.DEPENDENT * 100) * terms
            if gain > max(best * length, least + doubt):
                entering, best, best_gain = j, gain / length, gain
        if entering >= 0:
            break
    return entering, best_gain


@inner
def _has_drifted(problem: ActiveSet) -> bool:
    """Whether the support is out of balance by more than rounding error explains."""
    errors, element, levels = problem.errors, problem.element, problem.scratch[LEVELS]
    square = dot(element, element)
    _level(problem)
    for k in range(problem.edges[-1]):
        j = problem.edges[k]
        vector, group = problem.vectors[j], problem.groups[j]
        gain = levels[group] - dot(vector, element) - errors[j]
        length = math.sqrt(dot(vector, vector) + problem.scratch[SPANS, group])
        terms = length * math.sqrt(square) + abs(errors[j]) + abs(errors[problem.bases[group]])
        allowed = _BALANCE * (square + abs(levels[OBJECTIVE])) / (problem.weights[j] + 1e-300)
        if abs(gain) > min(allowed + 64 * EPS * terms, _ACCURACY * terms):
            return True
    return False
