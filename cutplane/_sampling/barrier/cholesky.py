"""A D^2 A' = L P L', for several diagonal matrices D side by side.

Every array of numbers has shape (entries, FEW_LANES). The diagonal of L holds the inverse of P.
"""

from functools import partial
from typing import Any

import numba
import numpy as np

from cutplane._sampling.barrier.pattern import Pattern
from cutplane._sampling.lanes import full_few as full
from cutplane._sampling.lanes import load_few as load
from cutplane._sampling.lanes import store
from cutplane._support.checks import Array
from cutplane._support.jit import kernel

# A failed factorisation must show as NaN.
strict_kernel = partial(kernel, fastmath=False)


@numba.njit(inline="always")
def add(array: Array, row: Any, value: Any) -> None:
    store(array, row, load(array, row) + value)


@strict_kernel
def factorise(pattern: Pattern, D: Array, L: Array) -> None:
    (firsts, _, values), places, pair = pattern.columns, pattern.column_pairs, np.uintp(0)
    for entry in range(len(L)):
        store(L, entry, full(0.0))
    for j in range(len(D)):
        square = load(D, j) * load(D, j)
        for a in range(np.uintp(firsts[j]), np.uintp(firsts[j + 1])):
            weight = square * values[a]
            for b in range(a, np.uintp(firsts[j + 1])):
                add(L, places[pair], weight * values[b])
                pair += np.uintp(1)
    _eliminate(pattern.starts, pattern.panels, pattern.panel_pairs, L)


@strict_kernel
def _eliminate(starts: Array, panels: Array, places: Array, L: Array) -> None:
    pair = 0
    for panel in range(len(panels) - 1):
        first, last = panels[panel], panels[panel + 1] - 1
        for j in range(first, last + 1):
            store(L, starts[j], 1.0 / load(L, starts[j]))
            for k in range(j + 1, last + 1):
                source = starts[j] + k - j
                factor = 0.0 - load(L, source) * load(L, starts[j])
                for b in range(starts[k + 1] - starts[k]):
                    add(L, starts[k] + b, factor * load(L, source + b))
        # A narrow panel repeats its last column, with a factor of 0.
        size = starts[last + 1] - starts[last] - 1
        j1 = min(first + 1, last)
        j2 = min(first + 2, last)
        s0 = starts[first + 1] - size
        s1 = starts[j1 + 1] - size
        s2 = starts[j2 + 1] - size
        s3 = starts[last] + 1
        p0, p1 = load(L, starts[first]), load(L, starts[j1]) * (1.0 * (j1 > first))
        p2 = load(L, starts[j2]) * (1.0 * (j2 > j1))
        p3 = load(L, starts[last]) * (1.0 * (last > j2))
        for a in range(size):
            f0, f1 = load(L, s0 + a) * p0, load(L, s1 + a) * p1
            f2, f3 = load(L, s2 + a) * p2, load(L, s3 + a) * p3
            for b in range(a, size):
                place = places[np.uintp(pair + b - a)]
                rest = load(L, place) - f0 * load(L, s0 + b) - f1 * load(L, s1 + b)
                store(L, place, rest - f2 * load(L, s2 + b) - f3 * load(L, s3 + b))
            pair += size - a
        for j in range(first, last + 1):
            inverse = load(L, starts[j])
            for entry in range(starts[j] + 1, starts[j + 1]):
                store(L, entry, load(L, entry) * inverse)


@strict_kernel
def freedoms(pattern: Pattern, D: Array, L: Array, Z: Array, out: Array) -> None:
    """One minus the leverage score of each column of A D. Z is scratch, shaped like L."""
    _invert(pattern.starts, pattern.panels, pattern.panel_pairs, L, Z)
    (firsts, _, values), places, pair = pattern.columns, pattern.column_pairs, np.uintp(0)
    for j in range(len(D)):
        total = full(0.0)
        for a in range(np.uintp(firsts[j]), np.uintp(firsts[j + 1])):
            part = load(Z, places[pair]) * (-0.5 * values[a])
            for b in range(a, np.uintp(firsts[j + 1])):
                part = part + load(Z, places[pair]) * values[b]
                pair += np.uintp(1)
            total = total + part * (2 * values[a])
        store(out, j, 1.0 - total * load(D, j) * load(D, j))


