"""The convex model of a fit at one point: the loss of the linearised residuals, with damping."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from cutplane._support.checks import Array
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.jacobians import Matrix, row_norms
from goldstein._fitting.losses import Loss
from goldstein._fitting.terms import Terms, minimise

# Up to this many variables, the model is solved in coordinates in which it is round.
_WHITENED_DIM = 100
# A singular value below this share of the largest is 0.
_NULL = 1e-14
# In typical residuals: an outlier or a bound that is farther than this is taken to be this far.
_FAR = 1e5


class Place(NamedTuple):
    """A point, with its residuals and the values of its constraints."""

    x: Array
    residuals: Array
    rows: Array


class Step(NamedTuple):
    x: Array
    kinks: Array  # the residuals that are 0 there, by the model
    kink_slopes: Array  # and their subgradients
    l1_slopes: Array  # likewise for each variable
    multipliers: Array  # of the constraints
    bound_multipliers: Array


class Model:
    def __init__(
        self,
        loss: Loss,
        l1: Array,
        box: Constraints,
        place: Place,
        jacobian: Matrix,
        normals: Matrix,
        scales: Array,
    ) -> None:
        """`normals` is the constraints' Jacobian, and `scales` are the lengths of the columns."""
        self._loss, self._l1, self._box, self._x = loss, l1, box, place.x
        self.jacobian, self.normals, self._scales = jacobian, normals, scales
        self.size = typical_size(place.residuals)
        # The loss of a typical residual is about `height`, which the terms are divided by.
        slope = max(-loss.low, loss.high)
        self._height = self.size * (min(self.size, slope) if loss.curvature else 1.0)
        # How far each variable goes to move the residuals by their own size.
        self.reach = np.sqrt(len(place.residuals)) * self.size / scales
        self._singular: tuple[Array, Array] | None = None  # values, and right vectors
        if len(place.x) <= _WHITENED_DIM and not sparse.issparse(jacobian):
            self._singular = _singular_values(jacobian / scales)
        self.row_slopes = np.maximum(row_norms(normals, self.reach), 1e-300)

    def charge(self, rows: Array, weight: float) -> float:
        """The penalty on the constraints, in the units of the objective."""
        excess = self._box.excess(rows).clip(0) / self.row_slopes
        return float(weight * self._height * self.jacobian.shape[0] * excess.sum())

    def solve(self, residuals: Array, rows: Array, damping: float, weight: float) -> Step | None:
        """With these values at its point. None if the solver fails."""
        box, x, count = self._box, self._x, len(residuals)
        basis = self._basis(damping)  # the step is basis @ z
        moves = _scaled(basis, 1 / self.reach)
        penalised, cap = np.flatnonzero(self._l1), weight * count
        l1 = self._l1[penalised] * self.reach[penalised] / self._height
        parts = [
            self._residual_terms(residuals, basis),
            Terms.of(moves[penalised], (x / self.reach)[penalised], -l1, l1, 0.0),
            Terms.of(moves * np.sqrt(2 * damping * count), 0.0, -np.inf, np.inf, 1.0),
        ]
        sides = [_sides(x, box.lower, box.upper, moves, self.reach, np.inf)]
        normals = _scaled(self.normals @ basis, 1 / self.row_slopes) if len(box) else moves[:0]
        sides.append(_sides(rows, box.low, box.high, normals, self.row_slopes, cap))
        parts += [terms for terms, _ in sides]
        if (found := minimise(Terms.joined([part for part in parts if len(part.offsets)]))) is None:
            return None

        ends = np.cumsum([len(part.offsets) for part in parts])[:-1]
        slopes, is_tight = np.split(found.slopes, ends), np.split(found.is_at_kink, ends)
        target, (_, bounded), (_, limited) = x + basis @ found.z, *sides
        target[penalised[is_tight[1]]] = 0.0
        held = bounded[is_tight[3]]
        target[held] = np.where(slopes[3][is_tight[3]] > 0, box.upper[held], box.lower[held])
        l1_slopes = np.zeros(len(x))
        l1_slopes[penalised] = slopes[1] * self._height / self.reach[penalised]
        kinks = np.flatnonzero(is_tight[0])
        multipliers = np.bincount(limited, slopes[4], len(box)) * self._height / self.row_slopes
        pushes = np.bincount(bounded, slopes[3], len(x)) * self._height / self.reach
        return Step(box.clip(target), kinks, slopes[0][kinks], l1_slopes, multipliers, pushes)

    def _basis(self, damping: float) -> Matrix:
        if self._singular is None:
            return sparse.diags_array(self.reach, format="csr")
        values, vectors = self._singular
        return self.reach[:, None] * vectors.T / np.sqrt(values**2 + damping)

    def _residual_terms(self, residuals: Array, basis: Matrix) -> Terms:
        low, high, curvature = self._loss
        unit = np.sqrt(self._height) if curvature else self.size
        if curvature:
            low, high = low / unit, high / unit
        far = _FAR * self.size / unit + (high if curvature else 0.0)
        rows = self.jacobian @ (basis / unit)
        if self._singular is not None:  # with repeated columns, x would follow rounding errors
            rows[:, self._singular[0] < _NULL * self._singular[0][0]] = 0.0
        return Terms.of(rows, (residuals / unit).clip(-far, far), low, high, curvature)


def typical_size(residuals: Array) -> float:
    """Their mean size, which a few huge ones do not set."""
    sizes = np.abs(residuals)
    robust = np.minimum(sizes, 1e3 * np.median(sizes)).mean()
    return float(robust if robust > 1e-9 * sizes.mean() else sizes.mean()) or 1.0


def _singular_values(matrix: Array) -> tuple[Array, Array]:
    """One for each column, and the right singular vectors."""
    _, values, vectors = linalg.svd(np.linalg.qr(matrix, mode="r"), check_finite=False)
    return np.append(values, np.zeros(len(vectors) - len(values))), vectors


def _sides(
    values: Array, low: Array, high: Array, rows: Matrix, units: Array, cap: float
) -> tuple[Terms, Array]:
    """A term for each limit that is in reach, and the number of its row. An equality has one."""
    above, below = (values - high) / units, (values - low) / units
    upper, lower = np.flatnonzero(above > -_FAR), np.flatnonzero((below < _FAR) & (low < high))
    numbers = np.append(upper, lower)
    least = np.append(np.where(low == high, -cap, 0.0)[upper], np.full(len(lower), -cap))
    most = np.append(np.full(len(upper), cap), np.zeros(len(lower)))
    return Terms.of(rows[numbers], np.append(above[upper], below[lower]), least, most, 0.0), numbers


def _scaled(matrix: Matrix, factors: Array) -> Matrix:
    """Each row times its factor."""
    if sparse.issparse(matrix):
        return sparse.csr_array(sparse.diags_array(factors) @ matrix)
    return factors[:, None] * matrix
