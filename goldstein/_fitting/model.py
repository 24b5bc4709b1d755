"""The convex model of a fit at one point: the loss of the linearised residuals, with damping."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from cutplane._support.checks import Array
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.jacobians import Matrix, row_norms
from goldstein._fitting.criteria import FAR, Largest
from goldstein._fitting.residuals import Residuals
from goldstein._fitting.subproblem import minimise
from goldstein._fitting.terms import Terms

# Up to this many variables, the model is solved in coordinates in which it is round.
_WHITENED_DIM = 100
# A singular value below this share of the largest is 0.
_NULL = 1e-14


class Iterate(NamedTuple):
    """A point, with its residuals and the values of its constraints."""

    x: Array
    residuals: Array
    rows: Array


class Step(NamedTuple):
    x: Array
    slopes: Array  # the criterion's subgradient there, by the model: one for each residual
    kinks: Array  # the residuals that sit at a kink
    l1_slopes: Array  # one for each variable
    multipliers: Array  # of the constraints
    bound_multipliers: Array


class Model:
    def __init__(
        self,
        objective: Residuals,
        constraints: Constraints,
        iterate: Iterate,
        jacobian: Matrix,
        normals: Matrix,
        scales: Array,
    ) -> None:
        """`normals` is the constraints' Jacobian, and `scales` are the lengths of the columns."""
        self.criterion = criterion = objective.criterion
        self._constraints = constraints
        self.iterate = iterate
        self._check_time = objective.budget.check_time
        self.jacobian, self.normals, (x, residuals, _) = jacobian, normals, iterate
        self.size = objective.size_of(residuals)
        # They set the rounding error of a change in each residual.
        self.terms = np.abs(residuals) * ~objective.is_out_of_reach + abs(jacobian) @ np.abs(x)
        self.is_free = (constraints.lower < x) & (x < constraints.upper)
        self._height = criterion.height(self.size, len(residuals))
        # How far each variable goes to move the residuals by their own size.
        self.reach = np.sqrt(len(residuals)) * self.size / scales
        self._singular: tuple[Array, Array] | None = None  # values, and right vectors
        if len(x) <= _WHITENED_DIM and not sparse.issparse(jacobian):
            self._singular = _singular_values(jacobian / scales)
        self._row_slopes = np.maximum(row_norms(normals, self.reach), 1e-300)

    @property
    def typical_value(self) -> float:
        return self._height * self.jacobian.shape[0]

    def gradients(self) -> Matrix:
        """The Jacobian, scaled so that its columns are about as long as the objective is steep."""
        return self.jacobian * (self.typical_value / self.size / np.sqrt(self.jacobian.shape[0]))

    def influences(self, step: Step) -> Array:
        """How fast each variable moves the objective, if nothing cancels."""
        slopes = np.abs(step.slopes)
        if not isinstance(self.criterion, Largest):  # there, only the active pieces count
            slopes = np.full(len(slopes), self._height / self.size)
        return slopes @ abs(self.jacobian) + self.criterion.l1

    def subgradient(self, step: Step) -> Array:
        pulls = step.slopes @ self.jacobian + step.l1_slopes
        return pulls + step.multipliers @ self.normals + step.bound_multipliers

    def charge(self, rows: Array, weight: float) -> float:
        """The penalty on the constraints, in the units of the objective."""
        excess = self._constraints.excess(rows).clip(0) / self._row_slopes
        return float(weight * self.typical_value * excess.sum())

    def solve(self, residuals: Array, rows: Array, damping: float, weight: float) -> Step | None:
        """With these values at its point. None if the solver fails."""
        constraints, x, count = self._constraints, self.iterate.x, len(residuals)
        basis = self._basis(damping)  # the step is basis @ z
        moves, unit = _scaled(basis, 1 / self.reach), self.criterion.unit(self.size, count)
        penalised = np.flatnonzero(self.criterion.l1)
        l1 = (self.criterion.l1 * self.reach)[penalised] / self._height
        normals = (
            _scaled(self.normals @ basis, 1 / self._row_slopes) if len(constraints) else moves[:0]
        )
        bounds, bounded = _sides(x, constraints.lower, constraints.upper, moves, self.reach, np.inf)
        limits, limited = _sides(
            rows, constraints.low, constraints.high, normals, self._row_slopes, weight * count
        )
        parts = [
            self.criterion.terms(residuals, self._changes(basis) / unit, self.size),
            Terms.of(moves[penalised], (x / self.reach)[penalised], -l1, l1, 0.0),
            Terms.of(moves * np.sqrt(2 * damping * count), 0.0, -np.inf, np.inf, 1.0),
            bounds,
            limits,
        ]
        if parts[0].rows.shape[1] > len(x):
            parts[1:] = [part.with_column(0.0) for part in parts[1:]]
        terms = Terms.joined([part for part in parts if len(part.offsets)])
        if (found := minimise(terms, self._check_time)) is None:
            return None

        ends = np.cumsum([len(part.offsets) for part in parts])[:-1]
        slopes = np.split(found.slopes * self._height, ends)
        is_tight = np.split(found.is_at_kink, ends)
        target, held = x + basis @ found.z[: len(x)], bounded[is_tight[3]]
        target[penalised[is_tight[1]]] = 0.0
        target[held] = np.where(
            slopes[3][is_tight[3]] > 0, constraints.upper[held], constraints.lower[held]
        )
        return Step(
            constraints.clip(target),
            slopes[0][:count] / unit,
            kinks=np.flatnonzero(is_tight[0]),
            l1_slopes=np.bincount(penalised, slopes[1], len(x)) / self.reach,
            multipliers=np.bincount(limited, slopes[4], len(constraints)) / self._row_slopes,
            bound_multipliers=np.bincount(bounded, slopes[3], len(x)) / self.reach,
        )

    def _basis(self, damping: float) -> Matrix:
        if self._singular is None:
            return sparse.diags_array(self.reach, format="csr")
        values, vectors = self._singular
        return self.reach[:, None] * vectors.T / np.sqrt(values**2 + damping)

    def _changes(self, basis: Matrix) -> Matrix:
        """Of the residuals, along each vector of the basis."""
        changes = self.jacobian @ basis
        if self._singular is not None:  # with repeated columns, x would follow rounding errors
            changes[:, self._singular[0] < _NULL * self._singular[0][0]] = 0.0
        return changes


def _singular_values(matrix: Array) -> tuple[Array, Array]:
    """One for each column, and the right singular vectors."""
    _, values, vectors = linalg.svd(np.linalg.qr(matrix, mode="r"), check_finite=False)
    return np.append(values, np.zeros(len(vectors) - len(values))), vectors


def _sides(
    values: Array, low: Array, high: Array, rows: Matrix, units: Array, cap: float
) -> tuple[Terms, Array]:
    """A term for each limit that is in reach, and the number of its row. An equality has one."""
    above, below = (values - high) / units, (values - low) / units
    upper, lower = np.flatnonzero(above > -FAR), np.flatnonzero((below < FAR) & (low < high))
    numbers = np.append(upper, lower)
    least = np.append(np.where(low == high, -cap, 0.0)[upper], np.full(len(lower), -cap))
    most = np.append(np.full(len(upper), cap), np.zeros(len(lower)))
    return Terms.of(rows[numbers], np.append(above[upper], below[lower]), least, most, 0.0), numbers


def _scaled(matrix: Matrix, factors: Array) -> Matrix:
    """Each row times its factor."""
    if sparse.issparse(matrix):
        return sparse.csr_array(sparse.diags_array(factors) @ matrix)
    return factors[:, None] * matrix
