"""Random problems and bodies, and an exact check of certificates. The tests use them too."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog

import cutplane
from benchmarks.problems.parts import Array, Function

KINDS = ("max", "min", "abs", "relu", "quadratics")


def composition(kind: str, dim: int, rng: np.random.Generator) -> tuple[Function, Array]:
    """A random `composed` function, and a point on several of its kinks."""
    A = rng.integers(-3, 4, (2 * dim + 2, dim)).astype(float)
    kink = rng.integers(-2, 3, dim).astype(float)
    b = rng.integers(-1, 2, len(A)) - A @ kink
    signs, curvatures = rng.choice([-1.0, 1.0], len(A)), rng.uniform(0, 2, len(A))
    mixer = rng.standard_normal((3, len(A))) / np.sqrt(len(A))
    return composed(kind, A, b, signs, curvatures, mixer), kink


def composed(
    kind: str, A: Array, b: Array, signs: Array, curvatures: Array, mixer: Array
) -> Function:
    """A coercive nonsmooth function of A x + b, which has an even number of rows.

    At a kink the gradient follows autodiff: sign(0) = relu'(0) = 0, whether or not that is valid.
    """

    def fun(x: Array) -> tuple[float, Array]:
        z = A @ x + b
        if kind == "max":
            value, weights = z.max(), np.eye(len(z))[z.argmax()]
        elif kind == "min":
            halves = np.abs(z).reshape(2, -1).sum(axis=1)
            value = halves.min()
            weights = np.sign(z) * np.repeat(np.eye(2)[halves.argmin()], len(z) // 2)
        elif kind == "abs":
            value, weights = np.abs(np.abs(z) - 1).sum(), np.sign(np.abs(z) - 1) * np.sign(z)
        elif kind == "relu":
            hidden = mixer @ (np.maximum(z, 0) + signs * np.maximum(-z, 0))
            slopes = (z > 0) - signs * (z < 0)
            value, weights = np.abs(hidden - 1).sum(), np.sign(hidden - 1) @ mixer * slopes
        else:
            k = (z + curvatures * z**2).argmax()
            value = z[k] + curvatures[k] * z[k] ** 2
            weights = np.eye(len(z))[k] * (1 + 2 * curvatures * z)
        return value + 0.1 * x @ x, weights @ A + 0.2 * x

    return fun


def in_units(fun: Function, lengths: Array, height: float) -> Function:
    """`fun` with x multiplied by `lengths`, and its value by `height`."""

    def scaled(x: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            value, gradient = fun(x / lengths)
            return height * value, height * gradient / lengths

    return scaled


class Constrained(NamedTuple):
    """A convex problem built around its solution, with its rows low <= values(x) <= high."""

    fun: Function
    solution: Array
    bounds: Bounds
    constraints: list[Any]
    jacobian: Callable[[Array], Array]
    multipliers: Array  # unique, unless a row was restated


ROW_KINDS = ("slack", "upper", "lower", "equality", "ball", "kinked")
RESTATEMENTS = ("none", "repeated", "rescaled", "opposite", "redundant")


class RowPlan(NamedTuple):
    kind: str
    push: float  # the size of its multiplier
    sign: int  # of that multiplier, for an equality
    fold: Array  # the normal of its kink, if it has one


def constrained(
    dim: int, kinds: Sequence[str], restated: str, rng: np.random.Generator
) -> Constrained:
    solution, axes = rng.standard_normal(dim), np.linalg.qr(rng.standard_normal((dim, dim)))[0]
    plans = []
    for kind in kinds[:dim]:
        push, is_curved = rng.uniform(0.5, 2), kind in ("ball", "kinked")
        fold = rng.standard_normal(dim) if is_curved else np.zeros(dim)
        plans.append(RowPlan(kind, push, 1 if is_curved else rng.choice([-1, 1]), fold))
    return constrained_about(solution, axes, plans, rng.uniform(0.5, 3, (2, dim)), restated)


def constrained_about(
    solution: Array, axes: Array, plans: Sequence[RowPlan], room: Array, restated: str
) -> Constrained:
    """|x - solution|^2 / 2, plus kinks and a tilt that the active rows and one bound balance.

    The rows' normals are the first of the orthonormal `axes`. `room` is that below and above.
    """
    dim = len(solution)
    rows = [_row(plan, axes[k], solution) for k, plan in enumerate(plans)]
    multipliers = np.array([multiplier for _, multiplier in rows])
    constraints = [constraint for constraint, _ in rows]
    tilt = -multipliers @ axes[: len(rows)] if rows else np.zeros(dim)
    lower, upper = solution - room[0], solution + room[1]
    if len(rows) < dim:
        lower[0], tilt[0] = solution[0], tilt[0] + 1
    # The kinks are independent of the rows and the bound, so that the multipliers stay unique.
    ridges = axes[len(rows) + 1 :]

    def fun(x: Array) -> tuple[float, Array]:
        step, bends = x - solution, ridges @ (x - solution)
        value = step @ step / 2 + tilt @ step + np.abs(bends).sum()
        return value, step + tilt + np.sign(bends) @ ridges

    constraints += _restatements(constraints[:1], restated)

    def jacobian(x: Array) -> Array:
        parts = [row.A if hasattr(row, "A") else row.jac(x) for row in constraints]
        return np.vstack([np.empty((0, dim)), *parts])

    return Constrained(fun, solution, Bounds(lower, upper), constraints, jacobian, multipliers)


def _row(plan: RowPlan, normal: Array, solution: Array) -> tuple[Any, float]:
    """A constraint whose gradient at the solution is `normal`, and its multiplier."""
    kind, push, level = plan.kind, plan.push, normal @ solution
    if kind in ("ball", "kinked"):
        fold = (kind == "kinked") * plan.fold

        def value(x: Array) -> float:
            step = x - solution
            return normal @ step + step @ step / 4 + max(fold @ step - 0.1, 0)

        def jac(x: Array) -> Array:
            return normal + (x - solution) / 2 + fold * (fold @ (x - solution) > 0.1)

        return NonlinearConstraint(value, -np.inf, 0, jac=jac), push
    low, high, multiplier = {
        "slack": (level - 1, level + 1, 0.0),
        "upper": (-np.inf, level, push),
        "lower": (level, np.inf, -push),
        "equality": (level, level, push * plan.sign),
    }[kind]
    return LinearConstraint(normal, low, high), multiplier


def _restatements(constraints: list[Any], how: str) -> list[Any]:
    """More rows that leave the feasible set as it is."""
    if how == "none" or not constraints:
        return []
    (row,), factor = constraints, {"rescaled": 3e3, "opposite": -1.0}.get(how, 1.0)
    low, high = np.sort(factor * np.ravel([row.lb, row.ub])) + (how == "redundant") * np.array(
        [-1, 1]
    )
    if hasattr(row, "A"):
        return [LinearConstraint(factor * row.A, low, high)]
    return [
        NonlinearConstraint(
            lambda x: factor * row.fun(x), low, high, jac=lambda x: factor * row.jac(x)
        )
    ]


def polytope(dim: int, rng: np.random.Generator) -> cutplane.Polytope:
    """A simplex with random cuts, which contains the ball of radius 0.1 about 0."""
    cuts = rng.standard_normal((rng.integers(0, 3 * dim + 1), dim))
    A = np.vstack([-np.eye(dim), np.ones(dim), cuts])
    return cutplane.Polytope(A, np.linalg.norm(A, axis=1) * rng.uniform(0.1, 1, len(A)))


def max_affine(dim: int, rng: np.random.Generator) -> tuple[Function, float]:
    """The maximum of 10 d affine pieces, and its minimum over [-10, 10]^d by linear programming."""
    A, b = rng.standard_normal((10 * dim, dim)), rng.standard_normal(10 * dim)
    bounds = [(-10, 10)] * dim + [(None, None)]
    x = linprog(np.eye(dim + 1)[-1], np.column_stack([A, -np.ones(len(b))]), -b, bounds=bounds).x

    def fun(x: Array) -> tuple[float, Array]:
        k = (A @ x + b).argmax()
        return A[k] @ x + b[k], A[k]

    return fun, fun(x[:-1])[0]


def holds_exactly(
    certificate: Any,
    fun: Callable[[Array], tuple[float, Array]],
    jacobian: Callable[[Array], Array] | None = None,
) -> bool:
    """A certificate's radius and length, in rational arithmetic, without the library's check."""
    rational = np.vectorize(Fraction, otypes=[object])
    weights, count = rational(certificate.weights), len(certificate.weights)
    offsets = (rational(certificate.points) - rational(certificate.x)).reshape(count, -1)
    scale = 1 if certificate.x_scale is None else rational(certificate.x_scale.ravel())
    gradients = np.array(
        [np.ravel(fun(point.copy())[1]) for point in certificate.points], dtype=float
    )
    average = weights @ rational(gradients)
    if certificate.bound_multipliers is not None:
        average += rational(certificate.bound_multipliers.ravel())
    if jacobian is not None and certificate.rows is not None:
        terms = zip(certificate.rows, certificate.row_points, strict=True)
        normals = np.array([jacobian(point)[row] for row, point in terms])
        average += rational(certificate.multipliers) @ rational(normals)
    offsets, average = offsets / scale, average * scale / Fraction(certificate.f_scale)
    return bool(
        count <= certificate.x.size + 1
        and weights.min() >= 0
        and weights.sum() == 1
        and (offsets**2).sum(axis=1).max() < Fraction(certificate.delta) ** 2
        and average @ average <= Fraction(certificate.norm) ** 2
    )


class ConvexSum(NamedTuple):
    fun: Callable[[Array], tuple[Array, Any]]
    body: cutplane.Polytope
    inside: Array
    optimum: float
    error: float  # of the linear program that gave it


def convex_sum(dim: int, count: int, rng: np.random.Generator) -> ConvexSum:
    """Maxima of affine pieces with whole, sparse slopes, and one l1 term that bounds the sum.

    Each variable has its own unit, and each bound is near, very far, or missing.
    """
    pieces = rng.integers(-3, 4, (count, 4, dim)) * (rng.random((count, 4, dim)) < 0.5)
    offsets, steep = rng.integers(-5, 6, (count, 4)), 3 * count * rng.random() + 0.5
    centre, is_sparse = rng.integers(-2, 3, dim), rng.random() < 0.5
    unit = 10.0 ** rng.integers(-4, 5, dim * (rng.random() < 0.5) or 1)
    height = 10.0 ** rng.integers(-4, 5)
    reach = rng.choice([0, 3, 1e4, 1e12, 1e20, np.inf][: rng.integers(2, 7)], (2, dim))
    steep = steep if reach.max() <= 3 else 3 * count + 0.5

    def fun(x: Array) -> tuple[Array, Any]:
        y = x / unit
        values = pieces @ y + offsets
        slopes = np.vstack(
            [pieces[range(count), values.argmax(axis=1)], steep * np.sign(y - centre)]
        )
        slopes = height * slopes / unit
        values = height * np.append(values.max(axis=1), 100 + steep * np.abs(y - centre).sum())
        return values, sparse.csr_array(slopes) if is_sparse else slopes

    eye, owners = np.eye(dim), np.repeat(np.eye(count), 4, axis=0)
    rows = sparse.block_array(
        [[pieces.reshape(-1, dim), -owners, None], [eye, None, -eye], [-eye, None, -eye]]
    )
    cost = np.concatenate([np.zeros(dim), np.ones(count), np.full(dim, steep)])
    bounds = [*np.clip(reach.T * [-1, 1], -1e3, 1e3), *[(None, None)] * (count + dim)]
    least = (
        100
        + linprog(
            cost, rows, np.concatenate([-offsets.ravel(), centre, -centre]), bounds=bounds
        ).fun
    )
    body = cutplane.Polytope.from_bounds(-reach[0] * unit, reach[1] * unit)
    return ConvexSum(fun, body, np.zeros(dim), height * least, 1e-10 * height)
