"""A proof of Goldstein stationarity that anyone can check."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from cutplane._support.checks import (
    EPS,
    Array,
    as_arguments,
    as_floats,
    finite_array,
    not_negative,
    one_of,
    positive,
)
from goldstein._autodiff.by_jax import restoring_jax
from goldstein._autodiff.libraries import LIBRARIES, with_derivative
from goldstein._certificate import files
from goldstein._certificate.evidence import Evidence
from goldstein._certificate.exact import root_above
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.derivatives import Function, checked_gradient
from goldstein._evaluation.jacobians import entries, sparse_stack, without_columns
from goldstein._names.bounds import flat_bounds
from goldstein._names.flattening import flat_constraints, flat_functions, flat_gradient
from goldstein._names.tree import Names, names_of

# Fresh gradients may differ from the stored ones by this share, as they do between machines.
_DRIFT = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """Points strictly within `delta` of `x`, whose gradients average to a length of at most `norm`.

    So the Goldstein delta-subdifferential at x comes within `norm` of 0. Under constraints,
    multiples of their gradients join the average, and x is a Goldstein KKT point. The weights sum
    to 1, and the bounds hold, in exact arithmetic.

    Attributes
    ----------
    x : ndarray
        The point.
    points, gradients : ndarray, shape (k, *x.shape)
        At most d + 1 points, and the gradients of f at them.
    weights : ndarray, shape (k,)
        Their convex weights.
    delta, norm : float
        The radius, in ``x / x_scale``; and the length, of gradients times ``x_scale / f_scale``.
    x_scale : ndarray or None
        The unit of each variable. None means 1.
    f_scale : float
        The unit of f.
    constraint_tol : float or None
        The most by which x violates a constraint. None if there were no bounds or constraints.
    bound_multipliers : ndarray or None
        Positive for a variable within delta of its upper bound, and negative near its lower one.
    rows, row_points, multipliers : ndarray or None
        For each constraint gradient in the sum: its row, counted through the constraints in
        order; where it was taken; and its multiplier, with the same signs.
    names : object or None
        For named parameters, how they lie in the flat arrays above. `verify` then takes
        functions, bounds and constraints by name.

    Examples
    --------
    >>> import numpy as np, goldstein
    >>> fun = lambda x: (np.abs(x - 1).sum(), np.sign(x - 1))
    >>> goldstein.minimize(fun, [3.0, -2.0], jac=True, rng=0).certificate.verify(fun)
    True
    """

    x: Array
    points: Array
    gradients: Array
    weights: Array
    delta: float
    norm: float
    # Pickles from before these fields existed read the defaults from the class.
    x_scale: Array | None = None
    f_scale: float = 1.0
    constraint_tol: float | None = None
    bound_multipliers: Array | None = None
    rows: Array | None = None
    row_points: Array | None = None
    multipliers: Array | None = None
    names: Names | None = None

    def verify(
        self,
        jac: Function,
        args: Any = (),
        *,
        eps: float | None = None,
        bounds: Any = None,
        constraints: Any = (),
        autodiff: Literal["torch", "jax"] | None = None,
    ) -> bool:
        """Evaluate the gradients afresh, and check every claim with no rounding in its favour.

        Parameters
        ----------
        jac : callable
            ``jac(x, *args)`` returns the gradient, or (value, gradient). With `autodiff`, it is
            the function itself.
        args : tuple
            Extra arguments of `jac`.
        eps : float, optional
            A length to check in place of `norm`. Use it if `jac` rounds differently here.
        bounds, constraints
            As given to `minimize`, in the same order. The certificate stores none of them.
        autodiff : {"torch", "jax"}, optional
            Differentiate `jac`, and any constraint without a Jacobian, in float64.

        Returns
        -------
        bool
        """
        return self._check(jac, args, eps, bounds, constraints, autodiff)[0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that holds every float exactly. The file is replaced whole, or not at all.

        Parameters
        ----------
        path : path-like
        """
        defaults: dict[str, Any] = {field.name: field.default for field in fields(self)}
        items = self._content().items()
        content = {key: value for key, value in items if not np.array_equal(value, defaults[key])}
        if self.names is not None:
            content["names"] = self.names.to_json()
        files.write(path, content, 1 if self.names is None else self.names.file_version)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, like: Any = None) -> Certificate:
        """Read a saved certificate. It runs no code, and proves nothing until it is verified.

        Parameters
        ----------
        path : path-like
            A file of any format version up to this release's.
        like : optional
            Named parameters, such as x0. A file holds their names but no classes, so without this
            `verify` passes plain dicts and named tuples in place of your own containers.
        """
        certificate = files.read(path, lambda content: _well_formed(**content))
        if like is None:
            return certificate
        if (names := names_of(like)) != certificate.names:
            raise ValueError(f"`like` does not have the names and shapes of those in {path}")
        return replace(certificate, names=names)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Certificate):
            return NotImplemented
        pairs = zip(self._content().values(), other._content().values(), strict=True)
        return all(np.array_equal(mine, theirs) for mine, theirs in pairs)

    def __repr__(self) -> str:
        text = f"delta={self.delta:.3g}, norm={self.norm:.3g}, points={len(self.weights)}"
        if self.x_scale is not None:
            text += f", x_scale={self.x_scale.min():.3g} to {self.x_scale.max():.3g}"
        if self.f_scale != 1:
            text += f", f_scale={self.f_scale:.3g}"
        if self.constraint_tol is not None:
            text += f", constraint_tol={self.constraint_tol:.3g}"
        return f"Certificate({text})"

    @restoring_jax()
    def _check(
        self, jac: Function, args: Any, eps: Any, bounds: Any, constraints: Any, autodiff: Any
    ) -> tuple[bool, float | None]:
        """The answer of `verify`, and the norm by the fresh gradients if it came that far."""
        if not callable(jac):
            raise TypeError(
                "jac must be a function that returns the gradient, or (value, gradient)"
            )
        if (names := self.names) is not None:
            bounds, constraints = flat_bounds(names, bounds), flat_constraints(names, constraints)
            on_tensors = flat_functions(names, jac, None, names.flat, "")[0]
            jac = flat_gradient(names, jac) if autodiff is None else on_tensors
        if one_of(autodiff, "autodiff", (None, *LIBRARIES)) is not None:
            jac = with_derivative(jac, str(autodiff))
        bound = self.norm if eps is None else not_negative(eps, "eps")
        try:
            claim = _well_formed(**self._content())
        except ValueError:
            return False, None
        count, weights = len(claim.weights), claim.weights
        if weights.min() < 0 or weights.max() > 1 or abs(math.fsum(weights) - 1) > 4 * count * EPS:
            return False, None
        evidence = claim._evidence(Constraints(bounds, constraints, claim.x, autodiff))
        if evidence is None or not evidence.radius() < claim.delta:
            return False, None
        fresh = np.array([_gradient(jac, point, as_arguments(args)) for point in claim.points])
        if evidence.constraints is not None:
            fresh[:, evidence.constraints.fixed] = 0.0
        scale, length = 1.0 if evidence.scale is None else evidence.scale, bound * claim.f_scale
        with np.errstate(all="ignore"):
            drift = np.abs((fresh - evidence.gradients) * scale).max()
            if not drift <= _DRIFT * np.abs(fresh * scale).max() + length < math.inf:
                return False, None
            evidence = replace(evidence, gradients=fresh)
            is_capped = evidence.is_capped(claim.delta, length)
        square = evidence.squared_norm() / Fraction(claim.f_scale) ** 2
        norm = root_above(square) if square < 1e300 else None
        return is_capped and square <= Fraction(bound) ** 2, norm

    def _content(self) -> dict[str, Any]:
        """The fields, with just one of the `row_points` if it stands for them all."""
        content = {field.name: getattr(self, field.name) for field in fields(self)}
        if isinstance(self.row_points, np.ndarray) and self.row_points.strides[:1] == (0,):
            content["row_points"] = self.row_points[:1]
        return content

    def __getstate__(self) -> dict[str, Any]:
        return self._content()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, row_points=for_each(state.get("row_points"), state.get("rows")))

    def _evidence(self, constraints: Constraints) -> Evidence | None:
        """The claim with the constraints evaluated afresh; None if x or a point is out of place."""
        x, dim = self.x.ravel(), self.x.size
        scale = None if self.x_scale is None else self.x_scale.ravel()
        points, gradients = self.points.reshape(-1, dim), self.gradients.reshape(-1, dim)
        evidence = Evidence(x, scale, points, gradients, self.weights)
        if constraints.absent:
            return evidence if self.constraint_tol is None else None
        if constraints.inexact:
            raise ValueError("a constraint has no Jacobian, and differences cannot verify anything")
        row_points = points[:0] if self.rows is None else self._content()["row_points"]
        row_points = row_points.reshape(-1, dim)
        if not all(
            np.array_equal(part, constraints.clip(part)) for part in (x, points, row_points)
        ):
            return None
        values = constraints.values(x)
        if not np.all(constraints.excess(values) <= (self.constraint_tol or 0.0)):
            return None
        bounds = None if self.bound_multipliers is None else self.bound_multipliers.ravel()
        evidence = replace(
            evidence, constraints=constraints, values=values, bound_multipliers=bounds
        )
        if self.rows is None:
            return evidence
        if self.rows.max() >= len(constraints):
            return None
        places, which = np.unique(row_points, axis=0, return_inverse=True)
        which = np.broadcast_to(which.ravel(), self.rows.shape)
        parts = [
            constraints.jacobian(place)[self.rows[which == k]] for k, place in enumerate(places)
        ]
        normals = sparse_stack(parts, dim) if constraints.projected else np.vstack(parts)
        normals = without_columns(
            normals[which.argsort(kind="stable").argsort()], constraints.fixed
        )
        if not np.isfinite(entries(normals)).all():
            return None
        evidence = replace(evidence, rows=self.rows, row_points=row_points)
        return replace(evidence, normals=normals, multipliers=self.multipliers)


