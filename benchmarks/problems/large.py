"""Larger problems from practice: eigenvalues, estimation, Lagrangian duals and chained kinks.

Each family is a function (size, seed) -> Instance. `Instance.optimum()` gives f* independently of
any nonsmooth solver: in closed form, or by cvxpy or an assignment solver.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
from scipy.optimize import linear_sum_assignment


@dataclass(frozen=True)
class Instance:
    x0: np.ndarray
    fg: Callable
    optimum: Callable[[], float]


def _least(expression):
    tight = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    return float(cp.Problem(cp.Minimize(expression)).solve(solver=cp.CLARABEL, **tight))


def _top(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return values[-1], vectors[:, -1]


def _graph(nodes, density, rng):
    upper = np.triu(rng.random((nodes, nodes)) < density, 1)
    return (upper | upper.T).astype(float)


def max_eigenvalue(n, seed):
    """The largest eigenvalue of a random affine family of order n / 2."""
    rng, order = np.random.default_rng(seed), n // 2
    family = rng.standard_normal((n + 1, order, order)) / np.sqrt(order)
    family = (family + family.transpose(0, 2, 1)) / 2
    family[1:] -= np.trace(family[1:], axis1=1, axis2=2)[:, None, None] * np.eye(order) / order
    flat = family[1:].reshape(n, -1)

    def fg(x):
        value, v = _top(family[0] + (x @ flat).reshape(order, order))
        return value, flat @ np.outer(v, v).ravel()

    def optimum():
        moved = cp.reshape(cp.Variable(n) @ flat, (order, order), order="C")
        return _least(cp.lambda_max(family[0] + moved))

    return Instance(np.zeros(n), fg, optimum)


def max_cut_dual(n, seed):
    """The eigenvalue bound on the maximum cut of a random graph, divided by n."""
    adjacency = _graph(n, 6 / n, np.random.default_rng(seed))
    cost = (np.diag(adjacency.sum(axis=1)) - adjacency) / 4

    def fg(u):
        value, v = _top(cost + np.diag(u))
        return value - u.mean(), v * v - 1 / n

    def optimum():
        u = cp.Variable(n)
        return _least(cp.lambda_max(cost + cp.diag(u)) - cp.sum(u) / n)

    return Instance(np.zeros(n), fg, optimum)


def lovasz_theta(nodes, seed):
    """Lovasz's number of a random graph, with one variable for each edge."""
    rows, columns = np.nonzero(np.triu(_graph(nodes, 0.3, np.random.default_rng(seed))))

    def fg(x):
        matrix = np.ones((nodes, nodes))
        matrix[rows, columns] = matrix[columns, rows] = x
        value, v = _top(matrix)
        return value, 2 * v[rows] * v[columns]

    def optimum():
        X = cp.Variable((nodes, nodes), PSD=True)
        return float(
            cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1, X[rows, columns] == 0]).solve(
                cp.CLARABEL
            )
        )

    return Instance(np.zeros(len(rows)), fg, optimum)


def matrix_completion(order, seed):
    """The least nuclear norm over the missing 30% of a matrix of rank 2."""
    rng = np.random.default_rng(seed)
    full = rng.standard_normal((order, 2)) @ rng.standard_normal((2, order))
    missing = rng.random(full.shape) < 0.3

    def fg(x):
        matrix = full.copy()
        matrix[missing] = x
        left, values, right = np.linalg.svd(matrix)
        return values.sum(), (left @ right)[missing]

    def optimum():
        return _least(cp.normNuc(full * ~missing + cp.multiply(missing, cp.Variable(full.shape))))

    return Instance(np.zeros(missing.sum()), fg, optimum)


