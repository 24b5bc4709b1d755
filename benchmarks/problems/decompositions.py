"""Convex functions whose every call solves a subproblem, each with its minimum by one large LP."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import linprog

import cutplane
from benchmarks.problems.parts import Array, Function


def capacity_planning(
    cost_unit: float = 1.0, may_fall_short: bool = True, through_cvxpy: bool = False, seed: int = 0
) -> tuple[Callable[[Array], Any], float]:
    """A two-stage stochastic program in six plant capacities. Unless demand may fall short, the
    value is finite only where the plants can meet the busiest scenario.
    """
    rng, plants, customers, scenarios = np.random.default_rng(seed), 6, 8, 10
    build = cost_unit * rng.uniform(5, 10, plants)
    ship = cost_unit * rng.uniform(1, 8, (plants, customers))
    demand, spare = rng.uniform(20, 100, (scenarios, customers)), customers * may_fall_short
    sent = np.hstack([np.kron(np.eye(plants), np.ones(customers)), np.zeros((plants, spare))])
    met = np.hstack([np.kron(np.ones(plants), np.eye(customers)), np.eye(customers)[:, :spare]])
    W = np.kron(np.eye(scenarios), np.vstack([sent, -met]))
    q = np.tile(np.append(ship, np.full(spare, 50 * cost_unit)), scenarios) / scenarios
    T = np.tile(np.eye(plants + customers, plants), (scenarios, 1))
    h = np.hstack([np.zeros((scenarios, plants)), -demand]).ravel()

    def oracle(x: Array) -> Any:
        if not may_fall_short and x.sum() < demand.sum(axis=1).max():
            return cutplane.Cut(-np.ones(plants), -demand.sum(axis=1).max())
        if through_cvxpy:
            import cvxpy

            y = cvxpy.Variable(len(q), nonneg=True)
            rows = W @ y <= h + T @ x
            value = cvxpy.Problem(cvxpy.Minimize(q @ y), [rows]).solve(solver="CLARABEL")
            return build @ x + value, build - rows.dual_value @ T
        second = linprog(q, A_ub=W, b_ub=h + T @ x)
        return build @ x + second.fun, build + second.ineqlin.marginals @ T

    return oracle, linprog(np.append(build, q), A_ub=np.hstack([-T, W]), b_ub=h).fun


def knapsack_dual(dim: int, seed: int = 0) -> tuple[Function, float]:
    """The Lagrangian dual of a knapsack with `dim` capacities, over prices >= 0."""
    rng = np.random.default_rng(seed)
    profits, weights = rng.uniform(100, 1000, 20 * dim), rng.uniform(1, 10, (dim, 20 * dim))
    capacities = weights.sum(axis=1) / 3

    def dual(prices: Array) -> tuple[float, Array]:
        taken = profits > prices @ weights
        spare = capacities - weights @ taken
        return profits @ taken + prices @ spare, spare

    return dual, -linprog(-profits, weights, capacities, bounds=(0, 1)).fun
