"""A certificate can be true and useless: success must also survive probes by values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from goldstein import Status, applications, fit, minimax, minimize

TIMES = np.array([1, 2, 3, 5, 7, 10.0])  # NIST's BoxBOD
DEMAND = np.array([109, 149, 149, 191, 213, 224.0])


def box_bod(b):
    decay = np.exp(-max(b[1], -10) * TIMES)
    return b[0] * (1 - decay) - DEMAND, np.c_[1 - decay, b[0] * TIMES * decay]


@pytest.mark.parametrize("start", [(1, 1), (1, 60), (300, 25)])
def test_an_exponential_that_has_died_out_is_revived(start):
    def squares(b):
        residuals, jacobian = box_bod(b)
        return residuals @ residuals, 2 * residuals @ jacobian

    assert minimize(squares, start, jac=True, rng=0).fun == pytest.approx(1168.0088766)
    assert 2 * fit(box_bod, start, jac=True, loss="squared", rng=0).fun == pytest.approx(1168.0089)


@settings(max_examples=10)
@given(st.integers(6, 12), st.sampled_from([0, 1]), st.sampled_from([None, 1e-6]))
def test_a_variable_that_must_grow_huge_is_found(digits, start, rtol):
    t = np.linspace(0, 1, 21)
    A, y = np.c_[np.ones(21), t / 10.0**digits], 1 + 2 * t

    def largest_error(x):
        row = np.abs(errors := A @ x - y).argmax()
        return abs(errors[row]), np.sign(errors[row]) * A[row]

    options = {"x0": [start, start], "jac": True, "rtol": rtol, "rng": 0}
    assert minimize(largest_error, **options).fun < 1e-3
    assert minimax(lambda x: (A @ x - y, A), absolute=True, **options).fun < 1e-3
    assert fit(lambda x: (A @ x - y, A), **options).fun < 1e-3


@pytest.mark.parametrize("left_out", [0, 2])
def test_a_gradient_that_leaves_out_a_variable_is_bad(left_out):
    def fun(x):
        return np.abs(x - 3).sum(), np.sign(x - 3) * (np.arange(3) != left_out)

    assert minimize(fun, np.ones(3), jac=True, rng=0).status == Status.BAD_GRADIENT


def test_a_gradient_that_leaves_out_a_penalty_is_not_blamed_on_rounding():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 5))
    y = X @ np.arange(5.0) + rng.normal(size=200)

    def fun(w):
        return abs(X @ w - y).mean() + 0.2 * abs(w).sum(), np.sign(X @ w - y) @ X / 200

    assert minimize(fun, np.zeros(5), jac=True, rng=0).status == Status.BAD_GRADIENT


@pytest.mark.parametrize("jac", [None, lambda x: np.sign(x - 2) * [1, 0, 1]])
def test_a_variable_that_does_nothing_is_listed(jac):
    result = minimize(lambda x: abs(x[0] - 2) + abs(x[2] - 2) + 1, np.ones(3), jac=jac, rng=0)
    assert result.success and result.flat.tolist() == [1] and "plateau" in result.message


def test_a_strict_minimum_has_no_flat_variable():
    result = minimize(optimize.rosen, [0, 0], jac=optimize.rosen_der, rng=0)
    assert result.success and not len(result.flat) and "plateau" not in result.message


def test_a_wrapper_does_not_hide_that_an_objective_is_inapplicable():
    family = applications.AffineFamily(np.eye(2), [np.eye(2)])
    unstable = applications.negative_distance_to_instability(family)
    assert minimize(lambda x: unstable(x), [0.0], jac=True, rng=0).status == Status.STALLED


def test_variables_at_active_bounds_are_exactly_on_them():
    rng = np.random.default_rng(5)
    returns = 0.01 * rng.standard_t(4, (400, 3)) @ rng.normal(0.6, 0.4, (3, 20))
    returns += 0.01 * rng.standard_t(4, (400, 20))

    def shortfall(w):
        worst = np.argsort(returns @ w)[:20]
        return -(returns[worst] @ w).mean(), -returns[worst].mean(axis=0)

    limits = {"bounds": [(0, 0.2)] * 20, "constraints": optimize.LinearConstraint([1] * 20, 1, 1)}
    result = minimize(shortfall, np.full(20, 0.05), jac=True, rng=0, **limits)
    low, high = result.bound_multipliers < -1e-6, result.bound_multipliers > 1e-6
    assert result.success and low.any() and high.any()
    assert np.all(result.x[low] == 0) and np.all(result.x[high] == 0.2)