@strict_kernel
def _invert(starts: Array, panels: Array, places: Array, L: Array, Z: Array) -> None:
    """The entries of the inverse that lie on L's pattern, by Takahashi's recurrence."""
    end = len(places)
    for panel in range(len(panels) - 2, -1, -1):
        first, last = panels[panel], panels[panel + 1] - 1
        size = starts[last + 1] - starts[last] - 1
        end -= size * (size + 1) // 2
        for entry in range(starts[first], starts[last + 1]):
            store(Z, entry, full(0.0))
        # Two columns at a time; an odd one is paired with itself, with a factor of 0.
        for j in range(first, last + 1, 2):
            s0, s1, pair = starts[j + 1] - size, starts[min(j + 1, last) + 1] - size, end
            for a in range(size):
                l0, l1 = 0.0 - load(L, s0 + a), load(L, s1 + a) * (-1.0 * (j < last))
                z = load(Z, places[np.uintp(pair)])
                z0, z1 = z * l0, z * l1
                for b in range(a + 1, size):
                    z = load(Z, places[np.uintp(pair + b - a)])
                    z0, z1 = z0 - z * load(L, s0 + b), z1 - z * load(L, s1 + b)
                    add(Z, s0 + b, z * l0)
                    add(Z, s1 + b, z * l1)
                add(Z, s0 + a, z0)
                add(Z, s1 + a, z1 * (1.0 * (j < last)))
                pair += size - a
        for j in range(last, first - 1, -1):
            for k in range(j + 1, last + 1):
                here, there = starts[j] + k - j, starts[k]
                factor = 0.0 - load(L, here)
                total = load(Z, there) * factor
                for b in range(1, starts[k + 1] - there):
                    total = total - load(Z, there + b) * load(L, here + b)
                    add(Z, here + b, load(Z, there + b) * factor)
                add(Z, here, total)
            total = load(L, starts[j])
            for entry in range(starts[j] + 1, starts[j + 1]):
                total = total - load(L, entry) * load(Z, entry)
            store(Z, starts[j], total)


@strict_kernel
def normal_part(pattern: Pattern, D: Array, L: Array, w: Array, work: Array, out: Array) -> None:
    """The shortest `out` with A D out = A w. `work` has a row for each of A's."""
    (firsts, columns, values), starts, indices = pattern.rows, pattern.starts, pattern.indices
    for i in range(len(work)):
        total = full(0.0)
        for a in range(np.uintp(firsts[i]), np.uintp(firsts[i + 1])):
            total = total + load(w, columns[a]) * values[a]
        store(work, i, total)
    for j in range(len(work)):
        value = 0.0 - load(work, j)
        for a in range(np.uintp(starts[j] + 1), np.uintp(starts[j + 1])):
            add(work, indices[a], load(L, a) * value)
    for j in range(len(work) - 1, -1, -1):
        # Two sums, so that neither waits for the other's last addition.
        even, odd, a = load(work, j) * load(L, starts[j]), full(0.0), starts[j + 1] - 1
        while a > starts[j] + 1:
            even = even - load(L, a) * load(work, indices[np.uintp(a)])
            odd = odd - load(L, a - 1) * load(work, indices[np.uintp(a - 1)])
            a -= 2
        if a > starts[j]:
            even = even - load(L, a) * load(work, indices[np.uintp(a)])
        store(work, j, even + odd)
    firsts, rows, values = pattern.columns
    for j in range(len(D)):
        total = full(0.0)
        for a in range(np.uintp(firsts[j]), np.uintp(firsts[j + 1])):
            total = total + load(work, rows[a]) * values[a]
        store(out, j, total * load(D, j))
