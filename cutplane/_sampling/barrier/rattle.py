"""The compiled steps of the barrier walk. Every random number comes in as an argument.

A variable w moves by its logit y = log((w - lower) / (upper - w)), and A w(y) = 0 is a curved
surface. With D = diag(dw/dy / sqrt(mass)), the density on that surface has the potential
energy(w) - log det D + log det(A D^2 A') / 2.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from cutplane._sampling.barrier.cholesky import add, factorise, freedoms, normal_part, strict_kernel
from cutplane._sampling.barrier.pattern import Pattern
from cutplane._sampling.lanes import FEW_LANES, if_positive, maximum, minimum, store
from cutplane._sampling.lanes import full_few as full
from cutplane._sampling.lanes import load_few as load
from cutplane._support.checks import Array

# The rows of a state, and of the scratch space.
POSITION, MOMENTUM, SCALE, FORCE, FREEDOM = range(5)
_MOVE, _NORMAL, _DIRECTION, _RATE = range(4)
# A step that changes a logit by more is refused. So is its reverse, which changes it as much.
_LONGEST = 6.0
# The momentum is partly refreshed once in so many steps.
REFRESH = 3
# How far each row may be missed after a step, where 1 is about the distance to the bounds.
_TOLERANCE = 2e-5
_MAX_SOLVES = 40
# The uniform number of Metropolis's test drifts by this much, so that refusals, each of which
# reverses the motion, come together (Neal, arXiv 2001.11950).
_DRIFT = 0.03


class Box(NamedTuple):
    lower: Array
    upper: Array
    reach: Array  # 1 / sqrt(mass)
    stiffness: Array
    slope: Array


class Space(NamedTuple):
    """What one block of chains works in."""

    states: Array  # (2, 5, variables, FEW_LANES): the present one, and a proposal
    factors: Array  # (3, entries, FEW_LANES): theirs, and scratch
    scratch: Array  # (4, variables, FEW_LANES)
    work: Array  # (rows, FEW_LANES)
    numbers: Array  # (5, FEW_LANES)


@strict_kernel
def run(
    pattern: Pattern,
    box: Box,
    space: Space,
    levels: Array,  # (FEW_LANES,), uniform on [-1, 1]
    lengths: Array,  # (records, steps), of the steps in time
    memory: float,  # the time in which the momentum is forgotten
    normals: Array,  # (records, refreshments, variables, FEW_LANES)
    trace: Array,  # (FEW_LANES, records, variables + 1)
    accepted: Array,  # (FEW_LANES,), counts
) -> None:
    """Go on from states[0], and leave the last state there."""
    old, new, L, next_L = space.states[0], space.states[1], space.factors[0], space.factors[1]
    move, normal, numbers = space.scratch[_MOVE], space.scratch[_NORMAL], space.numbers
    potential, proposed, kinetic, next_kinetic = numbers[0], numbers[1], numbers[2], numbers[3]
    miss, allowed = numbers[4], _TOLERANCE**2 * (len(space.work) + 1)
    _settle(pattern, box, old, L, space.factors[2], potential)
    for record in range(len(lengths)):
        for step in range(lengths.shape[1]):
            h, momentum, force = lengths[record, step], old[MOMENTUM], old[FORCE]
            if step % REFRESH == 0:
                noise = normals[record, step // REFRESH]
                kept = np.exp(-lengths[record, step : step + REFRESH].sum() / memory)
                fresh = np.sqrt(1 - kept * kept)
                for j in range(len(move)):
                    store(momentum, j, load(momentum, j) * kept + load(noise, j) * fresh)
                _make_tangent(pattern, old, L, space, kinetic)
            for j in range(len(move)):
                store(move, j, (load(momentum, j) + load(force, j) * (h / 2)) * h)
            _return_to_surface(pattern, box, old, L, space, new[POSITION], miss)
            _settle(pattern, box, new, next_L, space.factors[2], proposed)
            momentum, force = new[MOMENTUM], new[FORCE]
            for j in range(len(move)):
                store(momentum, j, load(move, j) * (1 / h) + load(force, j) * (h / 2))
            _make_tangent(pattern, new, next_L, space, next_kinetic)
            for k in range(FEW_LANES):
                levels[k] = (levels[k] + 1 + _DRIFT) % 2 - 1
                gain = kinetic[k] - next_kinetic[k] + potential[k] - proposed[k]
                if miss[k] <= allowed and abs(levels[k]) < np.exp(gain) and gain < np.inf:
                    levels[k] *= np.exp(-gain)
                    potential[k], kinetic[k] = proposed[k], next_kinetic[k]
                    accepted[k] += 1
                else:
                    _turn_back(k, old, new, L, next_L)
            old, new, L, next_L = new, old, next_L, L
        # The tolerance is a share of the distance to the bounds, so a record is projected exactly.
        for j in range(len(move)):
            store(move, j, load(old[POSITION], j))
        for _ in range(3):
            normal_part(pattern, old[SCALE], L, move, space.work, normal)
            for j in range(len(move)):
                add(move, j, 0.0 - load(old[SCALE], j) * load(normal, j))
        for k in range(FEW_LANES):
            for j in range(len(move)):
                trace[k, record, j] = move[j, k]
            trace[k, record, -1] = potential[k]
    if lengths.size % 2:
        for entry in range(old.size // FEW_LANES):
            store(new, entry, load(old, entry))


@strict_kernel
def _turn_back(k: int, old: Array, new: Array, L: Array, next_L: Array) -> None:
    for part in range(len(old)):
        sign = -1.0 if part == MOMENTUM else 1.0
        for j in range(old.shape[1]):
            new[part, j, k] = sign * old[part, j, k]
    for entry in range(len(L)):
        next_L[entry, k] = L[entry, k]


@strict_kernel
def _make_tangent(pattern: Pattern, state: Array, L: Array, space: Space, kinetic: Array) -> None:
    momentum, D = state[MOMENTUM], state[SCALE]
    velocity, normal, total = space.scratch[_RATE], space.scratch[_NORMAL], full(0.0)
    for j in range(len(D)):
        store(velocity, j, load(momentum, j) * load(D, j))
    normal_part(pattern, D, L, velocity, space.work, normal)
    for j in range(len(D)):
        tangent = load(momentum, j) - load(normal, j)
        store(momentum, j, tangent)
        total = total + tangent * tangent
    store(kinetic, 0, total * 0.5)


@strict_kernel
def _settle(pattern: Pattern, box: Box, state: Array, L: Array, Z: Array, potential: Array) -> None:
    """All that follows from the position. Outside the box, the potential is NaN."""
    lower, upper, reach, stiffness, slope = box
    w = state[POSITION]
    D = state[SCALE]
    force = state[FORCE]
    free = state[FREEDOM]
    energy = full(0.0)
    for j in range(len(w)):
        here, scale = load(w, j), reach[j] / (upper[j] - lower[j])
        store(D, j, (here - lower[j]) * scale * (upper[j] - here))
    factorise(pattern, D, L)
    freedoms(pattern, D, L, Z, free)
    for j in range(len(w)):
        here, scale = load(w, j), reach[j] / (upper[j] - lower[j])
        inward = load(free, j) * ((upper[j] + lower[j]) - 2.0 * here) * scale
        store(force, j, inward - load(D, j) * (stiffness[j] * here + slope[j]))
        energy = energy + here * (0.5 * stiffness[j] * here + slope[j])
    store(potential, 0, energy)
    # One logarithm serves many factors, which are all near 1 in these units.
    product, count, rows = full(1.0), len(w), len(pattern.starts) - 1
    for i in range(count + rows):
        factor = load(D, i) if i < count else load(L, pattern.starts[i - count])
        product = if_positive(factor, product * factor, np.nan)
        if i % 8 == 7 or i + 1 == count or i + 1 == count + rows:
            store(Z, 0, product)
            for k in range(FEW_LANES):
                potential[k] -= np.log(Z[0, k]) * (1.0 if i < count else 0.5)
            product = full(1.0)


@numba.njit(inline="always")
def _expm1(t: Any) -> Any:
    """Its series at t / 32, then five doublings."""
    t = maximum(minimum(t, 8.0), -8.0) * (1 / 32)
    series = ((((t * (1 / 40320) + 1 / 5040) * t + 1 / 720) * t + 1 / 120) * t + 1 / 24) * t + 1 / 6
    result = ((series * t + 0.5) * t + 1.0) * t
    for _ in range(5):
        result = result * (result + 2.0)
    return result


@strict_kernel
def _return_to_surface(
    pattern: Pattern, box: Box, state: Array, L: Array, space: Space, w: Array, miss: Array
) -> None:
    """Add a normal vector to the move, so that it ends on the surface, at w.

    That minimises a strictly convex function, so the answer is unique and the step reversible.
    The method is conjugate gradients, preconditioned by the factor at the start. `miss` is the
    squared distance that is left, or infinity if the move is too long.
    """
    move, gradient = space.scratch[_MOVE], space.scratch[_NORMAL]
    direction, rate, start = space.scratch[_DIRECTION], space.scratch[_RATE], state[POSITION]
    length, curvature, longest = full(0.0), full(np.inf), full(0.0)
    for j in range(len(w)):
        store(direction, j, full(0.0))
    for _ in range(_MAX_SOLVES):
        longest = full(0.0)
        for j in range(len(w)):
            add(move, j, 0.0 - length * load(direction, j))
            here = load(start, j)
            turn = load(move, j) * box.reach[j]
            width = box.upper[j] - box.lower[j]
            growth, share = _expm1(turn), (here - box.lower[j]) * (1 / width)
            shrink = 1.0 / (1.0 + share * growth)
            store(w, j, here + share * (box.upper[j] - here) * growth * shrink)
            store(rate, j, (1.0 + growth) * shrink * shrink)
            longest = maximum(longest, turn * turn)
        normal_part(pattern, state[SCALE], L, w, space.work, gradient)
        square, overlap = full(0.0), full(0.0)
        for j in range(len(w)):
            square = square + load(gradient, j) * load(gradient, j)
            overlap = overlap + load(gradient, j) * load(direction, j) * load(rate, j)
        store(miss, 0, square)
        unsolved = False
        for k in range(FEW_LANES):
            unsolved |= miss[k] > _TOLERANCE**2 * (len(space.work) + 1)
        if not unsolved:
            break
        kept, descent, curvature = overlap / curvature, full(0.0), full(1e-200)
        for j in range(len(w)):
            part = load(gradient, j) - kept * load(direction, j)
            store(direction, j, part)
            descent = descent + part * load(gradient, j)
            curvature = curvature + part * part * load(rate, j)
        length = minimum(descent / curvature, 2.5)
    store(miss, 0, if_positive(_LONGEST**2 - longest, load(miss, 0), np.inf))
