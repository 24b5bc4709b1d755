"""Locate a body: its affine hull, a central point, and coordinates in which it is roughly round."""

from dataclasses import dataclass, replace

import numpy as np

from cutplane._errors import EmptyError, PrecisionError, UnboundedError
from cutplane._geometry.affine_hull import Hull, affine_hull
from cutplane._geometry.centering import Centre, Potential, analytic_center
from cutplane._geometry.constraints import FLAT, Constraints, Sphere, rounding_error
from cutplane._geometry.elimination import LOST
from cutplane._geometry.matrices import compact, row_lengths
from cutplane._geometry.programs import largest_ball
from cutplane._geometry.scaling import tightest_rows
from cutplane._geometry.slices import REAL
from cutplane._limits import check_hull
from cutplane._support.checks import EPS, Array
from cutplane._support.progress import SILENT, Progress

_NOTHING_LEFT = "the body is empty: its cuts leave nothing of the ball"


@dataclass(frozen=True)
class Frame:
    """Coordinates x = origin + basis y on a body's affine hull.

    The body contains the ball |y| <= 1 and lies within |y| <= reach.
    """

    body: Constraints  # with every equality stated, and no inequality constant on the hull
    origin: Array
    basis: Array
    cancelled: Array | float = 0.0  # the size of the terms that cancel in each coordinate
    bounded: bool = True

    @property
    def dim(self) -> int:
        return self.basis.shape[1]

    @property
    def reach(self) -> float:
        return 2.0 * (len(self.body.b) + 2) if self.bounded else np.inf

    @property
    def spread(self) -> Array:
        """The size of the terms in a coordinate of a computed point, its own size aside."""
        return np.abs(self.basis).sum(axis=1) + self.cancelled

    def densified(self) -> "Frame":
        return replace(self, body=self.body.densified())

    def local_rows(self) -> tuple[Array, Array]:
        """The inequalities in y, as unit rows."""
        A = self.body.A @ self.basis
        lengths = np.maximum(row_lengths(A), 1e-200 * np.abs(self.body.b) + 1e-300)
        return A / lengths[:, None], (self.body.b - self.body.A @ self.origin) / lengths

    def is_constant(self, normals: Array) -> Array:
        """Which of these linear functions do not vary on the hull."""
        return row_lengths(normals @ self.basis) <= LOST * (np.abs(normals) @ self.spread)


def locate(body: Constraints, guess: Array | None = None) -> Frame:
    """The frame of `body`; raises EmptyError or UnboundedError if it has none."""
    return roomy_frame(body, guess) or frame_in(affine_hull(body))


def roomy_frame(body: Constraints, guess: Array | None = None) -> Frame | None:
    """The frame of a dense body with a clear interior, which needs no presolve."""
    if len(body.b_eq) or not isinstance(body.A, np.ndarray):
        return None
    if body.sphere is not None and body.sphere.radius == 0:
        return None
    check_hull(len(body.b), body.dim)
    if guess is None:
        guess = np.zeros(body.dim) if body.sphere is None else body.sphere.center
    x, shape, converged = analytic_center(body.A, body.b, body.sphere, guess)
    if not converged:
        return None
    noise = rounding_error(body.A, np.abs(x) + np.abs(shape).max(axis=1))
    return Frame(body, x, shape) if np.all(body.b - body.A @ x > FLAT * noise) else None


def frame_in(hull: Hull, advance: Progress = SILENT) -> Frame:
    """Centre a presolved body. Its extent may show that more rows are within rounding error."""
    for _ in range(3):
        piece, x = hull.piece, hull.piece.point(hull.z)
        rows = tightest_rows(piece.G, piece.slack(hull.z))
        check_hull(len(rows) + len(x), hull.dim)
        G, slack = piece.G[rows].toarray(), piece.slack(hull.z)[rows]
        if piece.body.sphere is not None:
            step, shape, converged = _within_sphere(hull, G, slack, piece.body.sphere)
        else:
            step, shape, converged = analytic_center(G, slack, None, 0 * hull.z, advance)
        z, basis = hull.z + step, piece.solutions.basis @ shape
        extent = np.abs(basis).max(axis=1, initial=0.0)
        lost = np.flatnonzero(~(piece.slack(z) > REAL * piece.noise(z, extent)))
        if converged and not (len(lost) and shape.size):
            return _assembled(hull, z, shape, basis)
        if piece.body.sphere is None and not hull.is_bounded():
            raise UnboundedError("the body is unbounded; add bounds on its variables")
        names = hull.name(lost if len(lost) else np.argsort(piece.slack(z))[:2])
        hull = affine_hull(piece.body, hull.labels, extent + np.abs(piece.point(z)), advance)
    raise PrecisionError(f"the body is too thin to resolve in float64 at {names}; shift it")


