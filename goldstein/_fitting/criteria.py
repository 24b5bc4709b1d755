"""What is made of the residuals: a sum of losses for `fit`, or the largest for `minimax`."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from cutplane._support.checks import Array
from goldstein._evaluation.jacobians import Matrix
from goldstein._fitting.losses import Loss
from goldstein._fitting.terms import Terms

# In typical residuals: an outlier or a bound that is farther than this is taken to be this far.
FAR = 1e5


class SumOfLosses(NamedTuple):
    loss: Loss
    l1: Array

    @property
    def least(self) -> float:
        return 0.0

    @property
    def is_robust(self) -> bool:
        """Whether a residual pulls no harder for being huge."""
        return self.loss.high < np.inf

    def pieces(self, rows: Any) -> Any:
        """The residuals, or their Jacobian, as the other methods take them."""
        return rows

    def value(self, residuals: Array) -> float:
        return self.loss(residuals)

    def change(self, residuals: Array, changes: Array) -> float:
        """Term by term, so that no huge term hides the others in its rounding error."""
        before, after = self.loss.slopes(residuals), self.loss.slopes(residuals + changes)
        middle = residuals - self.loss.curvature * (before + after) / 2
        return float(after @ changes + (after - before) @ middle)

    def slopes(self, residuals: Array) -> Array:
        return self.loss.slopes(residuals)

    def steepest_slopes(self, residuals: Array) -> Array:
        """The sizes that they have near these residuals."""
        steepest = np.full(len(residuals), max(-self.loss.low, self.loss.high))
        return np.abs(self.slopes(residuals)) if self.loss.curvature else steepest

    def height(self, size: float, count: int) -> float:
        """The part of one residual in the value, if they all have about this size."""
        slope = max(-self.loss.low, self.loss.high)
        return size * (min(size, slope) if self.loss.curvature else 1.0)

    def unit(self, size: float, count: int) -> float:
        """Of the residuals in `terms`, whose sum is the value over the `height`."""
        return np.sqrt(self.height(size, count)) if self.loss.curvature else size

    def terms(self, residuals: Array, rows: Matrix, size: float) -> Terms:
        """Of residuals + rows @ z, where `rows` are over the unit already."""
        (low, high, curvature), unit = self.loss, self.unit(size, len(residuals))
        if curvature:
            low, high = low / unit, high / unit
        far = FAR * size / unit + (high if curvature else 0.0)
        return Terms.of(rows, (residuals / unit).clip(-far, far), low, high, curvature)


class Largest(NamedTuple):
    absolute: bool
    l1: Array

    @property
    def least(self) -> float:
        return 0.0 if self.absolute else -np.inf

    @property
    def is_robust(self) -> bool:
        return False

    def pieces(self, rows: Any) -> Any:
        """Each residual is followed by its negative, so ties fall as a user's own argmax would."""
        if not self.absolute:
            return rows
        if sparse.issparse(rows):
            return sparse.csr_array(sparse.kron(rows, [[1.0], [-1.0]]))
        return np.stack([rows, -rows], axis=1).reshape(-1, *rows.shape[1:])

    def value(self, residuals: Array) -> float:
        return float(residuals.max())

    def change(self, residuals: Array, changes: Array) -> float:
        return float((residuals - residuals.max() + changes).max())

    def slopes(self, residuals: Array) -> Array:
        return np.eye(1, len(residuals), int(residuals.argmax()))[0]

    def steepest_slopes(self, residuals: Array) -> Array:
        return self.slopes(residuals)

    def height(self, size: float, count: int) -> float:
        return size / count

    def unit(self, size: float, count: int) -> float:
        return size

    def terms(self, residuals: Array, rows: Matrix, size: float) -> Terms:
        """With one more variable t: the terms are each piece's excess over t, and then t."""
        count = len(residuals)
        gaps = np.maximum((residuals - residuals.max()) / size, -FAR)
        excesses = Terms.of(rows, gaps, 0.0, 2.0 * count, 0.0).with_column(-1.0)
        return Terms.joined(
            [excesses, Terms.of(rows[:1] * 0, 0.0, count, count, 0.0).with_column(1.0)]
        )


Criterion: TypeAlias = SumOfLosses | Largest
