"""Find a point of a convex set that is known only through a separation oracle."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cutplane._checks import EPS, Array, Seed, count
from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.bodies import Body, frame_of
from cutplane._geometry.constraints import FLAT
from cutplane._geometry.frame import Frame
from cutplane._geometry.inputs import checked_cut
from cutplane._methods.center_of_gravity import CenterOfGravity
from cutplane._methods.lower_bound import lower_bound
from cutplane._methods.planes import Planes
from cutplane._methods.results import FeasibilityResult, Status
from cutplane._progress import progress_bar


def find_feasible(
    oracle: Callable[[Array], Any],
    body: Body,
    *,
    max_evals: int | None = None,
    progress: bool = False,
    rng: Seed = None,
) -> FeasibilityResult:
    """Search `body` for a point that `oracle` accepts.

    oracle(x) returns None to accept x. Otherwise it returns (normal, offset), where
    normal . y <= offset for every acceptable y and normal . x >= offset.
    """
    frame, budget = frame_of(body), evaluation_budget(max_evals, body)
    region, cuts = CenterOfGravity(body, rng=rng), Planes(body.dim)
    x, nfev, status = region.query(), 0, None
    with progress_bar(progress, None, "call") as advance:
        try:
            while status is None and nfev < budget:
                x, nfev = region.query(), nfev + 1
                answer = oracle(x.copy())
                advance(1)
                if answer is None:
                    status = Status.SOLVED
                else:
                    status = exclude(region, frame, cuts, *_separator(answer, x), x)
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
    return FeasibilityResult(x, Status.MAX_EVALS if status is None else status, nfev)


def evaluation_budget(max_evals: int | None, body: Body) -> int:
    """By default, more than it takes to shrink any body to the precision limit."""
    return 1000 + 300 * body.dim if max_evals is None else count(max_evals, "max_evals")


def exclude(
    region: CenterOfGravity, frame: Frame, cuts: Planes, value: float, slope: Array, x: Array
) -> Status | None:
    """Keep value + slope . (y - x) <= 0, or say why that cannot be done."""
    if value == np.inf or not slope.any():
        return Status.INFEASIBLE
    try:
        region.cut(slope, float(slope @ x) - value)
    except (EmptyError, PrecisionError):
        last = Planes(len(x))
        last.add(value, slope, x)
        state = region._state
        violation = lower_bound(last, cuts, frame, state.origin, state.basis, tangents=50).value
        return Status.INFEASIBLE if violation > 0 else Status.PRECISION_LIMIT
    cuts.add(value, slope, x)
    return None


def _separator(answer: Any, x: Array) -> tuple[float, Array]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise ValueError(f"the oracle must return None or (normal, offset), not {answer!r:.80}")
    normal, offset = checked_cut(answer[0], answer[1], len(x))
    violation = float(normal @ x - offset)
    if violation < -FLAT * len(x) * EPS * (np.abs(normal) @ np.abs(x)):
        raise ValueError(
            "the oracle's cut does not separate the query: it needs normal . x >= offset, but "
            f"normal . x - offset = {violation:.3g}"
        )
    return violation, normal
