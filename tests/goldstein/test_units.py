"""Raw units: the answer and the status do not depend on them."""

import numpy as np
import pytest
from helpers import l1_distance, seeds, sharp_functions, units, valley
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import units as classical_in_units
from benchmarks.generated import holds_exactly, in_units
from benchmarks.problems import PROBLEMS, raw_units
from goldstein import Certificate, Descent, Status, certify, minimize

STATIONARY = (Status.CERTIFIED, Status.PRECISION_LIMIT)


@settings(max_examples=100)
@given(sharp_functions(), st.data(), st.sampled_from([0.0, 0.7, -5.0]), seeds)
def test_a_change_of_units_changes_no_answer(problem, data, start, seed):
    (fun, minimiser), (lengths, height) = problem, data.draw(units(len(problem[1])))
    scaled = in_units(fun, lengths, height)
    result = minimize(scaled, start * lengths, jac=True, max_evals=5000, rng=seed)
    assert result.status in STATIONARY and result.fun / height == pytest.approx(1, abs=1e-5)
    assert result.x / lengths == pytest.approx(minimiser, abs=1e-4)
    relative = minimize(scaled, start * lengths, jac=True, rtol=1e-6, max_evals=5000, rng=seed)
    assert relative.success and relative.fun / height == pytest.approx(1, abs=1e-4)
    assert max(relative.certificate.delta, relative.certificate.norm) <= 1e-6
    assert relative.certificate.verify(scaled) and holds_exactly(relative.certificate, scaled)


@settings(max_examples=60)
@given(
    sharp_functions(),
    st.data(),
    st.sampled_from([1.0, -1e4, 1e9]),
    st.sampled_from([0, 1e9]),
    seeds,
)
def test_a_change_of_order_or_origin_changes_no_answer(problem, data, origin, level, seed):
    (fun, minimiser), order = problem, data.draw(st.permutations(range(len(problem[1]))))

    def moved(x):
        value, gradient = fun((x - origin)[np.argsort(order)])
        return value + level, gradient[order]

    result = minimize(moved, np.full(len(order), origin + 0.7), jac=True, max_evals=5000, rng=seed)
    assert result.x - origin == pytest.approx(minimiser[order], abs=1e-4)
    assert result.success or (result.status in STATIONARY and origin == 1e9)


@pytest.mark.slow
def test_the_classical_problems_are_solved_in_other_units():
    # 96% of 750 such runs are solved, so on these 50 the false-alarm rate is 1%.
    solved, ratio = classical_in_units.compare(draws=2, budget=3000)
    assert solved >= 0.9 and ratio <= 2


@pytest.mark.parametrize("fit", [raw_units.trend_on_unix_time, raw_units.microsecond_decay])
def test_fits_in_raw_units(fit):
    fun, x0, least = fit()
    result = minimize(fun, x0, jac=True, max_evals=5000, rng=0)
    assert result.status in STATIONARY and result.fun == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "cutting-plane"])
def test_only_a_stated_tolerance_may_be_empty(method):
    tiny = in_units(lambda x: l1_distance(x, 3.0), np.ones(2), 1e-9)
    assert minimize(tiny, [1.0, 1], jac=True, method=method, rng=0).x == pytest.approx(3, abs=1e-4)
    stated = minimize(tiny, [1.0, 1], jac=True, method=method, eps=1e-6, schedule="fixed", rng=0)
    assert stated.success and stated.nfev < 60


def test_x_scale_sets_the_units_of_delta_and_eps():
    scale = np.array([3e5, 7e-4])
    fun = in_units(lambda x: l1_distance(x, 1.0), scale, 1.0)
    certificate = minimize(fun, [0, 0], jac=True, x_scale=scale, rng=0).certificate
    assert np.array_equal(certificate.x_scale, scale) and certificate.delta <= 1e-6
    assert certificate.verify(fun) and holds_exactly(certificate, fun)
    near = scale * (1 + 1e-7)
    assert isinstance(certify(fun, near, jac=True, x_scale=scale, rng=0), Certificate)
    assert isinstance(certify(fun, near, jac=True, rng=0), Descent)


@pytest.mark.parametrize("name", ["CB2", "Maxquad", "RosenSuzuki", "Colville1"])
def test_gradients_go_on_where_values_are_lost(name):
    problem = PROBLEMS[name]
    result = minimize(lambda x: (problem(x)[0] + 1e9, problem(x)[1]), problem.x0, jac=True, rng=0)
    assert result.success and result.certificate.verify(problem)
    assert problem.gap(problem(result.x)[0]) < 1e-4


@pytest.mark.parametrize("noise", [1e-9, 1e-6])
def test_noise_is_not_blamed_on_the_gradient(noise):
    problem, rng = PROBLEMS["RosenSuzuki"], np.random.default_rng(0)

    def fun(x):
        return problem(x)[0] * (1 + noise * rng.standard_normal()), problem(x)[1]

    result = minimize(fun, problem.x0, jac=True, rng=0)
    assert result.status in STATIONARY and problem.gap(problem(result.x)[0]) < 30 * noise


def test_the_precision_limit_gives_its_relative_figures():
    result = minimize(l1_distance, [0.0, 0.0], 1e12 / 3, jac=True, rng=0)
    assert result.status == Status.PRECISION_LIMIT and "Relative to the sizes" in result.message
    assert result.x == pytest.approx(1e12 / 3, rel=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_steps_that_gain_only_rounding_error_end_the_run(seed):
    result = minimize(valley, [-1.2, 1], jac=True, delta=1e-20, eps=1e-20, max_evals=9000, rng=seed)
    assert result.status == Status.PRECISION_LIMIT and result.fun < 1e-12


def test_being_stuck_far_from_stationarity_is_not_the_precision_limit():
    def terraced(x):
        return 1e20 + np.abs(x - 1e3).sum(), np.sign(x - 1e3)

    result = minimize(terraced, np.ones(70), jac=True, rng=0)
    assert result.status == Status.STALLED and not result.success


def test_a_growing_x_turns_and_is_reported():
    def fun(x):
        r = np.hypot(*x)
        return 10 / r + 0.1 * (1 - x[0] / r), (0.1 * x[0] - 10) * x / r**3 - [0.1 / r, 0]

    result = minimize(fun, [-1.0, 1.0], jac=True, rng=0)
    assert result.fun < 1e-3 and "x has grown" in result.message


def test_a_search_region_thinner_than_rounding_does_not_hang_the_run():
    assert classical_in_units.calls("PseudoAbscissa_0.1", seed=0, spread=6, budget=3000) < 3000


@pytest.mark.parametrize("length", [1.0, 1e-8])
def test_the_certificate_of_a_tiny_function_proves_something(length):
    """Every gradient is under the default eps, so any one point would meet that."""
    slope = 1e-9
    fun = in_units(lambda x: l1_distance(x, 3.0), np.full(3, length), slope * length)
    certificate = minimize(fun, length * np.array([5.0, 4, -1]), jac=True, rng=0).certificate
    assert certificate.norm <= 1e-5 * slope and certificate.delta <= 1e-5 * length
