"""The cutting-plane model: one sparse table of the components' planes, the cuts and the body."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cutplane._geometry.matrices import (
    Matrix,
    compact,
    dense,
    rescaled,
    row_lengths,
    side_by_side,
    stacked,
)
from cutplane._methods.domain import Domain
from cutplane._methods.inexactness import Inexactness
from cutplane._support.checks import EPS, Array

# The owners of the rows that belong to no component.
CUT, INEQUALITY, EQUALITY, TANGENT = -1, -2, -3, -4
BASIC = 1

# A plane is idle after this many rounds with no multiplier.
PATIENCE, _NEVER = 8, 10**9
# Beyond this many entries, the planes that have been idle longest are forgotten.
_MAX_ENTRIES = 20_000_000
# The columns of the components are sparse if they would have more entries than this.
_DENSE_ENTRIES = 100_000
# A slope counts as 0 if it is under this share of every slope of some other component.
_NEGLIGIBLE = 1e-9
_FIELDS = [
    ("offset", float),  # the row's value at 0
    ("size", float),  # of the terms in the offset
    ("value", float),  # at its own point
    ("owner", int),
    ("oracle", int),
    ("number", int),  # the call that gave a plane, a cut's own, or a row's in the body
    ("in_bound", int),  # the last round in which the linear program needed it
    ("in_step", int),  # and the projection
    ("code", int),  # in the last simplex basis
]


class Rows(NamedTuple):
    """The rows values + slopes (x - point)."""

    values: Array
    slopes: Matrix
    point: Array
    owner: Array | int
    number: Array | int = -1
    inexactness: Inexactness | None = None


class Violated(NamedTuple):
    planes: bool
    ball: bool


class Local(NamedTuple):
    """matrix (y, r) <= room, in unit rows. `lengths` are what the rows were divided by."""

    matrix: Matrix
    room: Array
    lengths: Array


class Model:
    """Each row is an affine function: at most its owner's value, or at most 0 if it has none."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.components, self.round = domain, 0, 0
        self.rows, self.table = np.empty((0, domain.dim)), np.zeros(0, _FIELDS)
        # A slope that the components share is kept apart from `own`, which is then sparser.
        self.own, self.shared = self.rows, np.zeros(domain.dim)
        self.column_codes: Array | None = None
        self.idle_after = PATIENCE
        self._oracles = [Inexactness()]
        origin = np.zeros(domain.dim)
        self.add(-domain.limits, domain.rows, origin, INEQUALITY, domain.numbers)
        for sign in (1, -1):
            self.add(-sign * domain.levels, sign * domain.equalities, origin, EQUALITY)

    @property
    def owners(self) -> Array:
        return self.table["owner"]

    def add(self, *rows: Any) -> None:
        """With the fields of `Rows`."""
        self.extend([Rows(*rows)])

    def extend(self, blocks: Sequence[Rows]) -> None:
        """The first planes must be one for each component."""
        if not (blocks := [block for block in blocks if len(block.values)]):
            return
        tables, rows, own = zip(*map(self._entered, blocks), strict=True)
        self.table = np.concatenate([self.table, *tables])
        self.rows = compact(stacked([self.rows, *rows]))
        self.own = compact(stacked([self.own, *own])) if self.shared.any() else self.rows
        if self.rows.size > _MAX_ENTRIES:
            self._forget()

    def within(self, domain: Domain) -> "Model":
        """A copy for a part of the body."""
        twin = copy.copy(self)
        twin.domain, twin.table, twin._oracles = domain, self.table.copy(), list(self._oracles)
        twin.column_codes, twin.idle_after = None, PATIENCE
        twin.table["in_bound"] = twin.table["in_step"] = self.round - PATIENCE - 1
        twin.table["code"] = BASIC
        return twin

    def keep_the_basis(self) -> None:
        """Let all other planes be idle, and from now on let none that is needed become so."""
        is_basic = self.table["code"] == BASIC
        self.table["in_bound"] = np.where(is_basic, -_NEVER - 1, self.round)
        self.idle_after = _NEVER

    def _entered(self, block: Rows) -> tuple[Array, Matrix, Matrix]:
        values, slopes, point, owner, number, inexactness = block
        rows, new = compact(slopes), np.zeros(len(values), _FIELDS)
        own = rows
        if np.all(np.asarray(owner) >= 0):
            if not self.components:
                self.components, self.shared = len(values), _shared(rows)
            own = compact(dense(rows) - self.shared) if self.shared.any() else rows
        if inexactness is not None and inexactness not in self._oracles:
            self._oracles.append(inexactness)
        new["offset"], new["size"] = values - rows @ point, abs(values) + abs(rows) @ abs(point)
        new["value"], new["owner"], new["number"], new["code"] = values, owner, number, BASIC
        new["oracle"] = self._oracles.index(inexactness) if inexactness else 0
        new["in_bound"] = new["in_step"] = self.round
        return new, rows, own

    def holds(self, values: Array, slopes: Matrix, point: Array) -> Array:
        """Which of these planes, one for each component, the model already has."""
        is_held = np.zeros(len(values), dtype=bool)
        if self.components:
            noise = 4 * EPS * (np.abs(values) + abs(slopes) @ np.abs(point))
            level = np.flatnonzero((self.owners >= 0) & (self.excess(point, values - noise) >= 0))
            owners = self.owners[level]
            alike = np.all(dense(self.rows[level]) == dense(slopes[owners]), axis=1)
            is_held[owners[alike]] = True
            self.table["in_step"][level[alike]] = self.round
        return is_held

    def add_tangent(self, x: Array) -> bool:
        """If x is outside the sphere, cut it off."""
        sphere = self.domain.sphere
        if sphere is None or (distance := np.linalg.norm(x - sphere.center)) <= sphere.radius:
            return False
        depth = np.array([-sphere.radius * (1 + 4 * EPS)])
        self.add(depth, (x - sphere.center)[None] / distance, sphere.center, TANGENT)
        return True

    def at(self, x: Array) -> Array:
        return self.table["offset"] + self.rows @ x

    def heights(self, x: Array, chosen: Array | slice = slice(None)) -> Array:
        """The highest plane of each component."""
        heights, owners = np.full(self.components, -np.inf), self.owners[chosen]
        np.maximum.at(heights, owners[owners >= 0], self.at(x)[chosen][owners >= 0])
        return heights

    def excess(self, x: Array, heights: Array) -> Array:
        """How far each row is above its owner's entry of `heights`, or above 0."""
        return self.at(x) - np.append(heights, 0.0)[np.maximum(self.owners, -1)]

    def errors(self, chosen: Array) -> Array:
        table, errors = self.table[chosen], np.zeros(len(chosen))
        for index in np.unique(table["oracle"]):
            its = table["oracle"] == index
            errors[its] = self._oracles[index].of(table["value"][its])
        return errors

    def busy(self, program: str) -> Array:
        """The rows but for those planes that this program has not lately needed."""
        idle = (self.owners >= 0) & (self.table[program] < self.round - self.idle_after)
        return np.flatnonzero(~idle)

    def take_in_violated(self, program: str, chosen: Array, x: Array, heights: Array) -> Violated:
        """After a program has been solved on the `chosen` rows, give it those that x violates.

        They are the ball's tangent, and the highest few of the planes that rise above `heights`.
        """
        is_outside = self.add_tangent(x)
        excess = self.excess(x, heights)
        excess[chosen] = 0.0
        above = np.flatnonzero(excess > 16 * EPS * self.table["size"])
        highest = above[np.argsort(-excess[above])][: len(x) + self.components]
        self.table[program][highest] = self.round
        return Violated(bool(len(highest)), is_outside)

    def steepness(self, chosen: Array, widths: Array) -> float:
        """How much a typical one of these planes varies across a box."""
        planes = chosen[self.owners[chosen] >= 0]
        lengths = row_lengths(rescaled(self.rows[planes], columns=widths))
        flattest = np.full(self.components, np.inf)
        np.minimum.at(flattest, self.owners[planes], lengths)
        # An LP's duals of 0 come back as rounding errors, which must not set the scale.
        is_sloped = lengths > _NEGLIGIBLE * flattest[flattest < np.inf].max(initial=0.0)
        return float(np.median(lengths[is_sloped])) if is_sloped.any() else 1.0

    def local(self, chosen: Array, excess: Array, axes: Array, unit: float) -> Local:
        """These rows about the point where they have this `excess`.

        x has moved by axes * y, and each component, less the shared slope, by unit * r.
        """
        owners = self.owners[chosen]
        planes = np.flatnonzero(owners >= 0)
        entries = np.full(len(planes), -unit), (planes, owners[planes])
        epigraphs = sparse.csr_array(entries, shape=(len(chosen), self.components))
        own = rescaled(self.own[chosen], columns=axes)
        is_large = len(chosen) * self.components > max(_DENSE_ENTRIES, 4 * own.size)
        matrix = side_by_side(sparse.csr_array(own) if is_large else own, epigraphs)
        lengths = row_lengths(matrix)
        lengths[lengths == 0] = 1.0
        return Local(rescaled(matrix, 1 / lengths), -excess[chosen] / lengths, lengths)

    def _forget(self) -> None:
        needed = np.maximum(self.table["in_bound"], self.table["in_step"])
        kept = np.flatnonzero((needed >= np.median(needed)) | (self.owners < 0))
        self.table, self.rows, self.own = self.table[kept], self.rows[kept], self.own[kept]


def _shared(rows: Matrix) -> Array:
    """In each column, the entry that most of the rows have, if there is one."""
    count = rows.shape[0]
    if count < 3 or 2 * (np.ones(count) @ (rows != 0)).max() <= count:
        return np.zeros(rows.shape[1])
    slopes = dense(rows)
    middle = np.sort(slopes, axis=0)[count // 2]
    return np.where(2 * (slopes == middle).sum(axis=0) > count, middle, 0.0)
