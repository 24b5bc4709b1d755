"""Functions with no gradient, whose values may be noisy, truncated or rounded."""

import zlib

import numpy as np
import pytest
from helpers import sharp_functions
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from scipy.integrate import solve_ivp

from goldstein import Status, fit, minimax, minimize


def jitter(x):
    """Of mean 0 and variance 1. It is the same whenever x is."""
    return 3**0.5 * (zlib.crc32(x.tobytes()) / 2**31 - 1)


def spoiled(fun, kind, noise):
    """With errors whose standard deviation is `noise` where fun is 1."""
    rng, grid = np.random.default_rng(0), noise * 12**0.5
    return {
        "repeatable": lambda x: fun(x) * (1 + noise * jitter(x)),
        "random": lambda x: fun(x) + noise * rng.normal(size=np.shape(fun(x))),
        "rounded": lambda x: np.round(fun(x) / grid) * grid,
    }[kind]


def bowl(x):
    return ((x - [1, 2, 3]) ** 2).sum() + 1


KINDS = ["repeatable", "random", "rounded"]


@settings(max_examples=40)
@given(sharp_functions(high=4), st.sampled_from(KINDS), st.integers(2, 9), st.integers(-2, 2))
def test_success_on_a_noisy_convex_function_is_near_its_minimum(problem, kind, digits, start):
    (both, minimiser), noise = problem, 10.0**-digits
    noisy = spoiled(lambda x: both(x)[0], kind, noise)
    result = minimize(noisy, np.full(len(minimiser), start + 0.1), rng=0)
    assert result.status == Status.CONVERGED and result.certificate is None
    assert both(result.x)[0] - 1 < 50 * noise


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("noise", [1e-8, 1e-4])
def test_the_noise_is_measured_and_ends_the_run(kind, noise):
    result = minimize(spoiled(bowl, kind, noise), np.zeros(3), max_evals=6000, rng=0)
    assert result.status == Status.CONVERGED and result.nfev < 1500
    assert noise / 4 < result.noise < 4 * noise and f"{result.noise:.1e}" in result.message
    assert bowl(result.x) < 1 + 20 * noise


def test_a_clean_function_has_no_noise():
    result = minimize(bowl, np.zeros(3), rng=0)
    assert result.success and result.noise == 0 and "noise" not in repr(result)
    assert result.x == pytest.approx([1, 2, 3], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["LSODA", "RK45"])
def test_an_ode_fit_at_default_tolerances(method):
    times = np.linspace(0, 10, 21)

    def simulate(p):
        def slope(t, z):
            return [z[1], p[0] * (1 - z[0] ** 2) * z[1] - p[1] * z[0]]

        return solve_ivp(slope, (0, 10), [2, 0], t_eval=times, method=method).y[0]

    errors = 0.05 * np.random.default_rng(1).laplace(size=21)
    data, bounds = simulate([3, 1.2]) + errors, [(0.1, 10)] * 2
    result = minimize(lambda p: abs(simulate(p) - data).sum(), [2, 1], bounds=bounds, rng=0)
    assert result.success and result.fun < abs(errors).sum()  # the loss at the true parameters


@pytest.mark.parametrize("kind", KINDS)
def test_a_noisy_constraint(kind):
    ball = optimize.NonlinearConstraint(spoiled(lambda x: x @ x, kind, 1e-5), -np.inf, 1)
    result = minimize(bowl, np.zeros(3), constraints=ball, rng=0)
    assert result.success and result.x @ result.x < 1 + 1e-4
    assert result.fun == pytest.approx(1 + (14**0.5 - 1) ** 2, abs=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_noisy_residuals(kind):
    t = np.linspace(0, 1, 21)
    errors = spoiled(lambda c: c[0] * t + c[1] - t**2, kind, 1e-5)
    line = minimax(errors, [0.3, 0.2], absolute=True, rng=0)
    assert line.success and line.x == pytest.approx([1, -0.125], abs=2e-3)
    squares = fit(errors, [0.3, 0.2], loss="squared", rng=0)
    assert squares.success and squares.x == pytest.approx(np.polyfit(t, t**2, 1), abs=5e-3)


def test_a_clean_absolute_fit_ends_soon_after_it_is_solved():
    t = np.linspace(0, 4, 30)
    data = 3 * np.exp(-0.7 * t) + np.where(np.arange(30) % 5 == 2, 1.0, 0.0)
    result = minimize(lambda c: abs(c[0] * np.exp(-c[1] * t) - data).sum(), [1, 1], rng=0)
    assert result.success and result.fun == pytest.approx(6, rel=1e-4) and result.nfev < 600


@given(st.sampled_from(KINDS), st.integers(2, 5), st.integers(1, 4), st.integers(1, 3))
def test_a_small_start_does_not_hide_the_slope_in_the_noise(kind, digits, smallness, dim):
    noisy = spoiled(lambda x: 1 + np.abs(x + 2).sum(), kind, 10.0**-digits)
    result = minimize(noisy, np.full(dim, 10.0**-smallness), rng=0)
    assert result.success and np.abs(result.x + 2).sum() < 50 * 10.0**-digits


@pytest.mark.parametrize("width", [np.inf, 2e4])
@pytest.mark.parametrize("kind", KINDS)
def test_a_start_of_zero_does_not_hide_a_variable_in_large_units(kind, width):
    noisy = spoiled(lambda x: 1 + abs(x[0] - 1) + abs(x[1] / 1e4 - 1), kind, 3e-3)
    result = minimize(noisy, [0, 0], bounds=[(None, None), (-width, width)], rng=0)
    assert result.success and result.x == pytest.approx([1, 1e4], rel=0.1)
