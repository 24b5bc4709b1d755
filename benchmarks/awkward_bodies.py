"""Bodies as awkward as real models, built so that the truth about them is known.

A round core gains variables that restrict nothing of it. Each variable then gets its own unit,
origin and place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import cutplane
from benchmarks import generated
from benchmarks.problems.parts import Array

FEATURES = ("fixed", "pinched", "cycle", "dead end", "trace", "wedge", "thin", "huge", "repeat")


class Awkward(NamedTuple):
    body: cutplane.Polytope
    dim: int
    core: cutplane.Polytope
    to_core: Array  # a point's core coordinates are to_core @ (x - origin)
    origin: Array
    drift: float  # how far the rounding of the rows moves the core's facets


class _Builder:
    def __init__(self, core: cutplane.Polytope, room: int, rng: np.random.Generator) -> None:
        self.rng, self.core_dim, self.dim, self.widths = rng, core.dim, core.dim, [1.0] * core.dim
        self.rows = list(np.column_stack([core.A, np.zeros((len(core.b), room)), core.b]))
        self.equalities: list[Array] = []
        self.one = np.eye(core.dim + room + 1)[-1]  # a row ends in its right-hand side

    def variable(self, width: float = 1.0) -> Array:
        self.widths.append(width)
        return np.eye(len(self.one))[len(self.widths) - 1]

    def mixture(self) -> Array:
        """Of up to three of the core's variables."""
        row, chosen = 0 * self.one, self.rng.integers(self.core_dim, size=3)
        row[chosen] = self.rng.uniform(0.3, 1, 3) * self.rng.choice([-1, 1], 3)
        return row

    def add(self, feature: str, small: float) -> None:
        one, rows, mixture = self.one, self.rows, self.mixture()
        if feature == "fixed":
            v = self.variable()
            rows += [v + 0.3 * one, -v - 0.3 * one]
        elif feature == "pinched":
            v = self.variable()
            rows += [v - mixture, mixture - v]
        elif feature == "cycle":
            v, w = self.variable(), self.variable()
            rows += [mixture - v, v - w, w - mixture]
        elif feature == "dead end":
            v, w = self.variable(), self.variable(small)
            rows += [-v, -w, v + one]
            self.equalities.append(small * v + w)
        elif feature == "trace":
            self.equalities.append(self.variable(small) - small * mixture)
        elif feature == "wedge":  # under a trace of the slack of one of the core's rows
            v = self.variable(small)
            rows += [-v, v + small * rows[self.rng.integers(self.core_dim)]]
        elif feature == "thin":
            v = self.variable(small)
            rows += [-v, v + small * one]
        elif feature == "huge":
            rows += [np.eye(len(one))[self.rng.integers(len(self.widths))] + 1e4 / small**8 * one]
        else:
            rows += [rows[self.rng.integers(len(rows))]]
            self.equalities += self.equalities[-1:]
        self.dim += feature in ("wedge", "thin")


def awkward(
    dim: int,
    features: Sequence[tuple[str, int]],
    skew: float,
    spread: float,
    distance: float,
    rng: np.random.Generator,
) -> Awkward:
    """Each feature comes with the decades of its small number. The other three are decades too:
    of the core's aspect ratio, of the units, and of the distance from 0 in widths.
    """
    core = generated.polytope(dim, rng)
    built = _Builder(core, 2 * len(features), rng)
    for feature, decades in features:
        built.add(feature, 10.0**-decades)
    size = len(built.widths)
    units = 10 ** rng.uniform(-spread, spread, size)
    back = np.eye(size)
    if skew:
        axes = np.linalg.qr(rng.standard_normal((dim, dim)))[0]
        back[:dim, :dim] = axes * 10 ** rng.uniform(0, skew, (dim, 1))
    origin = units * built.widths * 10**distance * rng.standard_normal(size) * (distance > 0)
    order = rng.permutation(size)
    back, origin = (back / units)[:, order], origin[order]

    def disguised(rows: list[Array]) -> tuple[Array, Array]:
        table = rng.permutation(np.reshape(rows, (-1, len(built.one))))
        A, scales = table[:, :size] @ back, 10 ** rng.uniform(-spread, spread, len(table))
        return A * scales[:, None], (table[:, -1] + A @ origin) * scales

    body = cutplane.Polytope(*disguised(built.rows), *disguised(built.equalities))
    drift = 1e-13 * dim * 10**skew * (1 + 10**distance)
    return Awkward(body, built.dim, core, back[:dim], origin, drift)


def random_awkward(rng: np.random.Generator) -> Awkward:
    features = [(rng.choice(FEATURES), rng.integers(13)) for _ in range(rng.integers(9))]
    skew, distance = [(0, 0), (0, 0), (6, 0), (3, 3), (0, 8)][rng.integers(5)]
    return awkward(int(rng.integers(1, 21)), features, skew, rng.choice([0, 2, 6]), distance, rng)
