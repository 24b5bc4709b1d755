"""From the answers of the user's functions to the planes and cuts of the record."""

import numpy as np

from cutplane._geometry.matrices import dense
from cutplane._methods.answers import Answer, Failure, Sum, separator
from cutplane._methods.grouping import Grouping, chosen_groups
from cutplane._methods.quadratic import Quadratic
from cutplane._methods.record import Record
from cutplane._support.checks import Array


class Intake:
    def __init__(self, record: Record) -> None:
        self._record = record
        self.points: list[Array] = []  # of each call of the objective
        self.culprit = ""  # the constraint that has proved not to be convex
        self._constraint_sizes: dict[int, int] = {}
        self._quadratics: dict[int, Quadratic] = {}  # by their numbers among the functions
        self._grouping: Grouping | None = None
        # From calls in which some functions gave cuts. They wait for the first whole answer.
        self._partial: list[tuple[dict[int, Sum], Array, int]] = []
        self._sources: dict[tuple[int, int], int] = {}  # for each constraint and row, its cuts

    def hold_exactly(self, quadratics: dict[int, Quadratic]) -> None:
        for quadratic in quadratics.values():
            if (size := len(quadratic.linear)) != (dim := self._record.domain.dim):
                raise ValueError(f"a Quadratic has {size} variables, but the body has {dim}")
        self._quadratics = quadratics

    def take(
        self, x: Array, answers: list[Answer], is_inside: bool, is_trusted: bool
    ) -> Failure | None:
        """One answer for each function. Returns a failure, if that is all that came of them."""
        record, call = self._record, len(self.points)
        sums = {number: each for number, each in enumerate(answers) if isinstance(each, Sum)}
        cuts = [cut for each in answers if isinstance(each, list) for cut in each]
        if len(sums) == len(answers):
            whole = Sum.joined(list(sums.values()))
            self._grouping = self._grouping or self._grouped(whole, sums)
            record.add_sum(self._grouping.summed(whole), x, call, is_inside, is_trusted)
        elif cuts and sums:
            self._partial.append((sums, x, call))
        for cut in cuts:
            record.add_cut(*separator(cut, x), x, is_trusted=is_trusted)
        while self._partial and self._grouping is not None:
            sums, point, call = self._partial.pop(0)
            record.add_planes(*self._grouping.complete(sums), point, call)
        self.points.append(x)
        if is_trusted:
            record.update()
        failures = (each for each in answers if isinstance(each, Failure))
        return None if cuts else next(failures, None)

    def constraint_rows(self, number: int, answer: Sum, x: Array) -> list[tuple[float, Array, int]]:
        """The value, slope and source of each row that is violated, or has been before."""
        self._constraint_sizes[number] = len(answer.values)
        for row in np.flatnonzero(answer.values > 0).tolist():
            self._sources.setdefault((number, row), len(self._sources) + 1)
        seen = [(row, source) for (its, row), source in self._sources.items() if its == number]
        if any(row >= len(answer.values) for row, _ in seen):
            raise ValueError(f"constraint {number} has changed the number of its values")
        slopes = dense(answer.slopes[[row for row, _ in seen]])
        rows = [
            (float(answer.values[row]), slope, source)
            for (row, source), slope in zip(seen, slopes, strict=True)
        ]
        for value, slope, source in rows:
            self._record.check_constraint(value, slope, x, source)
        if self._record.is_refuted and not self.culprit:
            self.culprit = f"constraint {number}"
        return rows

    def weights(self) -> Array:
        """The members of a group share its weights."""
        table = self._record.weights(len(self.points))
        return table if self._grouping is None else table[:, self._grouping.groups]

    def functions_of(self, table: Array) -> Array:
        """From flags with a column for each component, to a column for each function."""
        if self._grouping is None:
            return table
        return np.logical_or.reduceat(table, self._grouping.starts[:-1], axis=1)

    def planes_in_use(self) -> Array:
        """As `weights`, but True for each plane that the bound rests on."""
        record, used = self._record, self.weights() > 0
        if not record.is_proved and self._grouping is not None:
            table = record.model.table[record.model.busy("in_bound")]
            table = table[(table["owner"] >= 0) & (table["number"] >= 0)]
            of_groups = np.zeros((len(self.points), record.model.components), dtype=bool)
            of_groups[table["number"], table["owner"]] = True
            used |= of_groups[:, self._grouping.groups]
        return used

    def constraint_of(self, source: int) -> int | None:
        """The number of the constraint that gave these cuts. None for the objective's own."""
        return next((number for (number, _), its in self._sources.items() if its == source), None)

    def by_constraint(self, of_sources: Array) -> Array:
        """From a number for each source of cuts, to one for each value of each constraint."""
        sizes = sorted(self._constraint_sizes.items())
        rows = [(number, row) for number, size in sizes for row in range(size)]
        padded = np.append(of_sources, np.zeros(len(self._sources) + 1))
        return np.array([padded[self._sources.get(row, -1)] for row in rows])

    def blame(self) -> str:
        """A sentence that names the function which is not convex, if there are several."""
        owner, grouping = self._record.refuted_owner, self._grouping
        if owner is None or grouping is None or len(grouping.groups) == 1:
            return f" The fault is in {self.culprit}." if self.culprit and owner is None else ""
        members = np.flatnonzero(grouping.groups == owner)
        if len(grouping.starts) > 2:
            members = np.unique(np.searchsorted(grouping.starts, members, "right") - 1)
        return f" The fault is in component {' or '.join(map(str, members))}."

    def _grouped(self, whole: Sum, sums: dict[int, Sum]) -> Grouping:
        sizes = [len(each.values) for each in sums.values()]
        apart = np.cumsum([0, *sizes])[list(self._quadratics)]
        grouping = Grouping(chosen_groups(whole, apart), sizes)
        for number, quadratic in self._quadratics.items():
            self._record.known[int(grouping.groups[grouping.starts[number]])] = quadratic
        self._record.objective.inexactness.allow_for_sums(int(grouping.members.max()))
        return grouping
