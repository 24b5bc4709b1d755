"""What every body holds: its rows as they were given, any sphere, and its names."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cutplane._geometry.constraints import FLAT, Sphere
from cutplane._geometry.inputs import checked_cut, places_of
from cutplane._geometry.matrices import Matrix, compact, dense, stacked
from cutplane._geometry.survey import Survey
from cutplane._limits import check_size
from cutplane._support.checks import EPS, Array, real_array
from cutplane._support.labels import Axis, joined


class Description:
    _names: tuple[str, ...] | None = None
    _row_names: tuple[str | None, ...] = ()  # of the first inequalities
    _integrality: Array | None = None

    def __init__(
        self, A: Matrix, b: Array, A_eq: Matrix, b_eq: Array, sphere: Sphere | None
    ) -> None:
        check_size(len(b) + len(b_eq), A.shape[1], A.size + A_eq.size)
        for array in (A, b, A_eq, b_eq):
            if isinstance(array, np.ndarray):
                array.setflags(write=False)
        self._A, self._b, self._A_eq, self._b_eq, self._sphere = A, b, A_eq, b_eq, sphere

    @property
    def dim(self) -> int:
        """The number of coordinates of a point."""
        return self._A.shape[1]

    @property
    def affine_dim(self) -> int:
        """The dimension of the body itself, which may be unbounded. Raises `EmptyError`."""
        return self._survey.affine_dim()

    @property
    def names(self) -> tuple[str, ...] | None:
        """The names of the coordinates, if they have any."""
        return self._names

    @property
    def integrality(self) -> Array | None:
        """1 for each variable that a file marks as an integer, and else 0; None if it marks none.

        The body itself is the relaxed set. `minimize` obeys these marks.
        """
        return None if self._integrality is None else self._integrality.copy()

    def contains(self, x: ArrayLike, *, tol: float = 0.0) -> bool | NDArray[np.bool_]:
        """Tell whether points are in the body.

        Parameters
        ----------
        x : array_like, shape (..., d)
            One point, or many. A Series or a DataFrame is matched to the names.
        tol : float, optional
            The distance by which a constraint may be missed, beyond its own rounding error.

        Returns
        -------
        bool or ndarray of bool

        Examples
        --------
        >>> cutplane.Polytope.box([0, 0], 1).contains([[0.5, 1], [2, 0]]).tolist()
        [True, False]
        """
        points = np.atleast_1d(real_array(Axis(self.names).aligned(x, "x"), "x"))
        if points.shape[-1] != self.dim:
            raise ValueError(f"x must have {self.dim} coordinates, but has shape {points.shape}")
        inside = self._survey.satisfied(points.reshape(-1, self.dim), tol)
        inside = inside.reshape(points.shape[:-1])
        if self._sphere is not None:
            center, radius = self._sphere
            distance = np.hypot.reduce(points - center, axis=-1, initial=0.0)
            inside &= distance <= radius + tol + FLAT * EPS * (radius + np.abs(points).max(axis=-1))
        return bool(inside) if points.ndim == 1 else inside

    def _joined(
        self, other: Description
    ) -> tuple[tuple[Matrix, Array, Matrix, Array], Sphere | None, tuple[str, ...] | None]:
        """The rows, the sphere and the names of an intersection."""
        if self._sphere is not None and other._sphere is not None:
            raise ValueError("a body can have only one ball")
        if other.dim != self.dim:
            raise ValueError(f"the bodies have {self.dim} and {other.dim} coordinates")
        order = self._order_in(other)
        A = stacked([self._A, other._A[:, order]])
        A_eq = stacked([self._A_eq, other._A_eq[:, order]])
        rows = (
            compact(A),
            np.append(self._b, other._b),
            compact(A_eq),
            np.append(self._b_eq, other._b_eq),
        )
        names, sphere = self.names or other.names, self._sphere
        if other._sphere is not None:
            sphere = Sphere(other._sphere.center[order], other._sphere.radius)
        return rows, sphere, names

    def _rows_with(
        self, normal: ArrayLike, offset: float
    ) -> tuple[tuple[Matrix, Array, Matrix, Array], tuple[str, ...] | None]:
        """The rows and the names, after a cut."""
        variables = Axis(self.names)
        normal, offset = checked_cut(normal, offset, self.dim, variables)
        rows = stacked([self._A, normal[None]]), np.append(self._b, offset), self._A_eq, self._b_eq
        return rows, self.names or variables.names

    def _inherit(self, first: Description, second: Description | None = None) -> Self:
        """For a body that has just been made, with the rows of these two at its start."""
        self._row_names, self._integrality = first._row_names, first._integrality
        if second is not None:
            unnamed = (None,) * (len(first._b) - len(first._row_names))
            self._row_names += unnamed + second._row_names
            if second._integrality is not None:
                marks = second._integrality[first._order_in(second)]
                self._integrality = marks | (
                    0 if first._integrality is None else first._integrality
                )
        return self

    def _order_in(self, other: Description) -> Any:
        """Where this one's variables stand among the other's."""
        if self.names and other.names and self.names != other.names:
            return places_of(self.names, other.names, "the other body")
        return slice(None)

    def _rows_in_words(self, rows: Array, names: tuple[str, ...] | None) -> str:
        return joined((self._row_in_words(row, names) for row in rows), len(rows))

    def _row_in_words(self, row: int, names: tuple[str, ...] | None) -> str:
        if row < len(self._row_names) and (name := self._row_names[row]):
            return name
        normal = dense(self._A[[row]])[0]
        if np.count_nonzero(normal) != 1:
            return f"row {row}"
        column = int(np.flatnonzero(normal)[0])
        name = f"x[{column}]" if names is None else names[column]
        limit = self._b[row] / normal[column] + 0.0
        return f"{name} {'<=' if normal[column] > 0 else '>='} {limit:.6g}"

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self._A, self._b, self._A_eq, self._b_eq, self._sphere, self._names)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_survey"}
