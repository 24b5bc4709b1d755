"""The compiled inner loops. They are pure: every random number comes in as an argument.

They release the GIL and start no threads, which keeps them safe after `fork`. They never make
or test for inf or NaN, which `fastmath` would leave undefined.
"""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from cutplane._sampling.lanes import LANES, full, if_positive, load, maximum, minimum, sqrt, store
from cutplane._support.checks import Array
from cutplane._support.jit import kernel

# Longer than any chord in a rounded frame.
_FAR = 1e6
_TINY = 1e-200
# The low bits of a float that carry a facet's number through a maximum; enough for MAX_ROWS.
_INDEX_MASK = 2**21 - 1

Indices = NDArray[np.int64]


@kernel
def compress_columns(A: Array, starts: Indices, rows: Indices, rates: Array) -> None:
    """List each column's positive entries, then its negative ones.

    Run 2 j and run 2 j + 1 belong to column j; run k is starts[k]:starts[k + 1].
    """
    size = 0
    for run in range(2 * A.shape[1]):
        sign = 1.0 - 2.0 * (run % 2)
        for row in range(A.shape[0]):
            rows[size], rates[size] = row, A[row, run // 2]
            size += sign * rates[size] > _TINY
        starts[run + 1] = size


@numba.njit(inline="always")
def _quadratic_chord(bend: float, tilt: Any, spare: Any) -> tuple[Any, Any]:
    """The roots of bend t^2 + 2 tilt t = spare, without cancellation."""
    total = maximum(tilt, 0.0 - tilt) + sqrt(tilt * tilt + (bend + _TINY) * spare) + _TINY
    near, far = minimum(spare / total, _FAR), minimum(total * (1 / (bend + _TINY)), _FAR)
    return 0.0 - if_positive(tilt, far, near), if_positive(tilt, near, far)


@kernel
def coordinate_sweeps(
    columns: tuple[Indices, Indices, Array, Array],  # from compress_columns, with 1 / rates
    b: Array,
    ellipsoid: tuple[Array, Array, float],  # of size 0 if there is none
    energy: tuple[Array, Array],  # curvature and slope; empty if 0, and one row if diagonal
    rises: Array,  # (blocks, sweeps, d, LANES), standard exponential; only with an energy
    points: Array,  # (walkers, d), in whole blocks of LANES
    uniforms: Array,  # (blocks, random sweeps, d, LANES)
    period: int,
    scratch: Array,  # (facets + 3 d, LANES)
    trace: Array,  # (walkers, sweeps, d + 1)
) -> None:
    """Hit-and-run along each axis in turn, recording the walkers after every sweep.

    One sweep in `period` draws from each chord. The others mirror the walker in the chord's
    midpoint, which also keeps the distribution uniform, and moves farther (over-relaxation).
    Under a density, each chord ends where the energy has risen by a fresh random amount: slice
    sampling, with the slice known exactly.
    """
    starts, rows, rates, reciprocals = columns
    curvature, slope_at_zero, room_at_zero = ellipsoid
    (blocks, draws, dim, _), sweeps = uniforms.shape, trace.shape[1]
    position, slope, slack = scratch[:dim], scratch[dim : 2 * dim], scratch[3 * dim :]
    (stiffness, force_at_zero), force = energy, scratch[2 * dim : 3 * dim]
    is_diagonal = len(stiffness) == 1
    for block in range(blocks):
        room = full(room_at_zero)
        for row in range(len(b)):
            store(slack, row, full(b[row]))
        for axis in range(dim):
            store(slope, axis, full(slope_at_zero[axis] if len(curvature) else 0.0))
            store(force, axis, full(force_at_zero[axis] if len(force_at_zero) else 0.0))
            for w in range(LANES):
                position[axis, w] = points[block * LANES + w, axis]
        # Sweep -1 takes the slacks from y = 0 to where the walkers stand.
        for sweep in range(-1, sweeps):
            is_random = sweep % period == 0
            for axis in range(dim):
                first, middle, last = starts[2 * axis], starts[2 * axis + 1], starts[2 * axis + 2]
                step = load(position, axis)
                if sweep >= 0:
                    low, high = full(-_FAR), full(_FAR)
                    if len(curvature):
                        spare = maximum(room, 0.0)
                        low, high = _quadratic_chord(
                            curvature[axis, axis], load(slope, axis), spare
                        )
                    if len(force_at_zero):
                        bend = (
                            stiffness[0 if is_diagonal else axis, axis] if len(stiffness) else 0.0
                        )
                        rise = 2.0 * load(rises, (block * sweeps + sweep) * dim + axis)
                        left, right = _quadratic_chord(bend, load(force, axis), rise)
                        low, high = maximum(low, left), minimum(high, right)
                    for entry in range(np.uint64(first), np.uint64(middle)):
                        high = minimum(high, load(slack, rows[entry]) * reciprocals[entry])
                    for entry in range(np.uint64(middle), np.uint64(last)):
                        low = maximum(low, load(slack, rows[entry]) * reciprocals[entry])
                    step = low + high
                    if is_random:
                        share = load(uniforms, (block * draws + sweep // period) * dim + axis)
                        step = low + share * (high - low)
                    # Rounding can leave a walker just outside, with a chord that is empty.
                    step = if_positive(high - low, step, 0.0)
                    store(position, axis, load(position, axis) + step)
                for entry in range(np.uint64(first), np.uint64(last)):
                    store(slack, rows[entry], load(slack, rows[entry]) - rates[entry] * step)
                if len(curvature):
                    room = room - step * (2.0 * load(slope, axis) + curvature[axis, axis] * step)
                    for other in range(dim):
                        store(slope, other, load(slope, other) + curvature[axis, other] * step)
                if is_diagonal:
                    store(force, axis, load(force, axis) + stiffness[0, axis] * step)
                for other in range(0 if is_diagonal else len(stiffness)):
                    store(force, other, load(force, other) + stiffness[axis, other] * step)
            for w in range(LANES if sweep >= 0 else 0):
                for axis in range(dim):
                    trace[block * LANES + w, sweep, axis] = position[axis, w]
                trace[block * LANES + w, sweep, dim] = 1.0
        for w in range(LANES):
            for axis in range(dim):
                points[block * LANES + w, axis] = position[axis, w]


@kernel
def _multiply(columns: Array, x: Array, out: Array) -> None:
    """out = A x, for columns = A.T. Four columns a pass keep `out` in registers."""
    out[:] = 0.0
    whole = len(x) - len(x) % 4
    for j in range(0, whole, 4):
        a, b, c, d = x[j], x[j + 1], x[j + 2], x[j + 3]
        for i in range(len(out)):
            out[i] += (
                a * columns[j, i]
                + b * columns[j + 1, i]
                + c * columns[j + 2, i]
                + d * columns[j + 3, i]
            )
    for j in range(whole, len(x)):
        a = x[j]
        for i in range(len(out)):
            out[i] += a * columns[j, i]


@kernel
def _advance(slack: Array, speed: Array, time: float, kick: float, cosines: Array) -> int:
    """Fly for `time`, bounce, and return the facet that is hit next."""
    soonest: Any = 0
    for i in range(len(slack)):
        gap, rate = slack[i] - time * speed[i], speed[i] - kick * cosines[i]
        slack[i], speed[i] = gap, rate
        # Positive floats order like their bits, and an integer maximum vectorises with its index.
        urgency = np.float64(rate / max(gap, _TINY)).view(np.int64)
        soonest = max(soonest, (urgency & ~_INDEX_MASK) | i)
    return soonest & _INDEX_MASK


@kernel
def billiard_flights(
    A: Array,  # unit rows
    columns: Array,  # A.T
    gram: Array,  # A A.T, or (0, 0) to compute its rows as needed
    slacks: Array,  # (walkers, facets)
    points: Array,  # (walkers, d)
    velocities: Array,  # (walkers, flights, d)
    durations: Array,  # (walkers, flights)
    trace: Array,  # (walkers, flights, d + 1)
    touched: Array,  # (facets,), set where a facet is hit
) -> None:
    """Fly each walker straight, reflecting off the facets, and record where each flight ends."""
    facets, dim = A.shape
    slack, speed, cosines = np.empty(facets), np.empty(facets), np.empty(facets)
    x = np.empty(dim)
    for w in range(len(points)):
        for flight in range(durations.shape[1]):
            velocity, remaining = velocities[w, flight], durations[w, flight]
            for j in range(dim):
                x[j] = points[w, j]
            for i in range(facets):
                slack[i] = slacks[w, i]
            _multiply(columns, velocity, speed)
            hit = _advance(slack, speed, 0.0, 0.0, columns[0])
            # A flight with too many bounces is rejected, as its reverse would be: no bias.
            for _ in range(100 + 50 * dim):
                gap = max(slack[hit], 0.0)
                if speed[hit] * remaining <= gap:
                    for j in range(dim):
                        points[w, j] = x[j] + remaining * velocity[j]
                    for i in range(facets):
                        slacks[w, i] = slack[i] - remaining * speed[i]
                    break
                time, kick = gap / speed[hit], 2 * speed[hit]
                remaining -= time
                if not touched[hit]:  # threads would fight over the cache line
                    touched[hit] = True
                for j in range(dim):
                    x[j] += time * velocity[j]
                    velocity[j] -= kick * A[hit, j]
                if len(gram):
                    hit = _advance(slack, speed, time, kick, gram[hit])
                else:
                    _multiply(columns, A[hit], cosines)
                    hit = _advance(slack, speed, time, kick, cosines)
            for j in range(dim):
                trace[w, flight, j] = points[w, j]
            trace[w, flight, dim] = 1.0
