"""The least value of the model at whole numbers, by HiGHS's branch and bound."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cutplane._errors import PrecisionError
from cutplane._methods.model import Model
from cutplane._support import highs
from cutplane._support.checks import Array

_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
}
# Half sides of the boxes in which a nearby point is sought, in whole steps or in widths.
_REACHES = 10.0, 1e3, 1e5, np.inf


class WholeLowest(NamedTuple):
    x: Array | None  # None if there is no point, or no time to find one
    bound: float  # over the whole body


@dataclass(frozen=True)
class IntegerMaster:
    """Solved to within `slack`, by the planes that have lately been needed."""

    model: Model
    integers: Array
    centre: Array  # whole where `integers` says so
    widths: Array
    slack: float
    deadline: float  # on the monotonic clock

    def anywhere(self) -> WholeLowest:
        """Over the whole body; or nearby, if the program is unbounded or fails there."""
        if (found := self._within(np.inf)) is None:
            self.model.table["in_bound"] = self.model.round  # the idle planes may hold it up
            found = self._within(np.inf)
        return self.nearby() if found is None else found

    def nearby(self) -> WholeLowest:
        """In the smallest of a few boxes about the centre that holds a whole point.

        A few planes may leave an endless valley, which branch and bound would search for ever.
        """
        for reach in _REACHES:
            if (found := self._within(reach)) is not None:
                return found
        raise PrecisionError("a mixed-integer program failed")

    def _within(self, reach: float) -> WholeLowest | None:
        """None if the program is unbounded or fails, or if its box holds no whole point."""
        domain, centre = self.model.domain, self.centre
        axes = np.where(self.integers | (self.widths == 0), 1.0, self.widths)
        ends = (np.array([domain.lower, domain.upper]) - centre) / axes
        ends = np.where(np.abs(ends) < highs.FAR, ends, [[-np.inf], [np.inf]])
        is_whole_body = bool(np.all(np.abs(ends) <= reach))
        program, offset, unit = self._program(axes, ends.clip(-reach, reach))
        status = highs.run(program)
        if status == "kInfeasible" and is_whole_body:
            return WholeLowest(None, np.inf)
        if status not in ("kOptimal", "kTimeLimit"):
            return None
        bound = offset + unit * program.getInfo().mip_dual_bound if is_whole_body else -np.inf
        if status == "kTimeLimit":
            return WholeLowest(None, bound)
        x = centre + axes * np.array(program.getSolution().col_value[: len(centre)])
        x = np.where(self.integers, np.round(x) + 0.0, x.clip(domain.lower, domain.upper))
        return WholeLowest(x, bound)

    def _program(self, axes: Array, ends: Array) -> tuple[Any, float, float]:
        """For y in x = centre + axes * y. With the offset and the unit of its objective."""
        import highspy

        model, centre, count = self.model, self.centre, self.model.components
        heights = model.heights(centre)
        excess = model.excess(centre, heights)
        model.table["in_bound"][excess >= 0] = model.round
        chosen = model.busy("in_bound")
        unit = model.steepness(chosen, axes)
        rows, room, _ = model.local(chosen, excess, axes, unit)
        # In units of the slack, so that HiGHS's absolute tolerances cannot hide a better point.
        scale = float(np.clip(unit / max(self.slack, 1e-300), 1.0, 1e4))
        cost = scale * np.append(count * model.shared * axes / unit, np.ones(count))
        ends = np.hstack([ends, np.outer([-np.inf, np.inf], np.ones(count))])
        program = highs.linear_program(cost, rows, np.minimum(room, 1e3 * highs.FAR), *ends)
        columns = np.flatnonzero(self.integers).astype(np.int32)
        kinds = np.full(len(columns), highspy.HighsVarType.kInteger.value, dtype=np.uint8)
        program.changeColsIntegrality(len(columns), columns, kinds)
        for name, value in _OPTIONS.items():
            program.setOptionValue(name, value)
        program.setOptionValue("mip_abs_gap", scale * self.slack / unit)
        program.setOptionValue("time_limit", max(self.deadline - time.monotonic(), 1e-3))
        return program, float(heights.sum()), unit / scale
