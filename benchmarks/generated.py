"""Random problems and bodies, and an exact check of certificates. The tests use them too."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

import cutplane
from benchmarks.problems.parts import Array, Function

KINDS = ("max", "min", "abs", "relu", "quadratics")


def composition(kind: str, dim: int, rng: np.random.Generator) -> tuple[Function, Array]:
    """A coercive nonsmooth function, and a point on several of its kinks.

    At a kink the gradient follows autodiff: sign(0) = relu'(0) = 0, whether or not that is valid.
    """
    A = rng.integers(-3, 4, (2 * dim + 2, dim)).astype(float)
    kink = rng.integers(-2, 3, dim).astype(float)
    b = rng.integers(-1, 2, len(A)) - A @ kink
    signs, curvatures = rng.choice([-1.0, 1.0], len(A)), rng.uniform(0, 2, len(A))
    mixer = rng.standard_normal((3, len(A))) / np.sqrt(len(A))

    def fun(x: Array) -> tuple[float, Array]:
        z = A @ x + b
        if kind == "max":
            value, weights = z.max(), np.eye(len(z))[z.argmax()]
        elif kind == "min":
            halves = np.abs(z).reshape(2, -1).sum(axis=1)
            value, weights = (
                halves.min(),
                np.sign(z) * np.repeat(np.eye(2)[halves.argmin()], dim + 1),
            )
        elif kind == "abs":
            value, weights = np.abs(np.abs(z) - 1).sum(), np.sign(np.abs(z) - 1) * np.sign(z)
        elif kind == "relu":
            hidden = mixer @ (np.maximum(z, 0) + signs * np.maximum(-z, 0))
            slopes = (z > 0) - signs * (z < 0)
            value, weights = np.abs(hidden - 1).sum(), np.sign(hidden - 1) @ mixer * slopes
        else:
            k = (z + curvatures * z**2).argmax()
            value, weights = (
                z[k] + curvatures[k] * z[k] ** 2,
                np.eye(len(z))[k] * (1 + 2 * curvatures * z),
            )
        return value + 0.1 * x @ x, weights @ A + 0.2 * x

    return fun, kink


def polytope(dim: int, rng: np.random.Generator) -> cutplane.Polytope:
    """A simplex with random cuts, which contains the ball of radius 0.1 about 0."""
    cuts = rng.standard_normal((rng.integers(0, 3 * dim + 1), dim))
    A = np.vstack([-np.eye(dim), np.ones(dim), cuts])
    return cutplane.Polytope(A, np.linalg.norm(A, axis=1) * rng.uniform(0.1, 1, len(A)))


def max_affine(dim: int, rng: np.random.Generator) -> tuple[Function, float]:
    """The maximum of 10 d affine pieces, and its minimum over [-10, 10]^d by linear programming."""
    from scipy.optimize import linprog

    A, b = rng.standard_normal((10 * dim, dim)), rng.standard_normal(10 * dim)
    bounds = [(-10, 10)] * dim + [(None, None)]
    x = linprog(np.eye(dim + 1)[-1], np.column_stack([A, -np.ones(len(b))]), -b, bounds=bounds).x

    def fun(x: Array) -> tuple[float, Array]:
        k = (A @ x + b).argmax()
        return A[k] @ x + b[k], A[k]

    return fun, fun(x[:-1])[0]


def holds_exactly(certificate: Any, fun: Callable[[Array], tuple[float, Array]]) -> bool:
    """Every claim of a certificate, in rational arithmetic, without the library's own check."""
    rational = np.vectorize(Fraction, otypes=[object])
    weights, count = rational(certificate.weights), len(certificate.weights)
    offsets = (rational(certificate.points) - rational(certificate.x)).reshape(count, -1)
    gradients = np.array(
        [np.ravel(fun(point.copy())[1]) for point in certificate.points], dtype=float
    )
    average = weights @ rational(gradients)
    return bool(
        count <= certificate.x.size + 1
        and weights.min() >= 0
        and weights.sum() == 1
        and (offsets**2).sum(axis=1).max() < Fraction(certificate.delta) ** 2
        and average @ average <= Fraction(certificate.norm) ** 2
    )
