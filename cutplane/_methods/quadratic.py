"""A convex quadratic cost that is known in full."""

import copy

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cutplane._geometry.inputs import checked_matrix
from cutplane._geometry.matrices import Matrix, compact, dense, rescaled, row_counts
from cutplane._limits import check_square
from cutplane._support.checks import EPS, Array, vector
from cutplane._support.labels import Axis


class Quadratic:
    """The function ``x @ hessian @ x / 2 + linear @ x``, which `minimize` holds exactly.

    Put it in the list of functions. As an ordinary oracle it would take many more calls.

    Parameters
    ----------
    hessian : array_like or sparse matrix, shape (d, d)
        Positive semidefinite. Only its symmetric part counts.
    linear : float or array_like of shape (d,), optional

    Examples
    --------
    >>> cost = cutplane.Quadratic(np.eye(2), [-3, 0])
    >>> parts = [cost, lambda x: (np.abs(x).sum(), np.sign(x))]
    >>> round(cutplane.minimize(parts, cutplane.Polytope.box([-9, -9], 9), rng=0).fun, 5)
    -2.0
    """

    def __init__(self, hessian: ArrayLike, linear: ArrayLike = 0) -> None:
        variables = Axis()
        for axis in (-1, 0):
            hessian = variables.aligned(hessian, "hessian", axis)
        matrix = checked_matrix(hessian, "hessian")
        if (dim := matrix.shape[0]) != matrix.shape[1]:
            raise ValueError(f"hessian must be square, but has shape {matrix.shape}")
        linear = variables.aligned(linear, "linear")
        self.linear = vector(linear, "linear", dim if np.ndim(linear) else 1) + np.zeros(dim)
        self.hessian: Matrix = compact((matrix + matrix.T) / 2)
        self._labels, self._curvatures = variables.names, _least_curvatures(self.hessian)

    def __call__(self, x: ArrayLike) -> tuple[float, Array]:
        """The value and the gradient at `x`."""
        point = vector(Axis(self._labels).aligned(x, "x"), "x", len(self.linear))
        pull = self.hessian @ point
        return float((pull / 2 + self.linear) @ point), pull + self.linear

    def __repr__(self) -> str:
        return f"Quadratic(dim={len(self.linear)})"

    def _in_order(self, variables: Axis) -> "Quadratic":
        if (order := variables.order(self._labels, "the Quadratic")) is None:
            return self
        twin = copy.copy(self)
        twin.hessian, twin.linear = self.hessian[order][:, order], self.linear[order]
        twin._labels, twin._curvatures = variables.names, self._curvatures[order]
        return twin


def _least_curvatures(hessian: Matrix) -> Array:
    """A diagonal that the matrix is at least. Raises unless it is positive semidefinite."""
    diagonal = np.array(hessian.diagonal())
    coupled = np.flatnonzero(row_counts(hessian) > (diagonal != 0))
    if np.any(diagonal < 0) or np.any(diagonal[coupled] == 0):
        raise _not_convex()
    if len(coupled):
        check_square(len(coupled), "coupled variables in a Quadratic")
        scales = diagonal[coupled] ** -0.5  # so that the units play no part
        block = dense(sparse.csr_array(hessian)[coupled][:, coupled])
        values = np.linalg.eigvalsh(rescaled(block, scales, scales))
        error = 16 * EPS * len(coupled) * values[-1]
        if values[0] < -error:
            raise _not_convex()
        diagonal[coupled] *= max(values[0] - error, 0.0)
    return diagonal


def _not_convex() -> ValueError:
    return ValueError("hessian is not positive semidefinite, so the quadratic is not convex")
