"""What has been found out about a body. Each finding is computed once, when it is first needed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.affine_hull import Hull, affine_hull
from cutplane._geometry.conflicts import compromise, mended
from cutplane._geometry.constraints import (
    FLAT,
    Constraints,
    Labels,
    Sphere,
    rounding_error,
    unit_equalities,
    unit_rows,
)
from cutplane._geometry.frame import Frame, frame_in, roomy_frame
from cutplane._geometry.matrices import Matrix, dense, row_counts, row_lengths, stacked
from cutplane._geometry.programs import deepest_point, largest_ball
from cutplane._geometry.redundancy import facets_in_frame, facets_in_hull
from cutplane._geometry.slivers import Sliver, may_be_sliver, resolve_sliver
from cutplane._limits import MAX_DIM, check_hull, check_sparse_hull
from cutplane._support.checks import EPS, Array
from cutplane._support.progress import progress_bar

# Above this dimension a dense frame takes minutes, and is built only for work that needs one.
QUICK_DIM = 1500
# Up to this one it takes a moment.
_SMALL_DIM = 300
# `contains` allows this many times the rounding error of the data, for that of the point.
_LENIENCY = 4.0


class Survey:
    """The body is A x <= b, A_eq x = b_eq within `sphere`, in the user's own rows."""

    def __init__(
        self,
        A: Matrix,
        b: Array,
        A_eq: Matrix,
        b_eq: Array,
        sphere: Sphere | None,
        names: tuple[str, ...] | None,
    ) -> None:
        self._rows, self._equalities = (A, b), (A_eq, b_eq)
        self._sphere, self._names = sphere, names
        self._hull: Hull | None = None
        self._frame: Frame | None = None

    @property
    def body(self) -> Constraints:
        return self._normal_form[0]

    @property
    def stated(self) -> tuple[Matrix, Array, Matrix, Array]:
        """A, b, A_eq and b_eq, to the last digit as they were given."""
        return *self._rows, *self._equalities

    @property
    def numbers(self) -> Array:
        """Which of the user's inequalities are those of `body`."""
        return self._normal_form[1].numbers[: len(self.body.b)]

    def hull(self, progress: bool = False) -> Hull:
        if self._hull is None:
            check_sparse_hull(self._least_dim())
            with progress_bar(progress, None, "step", "presolve") as advance:
                body, labels = self._normal_form
                with self._conflict_measured():
                    self._hull = affine_hull(body, labels, advance=advance)
        return self._hull

    def mended(self, tol: float) -> tuple[Array, Array] | None:
        """b and b_eq with conflicts up to `tol` met halfway; or None if there are none."""
        (A, b), (A_eq, b_eq), (body, labels) = self._rows, self._equalities, self._normal_form
        try:
            if self.hull().dim <= _SMALL_DIM:
                self.affine_dim()  # the centre may show what rounding hid from the presolve
        except (EmptyError, PrecisionError):
            if (new := mended(body, tol)) is None:
                raise
        else:
            return None
        equalities = -1 - labels.numbers[len(body.b) :]
        b, b_eq = b.copy(), b_eq.copy()
        for given, rows, numbers, before, after in (
            (b, A, self.numbers, body.b, new.b),
            (b_eq, A_eq, equalities, body.b_eq, new.b_eq),
        ):
            moved = before != after
            given[numbers[moved]] = (after * row_lengths(rows)[numbers])[moved]
        return b, b_eq

    def frame(self, progress: bool = False) -> Frame:
        if self._frame is None:
            check_hull(0, self._least_dim())
        if self._frame is None and self._hull is None:
            self._frame = roomy_frame(self.body)
        if self._frame is None:
            hull = self.hull(progress)
            with (
                progress_bar(progress, None, "step", "centring") as advance,
                self._conflict_measured(),
            ):
                self._frame = frame_in(hull, advance)
        return self._frame

    def is_bounded(self, progress: bool = False) -> bool:
        if self._frame is None and self._hull is None:
            self._frame = roomy_frame(self.body)
        known = self._frame is not None or self._sphere is not None
        return known or self.hull(progress).is_bounded()

    def affine_dim(self) -> int:
        if not self.is_bounded() or (self._hull is not None and self._hull.dim > QUICK_DIM):
            return self.hull().dim
        return self.frame().dim if self.sliver is None else self.body.dim

    @cached_property
    def sliver(self) -> Sliver | None:
        (A, b), frame = self._rows, self.frame()
        if frame.dim == self.body.dim or self._sphere is not None or len(self.body.b_eq):
            return None
        return resolve_sliver(dense(A), b, frame) if may_be_sliver(A, b) else None

    def _least_dim(self) -> int:
        """In a large body, the variables that have only bounds, with room between them."""
        if (body := self.body).dim <= MAX_DIM:
            return 0
        is_bound = row_counts(body.A) == 1
        bounds, others = sparse.csr_array(body.A[is_bound]), stacked([body.A[~is_bound], body.A_eq])
        ends = np.full((2, body.dim), np.inf)
        np.minimum.at(ends, (1 * (bounds.data > 0), bounds.indices), body.b[is_bound])
        is_alone = np.ones(others.shape[0]) @ abs(others) == 0
        return int(np.count_nonzero(is_alone & (ends.sum(axis=0) > 0)))

    def satisfied(self, points: Array, tol: float) -> Array:
        """Which points miss no row by more than rounding error and the distance `tol`."""
        (A, b), (A_eq, b_eq) = self._rows, self._equalities
        A, b = stacked([A, A_eq, -A_eq]), np.concatenate([b, b_eq, -b_eq])
        lengths = row_lengths(A)
        excess = (A @ points.T).T - b - tol * lengths - _LENIENCY * rounding_error(A, points)
        inside = np.all(excess <= 0, axis=1)
        if inside.all():
            return inside
        # A coordinate near 0 may be the difference of terms as large as it gets in the body.
        finite = np.isfinite(b) & (lengths > 0)
        size = max(np.abs(points).max(), np.abs(b[finite] / lengths[finite]).max(initial=0.0))
        if np.any(~inside & np.all(excess <= np.sqrt(EPS) * size * lengths, axis=1)):
            allowed = _LENIENCY * FLAT * EPS * (abs(A) @ self._spread(points).T).T
            return np.all(excess <= allowed, axis=1)
        return inside

    def chebyshev_ball(self) -> Sphere:
        frame = self.frame()
        if frame.dim < self.body.dim:
            return Sphere(frame.origin, 0.0)
        body, center, sphere = frame.body, frame.origin, self._sphere
        if len(body.b):
            # Solved in the frame, where the solver's tolerance is relative to the body's widths.
            A, b = frame.local_rows()
            rates = b / (body.b - body.A @ frame.origin)
            # The solver drops tiny coefficients, and would then put the centre on a far facet.
            rates = np.maximum(rates / rates.max(), 1e-7)
            center = center + frame.basis @ deepest_point(A, np.minimum(b, 1e9), rates, frame.reach)
        radius = max((body.b - body.A @ center).min(initial=np.inf), 0.0)
        if sphere is None or np.linalg.norm(center - sphere.center) + radius <= sphere.radius:
            return Sphere(center, radius)
        return largest_ball(dense(body.A), body.b, sphere) or Sphere(frame.origin, 0.0)

    def facets(self) -> tuple[Matrix, Array, Matrix, Array]:
        """A, b, A_eq and b_eq, with no redundant row and no hidden equality."""
        if self.body.dim > _SMALL_DIM or not self.is_bounded():
            hull = self.hull()
            body, rows = hull.piece.body, facets_in_hull(hull)
            independent = np.sort(hull.piece.solutions.rows)
            return body.A[rows], body.b[rows], body.A_eq[independent], body.b_eq[independent]
        if self.sliver is not None:
            rows = self.numbers[facets_in_frame(self.sliver.frame)]
            return self._rows[0][rows], self._rows[1][rows], *self._equalities
        body, rows = self.frame().body, facets_in_frame(self.frame())
        return body.A[rows], body.b[rows], body.A_eq, body.b_eq

    @contextmanager
    def _conflict_measured(self) -> Iterator[None]:
        try:
            yield
        except EmptyError as error:
            found = None
            with suppress(PrecisionError):
                found = compromise(self.body) if self._sphere is None else None
            if found is None or not found.conflict:
                raise
            message = f"{error}. Its rows conflict by {found.conflict:.2g}"
            if found.is_noise:
                tol = 10.0 ** math.ceil(math.log10(2 * found.conflict))
                message += f", which may be a solver's noise: body.relaxed({tol:g}) mends that"
            raise EmptyError(message) from None

    def _spread(self, points: Array) -> Array:
        with suppress(ValueError, PrecisionError):
            if self.is_bounded() and (self._frame is not None or self.hull().dim <= _SMALL_DIM):
                return self.frame().spread
            # An unbounded body has no size, and a large one's is costly, so the point's stands in.
            return np.minimum(np.abs(points).max(axis=1, keepdims=True), self.hull().sizes())
        return np.zeros(points.shape[1])

    @cached_property
    def _normal_form(self) -> tuple[Constraints, Labels]:
        (A, b, rows) = unit_rows(*self._rows)
        (A_eq, b_eq, equalities) = unit_equalities(*self._equalities)
        labels = Labels(np.append(rows, -1 - equalities), self._names)
        return Constraints(A, b, A_eq, b_eq, self._sphere), labels
