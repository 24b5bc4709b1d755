"""Vertices from facets, and by polarity facets from vertices."""

import bisect
import math
from contextlib import suppress

import numpy as np
from scipy.spatial import HalfspaceIntersection, KDTree, QhullError

from cutplane._errors import PrecisionError
from cutplane._geometry.constraints import FLAT, rounding_error
from cutplane._geometry.double_description import Cone, TooMuchWork
from cutplane._geometry.frame import Frame
from cutplane._geometry.matrices import row_lengths
from cutplane._support.checks import EPS, Array

# Budgets of the double description method, in multiplications: about a second, and a minute.
_QUICK, _PATIENT = 2e10, 2e12
# Qhull is far quicker on large inputs. But the time that it takes to merge facets explodes with
# the dimension: it is modest up to the first of these, and hopeless beyond the second.
_EASY_DIM, _HARD_DIM = 6, 10
# Of the vertices that Qhull may hold.
_MAX_ENTRIES = 50_000_000
# Relative errors of the data. Rows that were computed carry the first; the second is a body so
# far away that only exact rows can describe it.
_NOISE = 1e-14, 1e-5
_SAME = 1e-9


def vertices_of(frame: Frame) -> Array:
    if frame.dim == 0:
        return frame.origin[None].copy()
    (A, b), body = frame.local_rows(), frame.body
    widths = row_lengths(body.A @ frame.basis)
    near = np.flatnonzero(b <= frame.reach)
    noise = rounding_error(body.A, np.abs(frame.origin) + frame.spread)[near] / widths[near]
    corners = _corners(A[near], b[near], noise)[0]
    points = frame.origin + corners @ frame.basis.T
    # The errors so far exceed rounding, so vertices that were left outside are put on their facets.
    for start in range(0, len(points), step := 1 + 1_000_000 // len(b)):
        block = points[start : start + step]
        excess = (body.A @ block.T).T - body.b
        for k in np.flatnonzero(np.any(excess > rounding_error(body.A, block), axis=1)):
            tight = near[b[near] - A[near] @ corners[start + k] < _SAME + noise]
            move = np.linalg.lstsq(A[tight], excess[k, tight] / widths[tight], rcond=_SAME)[0]
            block[k] -= frame.basis @ move
    return points


def facets_of(points: Array) -> tuple[tuple[Array, Array, Array, Array], Array]:
    """A, b, A_eq and b_eq of the convex hull of the rows of `points`; and its vertices."""
    points = np.unique(points, axis=0)  # in lexical order, partial hulls stay simple
    center = points.mean(axis=0)
    # Scaled so that each coordinate has the same rounding error.
    size = np.abs(points).max(axis=0)
    size[size == 0] = 1.0
    scaled = (points - center) / size
    white, spread, axes = np.linalg.svd(scaled, full_matrices=len(points) < len(center))
    dim = int(np.sum(spread > FLAT * EPS * math.sqrt(points.size)))
    normals, extreme = np.empty((0, 0)), np.arange(1)
    if dim:
        stretch, ones = math.sqrt(len(points)), np.ones(len(points))
        noise = EPS * math.sqrt(points.shape[1]) * stretch / spread[dim - 1]
        normals, extreme = _corners(stretch * white[:, :dim], ones, noise * ones)
    A, vertices = (normals / spread[:dim]) @ axes[:dim] / size, points[extreme]
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    b = np.array([(points @ row).max() for row in A])
    A_eq = axes[dim:] / size
    A_eq /= np.linalg.norm(A_eq, axis=1, keepdims=True)
    return (A, b, A_eq, A_eq @ center), vertices


def _corners(A: Array, b: Array, noise: Array) -> tuple[Array, Array]:
    """The vertices of a round polytope A y <= b about the origin, and the rows that are facets."""
    dim, noise = A.shape[1], np.clip(noise, *_NOISE)
    if dim == 1:
        ends = np.array([np.argmin(A[:, 0] / b), np.argmax(A[:, 0] / b)])
        return b[ends, None] / A[ends], ends
    cone = Cone(A, b, noise * b)
    with suppress(TooMuchWork):
        return cone.finish(_QUICK)
    if cone.is_degenerate and dim > _EASY_DIM:
        with suppress(TooMuchWork):
            return cone.finish(_PATIENT)
        if dim > _HARD_DIM:
            raise _over_the_limit(A)
    return _by_qhull(A, b, float(np.median(noise)))


def _by_qhull(A: Array, b: Array, noise: float) -> tuple[Array, Array]:
    """Qhull cannot be interrupted. So it is run in stages, each sized by what the last one made."""
    count, dim = A.shape
    rows = corners = dim + 1
    while True:
        allowed = min(100 * corners, _MAX_ENTRIES // dim) * _most_vertices(rows, dim) // corners
        more = bisect.bisect(
            range(rows + 1, count + 1), allowed, key=lambda m: _most_vertices(m, dim)
        )
        if rows + more < count and more < rows / 20 and 100 * corners * dim > _MAX_ENTRIES:
            raise _over_the_limit(A)
        rows += max(more, 1)
        options = f"Qx Q12 C-{4 * noise:.3g}" + f" TA{rows - dim - 1}" * (rows < count)
        try:
            with np.errstate(all="ignore"):  # a partial intersection may be unbounded
                found = HalfspaceIntersection(
                    np.column_stack([A, -b]), np.zeros(dim), False, options
                )
        except QhullError as error:
            cause = str(error).splitlines()[0]
            raise PrecisionError(f"Qhull could not resolve the hull: {cause}") from None
        corners, facets = len(found.intersections), np.unique(np.concatenate(found.dual_facets))
        if rows >= count:
            return _distinct(found.intersections, max(_SAME, 100 * noise)), facets


def _distinct(rows: Array, distance: float) -> Array:
    return np.delete(rows, KDTree(rows).query_pairs(distance, output_type="ndarray")[:, 1], axis=0)


def _most_vertices(facets: int, dim: int) -> int:
    """McMullen's upper bound theorem."""
    low, high = dim // 2, (dim + 1) // 2
    return math.comb(facets - high, low) + math.comb(facets - low - 1, high - 1)


def _over_the_limit(A: Array) -> ValueError:
    return ValueError(
        f"converting {len(A):,} facets or vertices in {A.shape[1]} dimensions is over the limit: "
        "the other description, or one on the way to it, has too many entries"
    )