def least_deviations(n, seed):
    """Least absolute deviations with 5 n rows and heavy-tailed noise."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((5 * n, n))
    y = A @ rng.standard_normal(n) + rng.standard_t(2, 5 * n)

    def fg(x):
        residual = A @ x - y
        return np.abs(residual).mean(), np.sign(residual) @ A / len(y)

    return Instance(np.zeros(n), fg, lambda: _least(cp.norm1(A @ cp.Variable(n) - y) / len(y)))


def lasso(n, seed):
    """The lasso with n / 4 rows, whose solution is mostly zeros."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n // 4, n)) / np.sqrt(n // 4)
    y = A @ (rng.standard_normal(n) * (rng.random(n) < 0.04)) + 0.01 * rng.standard_normal(n // 4)

    def fg(x):
        residual = A @ x - y
        return residual @ residual / 2 + 0.05 * np.abs(x).sum(), residual @ A + 0.05 * np.sign(x)

    def optimum():
        x = cp.Variable(n)
        return _least(cp.sum_squares(A @ x - y) / 2 + 0.05 * cp.norm1(x))

    return Instance(np.zeros(n), fg, optimum)


def total_variation(n, seed):
    """Denoising of a signal with ten flat pieces."""
    rng = np.random.default_rng(seed)
    y = np.repeat(rng.standard_normal(10), n // 10) + 0.3 * rng.standard_normal(n)

    def fg(x):
        jumps = np.diff(x)
        pull = np.diff(np.sign(jumps), prepend=0, append=0)
        return (x - y) @ (x - y) / 2 + np.abs(jumps).sum(), x - y - pull

    def optimum():
        x = cp.Variable(n)
        return _least(cp.sum_squares(x - y) / 2 + cp.norm1(cp.diff(x)))

    return Instance(y.copy(), fg, optimum)


def phase_retrieval(n, seed):
    """Nonconvex: the mean of |(a . x)^2 - b| over 8 n exact measurements, from a near start."""
    rng = np.random.default_rng(seed)
    A, truth = rng.standard_normal((8 * n, n)), rng.standard_normal(n) / np.sqrt(n)
    b = (A @ truth) ** 2

    def fg(x):
        inner = A @ x
        return np.abs(inner**2 - b).mean(), 2 * (np.sign(inner**2 - b) * inner) @ A / len(b)

    return Instance(truth + 0.5 * rng.standard_normal(n) / np.sqrt(n), fg, lambda: 0.0)


def filter_design(n, seed):
    """The minimax low-pass filter with n cosine terms, in units of 1e-3."""
    edge = np.random.default_rng(seed).uniform(0.8, 1.6)
    grid = np.r_[np.linspace(0, edge, 8 * n), np.linspace(edge + 8 / n, np.pi, 8 * n)]
    A, y = np.cos(np.outer(grid, np.arange(n))), 1e3 * (grid <= edge)

    def fg(x):
        error = A @ x - y
        k = np.abs(error).argmax()
        return abs(error[k]), np.sign(error[k]) * A[k]

    return Instance(np.zeros(n), fg, lambda: _least(cp.norm_inf(A @ cp.Variable(n) - y)))


def bent_filter(n, seed):
    """The same filter, with each coefficient a curved, increasing function of a variable."""
    straight = filter_design(n, seed)

    def fg(x):
        value, gradient = straight.fg(x + 10 * np.sin(x / 30))
        return value, gradient * (1 + np.cos(x / 30) / 3)

    return replace(straight, fg=fg)


def assignment_dual(n, seed):
    """Minus the Lagrangian dual of an assignment problem, with the column constraints relaxed."""
    cost = np.random.default_rng(seed).uniform(0, 100, (n, n))

    def fg(u):
        reduced = cost - u
        return -reduced.min(axis=1).sum() - u.sum(), np.bincount(
            reduced.argmin(axis=1), minlength=n
        ) - 1.0

    return Instance(np.zeros(n), fg, lambda: -float(cost[linear_sum_assignment(cost)].sum()))


def chained_lq(n, seed):
    """ChainedLQ from a random start. It has n - 1 kinks at its minimum."""

    def fg(x):
        excess = x[:-1] ** 2 + x[1:] ** 2 - 1
        gradient = np.zeros(n)
        gradient[:-1] += 2 * x[:-1] * (excess > 0) - 1
        gradient[1:] += 2 * x[1:] * (excess > 0) - 1
        return np.sum(np.maximum(excess, 0) - x[:-1] - x[1:]), gradient

    start = -0.5 + 0.15 * np.random.default_rng(seed).standard_normal(n)
    return Instance(start, fg, lambda: -(n - 1) * np.sqrt(2))


SIZES = {
    max_eigenvalue: (40, 100),
    max_cut_dual: (30, 80),
    lovasz_theta: (20, 40),
    matrix_completion: (15, 30),
    least_deviations: (100, 300),
    lasso: (200, 1000),
    total_variation: (200, 1000),
    phase_retrieval: (100, 500),
    filter_design: (40, 120),
    assignment_dual: (100, 400),
    chained_lq: (200, 1000),
}

# With seed 0, from `Instance.optimum`, which takes minutes for some of them.
OPTIMA = {
    ("max_eigenvalue", 40): 0.8834710169490948,
    ("max_eigenvalue", 100): 1.067409827836357,
    ("max_cut_dual", 30): 2.2915452630136626,
    ("max_cut_dual", 80): 2.5803391600739625,
    ("lovasz_theta", 20): 8.00000001453978,
    ("lovasz_theta", 40): 10.386892322704558,
    ("matrix_completion", 15): 22.733961833837476,
    ("matrix_completion", 30): 54.44500511363445,
    ("least_deviations", 100): 1.2586965163975115,
    ("least_deviations", 300): 1.2633435581865162,
    ("lasso", 200): 0.46557480495358466,
    ("lasso", 1000): 1.4331782247072558,
    ("total_variation", 200): 13.506539260354801,
    ("total_variation", 1000): 47.51776449258709,
    ("phase_retrieval", 100): 0.0,
    ("phase_retrieval", 500): 0.0,
    ("filter_design", 40): 3.7392334754688195,
    ("filter_design", 120): 3.6148122405625145,
    ("assignment_dual", 100): -166.12799516999138,
    ("assignment_dual", 400): -161.1268463131053,
    ("chained_lq", 200): -281.4284989122459,
    ("chained_lq", 1000): -1412.799348810722,
}