def for_each(points: Any, rows: Any) -> Any:
    """One point for each of the rows. If they share one, it takes no more memory."""
    if points is None or np.ndim(rows) != 1 or len(points) != 1 or len(rows) <= 1:
        return points
    return np.broadcast_to(points, (len(rows), *points.shape[1:]))


def _well_formed(**given: Any) -> Certificate:
    if missing := [name for name in files.VERSION_1_KEYS if given.get(name) is None]:
        raise ValueError(f"{missing[0]} is missing")
    numbers = dict.fromkeys(["delta", "f_scale"], positive)
    numbers |= dict.fromkeys(["norm", "constraint_tol"], not_negative)
    parts: dict[str, Any] = {
        name: numbers[name](given[name], name)
        if name in numbers
        else finite_array(given[name], name)
        for name in (field.name for field in fields(Certificate))
        if given.get(name) is not None and name != "names"
    }
    if (names := given.get("names")) is not None:
        parts["names"] = names if isinstance(names, Names) else Names.from_json(names)
        if parts["x"].shape != (parts["names"].size,):
            raise ValueError("the shapes of x and names do not agree")
    shape, count, terms = parts["x"].shape, len(parts["weights"]), len(parts.get("rows", ()))
    if "row_points" in parts:
        parts["row_points"] = for_each(parts["row_points"], parts.get("rows"))
    shapes = {"weights": (count,), "points": (count, *shape), "gradients": (count, *shape)}
    shapes |= {name: shape for name in ("x_scale", "bound_multipliers") if name in parts}
    if parts.keys() & {"rows", "row_points", "multipliers"}:
        shapes |= {"rows": (terms,), "row_points": (terms, *shape), "multipliers": (terms,)}
    if wrong := [name for name in shapes if np.shape(parts.get(name, 0)) != shapes[name]]:
        raise ValueError(f"the shapes of x, weights and {wrong[0]} do not agree")
    if np.any(parts.get("x_scale", 1) <= 0):
        raise ValueError("x_scale must be positive")
    if terms:
        if np.any(parts["rows"] % 1) or not 0 <= parts["rows"].min() <= parts["rows"].max() < 2**53:
            raise ValueError("rows must be whole numbers from 0")
        parts["rows"] = parts["rows"].astype(np.int64)
    if "constraint_tol" not in parts and (terms or "bound_multipliers" in parts):
        raise ValueError("constraint_tol is missing")
    return Certificate(**parts)


def _gradient(jac: Function, point: Array, args: tuple[Any, ...]) -> Array:
    answer = jac(point.copy(), *args)
    is_pair = isinstance(answer, tuple | list) and len(answer) == 2
    if is_pair and as_floats(answer[1], "the gradient").size == point.size:
        answer = answer[1]
    return checked_gradient(answer, point.shape)
