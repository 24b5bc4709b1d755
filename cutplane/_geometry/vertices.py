"""Facets from vertices, vertices from facets, and redundant rows."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, HalfspaceIntersection, KDTree, QhullError

from cutplane._checks import EPS, Array
from cutplane._errors import PrecisionError
from cutplane._geometry.constraints import FLAT, rounding_error
from cutplane._geometry.frame import Frame
from cutplane._geometry.matrices import row_lengths
from cutplane._geometry.programs import solve_lp

# Qhull cannot be interrupted, so it gets only jobs whose worst case is affordable.
MAX_HULL_DIM = 10
MAX_FACES = 10**9
_SAME = 1e-9


def vertices_of(frame: Frame) -> Array:
    if frame.dim == 0:
        return frame.origin[None].copy()
    A, b = frame.local_rows()
    if frame.dim == 1:
        corners = np.array([[-b[A[:, 0] < 0].min()], [b[A[:, 0] > 0].min()]])
    else:
        _check_affordable(len(b), frame.dim)
        try:
            corners = HalfspaceIntersection(
                np.column_stack([A, -b]), np.zeros(frame.dim)
            ).intersections
        except QhullError as error:
            raise _qhull_failure(error) from None
    corners = corners[_distinct(corners, _SAME)]
    points, body = frame.origin + corners @ frame.basis.T, frame.body
    # Qhull's errors exceed rounding, so vertices that it left outside are put on their facets.
    excess, widths = (body.A @ points.T).T - body.b, row_lengths(body.A @ frame.basis)
    for k in np.flatnonzero(np.any(excess > rounding_error(body.A, points), axis=1)):
        tight = np.abs(A @ corners[k] - b) < _SAME
        step = np.linalg.lstsq(A[tight], excess[k, tight] / widths[tight], rcond=_SAME)[0]
        points[k] -= frame.basis @ step
    return points


def facets_of(points: Array) -> tuple[Array, Array, Array, Array]:
    """A, b, A_eq and b_eq of the convex hull of the rows of `points`."""
    center = points.mean(axis=0)
    # Scaled so that each coordinate has the same rounding error.
    size = np.abs(points).max(axis=0)
    size[size == 0] = 1.0
    scaled = (points - center) / size
    white, spread, axes = np.linalg.svd(scaled, full_matrices=len(points) < len(center))
    dim = int(np.sum(spread > FLAT * EPS * math.sqrt(points.size)))
    if dim > 1 and len(points) > dim + 1:
        _check_affordable(len(points), dim)
        # Far from the origin, the points carry larger errors than Qhull would assume.
        noise = 4 * EPS * math.sqrt(points.shape[1]) / spread[dim - 1]
        try:
            options = f"Qt Qx Q12 C-{noise:.3g}"
            planes = ConvexHull(white[:, :dim], qhull_options=options).equations
        except QhullError as error:
            raise _qhull_failure(error) from None
        # Qhull splits a facet into simplices, each with its own copy of the plane.
        normals = planes[_distinct(planes, max(_SAME, 100 * noise)), :-1]
    else:
        normals = -white[:, :dim] if dim > 1 else np.array([[1.0], [-1.0]])[: 2 * dim, :dim]
    A = (normals / spread[:dim]) @ axes[:dim] / size
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    b = np.array([(points @ row).max() for row in A])
    A_eq = axes[dim:] / size
    A_eq /= np.linalg.norm(A_eq, axis=1, keepdims=True)
    return A, b, A_eq, A_eq @ center


def essential_rows(frame: Frame) -> NDArray[np.bool_]:
    """Which of the frame's inequalities are facets; of equal rows, the first."""
    A, b = frame.local_rows()
    keep = b <= frame.reach
    for row in np.flatnonzero(keep)[::-1]:
        loosened = b.copy()
        loosened[row] *= 2
        farthest = solve_lp(-A[row], A[keep], loosened[keep]).x
        keep[row] = A[row] @ farthest > b[row] * (1 + _SAME)
    return keep


def _distinct(rows: Array, distance: float) -> NDArray[np.intp]:
    first = np.sort(np.unique(rows, axis=0, return_index=True)[1])
    pairs = KDTree(rows[first]).query_pairs(distance, output_type="ndarray")
    return np.delete(first, pairs[:, 1])


def _check_affordable(count: int, dim: int) -> None:
    # McMullen's upper bound theorem. Below five dimensions it is far from what hulls attain.
    low, high = dim // 2, (dim + 1) // 2
    faces = math.comb(count - high, low) + math.comb(count - low - 1, high - 1)
    if dim > MAX_HULL_DIM or (dim > 4 and faces > MAX_FACES):
        raise ValueError(
            f"converting {count:,} facets or vertices in {dim} dimensions is over the limit: "
            f"at most {MAX_HULL_DIM} dimensions and {MAX_FACES:,} faces in the worst case"
        )


def _qhull_failure(error: QhullError) -> PrecisionError:
    return PrecisionError(f"Qhull could not resolve the hull: {str(error).splitlines()[0]}")