def local_frame(hull: Hull, potential: Potential | None, advance: Progress = SILENT) -> Frame:
    """Coordinates about the least of the barrier plus a potential in x. It has no `reach`.

    With no potential, a weak pull toward the hull's point stands in, for an unbounded body.
    """
    piece, z = hull.piece, hull.z
    rows, basis = tightest_rows(piece.G, piece.slack(z)), piece.solutions.basis
    check_hull(len(rows) + basis.shape[0], hull.dim)
    if potential is None:
        root = np.diag(1 / np.maximum(np.abs(z), 1.0))
        potential = Potential(root, root @ z, 0 * z)
    else:
        shift = potential.shift - potential.root @ piece.solutions.origin
        potential = Potential(potential.root @ basis, shift, potential.slope @ basis)
    G = piece.G[rows].toarray()
    z, shape, _ = analytic_center(G, piece.h[rows], None, z, advance, potential)
    if not shape.diagonal().all():
        raise PrecisionError("the target is too narrow or too steep for float64 on this body")
    return replace(_assembled(hull, z, shape, basis @ shape), bounded=False)


def _assembled(hull: Hull, z: Array, shape: Array, basis: Array) -> Frame:
    piece, x = hull.piece, hull.piece.point(z)
    body, independent = piece.body, np.sort(piece.solutions.rows)
    if shape.shape[1] < hull.dim:  # the rows only touch the sphere
        body = Constraints(np.empty((0, len(x))), np.empty(0), np.eye(len(x)), x)
    else:
        A, A_eq = compact(body.A[piece.rows]), compact(body.A_eq[independent])
        body = replace(body, A=A, b=body.b[piece.rows], A_eq=A_eq, b_eq=body.b_eq[independent])
    terms = piece.solutions.sizes(np.abs(z) + np.abs(shape).sum(axis=1))
    return Frame(body, x, basis, np.maximum(terms - np.abs(x) - np.abs(basis).sum(axis=1), 0.0))


def _within_sphere(hull: Hull, G: Array, slack: Array, sphere: Sphere) -> Centre:
    """The centre of the slice's part of the ball, as a step from the hull's point."""
    axes, triangle = np.linalg.qr(hull.piece.solutions.basis.toarray())
    offset, back = sphere.center - hull.piece.point(hull.z), np.linalg.inv(triangle)
    center, A = axes.T @ offset, G @ back
    height = float(np.linalg.norm(axes @ center - offset))
    error = FLAT * EPS * (sphere.radius + np.abs(sphere.center).max())
    if height > sphere.radius + error:
        raise EmptyError(_NOTHING_LEFT)
    depth, lengths = sphere.radius - height, row_lengths(A)
    A, slack, start = A / lengths[:, None], slack / lengths, 0 * center
    if depth <= error * (hull.dim < len(offset)) or not hull.dim:
        if np.any(A @ center > slack + error):
            raise EmptyError(_NOTHING_LEFT)
        return Centre(back @ center, back[:, :0], True)
    section = Sphere(center, float(np.sqrt(depth) * np.sqrt(sphere.radius + height)))
    if np.linalg.norm(center) > section.radius - error:
        if (ball := largest_ball(A, slack, section)) is None:
            raise EmptyError(_NOTHING_LEFT)
        if ball.radius <= error:
            return Centre(back @ ball.center, back[:, :0], True)
        start = ball.center
    step, shape, converged = analytic_center(A, slack, section, start)
    return Centre(back @ step, back @ shape, converged)
