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
        self._record, self._calls = record, 0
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
        record, call = self._record, self._calls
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
        self._calls += 1
        if is_trusted:
            record.settle()
        failures = (each for each in answers if isinstance(each, Failure))
        return None if cuts else next(failures, None)

    def constraint_rows(self, number: int, answer: Sum, x: Array) -> list[tuple[float, Array, int]]:
        """The value, slope and source of each row that is violated, or has been before."""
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
        return rows

    def weights(self) -> Array:
        """The members of a group share its weights."""
        table = self._record.weights(self._calls)
        return table if self._grouping is None else table[:, self._grouping.groups]

    def _grouped(self, whole: Sum, sums: dict[int, Sum]) -> Grouping:
        sizes = [len(each.values) for each in sums.values()]
        apart = np.cumsum([0, *sizes])[list(self._quadratics)]
        grouping = Grouping(chosen_groups(whole, apart), sizes)
        for number, quadratic in self._quadratics.items():
            self._record.known[int(grouping.groups[grouping.starts[number]])] = quadratic
        self._record.objective.inexactness.allow_for_sums(int(grouping.members.max()))
        return grouping
