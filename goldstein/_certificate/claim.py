"""A proof of Goldstein stationarity that anyone can check."""

from __future__ import annotations

import json
import math
import os
import secrets
from dataclasses import dataclass, fields
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from goldstein._certificate.exact import distances_above, exactly_convex, root_above, squared_norm
from goldstein._checks import EPS, Array, above_zero, as_arguments, as_floats, finite_array
from goldstein._problem.derivatives import Function, checked_gradient

_FORMAT = "goldstein-certificate"
_VERSION = 1
MAX_FILE_BYTES = 2**30


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """Points strictly within `delta` of `x`, whose gradients average to a length of at most `norm`.

    So the Goldstein delta-subdifferential at x comes within `norm` of 0. `points` and `gradients`
    have shape (k, *x.shape) with k <= d + 1. The weights sum to 1, and the bounds hold, exactly.
    """

    x: Array
    points: Array
    gradients: Array
    weights: Array
    delta: float
    norm: float

    def verify(self, jac: Function, args: Any = (), *, eps: float | None = None) -> bool:
        """Evaluate the gradients afresh, and check every claim with no rounding in its favour.

        jac(x, *args) returns the gradient, or (value, gradient). With `eps`, the recomputed length
        is compared with that instead of `norm`: use it if `jac` rounds differently here.
        """
        if not callable(jac):
            raise TypeError(
                "jac must be a function that returns the gradient, or (value, gradient)"
            )
        bound = self.norm if eps is None else above_zero(eps, "eps", or_zero=True)
        try:
            claim = _well_formed(**vars(self))
        except ValueError:
            return False
        count, weights = len(claim.weights), claim.weights
        if weights.min() < 0 or weights.max() > 1 or abs(math.fsum(weights) - 1) > 4 * count * EPS:
            return False
        if (
            not distances_above(claim.points.reshape(count, -1), claim.x.ravel()).max()
            < claim.delta
        ):
            return False
        fresh = np.array([_gradient(jac, point, as_arguments(args)) for point in claim.points])
        if not np.isfinite(fresh).all():
            return False
        with np.errstate(all="ignore"):
            drift = np.abs(fresh - claim.gradients.reshape(count, -1)).max()
        if drift > 1e-6 * np.abs(fresh).max() + bound:
            return False
        return squared_norm(weights, fresh) <= Fraction(bound) ** 2

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that holds every float exactly. The file is replaced whole, or not at all."""
        content = {name: np.asarray(value).tolist() for name, value in vars(self).items()}
        text = json.dumps({"format": _FORMAT, "version": _VERSION, **content}, allow_nan=False)
        target = Path(path).resolve()
        temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            with open(temporary, "x", encoding="ascii") as file:
                file.write(text + "\n")
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
        except OSError as error:
            error.filename, error.filename2 = os.fspath(path), None
            raise
        finally:
            temporary.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Certificate:
        """Read a saved certificate. It runs no code, and proves nothing until it is verified."""
        if os.path.getsize(path) > MAX_FILE_BYTES:
            raise ValueError(f"{path} exceeds the limit of {MAX_FILE_BYTES:,} bytes")
        try:
            content = json.loads(Path(path).read_bytes())
            if not isinstance(content, dict) or content.get("format") != _FORMAT:
                raise ValueError(f'it does not say "format": "{_FORMAT}"')
            if content.get("version") != _VERSION:
                raise ValueError(
                    f"it has format version {content.get('version')!r:.20}, and this release reads "
                    f"version {_VERSION}; a newer one needs a newer goldstein"
                )
            return _well_formed(**{field.name: content.get(field.name) for field in fields(cls)})
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} is not a valid certificate: {error}") from None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Certificate):
            return NotImplemented
        return all(np.array_equal(value, vars(other)[name]) for name, value in vars(self).items())

    def __repr__(self) -> str:
        return (
            f"Certificate(delta={self.delta:.3g}, norm={self.norm:.3g}, points={len(self.weights)})"
        )


def build_certificate(
    x: Array, points: Array, gradients: Array, weights: Array, eps: float
) -> Certificate:
    """The tightest claim that these flat points and gradients support at x."""
    weights = exactly_convex(weights)
    used = weights > 0
    points, gradients, weights = points[used], gradients[used], weights[used]
    radius = max(distances_above(points, x.ravel()).max(), EPS * np.abs(x).max(), 1e-150)
    norm = root_above(squared_norm(weights, gradients))
    # A little slack lets it verify where the last bits of the gradients differ.
    padded = norm + 4 * EPS * float(weights @ np.linalg.norm(gradients, axis=1))
    norm = min(padded, eps) if norm <= eps else padded
    shape = (len(weights), *x.shape)
    delta = float(radius) * (1 + 1e-12)
    return Certificate(
        x.copy(), points.reshape(shape), gradients.reshape(shape), weights, delta, norm
    )


def _well_formed(**given: Any) -> Certificate:
    if missing := [name for name, value in given.items() if value is None]:
        raise ValueError(f"{missing[0]} is missing")
    x, points, gradients, weights = (
        finite_array(given[name], name) for name in ("x", "points", "gradients", "weights")
    )
    if weights.ndim != 1 or not points.shape == gradients.shape == (len(weights), *x.shape):
        raise ValueError("the shapes of x, points, gradients and weights do not agree")
    delta, norm = (
        above_zero(given["delta"], "delta"),
        above_zero(given["norm"], "norm", or_zero=True),
    )
    return Certificate(x, points, gradients, weights, delta, norm)


def _gradient(jac: Function, point: Array, args: tuple[Any, ...]) -> Array:
    answer = jac(point.copy(), *args)
    is_pair = isinstance(answer, tuple | list) and len(answer) == 2
    if is_pair and as_floats(answer[1], "the gradient").size == point.size:
        answer = answer[1]
    return checked_gradient(answer, point.shape)
