"""Problems of any size: those of Haarala, Miettinen and Makela, and Nesterov's."""

from collections.abc import Callable

import numpy as np

from benchmarks.problems.parts import Answer, Array, Function, largest_magnitude, side

# The values of a term's pieces, and their derivatives in its two variables.
Pieces = tuple[list[Array], list[Array], list[Array]]


def _spike(n: int, k: int, value: float) -> Array:
    g = np.zeros(n)
    g[k] = value
    return g


def maxq(x: Array) -> Answer:
    k = int(np.argmax(np.abs(x)))
    return x[k] ** 2, _spike(x.size, k, 2 * x[k])


def maxl(x: Array) -> Answer:
    k = int(np.argmax(np.abs(x)))
    return abs(x[k]), _spike(x.size, k, side(x[k]))


def goffin(x: Array) -> Answer:
    k = int(np.argmax(x))
    return (x[k] - x).sum(), _spike(x.size, k, x.size) - 1


def max_hilbert(n: int) -> Function:
    h = 1 / (np.add.outer(np.arange(n), np.arange(n)) + 1.0)
    return lambda x: largest_magnitude(h @ x, h)


def maxq_start(n: int) -> Array:
    i = np.arange(1.0, n + 1)
    return np.where(i <= n // 2, i, -i)


def _chain(da: Array, db: Array) -> Array:
    """Gradient of sum_i phi(x_i, x_{i+1}) from phi's two partial derivatives."""
    g = np.zeros(da.size + 1)
    g[:-1] = da
    g[1:] += db
    return g


def sum_of_max(pieces: Callable[[Array, Array], Pieces]) -> Function:
    def fun(x: Array) -> Answer:
        v, da, db = map(np.array, pieces(x[:-1], x[1:]))
        at = v.argmax(0), np.arange(x.size - 1)
        return v[at].sum(), _chain(da[at], db[at])

    return fun


def max_of_sum(pieces: Callable[[Array, Array], Pieces]) -> Function:
    def fun(x: Array) -> Answer:
        v, da, db = pieces(x[:-1], x[1:])
        sums = np.sum(v, axis=1)
        k = int(sums.argmax())
        return sums[k], _chain(da[k], db[k])

    return fun


def lq(a: Array, b: Array) -> Pieces:
    m = -np.ones_like(a)
    return [-a - b, a * a + b * b - 1 - a - b], [m, 2 * a - 1], [m, 2 * b - 1]


def cb3(a: Array, b: Array) -> Pieces:
    e = 2 * np.exp(b - a)
    return (
        [a**4 + b * b, (2 - a) ** 2 + (2 - b) ** 2, e],
        [4 * a**3, 2 * a - 4, -e],
        [2 * b, 2 * b - 4, e],
    )


def crescent(a: Array, b: Array) -> Pieces:
    q = a * a + (b - 1) ** 2
    return [q + b - 1, b + 1 - q], [2 * a, -2 * a], [2 * b - 1, 3 - 2 * b]


def chained_mifflin2(x: Array) -> Answer:
    a, b = x[:-1], x[1:]
    r = a * a + b * b - 1
    w = 2 + 1.75 * side(r)
    return (w * r - a).sum(), _chain(2 * w * a - 1, 2 * w * b)


def active_faces(x: Array) -> Answer:
    v, g = maxl(x)
    s = x.sum()
    if abs(s) >= v:
        v, g = abs(s), np.full(x.size, side(s))
    return np.log1p(v), g / (1 + v)


def cheb_rosen1(x: Array) -> Answer:
    """(x1-1)^2/4 + sum |x_{i+1} - 2 x_i^2 + 1|"""
    r = x[1:] - 2 * x[:-1] ** 2 + 1
    g = _chain(-4 * side(r) * x[:-1], side(r))
    g[0] += (x[0] - 1) / 2
    return (x[0] - 1) ** 2 / 4 + np.abs(r).sum(), g


def cheb_rosen2(x: Array) -> Answer:
    """|x1-1|/4 + sum |x_{i+1} - 2|x_i| + 1|; some stationary points are not minimisers."""
    r = x[1:] - 2 * np.abs(x[:-1]) + 1
    g = _chain(-2 * side(r) * side(x[:-1]), side(r))
    g[0] += side(x[0] - 1) / 4
    return abs(x[0] - 1) / 4 + np.abs(r).sum(), g
