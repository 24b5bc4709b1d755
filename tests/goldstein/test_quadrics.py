"""The nearest point of an intersection of quadrics, from starts that are far from it."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from goldstein import Status, minimize


def quadrics(seed, is_empty=False):
    """Whole-number data. The rows hold at a known point, unless two of them contradict."""
    rng = np.random.default_rng(seed)
    halves, slopes = rng.integers(-2, 3, (3, 4, 4)), rng.integers(-2, 3, (3, 4))
    inside, target = rng.integers(-3, 4, (2, 4))
    bends = halves + halves.transpose(0, 2, 1)
    if is_empty:  # two small balls that lie apart, in units of their own
        bends[:2], slopes[:2] = [2 * np.eye(4), 60 * np.eye(4)], [-2 * inside - 20, -60 * inside]

    def rows(x):
        return bends @ x @ x / 2 + slopes @ x

    levels = rows(inside)
    if is_empty:
        levels[:2] = rows(inside + 10)[0] + 1, levels[1] + 30
    constraint = NonlinearConstraint(rows, levels, levels, lambda x: bends @ x + slopes)
    return lambda x: ((x - target) @ (x - target), 2.0 * (x - target)), constraint


def path_of(seed):
    """The points that a run evaluates, and its answer."""
    (distance, constraint), points = quadrics(seed), []

    def fun(x):
        points.append(x)
        return distance(x)

    result = minimize(fun, np.ones(4), jac=True, constraints=constraint, max_evals=300, rng=0)
    return np.array(points), result.x


def returns_of(points):
    """How often a long step goes back to where the one before it had already been."""
    steps, twice = (np.linalg.norm(points[2:] - points[k : k - 2], axis=1) for k in (1, 0))
    return np.count_nonzero((twice < 1e-3 * steps) & (steps > 0.01))


@pytest.fixture(scope="module")
def paths():
    return [path_of(seed) for seed in range(60)]


def test_a_step_and_its_correction_do_not_take_turns(paths):
    assert sum(returns_of(points) > 2 for points, _ in paths) <= 1


def test_no_calls_go_on_the_rounding_error_of_the_rows(paths):
    at_the_end = [np.count_nonzero(np.abs(points - x).max(axis=1) < 1e-9) for points, x in paths]
    assert np.mean(at_the_end) < 3


def test_no_small_step_lessens_the_violation_at_an_infeasible_verdict():
    for seed in range(3):
        distance, constraint = quadrics(seed, is_empty=True)
        result = minimize(distance, np.ones(4), jac=True, constraints=constraint, rng=0)
        around = result.x + 1e-3 * np.random.default_rng(0).standard_normal((2000, 4))
        least = min(np.abs(constraint.fun(x) - constraint.ub).max() for x in around)
        assert result.status == Status.INFEASIBLE and least > result.maxcv * (1 - 1e-6)
