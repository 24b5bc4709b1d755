"""Starts at 0 from which gradients alone lead to a saddle, of f or of the violation."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from goldstein import minimize

pytestmark = pytest.mark.parametrize("seed", range(5))


def shell(low, high):
    return NonlinearConstraint(lambda x: x @ x, low, high, jac=lambda x: 2 * x)


@pytest.mark.parametrize("bounds", [None, Bounds(0, np.inf)])
def test_a_double_well_is_not_left_on_its_ridge(seed, bounds):
    def fun(point):
        x, y = point
        return (x - 1) ** 2 + y**4 - y**2, [2 * (x - 1), 4 * y**3 - 2 * y]

    result = minimize(fun, [0.0, 0.0], jac=True, bounds=bounds, rng=seed)
    assert result.success and result.fun == pytest.approx(-0.25)


def test_a_trust_region_problem_is_solved_in_the_hard_case(seed):
    """On the circle f = x^2 - x - 2, which is least at x = 1/2, and greatest nearby at (1, 0)."""

    def fun(point):
        x, y = point
        return -(x**2) - 2 * y**2 - x, [-2 * x - 1, -4 * y]

    result = minimize(fun, [0.0, 0.0], jac=True, constraints=shell(1, 1), max_evals=70, rng=seed)
    assert result.success and result.fun == pytest.approx(-2.25)


def test_a_saddle_of_the_violation_is_not_infeasibility(seed):
    """Within the bounds on x, the shell is reached only by raising y, whose slope is 0."""
    bounds = Bounds([0, 0], [1, np.inf])
    result = minimize(
        lambda x: (x.sum(), [1, 1]),
        [1.0, 0.0],
        jac=True,
        bounds=bounds,
        constraints=shell(4, np.inf),
        rng=seed,
    )
    assert result.success and result.fun in (pytest.approx(2), pytest.approx(1 + 3**0.5))


def test_a_flat_start_does_not_take_its_units_from_the_perturbations(seed):
    # x . y is least on x - y = 1 and sum(x + y) = n at x = 1 and y = 0, where it is 0 again.
    rows = np.vstack([np.hstack([np.eye(6), -np.eye(6)]), np.ones(12)])
    constraint = LinearConstraint(rows, *[rows @ np.repeat([1, 0], 6)] * 2)
    options = {"constraints": constraint, "max_evals": 50, "rng": seed}
    result = minimize(lambda z: (z[:6] @ z[6:], np.roll(z, 6)), np.zeros(12), jac=True, **options)
    assert result.success and result.x == pytest.approx(np.repeat([1, 0], 6), abs=1e-6)
