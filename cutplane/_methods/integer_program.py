"""The model as a mixed-integer program that HiGHS can be trusted with.

HiGHS's tolerances are absolute, and it may take a tiny entry for 0. So no row here has entries of
very different sizes, and every change that brings this about only relaxes the program.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cutplane._geometry.constraints import FLAT
from cutplane._geometry.elimination import LOST
from cutplane._methods.model import Model
from cutplane._support import highs
from cutplane._support.checks import EPS, Array

# The entries of a row lie between these, where the height of its component has the entry 1.
_TINY, _STEEP = 1e-7, 1e5
# Steeper planes go into coarser copies of the model. Each has this many times the unit of the last.
_COARSER = 1e4
# The finest unit is at most this many times the difference that must be resolved.
_RESOLVED = 1e6
# HiGHS may be wrong by this share of a unit, which is 250 times its tolerance.
_ALLOWANCE, _TOLERANCE = 2.5e-7, 1e-9
# The cost of one unit, so that the tolerance on reduced costs is finer still.
_COST = 1e3
# A variable with a longer range than this cannot be switched by a binary one.
WIDE = 1e6


class Question(NamedTuple):
    """Where is the model least, among the whole points at which it is below `cutoff`?"""

    model: Model
    integers: Array
    centre: Array  # whole where `integers` says so
    widths: Array  # the typical ranges of the other variables
    cutoff: float
    gap: float  # between the best value and the bound
    resolution: float  # the least difference of values that matters
    excluded: list[Array]  # points whose whole numbers must not come again


class IntegerProgram:
    """In y, where x = centre + axes * y, and in the height of each component in each copy."""

    def __init__(self, question: Question, lower: Array, upper: Array) -> None:
        self._question, (model, integers, centre, widths, *_) = question, question
        self._lower, self._upper, widths = lower, upper, np.minimum(widths, upper - lower)
        self._axes = np.where(integers | (widths <= 0), 1.0, widths)
        ends = (np.array([lower, upper]) - centre) / self._axes
        self._ends = np.where(np.abs(ends) < highs.FAR, ends, [[-np.inf], [np.inf]])
        # The variables for which narrower bounds would make it a closer relaxation.
        self.is_loose = np.zeros(len(centre), dtype=bool)
        self._blocks: list[tuple[Any, Any, Array]] = []  # rows in y, in the others, and their room
        self._is_binary: list[bool] = []  # for each of those others

        model.table["in_bound"][model.excess(centre, model.heights(centre)) >= 0] = model.round
        chosen = model.busy("in_bound")
        self._add_planes(chosen[model.owners[chosen] >= 0])
        self._add_limits(chosen[model.owners[chosen] < 0])
        for point in question.excluded:
            self._exclude(point)

    def in_highs(self, is_relaxed: bool = False, slack: float = 0.0) -> Any:
        """It may stop once its point is within `slack` of the best."""
        import highspy

        dim, others = len(self._axes), len(self._is_binary)
        for _, block, room in self._blocks:
            block.resize((len(room), others))
        rows = sparse.vstack([sparse.hstack(block[:2]) for block in self._blocks])
        room = np.concatenate([block[2] for block in self._blocks])
        cost = np.zeros(dim + others)
        cost[dim : dim + self._question.model.components] = _COST * (not is_relaxed)
        ends = np.hstack([self._ends, np.where(self._is_binary, [[0], [1]], [[-np.inf], [np.inf]])])
        program = highs.linear_program(cost, rows, room.clip(-highs.FAR, 1e3 * highs.FAR), *ends)
        program.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
        if is_relaxed:
            program.setOptionValue("dual_feasibility_tolerance", _TOLERANCE)
            return program
        columns = np.flatnonzero([*self._question.integers, *self._is_binary]).astype(np.int32)
        kinds = np.full(len(columns), highspy.HighsVarType.kInteger.value, dtype=np.uint8)
        program.changeColsIntegrality(len(columns), columns, kinds)
        program.setOptionValue("mip_feasibility_tolerance", _TOLERANCE)
        program.setOptionValue("mip_rel_gap", 0.0)
        program.setOptionValue("mip_abs_gap", _COST * slack / self._unit)
        return program

    def bound(self, objective: float) -> float:
        """On the model, from HiGHS's bound on its own objective."""
        return min(
            self._height + self._unit * (objective / _COST - _ALLOWANCE), self._question.cutoff
        )

    def point(self, solution: Any) -> Array:
        x = self._question.centre + self._axes * np.array(solution[: len(self._axes)])
        return np.where(
            self._question.integers, np.round(x) + 0.0, x.clip(self._lower, self._upper)
        )

    def coordinate(self, i: int, y: float) -> float:
        return self._question.centre[i] + self._axes[i] * y

    def _add_planes(self, planes: Array) -> None:
        """The finest copy is minimised. Each must be below the cutoff."""
        model, _, centre, _, cutoff, *_ = self._question
        rows, owners = sparse.csr_array(model.rows[planes]), model.owners[planes]
        rounding = 4 * EPS * (model.table["size"][planes] + abs(rows) @ np.abs(centre))
        heights, slopes = model.heights(centre), rows @ sparse.diags_array(self._axes)
        room = heights[owners] - model.at(centre)[planes] + rounding
        steepness, self._height = _largest_entries(slopes), float(heights.sum())
        units = self._units(steepness, owners)
        self._unit = units[0]
        for unit in units:
            gentle = np.flatnonzero(steepness <= _STEEP * unit)
            columns = self._new_columns(model.components, is_binary=False)
            epigraphs = _ones(np.arange(len(gentle)), columns[owners[gentle]], len(gentle))
            self._add(slopes[gentle] / unit, -epigraphs, room[gentle] / unit)
            if cutoff < np.inf:
                level = np.array([(cutoff - self._height) / unit + _ALLOWANCE])
                self._add(sparse.csr_array((1, len(centre))), _ones(0 * columns, columns, 1), level)

    def _units(self, steepness: Array, owners: Array) -> list[float]:
        model, _, _, _, cutoff, gap, resolution, _ = self._question
        flattest = np.full(model.components, np.inf)
        np.minimum.at(flattest, owners, steepness)
        # An LP's duals of 0 come back as rounding errors, which must not set the scale.
        sloped = steepness[steepness > 1e-9 * flattest.max()]
        typical = float(np.median(sloped)) if len(sloped) else 1.0
        if cutoff == np.inf:  # a coarser copy would say nothing
            return [max(typical, 2 * steepness.max() / _STEEP)]
        wanted = min(_RESOLVED * resolution, max(typical, gap))
        # Each component needs a plane in the finest copy.
        units = [max(wanted, 2 * flattest.max() / _STEEP)]
        while steepness.max() > _STEEP * units[-1]:
            units.append(_COARSER * units[-1])
        self.is_loose |= units[-1] > wanted
        return units

    def _add_limits(self, limits: Array) -> None:
        """The body's rows and the cuts. They are as generous as `Body.contains`."""
        model, centre = self._question.model, self._question.centre
        rows, table = sparse.csr_array(model.rows[limits], copy=True), model.table[limits]
        offsets = table["offset"] - model.errors(limits) - FLAT * EPS * table["size"]
        rows, offsets = self._without_big_m(rows, offsets)
        room = FLAT * EPS * (abs(rows) @ np.abs(centre)) - offsets - rows @ centre
        slopes = rows @ sparse.diags_array(self._axes)
        sizes = _largest_entries(slopes)
        sizes[sizes == 0] = 1.0
        slopes = sparse.csr_array(sparse.diags_array(1 / sizes) @ slopes)
        self.is_loose[slopes.indices[np.abs(slopes.data) < _TINY]] = True
        self._add(slopes, sparse.csr_array((len(limits), 0)), room / sizes)

    def _without_big_m(self, rows: sparse.csr_array, offsets: Array) -> tuple[Any, Array]:
        """A whole step from a row's worst corner need gain no more than the violation there."""
        numbers, columns = _row_numbers(rows), rows.indices
        corner = np.where(rows.data > 0, self._upper[columns], self._lower[columns])

        def sums(terms: Array) -> Array:
            return np.bincount(numbers, terms, len(offsets))

        with np.errstate(invalid="ignore"):
            terms = rows.data * corner
            violations = offsets + sums(terms) - FLAT * EPS * sums(np.abs(terms))
            most = np.maximum(violations, 0.0)[numbers]
            is_big = self._question.integers[columns] & (np.abs(rows.data) > most)
            rows.data[is_big] = (np.sign(rows.data) * most)[is_big]
            offsets = np.where(sums(is_big) > 0, violations - sums(rows.data * corner), offsets)
        rows.eliminate_zeros()
        return rows, offsets

    def _exclude(self, point: Array) -> None:
        """Some whole number must go up or down. Between its bounds, each way takes a binary."""
        integers = np.flatnonzero(self._question.integers)
        y, (low, high) = (point - self._question.centre)[integers], self._ends[:, integers]
        is_between = (low < y) & (y < high)
        if np.any((y < low) | (y > high)):
            return
        if np.any(is_between & (high - low > WIDE)):
            self.is_loose[integers] = True
            return
        axes = sparse.eye_array(len(point), format="csr")[integers]
        count = len(between := np.flatnonzero(is_between))
        switches = self._new_columns(2 * count, is_binary=True)
        for sign, end, columns in ((1, high, switches[:count]), (-1, low, switches[count:])):
            jumps = sparse.diags_array(np.abs(end - y)[between] + 1)
            moves = jumps @ _ones(np.arange(count), columns, count)
            self._add(sign * axes[between], moves, sign * end[between])
        outward = 1.0 * (y == high) - (y == low)
        row = sparse.csr_array(outward[None] @ axes)
        self._add(row, -_ones(0 * switches, switches, 1), np.array([outward @ y - 1]))

    def _new_columns(self, count: int, is_binary: bool) -> Array:
        self._is_binary += [is_binary] * count
        return np.arange(len(self._is_binary) - count, len(self._is_binary))

    def _add(self, slopes: Any, others: Any, room: Array) -> None:
        """A tiny entry gives way to the least that it can add to its row."""
        slopes = sparse.csr_array(slopes, copy=True)
        slopes.eliminate_zeros()
        tiny = np.flatnonzero(np.abs(slopes.data) < _TINY)
        entries = slopes.data[tiny]
        columns = slopes.indices[tiny]
        numbers = _row_numbers(slopes)[tiny]
        least = entries * self._ends[(entries < 0).astype(int), columns]
        # As in our own proofs, a slope with no digit left counts as 0 toward an infinite side.
        least[np.isinf(least) & (np.abs(entries) <= LOST * _largest_entries(slopes)[numbers])] = 0.0
        self.is_loose[columns[least < -_ALLOWANCE]] = True
        slopes.data[tiny] = 0.0
        slopes.eliminate_zeros()
        room = room - np.bincount(numbers, least, len(room))
        kept = np.flatnonzero(room < np.inf)
        self._blocks.append((slopes[kept], sparse.csr_array(others)[kept], room[kept]))


def _row_numbers(matrix: sparse.csr_array) -> Array:
    """Of each entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _largest_entries(matrix: sparse.csr_array) -> Array:
    """In each row, by size."""
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, _row_numbers(matrix), np.abs(matrix.data))
    return largest


def _ones(rows: Array, columns: Array, count: int) -> sparse.csr_array:
    shape = count, columns.max(initial=-1) + 1
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
