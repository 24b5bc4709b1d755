"""Small problems, each of a kind that the published suites lack.

Each of the kinds returns the arguments of `minimize`, and the least value if that is known.
"""

from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from benchmarks.problems import PROBLEMS
from benchmarks.problems.parts import Array, Function

Case = tuple[dict[str, Any], float | None]


def _sphere(low: float, high: float) -> NonlinearConstraint:
    return NonlinearConstraint(lambda x: x @ x, low, high, jac=lambda x: 2 * x)


def zero_start_on_a_saddle(rng: np.random.Generator) -> Case:
    """The hard case of a trust-region problem."""
    bend = rng.uniform(2, 4)

    def fun(x: Array) -> tuple[float, Array]:
        return -(x[0] ** 2) - bend * x[1] ** 2 - x[0], np.array([-2 * x[0] - 1, -2 * bend * x[1]])

    return {"fun": fun, "x0": np.zeros(2), "constraints": _sphere(1, 1)}, -bend - 0.25 / (bend - 1)


def zero_start_with_no_slope(rng: np.random.Generator) -> Case:
    half = int(rng.integers(3, 9))
    rows = np.vstack([np.hstack([np.eye(half), -np.eye(half)]), np.ones(2 * half)])
    levels = rows @ np.repeat([1, 0], half)
    arguments = {"x0": np.zeros(2 * half), "constraints": LinearConstraint(rows, levels, levels)}
    return arguments | {"fun": lambda z: (z[:half] @ z[half:], np.roll(z, half))}, 0.0


def large_smooth_cost(rng: np.random.Generator) -> Case:
    weights, target = 1e4 * rng.uniform(1, 10, 6), rng.uniform(1, 2, 6)

    def fun(x: Array) -> tuple[float, Array]:
        return weights @ np.cosh(x - target), weights * np.sinh(x - target)

    return {"fun": fun, "x0": np.zeros(6), "constraints": _sphere(4, 4)}, None


def steep_slope_into_a_row(rng: np.random.Generator) -> Case:
    slope = 10 ** rng.uniform(8, 11)

    def fun(x: Array) -> tuple[float, Array]:
        value = slope * (x[0] - x[1]) + (x[0] - 5) ** 2
        return value, np.array([slope + 2 * (x[0] - 5), -slope])

    row = LinearConstraint([1, -1], 0, np.inf)
    return {"fun": fun, "x0": [2.0, 1.0], "constraints": row, "rtol": 1e-6}, 0.0


def equality_as_two_inequalities(rng: np.random.Generator) -> Case:
    target = 2 * rng.normal(size=5)
    arguments = {"x0": rng.normal(size=5), "constraints": [_sphere(1, np.inf), _sphere(-np.inf, 1)]}
    least = (np.linalg.norm(target) - 1) ** 2
    return arguments | {"fun": lambda x: ((x - target) @ (x - target), 2 * (x - target))}, least


def large_constant_term(rng: np.random.Generator) -> Case:
    problem = PROBLEMS[rng.choice(["CB2", "Maxquad", "RosenSuzuki", "Colville1"])]
    return {"fun": lambda x: (problem(x)[0] + 1e9, problem(x)[1]), "x0": problem.x0}, None


def thin_feasible_wedge(rng: np.random.Generator) -> Case:
    slope = 10 ** rng.uniform(7, 9)
    rows = LinearConstraint([[1, -slope], [0, 1]], [0, 1], np.inf)
    arguments = {"x0": np.zeros(2), "constraints": rows}
    return arguments | {"fun": lambda x: (x.sum(), np.ones(2))}, slope + 1


def steep_fall_outside_the_set(rng: np.random.Generator) -> Case:
    """By the paper's method, which has no multipliers to set the penalty by."""
    arguments = {"x0": 0.2 * rng.normal(size=2), "constraints": _sphere(-np.inf, 1)}
    arguments |= {"method": "cutting-plane", "delta": 1e-4, "eps": 1e-4}
    return arguments | {"fun": lambda x: (-((x @ x) ** 2), -4 * (x @ x) * x)}, -1.0


def quadrics(seed: int, is_empty: bool = False) -> tuple[Function, NonlinearConstraint]:
    """A distance, and three quadrics that meet at a known point unless two of them contradict."""
    rng = np.random.default_rng(seed)
    halves, slopes = rng.integers(-2, 3, (3, 4, 4)), rng.integers(-2, 3, (3, 4))
    inside, target = rng.integers(-3, 4, (2, 4))
    bends = halves + halves.transpose(0, 2, 1)
    if is_empty:  # two small balls that lie apart, in units of their own
        bends[:2], slopes[:2] = [2 * np.eye(4), 60 * np.eye(4)], [-2 * inside - 20, -60 * inside]

    def rows(x: Array) -> Array:
        return bends @ x @ x / 2 + slopes @ x

    levels = rows(inside)
    if is_empty:
        levels[:2] = rows(inside + 10)[0] + 1, levels[1] + 30
    constraint = NonlinearConstraint(rows, levels, levels, lambda x: bends @ x + slopes)
    return lambda x: ((x - target) @ (x - target), 2.0 * (x - target)), constraint


KINDS = [
    zero_start_on_a_saddle,
    zero_start_with_no_slope,
    large_smooth_cost,
    steep_slope_into_a_row,
    equality_as_two_inequalities,
    large_constant_term,
    thin_feasible_wedge,
    steep_fall_outside_the_set,
]
