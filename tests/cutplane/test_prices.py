"""The points and the multipliers of a result."""

import numpy as np
import pytest
from helpers import Spy, generators
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from cutplane import Ball, Cut, Polytope, Quadratic, minimize


@given(st.integers(2, 6), st.sampled_from(["auto", "centroid"]), st.booleans(), generators)
def test_the_multipliers_are_the_duals_of_the_linear_program(dim, method, is_flat, rng):
    """Some of its rows are in the body, and the others are in two constraints."""
    rows = rng.normal(size=(9, dim)) * 10.0 ** rng.integers(-2, 3, (9, 1))
    limits, cost = np.abs(rows).sum(axis=1) * rng.uniform(0.2, 1, 9), rng.normal(size=dim)
    balance = 3 * rng.normal(size=(int(is_flat), dim))
    exact = linprog(cost, rows, limits, balance, [0.01] * is_flat, bounds=(-2, 2))
    body = Polytope.from_bounds(
        -2, 2, A=rows[:4], b=limits[:4], A_eq=balance, b_eq=[0.01] * is_flat
    )
    constraints = [lambda x, k=k: (rows[k] @ x - limits[k], rows[k]) for k in (slice(4, 8), 8)]
    result = minimize(
        lambda x: (cost @ x, cost), body, constraints=constraints, method=method, rng=0
    )
    duals = -exact.ineqlin.marginals
    of_the_body = np.r_[duals[:4], -exact.upper.marginals, exact.lower.marginals]
    assert result.success and result.multipliers == pytest.approx(of_the_body, abs=1e-6)
    assert result.constraint_multipliers == pytest.approx(duals[4:], abs=1e-6)
    assert result.equality_multipliers == pytest.approx(-exact.eqlin.marginals, abs=1e-6)


def test_the_price_of_a_curved_budget():
    """The least of -x - y on a disc of squared radius b is -sqrt(2 b), whose slope at 2 is -1/2."""
    plane, disc = Polytope.box([-np.inf] * 2, np.inf), lambda x: (x @ x - 2, 2 * x)
    result = minimize(lambda x: (-x.sum(), [-1, -1]), plane, constraints=disc, rng=0)
    assert result.constraint_multipliers == pytest.approx([0.5], rel=1e-2)


def test_the_price_of_a_row_under_a_known_quadratic():
    body = Ball([0, 0], 9).cut([-2, -2], -4)
    assert minimize(Quadratic(np.eye(2)), body, rng=0).multipliers == pytest.approx([0.5], rel=1e-2)


def test_points_match_the_weights_after_a_resume(tmp_path):
    def fun(x):
        return Cut([1, 0], 1) if x[0] > 1 else (np.abs(x - 2), np.diag(np.sign(x - 2)))

    spy, box, options = Spy(fun), Polytope.box([-1, -5], 9), {"journal": tmp_path / "run", "rng": 0}
    first = minimize(spy, box, max_evals=3, **options)
    assert np.array_equal(first.points, spy.points)
    result = minimize(fun, box, **options)
    assert np.array_equal(result.points[:3], first.points)
    assert result.weights.shape == result.points.shape
    slopes = (result.weights * np.sign(result.points - 2)).sum(axis=0)
    assert slopes == pytest.approx([-1, 0], abs=1e-9)
