"""Equalities, stated or hidden among the inequalities."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cutplane._checks import EPS, Array
from cutplane._errors import EmptyError
from cutplane._geometry.constraints import FLAT, Constraints, Sphere, rounding_error
from cutplane._geometry.programs import always_tight, deepest_point

# The LP solver resolves about 1e-7 of its unit, so each further solve looks this much closer.
_ZOOM = 1e-4
_MAX_ZOOMS = 12


@dataclass(frozen=True)
class Slice:
    """A body in the coordinates z of its stated equalities' solutions, x = origin + basis z."""

    body: Constraints  # less the rows that are constant on the slice
    origin: Array
    basis: Array  # orthonormal columns
    condition: float  # of the equalities; 0 if there are none
    A: Array
    b: Array
    lengths: Array  # of the rows before they were rescaled into A
    sphere: Sphere | None

    @property
    def dim(self) -> int:
        return self.basis.shape[1]

    def noise(self, z: Array, extent: Array | float = 0.0) -> Array:
        """The rounding error of each slack b - A z, for points within `extent` of z's image."""
        size = np.abs(self.origin + self.basis @ z) + extent
        return _noise(self.body.A, self.body.b, size, self.condition) / self.lengths


def _noise(A: Array, b: Array, x: Array, condition: float) -> Array:
    # Solving equalities spreads the error of the largest coordinate over all of them.
    return rounding_error(A, b, x) + EPS * condition * np.abs(x).max()


def restrict(body: Constraints) -> Slice:
    """Solve the stated equalities."""
    if not len(body.b_eq):
        origin, basis = np.zeros(body.dim), np.eye(body.dim)
        return Slice(body, origin, basis, 0.0, body.A, body.b, np.ones(len(body.b)), body.sphere)

    origin, basis, condition = _solve_equalities(body.A_eq, body.b_eq)
    A, b = body.A @ basis, body.b - body.A @ origin
    lengths = np.linalg.norm(A, axis=1)
    varies = lengths > FLAT * EPS * condition
    if np.any(~varies & (b < -4 * FLAT * _noise(body.A, body.b, origin, condition))):
        raise EmptyError("the body is empty: its equalities contradict an inequality")
    sphere = None if body.sphere is None else _section(body.sphere, origin, basis)
    body = replace(body, A=body.A[varies], b=body.b[varies])
    lengths = lengths[varies]
    A, b = A[varies] / lengths[:, None], b[varies] / lengths
    return Slice(body, origin, basis, condition, A, b, lengths, sphere)


def _solve_equalities(A: Array, b: Array) -> tuple[Array, Array, float]:
    left, singular, right = np.linalg.svd(A, full_matrices=A.shape[0] < A.shape[1])
    rank = int(np.sum(singular > FLAT * EPS * singular[0] * np.sqrt(max(A.shape))))
    inverse = (right[:rank].T / singular[:rank]) @ left[:, :rank].T
    origin = inverse @ b
    origin += inverse @ (b - A @ origin)
    condition = float(singular[0] / singular[rank - 1])
    if np.any(np.abs(b - A @ origin) > 4 * FLAT * _noise(A, b, origin, condition)):
        raise EmptyError("the body is empty: its equalities contradict each other")
    return origin, right[rank:].T, condition


def _section(sphere: Sphere, origin: Array, basis: Array) -> Sphere:
    center = basis.T @ (sphere.center - origin)
    height = float(np.linalg.norm(origin + basis @ center - sphere.center))
    error = FLAT * EPS * (sphere.radius + np.abs(sphere.center).max())
    if height > sphere.radius + error:
        raise EmptyError("the body is empty: its cuts leave nothing of the ball")
    depth = sphere.radius - height
    return Sphere(
        center, float(np.sqrt(depth * (sphere.radius + height))) if depth > error else 0.0
    )


def find_interior(piece: Slice) -> tuple[Array, NDArray[np.bool_]]:
    """A point that satisfies the inequalities, and which of them can only hold with equality.

    If none is marked, the point is strictly inside. The sphere is ignored.
    """
    A, b = piece.A, piece.b
    z = np.zeros(piece.dim)
    tight = np.zeros(len(b), dtype=bool)
    if np.all(b > FLAT * piece.noise(z)):
        return z, tight
    unit = float(-b.min() if b.min() < 0 else np.median(b[b > 0]) if b.any() else 1.0)
    for _ in range(_MAX_ZOOMS):
        offsets = np.minimum((b - A @ z) / unit, 1e9)
        solution = deepest_point(A, offsets, np.ones(len(b)), cap=1.0)
        z = z + unit * solution.x[:-1]
        slack, noise = b - A @ z, FLAT * piece.noise(z)
        if np.all(slack > noise):
            return z, tight
        # The multipliers combine the rows into 0 <= depth.
        depth, floor = float(solution.multipliers @ slack), float(solution.multipliers @ noise)
        if depth < -max(floor, 0.1 * _ZOOM * unit):
            raise EmptyError("the body is empty: its inequalities contradict each other")
        if solution.x[-1] > 0.999:
            unit = max(unit / _ZOOM, 4 * float(noise[slack <= noise].max()))
        elif _ZOOM * unit < floor:
            break
        else:
            unit *= _ZOOM
    active = slack <= 2 * np.maximum(noise, floor) + _ZOOM * unit
    if active.any():
        tight[active] = always_tight(A[active])
    return z, tight | (solution.multipliers > 1e-6)


def with_equalities(piece: Slice, tight: NDArray[np.bool_], z: Array) -> Constraints:
    """The body with its `tight` rows restated as equalities."""
    body = piece.body
    A_eq = np.vstack([body.A_eq, body.A[tight]])
    b_eq = np.append(body.b_eq, body.b[tight])
    try:
        _solve_equalities(A_eq, b_eq)
    except EmptyError:
        # They hold at z up to rounding, so it is only rounding that sets them at odds.
        b_eq = A_eq @ (piece.origin + piece.basis @ z)
    return Constraints(body.A[~tight], body.b[~tight], A_eq, b_eq, body.sphere)
