"""Lower bounds that follow from the cuts alone.

A linear program proposes multipliers, and weak duality turns any nonnegative multipliers into a
bound. The solver's tolerance and the sampler's frame affect how good the bound is, not its truth.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cutplane._checks import EPS, Array
from cutplane._errors import PrecisionError
from cutplane._geometry.constraints import Constraints
from cutplane._geometry.frame import Frame
from cutplane._geometry.matrices import row_lengths
from cutplane._geometry.programs import solve_lp
from cutplane._methods.planes import Planes


class Bound(NamedTuple):
    value: float
    minimiser: Array | None  # of the planes' maximum


def lower_bound(
    objective: Planes, cuts: Planes, frame: Frame, origin: Array, basis: Array, tangents: int = 3
) -> Bound:
    """Bound max(objective) from below, over the frame's body where all `cuts` are at most 0.

    origin + basis y should be coordinates in which the minimiser has |y| of order d or less.
    A sphere enters the linear program as up to `tangents` tangent planes.
    """
    frame = replace(frame, body=frame.body.densified())
    body, sphere = frame.body, frame.body.sphere
    slopes = np.vstack([objective.slopes, cuts.slopes, body.A])
    values = np.concatenate([objective.at(origin), cuts.at(origin), body.A @ origin - body.b])
    body_sizes = np.abs(body.A) @ np.abs(origin) + np.abs(body.b)
    sizes = np.concatenate([objective.magnitudes(origin), cuts.magnitudes(origin), body_sizes])
    rows, offsets, best = slopes @ basis, -values, Bound(-np.inf, None)
    x: Array = origin
    for _ in range(tangents):
        if sphere is not None and (distance := np.linalg.norm(x - sphere.center)) > 0:
            outward = (x - sphere.center) / distance
            rows = np.vstack([rows, outward @ basis])
            offsets = np.append(offsets, sphere.radius - outward @ (origin - sphere.center))
        try:
            y, weights = _minimax(rows, offsets, len(objective))
        except PrecisionError:
            break
        x, weights = origin + basis @ y, weights[: len(values)]
        rounding = 4 * EPS * np.sqrt(len(origin) + np.count_nonzero(weights))
        value = weights @ (values - rounding * sizes) + _least_over_body(
            weights @ slopes, rounding * (weights @ np.abs(slopes)), frame, origin
        )
        best = Bound(max(best.value, float(value)), x)
        if sphere is None or np.linalg.norm(x - sphere.center) <= sphere.radius:
            break
    return best


def _minimax(rows: Array, offsets: Array, pieces: int) -> tuple[Array, Array]:
    """Minimise the largest of the first `pieces` entries of rows y - offsets, the rest being <= 0.

    Returns y and the multipliers, of which the first `pieces` sum to 1.
    """
    dim = rows.shape[1]
    box, lengths = 4.0 * (dim + 2), row_lengths(rows)
    top = int(np.argmin(offsets[:pieces]))
    offsets = offsets - offsets[top] * (np.arange(len(offsets)) < pieces)
    # The scale of the objective is that of the planes which matter nearby.
    nearby = lengths[:pieces][offsets[:pieces] <= lengths[:pieces]]
    unit = float(np.median(nearby)) or float(nearby.max()) or 1.0
    matrix = np.column_stack([rows, -unit * (np.arange(len(offsets)) < pieces)])
    scales = row_lengths(matrix)
    used = (scales > 0) & (offsets <= box * np.sqrt(dim) * (lengths + lengths[top]))
    limits = np.append(np.full(dim, box), np.inf)
    cost = np.append(np.zeros(dim), 1.0)
    solution = solve_lp(
        cost, matrix[used] / scales[used, None], offsets[used] / scales[used], -limits, limits
    )
    weights = np.zeros(len(offsets))
    weights[used] = solution.multipliers / scales[used]
    if not weights[:pieces].sum() > 0:
        raise PrecisionError("the linear program gave no multipliers")
    return solution.x[:-1], weights / weights[:pieces].sum()


def _least_over_body(slope: Array, error: Array, frame: Frame, origin: Array) -> float:
    """A lower bound on s . (x - origin) over the body, for any s within `error` of `slope`."""
    least = _least_over_bounds(slope, error, frame.body, origin)
    enclosures = [(frame.origin, frame.reach * frame.basis)]
    if frame.body.sphere is not None:
        center, radius = frame.body.sphere
        enclosures.append((center, radius * np.eye(len(center))))
    for center, axes in enclosures:
        support = slope @ (center - origin) - np.linalg.norm(slope @ axes)
        least = max(least, float(support - error @ (np.abs(center - origin) + row_lengths(axes))))
    return least


def _least_over_bounds(slope: Array, error: Array, body: Constraints, origin: Array) -> float:
    """The same over the box of the body's simple bounds, which is often much the tightest."""
    simple = np.count_nonzero(body.A, axis=1) == 1
    rows, room = body.A[simple], (body.b - body.A @ origin)[simple, None]
    up, down = (
        np.where(side * rows > 0, room, np.inf).min(axis=0, initial=np.inf) for side in (1, -1)
    )
    if not np.isfinite(up + down).all():
        return -np.inf
    return float(np.minimum(slope * up, -slope * down).sum() - error @ (np.abs(up) + np.abs(down)))
