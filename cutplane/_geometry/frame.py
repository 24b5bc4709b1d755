"""Locate a body: its affine hull, a central point, and coordinates in which it is roughly round."""

from dataclasses import dataclass

import numpy as np

from cutplane._checks import EPS, Array
from cutplane._errors import EmptyError, PrecisionError, UnboundedError
from cutplane._geometry.affine_hull import Slice, find_interior, restrict, with_equalities
from cutplane._geometry.centering import analytic_center
from cutplane._geometry.constraints import FLAT, Constraints
from cutplane._geometry.programs import always_tight, largest_ball


@dataclass(frozen=True)
class Frame:
    """Coordinates x = origin + basis y on a body's affine hull.

    The body contains the ball |y| <= 1 and lies within |y| <= reach.
    """

    body: Constraints  # with every equality stated, and no inequality constant on the hull
    origin: Array
    basis: Array

    @property
    def dim(self) -> int:
        return self.basis.shape[1]

    @property
    def reach(self) -> float:
        return 2.0 * (len(self.body.b) + 2)

    def local_rows(self) -> tuple[Array, Array]:
        """The inequalities in y, as unit rows."""
        A = self.body.A @ self.basis
        lengths = np.hypot.reduce(A, axis=1, initial=0.0)
        return A / lengths[:, None], (self.body.b - self.body.A @ self.origin) / lengths


def locate(body: Constraints, guess: Array | None = None) -> Frame:
    """The frame of `body`; raises EmptyError or UnboundedError if it has none."""
    while True:
        piece = restrict(body)
        start = np.zeros(piece.dim) if piece.sphere is None else piece.sphere.center
        if piece.dim == 0 or (piece.sphere is not None and piece.sphere.radius == 0):
            return _single_point(piece, start)
        if guess is not None:
            start = piece.basis.T @ (guess - piece.origin)
        if frame := _centered(piece, start, margin=FLAT):
            return frame
        start, tight = find_interior(piece)
        if not tight.any():
            return _from_interior(piece, start)
        body = with_equalities(piece, tight, start)


def _centered(piece: Slice, start: Array, margin: float) -> Frame | None:
    """The analytic centre's frame, if every slack there exceeds `margin` rounding errors."""
    found = analytic_center(piece.A, piece.b, piece.sphere, start)
    if found is None:
        return None
    z, shape = found
    basis = piece.basis @ shape
    extent = np.abs(basis).max(axis=1)
    if not np.all(piece.b - piece.A @ z > margin * piece.noise(z, extent)):
        return None
    return Frame(piece.body, piece.origin + piece.basis @ z, basis)


def _from_interior(piece: Slice, start: Array) -> Frame:
    if piece.sphere is not None:
        ball = largest_ball(piece.A, piece.b, piece.sphere)
        if ball is None:
            raise EmptyError("the body is empty: its cuts leave nothing of the ball")
        start = ball.center
        if ball.radius <= FLAT * EPS * (piece.sphere.radius + np.abs(start).max()):
            return _single_point(piece, start)
    if frame := _centered(piece, start, margin=1.0):
        return frame
    if piece.sphere is None and _has_ray(piece.A):
        raise UnboundedError("the body is unbounded; add bounds on its variables")
    raise PrecisionError("the body is too thin to resolve in float64; shift or rescale it")


def _has_ray(A: Array) -> bool:
    return (
        len(A) <= A.shape[1] or np.linalg.matrix_rank(A) < A.shape[1] or not always_tight(A).all()
    )


def _single_point(piece: Slice, z: Array) -> Frame:
    if np.any(piece.b - piece.A @ z < -FLAT * piece.noise(z)):
        raise EmptyError("the body is empty: its cuts leave nothing of the ball")
    x = piece.origin + piece.basis @ z
    body = Constraints(np.empty((0, len(x))), np.empty(0), np.eye(len(x)), x)
    return Frame(body, x, np.empty((len(x), 0)))
