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

    _root: Matrix | None = None  # of a singular hessian, which is root.T @ root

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
        self._labels = variables.names
        self._curvatures, self._root = _analysed(self.hessian)

    def __call__(self, x: ArrayLike) -> tuple[float, Array]:
        """The value and the gradient at `x`."""
        point = vector(Axis(self._labels).aligned(x, "x"), "x", len(self.linear))
        if self._root is not None:
            # Far along its null space, the rounding error of hessian @ x would swamp the value.
            image = self._root @ point
            return float(image @ image / 2 + self.linear @ point), image @ self._root + self.linear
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
        twin._root = None if self._root is None else self._root[:, order]
        return twin


def _analysed(hessian: Matrix) -> tuple[Array, Matrix | None]:
    """A diagonal that the matrix is at least, and its root if it couples variables singularly.

    Raises unless it is positive semidefinite.
    """
    diagonal = np.array(hessian.diagonal())
    is_coupled = row_counts(hessian) > (diagonal != 0)
    if np.any(diagonal < 0) or np.any(diagonal[is_coupled] == 0):
        raise _not_convex()
    if not len(coupled := np.flatnonzero(is_coupled)):
        return diagonal, None
    check_square(len(coupled), "coupled variables in a Quadratic")
    scales = diagonal[coupled] ** -0.5  # so that the units play no part
    block = rescaled(dense(sparse.csr_array(hessian)[coupled][:, coupled]), scales, scales)
    values = np.linalg.eigvalsh(block)
    error = 16 * EPS * len(coupled) * values[-1]
    if values[0] < -error:
        raise _not_convex()
    curvatures = diagonal * np.where(is_coupled, max(values[0] - error, 0.0), 1.0)
    if values[0] > error:
        return curvatures, None
    values, axes = np.linalg.eigh(block)
    root = (axes * np.sqrt(values.clip(0))).T[values > error] / scales
    columns = sparse.eye_array(len(diagonal), format="csr")
    alone = sparse.diags_array(np.sqrt(diagonal[~is_coupled])) @ columns[~is_coupled]
    return curvatures, compact(
        sparse.vstack([sparse.csr_array(root) @ columns[coupled], alone], "csr")
    )


def _not_convex() -> ValueError:
    return ValueError("hessian is not positive semidefinite, so the quadratic is not convex")
