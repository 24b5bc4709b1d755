"""The nearest point of an intersection of quadrics, from starts that are far from it."""

import numpy as np
import pytest

from benchmarks.problems.awkward import quadrics
from goldstein import Status, minimize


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


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 3))])
def test_no_small_step_lessens_the_violation_at_an_infeasible_verdict(seed):
    distance, constraint = quadrics(seed, is_empty=True)
    result = minimize(distance, np.ones(4), jac=True, constraints=constraint, rng=0)
    around = result.x + 1e-3 * np.random.default_rng(0).standard_normal((2000, 4))
    least = min(np.abs(constraint.fun(x) - constraint.ub).max() for x in around)
    assert result.status == Status.INFEASIBLE and least > result.maxcv * (1 - 1e-6)
