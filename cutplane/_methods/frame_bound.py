"""Lower bounds from the planes of the whole objective, found in the centroid's round coordinates.

A linear program proposes multipliers, and weak duality turns any nonnegative multipliers into a
bound. The solver's tolerance and the sampler's frame affect how good the bound is, not its truth.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cutplane._errors import PrecisionError
from cutplane._geometry.constraints import FLAT, Constraints, unit_rows
from cutplane._geometry.frame import Frame, locate
from cutplane._geometry.matrices import row_lengths
from cutplane._geometry.programs import solve_lp
from cutplane._geometry.slices import cancelling
from cutplane._methods.planes import Planes
from cutplane._support.checks import EPS, Array


class FrameBound(NamedTuple):
    value: float = -np.inf
    loosening: float = 0.0  # what the oracles' errors have taken off the value
    minimiser: Array | None = None  # of the planes' maximum
    pressures: Array | None = None  # the multipliers of the frame's rows
    shares: Array | None = None  # and of the objective's planes


class FrameModel:
    """max(objective) over the frame's body, where all `cuts` are at most 0.

    origin + basis y should be coordinates in which the minimiser has |y| of order d or less.
    """

    def __init__(
        self, objective: Planes, cuts: Sequence[Planes], frame: Frame, origin: Array, basis: Array
    ) -> None:
        body, planes = frame.body, [objective, *cuts]
        self._frame, self._origin, self._basis, self._pieces = frame, origin, basis, len(objective)
        self._slopes = np.vstack([*(part.slopes for part in planes), body.A])
        self._values = np.concatenate(
            [*(part.at(origin) for part in planes), body.A @ origin - body.b]
        )
        body_sizes = np.abs(body.A) @ np.abs(origin) + np.abs(body.b)
        self._sizes = np.concatenate([*(part.magnitudes(origin) for part in planes), body_sizes])
        self._errors = np.concatenate([*(part.errors for part in planes), 0 * body.b])
        # What is left of an equality on the hull is rounding error, and must not restrict it.
        self._is_void = np.zeros(len(self._values), dtype=bool)
        if len(body.b_eq):
            self._is_void = frame.is_constant(self._slopes)

    def bound(self, tangents: int = 3, level: float = np.inf, slack: float = 0.0) -> FrameBound:
        """A sphere enters the linear program as up to `tangents` tangent planes.

        The minimum is known to be at most `level`. More work goes into a bound that could come
        within `slack` of it.
        """
        origin, basis, sphere = self._origin, self._basis, self._frame.body.sphere
        rows, offsets, best, x = self._slopes @ basis, -self._values, FrameBound(), origin
        rows[self._is_void] = 0.0
        for _ in range(tangents):
            if sphere is not None and (distance := np.linalg.norm(x - sphere.center)) > 0:
                outward = (x - sphere.center) / distance
                rows = np.vstack([rows, outward @ basis])
                offsets = np.append(offsets, sphere.radius - outward @ (origin - sphere.center))
            try:
                y, weights = _minimax(rows, offsets, self._pieces)
            except PrecisionError:
                break
            x, weights = origin + basis @ y, weights[: len(self._values)]
            value, loosening = self._proved(weights, level, slack), float(weights @ self._errors)
            pressures = weights[len(weights) - len(self._frame.body.b) :]
            if value - loosening >= best.value:
                best = FrameBound(
                    value - loosening, loosening, x, pressures, weights[: self._pieces]
                )
            if sphere is None or np.linalg.norm(x - sphere.center) <= sphere.radius:
                break
        return best

    def _proved(self, weights: Array, level: float, slack: float) -> float:
        value = self._over(self._frame, weights)
        if value < level - slack <= weights @ self._values:
            # The body is too large beside the multipliers' errors, but the minimum lies lower down.
            with suppress(ValueError, PrecisionError):
                return max(value, self._over(self._sublevel_set(level + slack), weights))
        return value if self._frame.bounded else self._by_cancellation(weights)

    def _over(self, enclosure: Frame, weights: Array) -> float:
        if not enclosure.bounded:
            return -np.inf
        rounding = 4 * EPS * np.sqrt(len(self._origin) + np.count_nonzero(weights))
        slope, error = weights @ self._slopes, rounding * (weights @ np.abs(self._slopes))
        least = _least_over_body(slope, error, enclosure, self._origin)
        return float(weights @ (self._values - rounding * self._sizes) + least)

    def _sublevel_set(self, level: float) -> Frame:
        body, is_piece = self._frame.body, np.arange(len(self._values)) < self._pieces
        margin = 1e-6 * abs(level) + self._errors[: self._pieces].max()
        offsets = self._slopes @ self._origin - self._values + is_piece * (level + margin)
        offsets += self._errors + FLAT * EPS * self._sizes
        A, b, _ = unit_rows(self._slopes[~self._is_void], offsets[~self._is_void])
        frame = locate(Constraints(A, b, body.A_eq, body.b_eq, body.sphere), self._origin)
        if frame.dim < self._frame.dim:
            raise PrecisionError("the sublevel set is too thin to enclose")
        return frame.densified()

    def _by_cancellation(self, weights: Array) -> float:
        """On an unbounded set nothing will do but slopes that cancel, to rounding error."""
        basis, used = self._frame.basis, np.flatnonzero(weights)
        slopes = self._slopes[used]
        if len(self._frame.body.b_eq):
            weights = cancelling(slopes @ basis, np.abs(slopes) @ np.abs(basis), weights[used])
        else:
            weights = cancelling(slopes, np.abs(slopes), weights[used])
        if not (total := weights[used < self._pieces].sum()):
            return -np.inf
        return float(weights @ (self._values - FLAT * EPS * self._sizes)[used] / total)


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
