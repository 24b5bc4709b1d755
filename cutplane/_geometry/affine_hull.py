"""The presolve: equalities, stated or hidden among the inequalities, found on the sparse rows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.constraints import Constraints, Labels, unit_rows
from cutplane._geometry.interior import find_interior
from cutplane._geometry.matrices import Matrix, row_counts, stacked
from cutplane._geometry.scaling import column_scales, implied_sizes
from cutplane._geometry.slices import Proof, Slice
from cutplane._support.checks import Array
from cutplane._support.progress import SILENT, Progress

# A bound this far beyond the typical one says nothing about its variable's size.
_HUGE = 1e6


@dataclass(frozen=True)
class Hull:
    """A slice that states every equality of a body, and a point z strictly inside it."""

    piece: Slice
    z: Array
    labels: Labels

    @property
    def dim(self) -> int:
        return self.piece.dim

    def name(self, rows: Array) -> str:
        return self.labels.of(self.piece.body, self.piece.rows[rows])

    def settled(self, x: Array) -> Array:
        """The point of the hull that shares x's free variables."""
        return self.piece.point(_coordinates(self.piece, x))

    def at(self, x: Array) -> "Hull":
        """With x, which must be strictly inside, as its point."""
        return replace(self, z=_coordinates(self.piece, x))

    def sizes(self) -> Array:
        """Upper estimates of the variables' sizes."""
        return _sizes(self.piece.body)

    def is_bounded(self, rising: Array | None = None, changing: Matrix | None = None) -> bool:
        """Whether the body holds no ray; or none but those on which `rising` . x grows, or on
        which `changing` x changes.
        """
        body = self.piece.body
        if np.isfinite(self.sizes()).all():
            return True
        cone = Constraints(body.A, 0 * body.b, body.A_eq, 0 * body.b_eq)
        if rising is not None and rising.any():
            cone = cone.cut(*unit_rows(rising[None], np.zeros(1))[:2])
        if changing is not None:
            rows = stacked([cone.A_eq, unit_rows(changing, np.zeros(changing.shape[0]))[0]])
            cone = replace(cone, A_eq=rows, b_eq=np.zeros(rows.shape[0]))
        return not affine_hull(cone, self.labels if rising is None else None).dim


def affine_hull(
    body: Constraints,
    labels: Labels | None = None,
    extent: Array | float = 0.0,
    advance: Progress = SILENT,
) -> Hull:
    """The hull of the rows, ignoring the sphere. `extent` is how far the variables range."""
    if labels is None:
        labels = Labels(np.append(np.arange(len(body.b)), -1 - np.arange(len(body.b_eq))))
    body = replace(body, A=sparse.csr_array(body.A), A_eq=sparse.csr_array(body.A_eq))
    body, labels = _restated(body, labels, _fixing_bounds(body))
    scalings, x = _scalings(body), np.zeros(body.dim)
    while True:
        piece = Slice(body, scalings[0])
        z, proof, rows = find_interior(piece, _coordinates(piece, x), extent, advance)
        x, rows = piece.point(z), piece.rows[rows]
        if proof == Proof.NOTHING and not len(rows):
            rows = piece.contradiction(z, extent)
            if not len(rows):
                return Hull(piece, z, labels)
            proof = Proof.EMPTY
        if proof == Proof.EMPTY:
            raise EmptyError(f"the body is empty: no point satisfies {labels.of(body, rows)}")
        if proof == Proof.FLAT:
            body, labels = _restated(body, labels, rows)
        elif len(scalings) > 1 and len(body.b_eq):
            scalings, x = scalings[1:], 0 * x
        else:
            raise PrecisionError(
                f"float64 cannot tell whether there is room between {labels.of(body, rows)}; "
                "state them as equalities, or loosen them"
            )


def _coordinates(piece: Slice, x: Array) -> Array:
    """Of the point of the slice that shares x's free variables."""
    chosen = piece.solutions.basis[np.setdiff1d(np.arange(len(x)), piece.solutions.pivots)]
    return chosen.T @ np.delete(x, piece.solutions.pivots)


def _fixing_bounds(body: Constraints) -> Array:
    """The upper bounds that equal a lower bound."""
    rows = np.flatnonzero(row_counts(body.A) == 1)
    columns, signs = body.A[rows].indices, body.A[rows].data
    lower, limits = np.full(body.dim, -np.inf), body.b[rows] / signs
    np.maximum.at(lower, columns[signs < 0], limits[signs < 0])
    return rows[(signs > 0) & (limits == lower[columns])]


def _restated(body: Constraints, labels: Labels, rows: Array) -> tuple[Constraints, Labels]:
    """With these inequalities as equalities."""
    if not len(rows):
        return body, labels
    rest = np.delete(np.arange(len(body.b)), rows)
    A_eq, b_eq = stacked([body.A_eq, body.A[rows]]), np.append(body.b_eq, body.b[rows])
    numbers = np.append(np.delete(labels.numbers, rows), labels.numbers[rows])
    body = Constraints(body.A[rest], body.b[rest], A_eq, b_eq, body.sphere)
    return body, replace(labels, numbers=numbers)


def _sizes(body: Constraints) -> Array:
    rows = stacked([body.A, body.A_eq, -body.A_eq])
    return implied_sizes(rows, np.concatenate([body.b, body.b_eq, -body.b_eq]))


def _scalings(body: Constraints) -> list[Array]:
    """Guesses at the variables' sizes, the best first. They choose the pivots."""
    balanced = column_scales(stacked([body.A, body.A_eq]))
    ratios = _sizes(body) / balanced
    known = np.sort(ratios[(ratios > 0) & np.isfinite(ratios)])
    typical = known[(len(known) - 1) // 2] if len(known) else 1.0
    sized = balanced * np.clip(ratios / typical, 1e-100, _HUGE)
    return [sized, balanced, np.ones(body.dim)]
