"""The public bodies: a polytope, a ball, and a ball with cuts."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.cobra_models import flux_polytope
from cutplane._geometry.constraints import Sphere
from cutplane._geometry.description import Description
from cutplane._geometry.frame import Frame
from cutplane._geometry.inputs import (
    checked_bounds,
    checked_matrix,
    checked_names,
)
from cutplane._geometry.matrices import Matrix, dense, stacked
from cutplane._geometry.survey import Survey
from cutplane._geometry.vertices import facets_of, vertices_of
from cutplane._limits import check_hull, check_size
from cutplane._support.checks import Array, not_negative, scalar, vector, with_infinity
from cutplane._support.labels import Axis


class Body(Description):
    """An immutable convex set: the base class of `Polytope`, `Ball` and a ball with cuts."""

    def cut(self, normal: ArrayLike, offset: float) -> Body:
        """Make a new body: this one, with ``normal @ x <= offset``.

        Parameters
        ----------
        normal : array_like, shape (d,)
        offset : float
        """
        assert self._sphere is not None
        rows, names = self._rows_with(normal, offset)
        return CutBall(Ball(*self._sphere), *rows, names=names)._inherit(self)

    def intersect(self, other: Body) -> Body:
        """Make the set of points in both bodies, of which at most one has a ball.

        Parameters
        ----------
        other : Body
            If both name their coordinates, those are matched by name, and keep this one's order.

        Examples
        --------
        >>> square = cutplane.Polytope.box([0, 0], 1)
        >>> square.intersect(cutplane.Ball([0, 0], 1)).contains([[0.5, 0.5], [1, 1]]).tolist()
        [True, False]
        """
        survey_of(other)
        rows, sphere, names = self._joined(other)
        if sphere is None:
            return Polytope(*rows, names=names)._inherit(self, other)
        return CutBall(Ball(*sphere), *rows, names=names)._inherit(self, other)

    def chebyshev_ball(self) -> Ball:
        """Find the largest ball inside. In a flat body it has radius 0 and a central point."""
        ball = Ball(*self._survey.chebyshev_ball())
        ball._names = self.names
        return ball


class Polytope(Body):
    """The set ``A x <= b``, ``A_eq x = b_eq``. It may be flat, unbounded or empty.

    Parameters
    ----------
    A : array_like, sparse matrix or DataFrame, shape (m, d)
    b : array_like, shape (m,)
        Entries may be infinite.
    A_eq, b_eq : optional
        Equalities, in the same forms.
    names : sequence of str, optional
        The names of the coordinates. By default, a DataFrame's columns. Every later argument that
        has pandas labels is matched to them.

    Examples
    --------
    >>> triangle = cutplane.Polytope(-np.eye(3), np.zeros(3), [[1, 1, 1]], [1])
    >>> triangle.dim, triangle.affine_dim
    (3, 2)
    """

    _vertices: Array | None = None

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
        *,
        names: Iterable[str] | None = None,
    ) -> None:
        variables, limits = Axis(checked_names(names, None), "names"), Axis()
        A, b = _aligned_rows(A, b, "", variables, limits)
        A_eq, b_eq = _aligned_rows(A_eq, b_eq, "_eq", variables, Axis())
        rows = checked_matrix(A, "A")
        b = vector(with_infinity(b, np.inf), "b", rows.shape[0], allow_inf=True)
        if (A_eq is None) != (b_eq is None):
            raise ValueError("A_eq and b_eq must be given together")
        equalities = checked_matrix([] if A_eq is None else A_eq, "A_eq", rows.shape[1])
        b_eq = vector([] if b_eq is None else b_eq, "b_eq", equalities.shape[0])
        super().__init__(rows, b, equalities, b_eq, None)
        self._names = checked_names(variables.names, self.dim)
        self._row_names = limits.names or ()

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> Polytope:
        """Make the box ``lower <= x <= upper``.

        Parameters
        ----------
        lower, upper : array_like, shape (d,)
            Entries may be infinite or None, and one of the two may be a scalar.
        """
        return cls.from_bounds(lower, upper)

    @classmethod
    def from_bounds(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        A: Any = None,
        b: ArrayLike | None = None,
        A_eq: Any = None,
        b_eq: ArrayLike | None = None,
        names: Iterable[str] | None = None,
    ) -> Polytope:
        """Make the set ``lower <= x <= upper``, ``A x <= b``, ``A_eq x = b_eq``.

        Its inequalities are the rows of `A`, then the upper bounds, then the lower ones.

        Parameters
        ----------
        lower, upper : array_like, shape (d,)
            Scalars apply to every variable, and entries may be infinite or None.
        A, b, A_eq, b_eq, names : optional
            As in `Polytope`.

        Examples
        --------
        >>> cutplane.Polytope.from_bounds(0, [1, 1, 0], A_eq=[[1, -1, 0]], b_eq=[0]).affine_dim
        1
        """
        if (A is None) != (b is None):
            raise ValueError("A and b must be given together")
        variables, limits = Axis(checked_names(names, None), "names"), Axis()
        A, b = _aligned_rows(A, b, "", variables, limits)
        A_eq, b_eq = _aligned_rows(A_eq, b_eq, "_eq", variables, Axis())
        lower, upper = variables.aligned(lower, "lower"), variables.aligned(upper, "upper")
        widths = [np.shape(matrix)[-1] for matrix in (A, A_eq) if np.ndim(matrix)]
        low, high = checked_bounds(lower, upper, max([*widths, len(variables.names or ()), 1]))
        check_size(0, len(low))
        rows = checked_matrix([] if A is None else A, "A", len(low))
        b = vector(
            [] if b is None else with_infinity(b, np.inf), "b", rows.shape[0], allow_inf=True
        )
        eye = np.eye(len(low)) if len(low) < 200 else sparse.identity(len(low))
        offsets = np.concatenate([b, high, -low])
        equalities = (getattr(each, "values", each) for each in (A_eq, b_eq))
        names = variables.names
        body = cls(stacked([rows, eye, -eye]), offsets, *equalities, names=names)
        body._row_names = limits.names or ()
        return body

    @classmethod
    def from_cobra(cls, model: Any) -> Polytope:
        """Make the set of a metabolic model's steady-state fluxes, named by reaction.

        Parameters
        ----------
        model : cobra.Model
            Its linear program is read as the solver has it. Variables that were added to it
            follow the reactions. Bounds that conflict within ``model.tolerance`` are `relaxed`,
            with a warning.

        Raises
        ------
        ValueError
            With the name of a variable or constraint that makes the set no polytope of fluxes.
        """
        body, tol = cls.from_bounds(**flux_polytope(model)), getattr(model, "tolerance", None)
        if not tol or (np.all(body.b >= 0) and not body.b_eq.any()):
            return body
        try:
            relaxed = body.relaxed(tol)
        except (EmptyError, PrecisionError):  # as for any body, its first use will say so
            return body
        if relaxed is not body:
            message = f"the model's bounds conflict by less than its tolerance, {tol:g}"
            warnings.warn(f"{message}, and were relaxed to meet halfway", stacklevel=2)
        return relaxed

    @classmethod
    def from_vertices(cls, points: ArrayLike) -> Polytope:
        """Make a convex hull, which may be flat.

        Parameters
        ----------
        points : array_like, shape (n, d)
        """
        variables = Axis()
        rows = dense(checked_matrix(variables.aligned(points, "points"), "points"))
        if not len(rows):
            raise ValueError("points must hold at least one point")
        facets, vertices = facets_of(rows)
        hull = cls(*facets, names=variables.names)
        hull._vertices = vertices
        return hull

    @property
    def A(self) -> Array:
        """The rows of the inequalities, as a dense array."""
        return _read_only(dense(self._A))

    @property
    def b(self) -> Array:
        """The right-hand sides of the inequalities."""
        return self._b

    @property
    def A_eq(self) -> Array:
        """The rows of the equalities, as a dense array."""
        return _read_only(dense(self._A_eq))

    @property
    def b_eq(self) -> Array:
        """The right-hand sides of the equalities."""
        return self._b_eq

    def cut(self, normal: ArrayLike, offset: float) -> Polytope:
        """Make a new polytope: this one, with ``normal @ x <= offset``.

        Parameters
        ----------
        normal : array_like, shape (d,)
        offset : float
        """
        rows, names = self._rows_with(normal, offset)
        return Polytope(*rows, names=names)._inherit(self)

    def relaxed(self, tol: float) -> Polytope:
        """Mend an empty polytope whose rows conflict a little, as bounds from a solver do.

        Rows that conflict are moved to meet halfway. A polytope that has a point is returned.

        Parameters
        ----------
        tol : float
            The largest conflict to mend, as a distance. A larger one raises `EmptyError`.

        Examples
        --------
        >>> cutplane.Polytope.box([0, 1.25], [1, 0.75]).relaxed(0.6).vertices()[:, 1]
        array([1., 1.])
        """
        body, tol = self, not_negative(tol, "tol")
        for _ in range(3):  # the new offsets are rounded, which can leave a far smaller conflict
            if (offsets := body._survey.mended(tol)) is None:
                break
            body = Polytope(self._A, offsets[0], self._A_eq, offsets[1], names=self.names)
            body._inherit(self)
        return body

    def vertices(self) -> Array:
        """List the vertices, one a row, in no particular order."""
        if self._vertices is not None:
            return self._vertices.copy()
        if (sliver := self._survey.sliver) is not None:
            return sliver.origin + vertices_of(sliver.frame) @ sliver.axes.T
        return vertices_of(self._survey.frame())

    def reduced(self) -> Polytope:
        """Restate the set with no redundant row, and with its hidden equalities stated.

        Rows have unit length, except in a sliver that only its integer rows can describe.
        """
        body = Polytope(*self._survey.facets(), names=self.names)
        body._vertices, body._integrality = self._vertices, self._integrality
        return body

    def __reduce__(self) -> tuple[Any, ...]:
        kept = "_names", "_row_names", "_integrality", "_vertices"
        known = {key: getattr(self, key) for key in kept}
        return Polytope, (self._A, self._b, self._A_eq, self._b_eq), known

    def __repr__(self) -> str:
        return f"Polytope(dim={self.dim}, inequalities={len(self.b)}, equalities={len(self.b_eq)})"


class Ball(Body):
    """The closed Euclidean ball.

    Parameters
    ----------
    center : array_like, shape (d,)
    radius : float

    Examples
    --------
    >>> cutplane.Ball([0, 0], 1).cut([1, 0], 0).contains([0.5, 0])
    False
    """

    def __init__(self, center: ArrayLike, radius: float) -> None:
        variables = Axis()
        self._center = vector(variables.aligned(center, "center"), "center")
        self._radius, self._names = scalar(radius, "radius"), variables.names
        if self._radius < 0:
            raise ValueError(f"radius must not be negative, but is {radius}")
        check_hull(0, len(self._center))
        self._center.setflags(write=False)
        no_rows = np.empty((0, len(self._center))), np.empty(0)
        super().__init__(*no_rows, *no_rows, Sphere(self._center, self._radius))

    @property
    def center(self) -> Array:
        """The centre."""
        return self._center

    @property
    def radius(self) -> float:
        """The radius."""
        return self._radius

    def chebyshev_ball(self) -> Ball:
        """Return the ball itself."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Ball, (self._center, self._radius), {"_names": self._names}

    def __repr__(self) -> str:
        return f"Ball(center={self._center}, radius={self._radius:g})"


class CutBall(Body):
    """A ball with cuts and equalities, as made by `Ball.cut` and `Body.intersect`."""

    def __init__(
        self,
        ball: Ball,
        A: Matrix,
        b: Array,
        A_eq: Matrix,
        b_eq: Array,
        names: tuple[str, ...] | None,
    ) -> None:
        super().__init__(dense(A), b, dense(A_eq), b_eq, ball._sphere)
        self._ball, self._names = ball, names

    def __repr__(self) -> str:
        return f"CutBall({self._ball}, cuts={len(self._b)})"


def survey_of(body: Body) -> Survey:
    if not isinstance(body, Body):
        raise TypeError(f"body must be a Polytope or a Ball, not {type(body).__name__}")
    return body._survey


def frame_of(body: Body) -> Frame:
    return survey_of(body).frame()


def _aligned_rows(A: Any, b: Any, suffix: str, variables: Axis, rows: Axis) -> tuple[Any, Any]:
    A = variables.aligned(A, f"A{suffix}")
    if hasattr(A, "columns"):
        rows.aligned(A, f"A{suffix}", 0)
    return A, rows.aligned(b, f"b{suffix}", 0)


def _read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array
