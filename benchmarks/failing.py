"""More families in the manner of `deceptive.py`: any output of a simulator fails now and then."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog

import goldstein
from benchmarks.deceptive import DEVIATIONS, Case, as_a_fit, chance
from benchmarks.problems.parts import Array

CODES = np.nan, np.inf, -np.inf, 1e6, -9999.0, 1e300, -1e300


def _spoiler(x0: Array, rng: np.random.Generator) -> Callable[..., Any]:
    """Wraps a function so that it returns a code or a spike: at random, or at fixed points."""
    share, is_fixed = rng.choice([0.003, 0.03, 0.1, 0.2]), rng.random() < 0.5
    code = None if rng.random() < 0.2 else rng.choice(CODES)

    def spoilt(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
        def failing(x: Array) -> Any:
            answer, luck = function(x), (chance(x) if is_fixed else rng.random()) / share
            if luck >= 1 or np.array_equal(x, x0):
                return answer
            return answer * (2 + 100 * luck) if code is None else np.full_like(answer, code)

        return failing

    return spoilt


def failing_gradients(rng: np.random.Generator) -> Case:
    """A fit, or its loss as one function. The values fail, or the derivatives, or both."""
    dim, power = int(rng.integers(2, 6)), int(rng.integers(1, 3))
    units = 10.0 ** (rng.integers(-4, 5, dim) * rng.integers(2))
    A = rng.normal(size=(3 * dim, dim)) / units
    centre, x0 = 2 * units * rng.normal(size=dim), units * rng.normal(size=dim)

    def residuals(x: Array) -> Array:
        errors = A @ (x - centre)
        return np.r_[1.0, errors + 0.1 * errors**3]

    def jacobian(x: Array) -> Array:
        return np.vstack([0 * x, A * (1 + 0.3 * (A @ (x - centre)) ** 2)[:, None]])

    def fun(x: Array) -> float:
        return (np.abs(residuals(x)) ** power).sum()

    def gradient(x: Array) -> Array:
        return (np.sign(residuals(x)) if power == 1 else 2 * residuals(x)) @ jacobian(x)

    is_a_fit, spoilt, which = rng.random() < 0.5, _spoiler(x0, rng), rng.integers(3)
    values, slopes = (residuals, jacobian) if is_a_fit else (fun, gradient)
    values = values if which == 0 else spoilt(values)
    slopes = slopes if which == 1 else spoilt(slopes)
    if is_a_fit:
        solve = as_a_fit(values, x0, "absolute" if power == 1 else "squared", jac=slopes)
    elif rng.random() < 0.5:
        solve = partial(goldstein.minimize, values, x0, jac=slopes)
    else:
        solve = partial(goldstein.minimize, lambda x: (values(x), slopes(x)), x0, jac=True)
    return Case(solve, fun, 1.01)


def failing_within_limits(rng: np.random.Generator) -> Case:
    """The largest of some linear errors, in a box and on a plane, where the answer is a vertex."""
    dim = int(rng.integers(2, 5))
    units = 10.0 ** (rng.integers(-3, 4, dim) * rng.integers(2))
    A, row = rng.normal(size=(4 * dim, dim)), rng.normal(size=dim)
    y, x0 = A @ rng.normal(0, 2, dim) + rng.normal(size=len(A)), units * rng.uniform(-1, 1, dim)
    level, ones = 0.1 * np.abs(row).sum(), np.ones((len(A), 1))
    epigraph = np.block([[A, -ones], [-A, -ones]]), np.r_[y, -y], [np.r_[row, 0]], [level]
    least = linprog(np.eye(dim + 1)[-1], *epigraph, [(-1, 1)] * dim + [(0, None)]).fun

    def fun(x: Array) -> float:
        return np.abs(y - A @ (x / units)).max()

    def gradient(x: Array) -> Array:
        errors = A @ (x / units) - y
        worst = np.abs(errors).argmax()
        return np.sign(errors[worst]) * A[worst] / units

    spoilt = _spoiler(x0, rng)
    options = {
        "jac": spoilt(gradient) if rng.random() < 0.5 else None,
        "bounds": Bounds(-units, units),
        "constraints": LinearConstraint(row / units, level, level),
    }
    return Case(partial(goldstein.minimize, spoilt(fun), x0, **options), fun, 1.01 * least)


class _Projection:
    """The point of a ball or a sphere that is nearest to a target, in any units."""

    def __init__(self, rng: np.random.Generator) -> None:
        dim, self.power = int(rng.integers(2, 6)), int(rng.integers(1, 3))
        self.units = 10.0 ** (rng.integers(-4, 5, dim) * rng.integers(2))
        way, self.x0 = rng.normal(size=dim), 0.5 * self.units * rng.normal(size=dim)
        self.distance = rng.uniform(0.5, 3)
        self.target = (1 + self.distance) * way / np.linalg.norm(way)
        self.kind, self.size = rng.choice(["eq", "ineq"]), 10 ** rng.uniform(-1, 2)

    def fun(self, x: Array) -> float:
        return np.linalg.norm(x / self.units - self.target) ** self.power

    def gradient(self, x: Array) -> Array:
        offset = x / self.units - self.target
        length = np.linalg.norm(offset) or 1.0
        return self.power * length ** (self.power - 2.0) * offset / self.units

    def room(self, x: Array) -> float:
        return self.size * (1 - np.sum((x / self.units) ** 2))

    def normal(self, x: Array) -> Array:
        return -2 * self.size * x / self.units**2

    def case(self, solve: Callable[..., Any], noise: float = 0.0) -> Case:
        """`noise` is in the radius. It excuses both a violation and a higher value."""
        violation = 1e-6 + 20 * self.size * noise

        def true_value(x: Array) -> float:
            excess = abs(self.room(x)) if self.kind == "eq" else -self.room(x)
            return self.fun(x) if excess <= 2 * violation else math.inf

        acceptable = 1.01 * (self.distance + DEVIATIONS * noise) ** self.power
        return Case(solve, true_value, acceptable, violation)


def failing_constraints(rng: np.random.Generator) -> Case:
    """The objective may fail with the constraint, as when both come from one simulator."""
    problem = _Projection(rng)
    spoilt = _spoiler(problem.x0, rng)
    row = {"type": problem.kind, "fun": spoilt(problem.room)}
    if rng.random() < 0.4:
        row["jac"] = spoilt(problem.normal) if rng.random() < 0.5 else problem.normal
    jac = problem.gradient if rng.random() < 0.5 else None
    fun = problem.fun
    if rng.random() < 0.5:
        fun, jac = spoilt(fun), jac and spoilt(jac)
    return problem.case(partial(goldstein.minimize, fun, problem.x0, jac=jac, constraints=row))


def noisy_constraints(rng: np.random.Generator) -> Case:
    """The constraint has noise of one size, or is rounded, or has noise that vanishes with it."""
    problem, noise, kind = _Projection(rng), 10 ** rng.uniform(-7, -2.3), rng.integers(3)
    deviation = 2 * problem.size * noise

    def room(x: Array) -> float:
        exact, grid = problem.room(x), deviation * 12**0.5
        if kind == 0:
            return exact + deviation * rng.normal()
        return grid * np.round(exact / grid) if kind == 1 else exact * (1 + noise * rng.normal())

    jac = problem.gradient if rng.random() < 0.5 else None
    row = {"type": problem.kind, "fun": room}
    solve = partial(goldstein.minimize, problem.fun, problem.x0, jac=jac, constraints=row)
    return problem.case(solve, noise if kind < 2 else 0.0)


FAMILIES = failing_gradients, failing_within_limits, failing_constraints, noisy_constraints
