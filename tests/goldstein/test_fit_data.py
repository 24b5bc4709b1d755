"""Fits to data as they come: masked, weighted, noisy, sparse or on a baseline."""

import itertools

import numpy as np
import pytest
from scipy import optimize, sparse
from test_rough_simulators import reaction_chain

from benchmarks.problems.residuals import survey_network
from goldstein import Status, fit, minimax
from goldstein._evaluation import budget

T = np.linspace(0.1, 10, 30)
IS_MASKED = np.isin(np.arange(30), [5, 17, 25])


def model(p):
    return p[0] * T / (p[1] + T)


def slopes(p):
    return np.c_[T / (p[1] + T), -model(p) / (p[1] + T)]


Y = model([10, 2]) + np.random.default_rng(0).normal(0, 0.2, 30)
MASKED = np.ma.masked_equal(np.where(IS_MASKED, -999, Y), -999)


@pytest.mark.parametrize("jac", [None, slopes, lambda p: sparse.csr_array(slopes(p))])
def test_masked_residuals_are_left_out_and_the_rest_are_weighted(jac):
    sigma = np.where(IS_MASKED, np.nan, 0.1 + 0.1 * T)
    right = optimize.least_squares(lambda p: ((model(p) - Y) / sigma)[~IS_MASKED], [5, 1])
    result = fit(lambda p: model(p) - MASKED, [5, 1], jac=jac, sigma=sigma, loss="squared", rng=0)
    assert result.success and result.x == pytest.approx(right.x, rel=1e-5)
    assert np.array_equal(result.residuals.mask, IS_MASKED)


def test_minimax_leaves_them_out_and_keeps_the_numbers_of_the_rest():
    right = minimax(lambda p: (model(p) - Y)[~IS_MASKED], [5, 1], absolute=True, rng=0)
    result = minimax(lambda p: model(p) - MASKED, [5, 1], absolute=True, rng=0)
    assert result.success and result.fun == right.fun
    assert np.array_equal(result.active, np.flatnonzero(~IS_MASKED)[right.active])


def test_a_mask_that_changes_is_a_failed_evaluation():
    """Hiding the data would lower the loss."""
    result = fit(lambda p: np.ma.masked_where((T > 1) & (p[0] > 7), model(p) - Y), [5, 1], rng=0)
    assert not result.success and result.x[0] <= 7


@pytest.mark.parametrize("sigma", [0, -1, np.inf, np.where(T > 5, np.nan, 1), np.ones(7)])
def test_a_bad_sigma_is_refused(sigma):
    with pytest.raises(ValueError, match="sigma must be"):
        fit(lambda p: model(p) - Y, [5, 1], sigma=sigma)


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_simulator_is_fitted_within_400_calls(seed):
    (residuals, x0, bounds), rng = reaction_chain(), np.random.default_rng(seed)

    def noisy(p):
        return residuals(p) + 1e-4 * rng.normal(size=120)

    result = fit(noisy, x0, loss="squared", bounds=bounds, max_evals=400, rng=seed)
    assert (residuals(result.x) ** 2).sum() < 98.0


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_interpolation_takes_about_one_call_a_step(loss):
    residuals, x0, bounds = reaction_chain()
    result = fit(residuals, x0, loss=loss, bounds=bounds, rng=0)
    near = next(step for step in result.history if step.fun <= 1.01 * result.fun)
    assert result.success and near.nfev <= 4 * (len(x0) + 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_peak_with_long_tails_agrees_with_minpack(seed):
    x = np.linspace(350, 550, 101)

    def peak(p):
        return p[0] * np.exp(-0.5 * ((x - p[1]) / p[2]) ** 2)

    y = peak([1, 450, 4]) + np.random.default_rng(seed).normal(0, 0.02, 101)
    least = optimize.least_squares(lambda p: y - peak(p), [0.8, 452, 5], method="lm").cost
    result = fit(lambda p: y - peak(p), [0.8, 452, 5], loss="squared", rng=0)
    assert result.success and result.fun <= least * (1 + 1e-6)


def test_active_lists_only_the_exact_data_on_a_baseline():
    result = fit(lambda p: Y + 1e6 - model(p) - p[2], [5, 1, 1e6], rng=0)
    assert len(result.active) == 3 and np.abs(result.residuals[result.active]).max() < 1e-6


def test_a_sparse_jacobian_is_never_made_dense(monkeypatch):
    residuals, jacobian, start = survey_network(200)
    least = optimize.least_squares(residuals, start, jacobian).cost
    for name in ("lstsq", "pinv"):
        monkeypatch.setattr(np.linalg, name, None)
    result = fit(residuals, start, jac=jacobian, loss="squared", rng=0)
    assert result.success and result.fun <= 1.0001 * least and result.nfev < 50


def test_the_clock_is_read_inside_the_solve_of_a_large_model(monkeypatch):
    monkeypatch.setattr(budget, "working_time", itertools.count().__next__)
    rng = np.random.default_rng(0)
    A, y = rng.normal(size=(600, 50)), rng.normal(size=600)
    result = fit(lambda x: y - A @ x, np.zeros(50), jac=lambda x: -A, max_time=8, rng=0)
    assert result.status == Status.MAX_TIME and result.nfev == 1


def test_a_fit_goes_on_by_its_model_once_values_have_found_a_way_down():
    """The rate falls to 0, where the Jacobian loses rank. The minimum has a negative height."""
    times = np.linspace(0, 3, 20)

    def errors(p):
        return np.sqrt(1 + times) - p[0] * np.exp(-p[1] * times) - p[2] - p[3] * times

    # Two runs in five get there, so false alarms are 0.2%. By values alone, none does.
    runs = (fit(errors, [1.0, 0.3, 0.0, 0.5], max_evals=2000, rng=seed) for seed in range(12))
    with np.errstate(over="ignore", invalid="ignore"):
        least = fit(errors, [-0.4, 0.7, 1.4, 0.2], rng=0).fun
        assert any(run.success and run.fun == pytest.approx(least) for run in runs)
