"""The public bodies: a polytope, a ball, and a ball with cuts."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cutplane._checks import EPS, Array, check_size, real_array, scalar, vector
from cutplane._geometry.constraints import (
    FLAT,
    Constraints,
    Sphere,
    pivot_rows,
    rounding_error,
    row_lengths,
    unit_equalities,
    unit_rows,
)
from cutplane._geometry.frame import Frame, locate
from cutplane._geometry.programs import deepest_point, largest_ball
from cutplane._geometry.vertices import essential_rows, facets_of, vertices_of


class Body:
    """An immutable convex set: the base class of `Polytope`, `Ball` and `CutBall`."""

    def __init__(self, A: Array, b: Array, A_eq: Array, b_eq: Array, sphere: Sphere | None) -> None:
        check_size(len(b) + len(b_eq), A.shape[1])
        for array in (A, b, A_eq, b_eq):
            array.setflags(write=False)
        self._A, self._b, self._A_eq, self._b_eq, self._sphere = A, b, A_eq, b_eq, sphere

    @property
    def dim(self) -> int:
        """The number of coordinates of a point."""
        return self._A.shape[1]

    def contains(self, x: ArrayLike, *, tol: float = 0.0) -> bool | NDArray[np.bool_]:
        """Whether x, or each point along its last axis, is in the body.

        A constraint may be missed by rounding error plus the distance `tol`.
        """
        points = np.atleast_1d(real_array(x, "x"))
        if points.shape[-1] != self.dim:
            raise ValueError(f"x must have {self.dim} coordinates, but has shape {points.shape}")
        A = np.vstack([self._A, self._A_eq, -self._A_eq])
        b = np.concatenate([self._b, self._b_eq, -self._b_eq])
        # Every coordinate of a computed point may carry the error of its largest one.
        size = np.abs(points).max(axis=-1, keepdims=True)
        error = rounding_error(
            A, np.where(np.isfinite(b), b, 0.0), np.broadcast_to(size, points.shape)
        )
        inside = np.all(points @ A.T - b <= 4 * FLAT * error + tol * row_lengths(A), axis=-1)
        if self._sphere is not None:
            center, radius = self._sphere
            distance = np.hypot.reduce(points - center, axis=-1, initial=0.0)
            inside &= distance <= radius + tol + FLAT * EPS * (radius + size[..., 0])
        return bool(inside) if points.ndim == 1 else inside

    def cut(self, normal: ArrayLike, offset: float) -> Body:
        """A new body: this one, with normal . x <= offset."""
        assert self._sphere is not None
        return CutBall(Ball(*self._sphere), *self._rows_with(normal, offset))

    def chebyshev_ball(self) -> Ball:
        """The largest ball inside. In a flat body it has radius 0 and a well-centred point."""
        frame = self._frame
        if frame.dim == 0 or (self._sphere is not None and frame.dim < self.dim):
            return Ball(frame.origin, 0.0)
        if self._sphere is not None:
            ball = largest_ball(frame.body.A, frame.body.b, self._sphere)
            return Ball(*(ball or (frame.origin, 0.0)))
        # Solved in the frame, where the LP solver's tolerance is relative to the body's widths.
        A, b = frame.local_rows()
        slack = frame.body.b - frame.body.A @ frame.origin
        on_hull = np.linalg.norm(frame.body.A @ np.linalg.qr(frame.basis)[0], axis=1)
        rates = on_hull * b / slack
        # The solver drops tiny coefficients, and would then put the centre on a far facet.
        rates = np.maximum(rates / rates.max(), 1e-7)
        deepest = deepest_point(A, np.minimum(b, 1e9), rates).x[:-1]
        center = frame.origin + frame.basis @ deepest
        radius = (frame.body.b - frame.body.A @ center).min() if frame.dim == self.dim else 0.0
        return Ball(center, max(radius, 0.0))

    def _rows_with(self, normal: ArrayLike, offset: float) -> tuple[Array, Array]:
        normal, offset = checked_cut(normal, offset, self.dim)
        return np.vstack([self._A, normal]), np.append(self._b, offset)

    @cached_property
    def _frame(self) -> Frame:
        rows = unit_rows(self._A, self._b)
        return locate(Constraints(*rows, *unit_equalities(self._A_eq, self._b_eq), self._sphere))


class Polytope(Body):
    """The set A x <= b, A_eq x = b_eq. Entries of b may be infinite."""

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
    ) -> None:
        A = _matrix(A, "A")
        b = vector(b, "b", len(A), allow_inf=True)
        if (A_eq is None) != (b_eq is None):
            raise ValueError("A_eq and b_eq must be given together")
        if A_eq is None or b_eq is None:
            A_eq, b_eq = A[:0], b[:0]
        A_eq = _matrix(A_eq, "A_eq", A.shape[1])
        super().__init__(A, b, A_eq, vector(b_eq, "b_eq", len(A_eq)), None)

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> Polytope:
        """The box lower <= x <= upper. One of the two may be a scalar."""
        low, high = vector(lower, "lower", allow_inf=True), vector(upper, "upper", allow_inf=True)
        if len(low) != len(high) and np.ndim(lower) and np.ndim(upper):
            raise ValueError(f"lower has length {len(low)} but upper has length {len(high)}")
        low, high = np.broadcast_arrays(low, high)
        check_size(2 * len(low), len(low))
        return cls(np.vstack([np.eye(len(low)), -np.eye(len(low))]), np.append(high, -low))

    @classmethod
    def from_vertices(cls, points: ArrayLike) -> Polytope:
        """The convex hull of the rows of `points`, which may be flat."""
        points = _matrix(points, "points")
        if not len(points):
            raise ValueError("points must hold at least one point")
        return cls(*facets_of(points))

    @property
    def A(self) -> Array:
        return self._A

    @property
    def b(self) -> Array:
        return self._b

    @property
    def A_eq(self) -> Array:
        return self._A_eq

    @property
    def b_eq(self) -> Array:
        return self._b_eq

    def cut(self, normal: ArrayLike, offset: float) -> Polytope:
        """A new polytope: this one, with normal . x <= offset."""
        return Polytope(*self._rows_with(normal, offset), self._A_eq, self._b_eq)

    def vertices(self) -> Array:
        """The vertices, one a row, in no particular order."""
        return vertices_of(self._frame)

    def reduced(self) -> Polytope:
        """The same set with no redundant row, hidden equalities stated, and rows of unit length."""
        frame = self._frame
        body, facets = frame.body, essential_rows(frame)
        independent = np.sort(pivot_rows(body.A_eq)[: self.dim - frame.dim])
        return Polytope(
            body.A[facets], body.b[facets], body.A_eq[independent], body.b_eq[independent]
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Polytope, (self._A, self._b, self._A_eq, self._b_eq)

    def __repr__(self) -> str:
        return f"Polytope(dim={self.dim}, inequalities={len(self.b)}, equalities={len(self.b_eq)})"


class Ball(Body):
    """The closed Euclidean ball."""

    def __init__(self, center: ArrayLike, radius: float) -> None:
        self._center, self._radius = vector(center, "center"), scalar(radius, "radius")
        if self._radius < 0:
            raise ValueError(f"radius must not be negative, but is {radius}")
        self._center.setflags(write=False)
        no_rows = np.empty((0, len(self._center))), np.empty(0)
        super().__init__(*no_rows, *no_rows, Sphere(self._center, self._radius))

    @property
    def center(self) -> Array:
        return self._center

    @property
    def radius(self) -> float:
        return self._radius

    def chebyshev_ball(self) -> Ball:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Ball, (self._center, self._radius)

    def __repr__(self) -> str:
        return f"Ball(center={self._center}, radius={self._radius:g})"


class CutBall(Body):
    """A ball with cuts A x <= b, as made by `Ball.cut`."""

    def __init__(self, ball: Ball, A: Array, b: Array) -> None:
        super().__init__(A, b, A[:0], b[:0], ball._sphere)
        self._ball = ball

    def __repr__(self) -> str:
        return f"CutBall({self._ball}, cuts={len(self._b)})"


def frame_of(body: Body) -> Frame:
    if not isinstance(body, Body):
        raise TypeError(f"body must be a Polytope or a Ball, not {type(body).__name__}")
    return body._frame


def checked_cut(normal: ArrayLike, offset: float, dim: int) -> tuple[Array, float]:
    normal = vector(normal, "the cut's normal", dim)
    if not normal.any():
        raise ValueError("the cut's normal is zero")
    return normal, scalar(offset, "the cut's offset", allow_inf=True)


def _matrix(value: Any, name: str, columns: int | None = None) -> Array:
    # Checked before the copy, so that an oversized matrix is refused at once.
    if len(getattr(value, "shape", ())) == 2:
        check_size(*value.shape)
    matrix = real_array(value, name)
    if columns is not None and matrix.shape in ((0,), (columns,)):
        matrix = matrix.reshape(-1, columns)
    if matrix.ndim != 2 or columns not in (None, matrix.shape[1]):
        wanted = "a 2-D array" if columns is None else f"a 2-D array with {columns} columns"
        raise ValueError(f"{name} must be {wanted}, but has shape {matrix.shape}")
    return matrix
