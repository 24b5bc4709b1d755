"""The least value of the model at whole numbers, by HiGHS's branch and bound."""

from typing import NamedTuple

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


class WholeLowest(NamedTuple):
    x: Array | None  # None if there is no point, or no time to find one
    bound: float


def lowest_whole(
    model: Model, integers: Array, centre: Array, widths: Array, slack: float, seconds: float
) -> WholeLowest:
    """Over the whole body, to within `slack`, by the planes that have lately been needed.

    `centre` must be whole where `integers` says so.
    """
    import highspy

    domain, dim, count = model.domain, len(centre), model.components
    heights = model.heights(centre)
    model.table["in_bound"][model.excess(centre, heights) >= 0] = model.round
    chosen = model.busy("in_bound")
    axes = np.where(integers | (widths == 0), 1.0, widths)
    unit = model.steepness(chosen, axes)
    rows, room, _ = model.local(chosen, model.excess(centre, heights), axes, unit)
    # In units of the slack, so that HiGHS's absolute tolerances cannot hide a better point.
    scale = float(np.clip(unit / max(slack, 1e-300), 1.0, 1e4))
    cost = scale * np.append(count * model.shared * axes / unit, np.ones(count))
    ends = (np.array([domain.lower, domain.upper]) - centre) / axes
    ends = np.where(np.abs(ends) < highs.FAR, ends, [[-np.inf], [np.inf]])
    ends = np.hstack([ends, np.outer([-np.inf, np.inf], np.ones(count))])
    program = highs.linear_program(cost, rows, np.minimum(room, 1e3 * highs.FAR), *ends)
    columns = np.flatnonzero(integers).astype(np.int32)
    kinds = np.full(len(columns), highspy.HighsVarType.kInteger.value, dtype=np.uint8)
    program.changeColsIntegrality(len(columns), columns, kinds)
    for name, value in _OPTIONS.items():
        program.setOptionValue(name, value)
    program.setOptionValue("mip_abs_gap", scale * slack / unit)
    program.setOptionValue("time_limit", seconds)
    if (status := highs.run(program)) == "kInfeasible":
        return WholeLowest(None, np.inf)
    if status not in ("kOptimal", "kTimeLimit"):
        raise PrecisionError(f"a mixed-integer program failed ({status[1:]})")
    bound = float(heights.sum() + program.getInfo().mip_dual_bound * unit / scale)
    if status == "kTimeLimit":
        return WholeLowest(None, bound)
    x = centre + axes * np.array(program.getSolution().col_value[:dim])
    return WholeLowest(
        np.where(integers, np.round(x) + 0.0, x.clip(domain.lower, domain.upper)), bound
    )
