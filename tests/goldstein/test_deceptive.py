"""Problems that invite a false success: collinear data, huge terms and rough residuals."""

import itertools

import numpy as np
import pytest
from helpers import seeds
from hypothesis import given, settings
from scipy import optimize, special

from benchmarks.deceptive import (
    CLAIMS,
    FAMILIES,
    LOSSES,
    best_fit,
    collinear,
    collinear_fit,
    noisy_ridge,
    noisy_units,
    noisy_valley,
)
from goldstein import Status, fit, minimax, minimize


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=4)
@given(seeds)
def test_a_generated_problem_is_solved_or_claims_nothing(family, seed):
    result, is_solved = family(np.random.default_rng(seed)).run(seed)
    assert is_solved or result.status not in CLAIMS


def polynomial(low, high, degree):
    t = np.linspace(low, high, 61)
    return np.vander(t, degree + 1, increasing=True), abs((t - low) / (high - low) - 0.4)


def assert_solved(result, A, y, loss):
    least = LOSSES[loss](y - A @ best_fit(A, y, loss))
    assert result.status in CLAIMS and result.fun <= 1.01 * least


def test_the_largest_error_of_a_cubic_in_calendar_years():
    A, y = polynomial(1990, 2020, 3)
    result = minimax(lambda c: y - A @ c, np.zeros(4), jac=lambda c: -A, absolute=True, rng=0)
    assert_solved(result, A, y, "largest")


@pytest.mark.parametrize(("loss", "has_jacobian"), [("absolute", True), ("squared", False)])
def test_a_quartic_in_calendar_years(loss, has_jacobian):
    A, y = polynomial(1990, 2020, 4)
    jac = (lambda c: -A) if has_jacobian else None
    assert_solved(fit(lambda c: y - A @ c, np.zeros(5), jac=jac, loss=loss, rng=0), A, y, loss)


def test_a_polynomial_of_degree_seven_as_one_function():
    A, y = polynomial(1, 2, 7)

    def largest_error(c):
        errors = y - A @ c
        worst = abs(errors).argmax()
        return abs(errors[worst]), -np.sign(errors[worst]) * A[worst]

    assert_solved(minimize(largest_error, np.zeros(8), jac=True, rng=0), A, y, "largest")


@pytest.mark.parametrize("seed", range(6))
def test_a_polynomial_by_central_differences(seed):
    t = np.linspace(0, 1, 101)
    A, y = np.vander(t, 7), np.log(1 + 2 * t)
    least = abs(y - A @ best_fit(A, y, "largest")).max()
    result = minimize(
        lambda c: abs(y - A @ c).max(), np.zeros(7), jac="3-point", max_evals=20_000, rng=seed
    )
    assert not result.success or result.fun <= 1.1 * least


def test_a_huber_fit_leaves_a_bound_in_large_units():
    A = [[-1, 0, 0], [1, 0, 1], [-1, 1, 0], [-1, 1, -1], [1, 1, 1], [0, 0, 1], [0, 1, 0]]
    A = np.array([*A, [-1, 1, 0], [-1, -1, 0]]) / [1e6, 1e4, 1e5]
    y = np.array([0, -1, 0, 1, -1, -1, 0, 0, 0.0])
    options = {"jac": lambda x: -A, "scale": 1e-3, "bounds": [(0, 5e5), (0, 5e3), (0, None)]}
    result = fit(lambda x: y - A @ x, [5e5, 0, 1.56e7], rng=0, **options)
    assert result.success and result.fun <= 1.01 * special.huber(1e-3, y).sum()


T = np.linspace(0, 10, 60)


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2]


READINGS = decay([5, 0.7, 1]) + np.random.default_rng(0).normal(0, 0.05, 60)


@pytest.mark.parametrize("reading", [1e13, 1e20, 9.9e37])
def test_one_reading_over_range_hides_nothing(reading):
    y = np.where(np.arange(60) == 20, reading, READINGS)
    result = fit(lambda p: y - decay(p), [1, 0.2, 0], rng=0)
    assert result.success and result.x == pytest.approx([4.985, 0.718, 1.021], rel=0.02)


@pytest.mark.parametrize("loss", ["absolute", "squared"])
def test_a_huge_baseline_hides_nothing(loss):
    least = fit(lambda p: READINGS - decay(p), [1, 0.2, 0], loss=loss, rng=0).fun
    result = fit(lambda p: READINGS + 1e9 - decay(p), [1, 0.2, 1e9], loss=loss, rng=0)
    assert result.success and result.fun == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("failing_call", [2, 5, 8, 13, 21])
def test_a_fit_steps_round_one_failed_simulation(failing_call):
    calls = itertools.count(1)

    def residuals(p):
        return (READINGS - decay(p)) * (np.nan if next(calls) == failing_call else 1)

    result = fit(residuals, [1, 0.3, 0], loss="squared", rng=0)
    least = optimize.least_squares(lambda p: READINGS - decay(p), [1, 0.3, 0]).cost
    assert result.success and result.fun <= 1.001 * least


@pytest.mark.parametrize("seed", range(8))
def test_shares_among_two_hundred_agents(seed):
    rng = np.random.default_rng(seed)
    traits, taste = np.c_[np.ones(200), rng.normal(size=(200, 2))], rng.logistic(size=200)

    def moments(b):
        return (traits @ b + taste > 0) @ traits / 200

    target, start = moments([0.5, 1.2, -0.8]), np.full(3, 0.1)
    result = fit(lambda b: moments(b) - target, start, loss="squared", max_evals=1500, rng=0)
    assert result.status in (Status.CONVERGED, Status.MAX_EVALS)
    assert result.fun < 0.05 * LOSSES["squared"](moments(start) - target)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [14, 155, 229, 283])
def test_an_intercept_far_along_a_valley_is_found(seed):
    assert collinear_fit(np.random.default_rng(seed)).run(seed)[1]


@pytest.mark.parametrize("seed", [31, 44])
def test_the_inner_loop_ends_when_rounding_has_flattened_its_region(seed):
    assert collinear(np.random.default_rng(seed)).run(seed)[1]


@pytest.mark.parametrize("seed", [20, 578])
def test_a_stencil_that_has_lost_a_direction_confirms_nothing(seed):
    case = noisy_ridge(np.random.default_rng(seed))
    result = case.solve(max_evals=8000, rng=seed)
    assert case.true_value(result.x) <= case.acceptable


@pytest.mark.parametrize("seed", [997, 2708, 2765, 3354])
def test_a_variable_left_at_0_under_an_equality_is_walked_until_it_matters(seed):
    # Its unit is 1e5 to 1e8, and the descent has only perturbed it.
    assert noisy_units(np.random.default_rng(seed)).run(seed)[1]


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.parametrize(("start", "best"), [(1e-16, 1), (1e-20, -1), (1e-9, 1e8), (1e-12, 1e6)])
def test_a_start_far_below_its_unit_is_no_plateau(start, best, noise):
    rng = np.random.default_rng(0)

    def fun(x):
        return 1 + abs(x[0] - 2) + abs(x[1] / best - 1)

    result = minimize(lambda x: fun(x) + noise * rng.normal(), [1, start], rng=0)
    assert result.success and fun(result.x) < 1.01


def test_one_lucky_estimate_of_the_noise_does_not_blind_the_search():
    assert noisy_valley(np.random.default_rng(682)).run(682)[1]
