"""A rerun on an old journal, after one datum has changed. It must be refused, or right.

The problem is the least t with A x - b <= t, in a box. Each solver states it in its own way.
"""

import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, linprog

import cutplane
import goldstein
from benchmarks.problems.parts import Array
from cutplane._support.errors import WrongJournalError

SIDE = 9


def _largest(A: Array, b: Array) -> Callable[[Array], tuple[float, Array]]:
    return lambda x: ((A @ x - b).max(), A[(A @ x - b).argmax()])


def _box(dim: int) -> cutplane.Polytope:
    return cutplane.Polytope.box([-SIDE] * dim, SIDE)


def _epigraph(A: Array, b: Array) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The objective and the constraint, in x and t."""
    last = np.eye(A.shape[1] + 1)[-1]
    return lambda z: (z[-1], last), _largest(np.c_[A, -np.ones(len(b))], b)


def convex_objective(A: Array, b: Array, journal: str) -> Any:
    return cutplane.minimize(_largest(A, b), _box(A.shape[1]), journal=journal, rng=0)


def convex_constraint(A: Array, b: Array, journal: str) -> Any:
    fun, row = _epigraph(A, b)
    return cutplane.minimize(fun, _box(A.shape[1] + 1), constraints=row, journal=journal, rng=0)


def with_gradients(A: Array, b: Array, journal: str) -> Any:
    x0, bounds = np.zeros(A.shape[1]), [(-SIDE, SIDE)] * A.shape[1]
    return goldstein.minimize(_largest(A, b), x0, jac=True, bounds=bounds, journal=journal, rng=0)


def with_a_constraint(A: Array, b: Array, journal: str) -> Any:
    (fun, row), dim = _epigraph(A, b), A.shape[1] + 1
    limit = NonlinearConstraint(lambda z: row(z)[0], -np.inf, 0, lambda z: row(z)[1])
    options = {"constraints": limit, "bounds": [(-SIDE, SIDE)] * dim, "journal": journal}
    return goldstein.minimize(fun, np.zeros(dim), jac=True, rng=0, **options)


def by_differences(A: Array, b: Array, journal: str) -> Any:
    x0, bounds = np.zeros(A.shape[1]), [(-SIDE, SIDE)] * A.shape[1]
    options = {"bounds": bounds, "max_evals": 3000, "journal": journal}
    return goldstein.minimize(lambda x: (A @ x - b).max(), x0, rng=0, **options)


SOLVERS = convex_objective, convex_constraint, with_gradients, with_a_constraint, by_differences


def rerun(solver: Callable[..., Any], dim: int, rng: np.random.Generator) -> bool:
    """Whether it was refused. The datum is usually one of those that hold the minimum up."""
    A, b = rng.normal(size=(8 * dim + 4, dim)), rng.normal(size=8 * dim + 4)
    rows, cost = np.c_[A, -np.ones(len(b))], np.eye(dim + 1)[-1]
    holding = np.flatnonzero(linprog(cost, rows, b, bounds=(-SIDE, SIDE)).ineqlin.marginals)
    datum = rng.choice(holding) if rng.random() < 0.8 else rng.integers(len(b))
    changed = b + rng.choice([-0.3, 0.02, 0.3, 5]) * np.eye(len(b))[datum]
    with tempfile.TemporaryDirectory() as folder:
        solver(A, b, f"{folder}/run.jsonl")
        try:
            result = solver(A, changed, f"{folder}/run.jsonl")
        except WrongJournalError:
            return True
    least = linprog(cost, rows, changed, bounds=(-SIDE, SIDE)).fun
    assert (A @ result.x[:dim] - changed).max() <= result.fun + 1e-7, "stale value"
    assert not result.success or result.fun <= least + 1e-4, "stale success"
    assert getattr(result, "lower_bound", least) <= least + 1e-8, "stale bound"
    return False
