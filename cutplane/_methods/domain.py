"""A body as the drivers see it: its bounds, a point inside, and a box to search if it is open."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cutplane._geometry.affine_hull import Hull
from cutplane._geometry.bodies import Body, survey_of
from cutplane._geometry.constraints import FLAT, rounding_error
from cutplane._geometry.frame import Frame, local_frame
from cutplane._geometry.matrices import row_counts, row_lengths, scaled
from cutplane._limits import check_square
from cutplane._support.checks import EPS, Array

# A bound this many times beyond the start stands in for infinity, and is searched as such.
_FAR = 1e6
# The box grows by these factors, the last of them again and again, until it is this much larger.
_GROWTHS, _LARGEST = (10.0, 10.0, 10.0, 100.0, 1e3), 1e30


@dataclass(frozen=True)
class Box:
    """Where to search an open body. It is infinite in the coordinates that the body limits."""

    centre: Array
    first: Array  # the half sides, before any growth
    growths: int = 0

    @property
    def open(self) -> Array:
        return np.isfinite(self.first)

    @property
    def half(self) -> Array:
        return self.first * self._factor

    @property
    def can_grow(self) -> bool:
        return bool(self.open.any()) and self._factor < _LARGEST

    def holds(self, x: Array) -> bool:
        """Whether x is in the inner half."""
        return bool(np.all(np.abs(x - self.centre) <= self.half / 2))

    def grown(self) -> "Box":
        return replace(self, growths=self.growths + 1)

    @property
    def _factor(self) -> float:
        later = max(self.growths - len(_GROWTHS), 0)
        return float(np.prod(_GROWTHS[: self.growths])) * _GROWTHS[-1] ** later


class Domain:
    """lower <= x <= upper, rows x <= limits, equalities x = levels, and x in `sphere`.

    These follow from the body as it was stated, with no guess, so proofs may rest on them.
    """

    def __init__(self, body: Body, x0: Array | None = None) -> None:
        survey = survey_of(body)
        check_square(body.dim, "variables in a convex problem")
        A, b, A_eq, self.levels = survey.stated
        A, self.equalities = sparse.csr_array(A), sparse.csr_array(A_eq)
        self.body, self.sphere, self.dim = body, survey.body.sphere, body.dim
        self.inequalities = len(b)
        self.numbers = survey.numbers[row_counts(A)[survey.numbers] > 1]
        self.rows, self.limits = A[self.numbers], b[self.numbers]
        self._read_bounds(A, b, np.setdiff1d(survey.numbers, self.numbers))
        self.near = self._without_far_bounds(np.zeros(body.dim) if x0 is None else x0)
        self._hull: Hull | None = None
        is_box = not (len(self.limits) or len(self.levels) or self.sphere)
        if is_box and np.all(self.lower <= self.upper):
            is_open = self._locate_box()
        else:
            is_open = self._locate()
        self.x0 = x0 if x0 is None or body.contains(x0) else self.admit(x0)
        centre = self.inner if self.x0 is None else self.x0
        # A start of 0 in one variable says nothing of its size, so the others speak for it.
        given = np.abs(centre[is_open & (centre != 0)])
        typical = float(np.median(given)) if len(given) and x0 is not None else 1.0
        self.box = Box(centre, np.where(is_open, 4 * np.maximum(np.abs(centre), typical), np.inf))

    def sides(self, box: Box) -> tuple[Array, Array]:
        low, high = box.centre - box.half, box.centre + box.half
        return np.maximum(self.lower, low), np.minimum(self.upper, high)

    def admit(self, x: Array, share: float = 0.0) -> Array:
        """x, moved toward the inner point by `share`, or as far as it takes to enter the body."""
        x = np.clip(x, self.lower, self.upper)
        x = x if self._hull is None else self._hull.settled(x)
        low = 0.0
        while share < 1 and not self._holds(x + share * (self.inner - x)):
            low, share = share, min(max(4 * share, EPS), 1.0)
        while low and share - low > max(1e-6 * share, EPS):
            middle = (low + share) / 2
            inside = self._holds(x + middle * (self.inner - x))
            low, share = (low, middle) if inside else (middle, share)
        return x + share * (self.inner - x)

    def active_rows(self, x: Array, pressures: Array | None, gap: float) -> Array:
        """The inequalities that x lies on, or that hold the minimum up by more than the gap.

        `pressures` are multipliers of the body's rows, as if these had unit length.
        """
        survey = survey_of(self.body)
        A, slack = survey.body.A, survey.body.b - survey.body.A @ x
        terms = np.abs(x) + (0.0 if self._hull is None else self._cancelled)
        active = slack <= FLAT * rounding_error(A, terms)
        if pressures is not None:
            reaches = np.minimum(self._radii, self.box.half + abs(x))
            widths = row_lengths(scaled(A, columns=np.minimum(reaches, self.upper - self.lower)))
            sizes = np.minimum(widths, np.abs(x).max() + widths * 1e-6)
            active |= (pressures[survey.numbers] * widths > gap) & (slack < 1e-3 * sizes)
        return survey.numbers[active]

    def _holds(self, x: Array) -> bool:
        if self.sphere and np.linalg.norm(x - self.sphere.center) > self.sphere.radius:
            return False
        return bool(np.all(self._varying[0] @ x <= self._varying[1]))

    def _read_bounds(self, A: sparse.csr_array, b: Array, simple: Array) -> None:
        """`bound_rows` has the row of the body that gives each lower and upper bound, or -1."""
        columns, factors = A[simple].indices, A[simple].data
        limits = b[simple] / np.abs(factors)
        limits = np.where(np.abs(factors) == 1, limits, np.nextafter(limits, np.inf))
        ends, self.bound_rows = np.full((2, self.dim), np.inf), np.full((2, self.dim), -1)
        for k in np.argsort(-limits):
            place = int(factors[k] > 0), columns[k]
            ends[place], self.bound_rows[place] = limits[k], simple[k]
        self.lower, self.upper = 0.0 - ends[0], ends[1]

    def _without_far_bounds(self, x0: Array) -> Body:
        """The body itself, unless it is open without them."""
        size = _FAR * np.maximum(np.abs(np.clip(x0, self.lower, self.upper)), 1.0)
        far = self.bound_rows[(np.array([-self.lower, self.upper]) > size) & (self.bound_rows >= 0)]
        if not len(far) or self.sphere:
            return self.body
        A, b, A_eq, b_eq = survey_of(self.body).stated
        near = Body(A, np.where(np.isin(np.arange(len(b)), far), np.inf, b), A_eq, b_eq, None)
        if not (len(self.limits) or len(self.levels)):
            return near
        is_open = not survey_of(near).is_bounded() and self.body.contains(frame_of(near).origin)
        return near if is_open else self.body

    def _locate_box(self) -> Array:
        kept = np.append(np.isfinite(survey_of(self.near).stated[1]), False)[self.bound_rows]
        low, high = np.where(kept, [self.lower, self.upper], [[-np.inf], [np.inf]])
        is_open = ~kept.all(axis=0)
        self.inner = np.clip(0.0, low, high)
        self.inner += (kept[0] * 1.0 - kept[1]) * np.maximum(np.abs(self.inner), 1.0) / 2
        self.inner[~is_open] = low[~is_open] / 2 + high[~is_open] / 2
        self._varying = self.rows, self.limits
        self._radii = (high - low) / 2
        return is_open

    def _locate(self) -> Array:
        survey, frame = survey_of(self.near), frame_of(self.near)
        self.inner, self._cancelled = frame.origin, frame.cancelled
        self._varying = frame.body.A, frame.body.b
        self._radii = row_lengths(frame.basis) if frame.bounded else np.full(self.dim, np.inf)
        if frame.dim < self.dim:
            self._hull = survey.hull()
        if self.sphere:
            reach = self.sphere.radius + 2 * EPS * (self.sphere.radius + abs(self.sphere.center))
            self._enclose(self.sphere.center, reach)
        elif frame.bounded and is_exact(self.near, frame):
            self._enclose(
                frame.origin, frame.reach * self._radii + 1e-9 * (abs(frame.origin) + frame.spread)
            )
        elif not frame.bounded:
            return ~np.isfinite(survey.hull().sizes()) | ~np.isfinite(self.upper - self.lower)
        return ~np.isfinite(self.upper - self.lower)

    def _enclose(self, centre: Array, half: Array) -> None:
        self.lower = np.maximum(self.lower, centre - half)
        self.upper = np.minimum(self.upper, centre + half)


def frame_of(body: Body) -> Frame:
    """An open body gets a frame about a point near 0."""
    survey = survey_of(body)
    return survey.frame() if survey.is_bounded() else local_frame(survey.hull(), None)


def is_exact(body: Body, frame: Frame) -> bool:
    """False if the frame took a slab for an equality only because the body is so much wider."""
    return (
        frame.dim == body.dim or bool(frame.body.sphere) or frame.dim == survey_of(body).hull().dim
    )
