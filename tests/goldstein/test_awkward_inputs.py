import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from helpers import Spy, context_for, l1_distance, valley

from benchmarks.generated import holds_exactly
from goldstein import Certificate, Status, certify, minimize


@pytest.fixture(params=["auto", "cutting-plane", "ingd"])
def solve(request):
    return partial(minimize, jac=True, method=request.param, rng=0)


@pytest.mark.parametrize("start", [5, 5.0, [5], np.float32([5]), np.array(5)])
def test_any_kind_of_start_is_worked_in_float64(solve, start):
    spy = Spy(lambda x: (abs(x - np.pi), np.sign(x - np.pi)))
    result = solve(spy, start)
    assert result.success and abs(result.x[0] - np.pi) <= 1e-6
    assert {point.dtype for point in spy.points} == {np.dtype(float)}


def test_a_concave_kink_does_not_trap_it(solve):
    def fun(x):
        return min(abs(x[0]), 1) + (x[0] - 0.25) ** 2, np.sign(x) * (abs(x) < 1) + 2 * (x - 0.25)

    result = solve(fun, 3)
    assert (
        result.success
        and abs(result.x[0]) <= 1e-6
        and result.fun == pytest.approx(1 / 16, abs=1e-5)
    )


def hidden_slope(x):
    """relu(x) - relu(-x) + 2 relu(-1 - x), whose autodiff gradient at 0 is 0, not 1."""
    t = x[0]
    return max(t, 0) - max(-t, 0) + 2 * max(-1 - t, 0), np.array(
        [1.0 * (t > 0) + (t < 0) - 2 * (t < -1)]
    )


@pytest.mark.parametrize("start", [0, 1])
def test_a_false_gradient_at_a_kink_is_never_certified(solve, start):
    result = solve(hidden_slope, start)
    assert result.success and result.x[0] == pytest.approx(-1, abs=1e-6)
    stepped = solve(hidden_slope, start, schedule="fixed", delta=0.25, eps=0.5)
    assert stepped.x[0] == pytest.approx(-1, abs=0.25)
    assert solve(hidden_slope, 0, max_evals=1).certificate is None
    assert not isinstance(certify(hidden_slope, 0, jac=True, rng=0), Certificate)


@pytest.mark.parametrize("outside", [np.nan, np.inf])
@pytest.mark.parametrize("start", [5, 1e-4, 1e3])
def test_it_steps_back_from_outside_the_domain(solve, outside, start):
    result = solve(
        lambda x: (x[0] - np.log(x[0]), 1 - 1 / x) if x[0] > 0 else (outside, x * outside), start
    )
    assert result.success and result.x[0] == pytest.approx(1, abs=1e-5)


def test_a_minimum_on_the_edge_of_the_domain_is_approached_but_not_certified(solve):
    result = solve(lambda x: (x[0] if x[0] >= 1 else np.nan, np.ones(1)), 3)
    assert result.status == Status.NOT_FINITE and result.fun == pytest.approx(1, abs=1e-5)


def test_a_start_with_no_gradient_is_no_obstacle(solve):
    def norm(x):
        return np.linalg.norm(x), x / np.linalg.norm(x) if x.any() else x * np.nan

    assert solve(norm, [0, 0], eps=0.01).success


@pytest.mark.parametrize(
    ("fun", "cause"),
    [
        (lambda x: (np.nan, x), "NaN or inf at the starting point"),
        (lambda x: (1.0, x * np.nan), "gradient is NaN"),
        (lambda x: (1.0, np.ones(3)), r"gradient has shape \(3,\)"),
        (lambda x: (1j, x), "complex"),
        (lambda x: (1.0, x * 1j), "complex"),
        (lambda x: (x, x), "scalar"),
        (lambda x: (1.0, None), "None"),
        (lambda x: 1.0, r"\(value, gradient\)"),
    ],
)
def test_a_bad_answer_at_the_start_names_its_cause(fun, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(fun, [1.0, 2.0], jac=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"delta": 0}, "delta must be a positive"),
        ({"eps": np.nan}, "eps must be a positive"),
        ({"eps": -1}, "eps must be a positive"),
        ({"method": "bfgs"}, "'auto', 'cutting-plane', 'ingd'"),
        ({"schedule": None}, "'shrinking', 'fixed'"),
        ({"projection": "qp"}, "'cvxpy', 'nnls'"),
        ({"jac": None}, "use jac=True"),
        ({"jac": "cs"}, 'True .* a callable, "torch" or "jax"'),
        ({"rtol": 1e-3, "eps": 1}, "either it or them"),
        ({"x_scale": [1, 2]}, "x_scale"),
        ({"x_scale": 0}, "x_scale"),
        ({"max_evals": 0}, "max_evals"),
        ({"max_time": -1}, "max_time"),
        ({"weak_convexity": -1}, "weak_convexity"),
        ({"x0": []}, "x0 is empty"),
        ({"x0": [np.nan]}, "x0 must be finite"),
        ({"x0": [1j]}, "complex"),
        ({"x0": np.ones(301), "method": "cutting-plane"}, "limit of 300"),
    ],
)
def test_a_bad_option_lists_what_is_allowed(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(l1_distance, **{"x0": [1.0], "jac": True, **options})


def test_nan_from_the_fifth_call_on(solve):
    spy = Spy(lambda x: valley(x) if len(spy.points) < 5 else (np.nan, x * np.nan))
    result = solve(spy, [-1.2, 1])
    assert result.status == Status.NOT_FINITE and result.nfev < 1000
    assert result.fun == min(value for value, _ in spy.answers[:4])


def test_a_function_that_alters_its_argument_and_reuses_its_output(solve):
    buffer = np.empty(2)

    def careless(x):
        value, buffer[:] = valley(x)
        x[:] = np.nan
        return value, buffer

    clean, dirty = (solve(fun, [-1.2, 1], delta=0.01, eps=0.1) for fun in (valley, careless))
    assert clean.certificate == dirty.certificate and dirty.certificate.verify(careless)


@pytest.mark.parametrize("fun", [valley, l1_distance, lambda x: (x @ x, 2 * x)])
@pytest.mark.parametrize("seed", range(3))
def test_a_gradient_of_the_wrong_sign_is_suspected_soon(solve, fun, seed):
    result = solve(lambda x: (fun(x)[0], -fun(x)[1]), [-1.2, 1], rng=seed)
    assert (
        result.status == Status.BAD_GRADIENT and "gradient" in result.message and result.nfev < 500
    )


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x[0], np.array([1.0, 0])),
        lambda x: (abs(x[1]) - x[0], np.array([-1, np.sign(x[1])])),
        lambda x: (-(x @ x), -2 * x),
        lambda x: (x[0] if x[0] > -5 else -np.inf, np.array([1.0, 0])),
    ],
)
@pytest.mark.parametrize("method", ["auto", "cutting-plane"])
def test_unbounded_below(fun, method):
    result = minimize(fun, [1.0, 1.0], jac=True, method=method, max_evals=5000, rng=0)
    assert (
        result.status == Status.UNBOUNDED
        and "unbounded" in result.message
        and np.isfinite(result.fun)
    )


@pytest.mark.parametrize("fun", [lambda x: (3.0, 0 * x), l1_distance, lambda x: (x @ x, 2 * x)])
def test_a_constant_or_a_start_at_the_minimum_is_certified(solve, fun):
    result = solve(fun, [0.0, 0.0])
    assert result.success and not result.x.any() and holds_exactly(result.certificate, fun)


@pytest.mark.parametrize("method", ["auto", "cutting-plane"])
@pytest.mark.parametrize(
    ("offset", "scale", "shift", "accuracy"),
    [(1e9, 1, 0, 0.1), (0, 1e6, 0, 1e-4), (0, 1e14, 0, 1e-4), (0, 1, 1e12, 0.5)],
)
def test_bad_scaling_is_solved_or_ends_at_the_precision_limit(
    method, offset, scale, shift, accuracy
):
    def fun(x):
        value, gradient = valley(x - shift)
        return offset + scale * value, scale * gradient

    result = minimize(
        fun, np.array([0.5, 2]) + shift, jac=True, method=method, projection="nnls", rng=0
    )
    assert result.status in (Status.CERTIFIED, Status.PRECISION_LIMIT) and result.nfev < 20_000
    assert result.x - shift == pytest.approx([1, 1], abs=accuracy)
    assert np.array_equal(result.certificate.x, result.x) and holds_exactly(result.certificate, fun)


@pytest.mark.parametrize("method", ["auto", pytest.param("cutting-plane", marks=pytest.mark.slow)])
@pytest.mark.parametrize("centre", [0.0, 0.3])
def test_tolerances_driven_to_zero_end_with_the_tightest_certificate(method, centre):
    result = minimize(
        l1_distance, [1.0, 2], centre, jac=True, method=method, delta=1e-300, eps=1e-300, rng=0
    )
    assert result.status == Status.PRECISION_LIMIT and "precision" in result.message
    assert max(result.certificate.delta, result.certificate.norm) < 1e-12
    assert result.certificate.verify(l1_distance, centre)


def test_single_precision_values_are_not_blamed_on_the_gradient(solve):
    def fun(x):
        return np.float32(3 + abs(x[0]) + (x[1] - 1) ** 2), [np.sign(x[0]), 2 * (x[1] - 1)]

    result = solve(fun, [3.0, 2.0])
    assert result.status in (Status.CERTIFIED, Status.PRECISION_LIMIT) and result.fun < 3 + 1e-5


def test_gradients_certify_where_values_are_only_rounding_error():
    result = minimize(
        lambda x: (1e18 + np.abs(x).sum(), np.sign(x)), [1e-8, -1e-8], jac=True, rng=0
    )
    assert result.success


def test_the_shape_of_x0_is_kept(solve):
    target = np.arange(6.0).reshape(2, 3)
    spy = Spy(l1_distance)
    result = solve(spy, np.zeros((2, 3)), (target,), delta=1e-2, eps=0.5)
    assert {point.shape for point in spy.points} == {(2, 3)} and result.x == pytest.approx(
        target, abs=1e-2
    )
    assert result.certificate.verify(l1_distance, (target,))
    with pytest.raises(ValueError, match=r"shape \(3, 2\)"):
        solve(lambda x: (0.0, x.T), target)


@pytest.mark.parametrize("budget", [1, 2, 7, 40])
def test_max_evals_is_never_exceeded_and_the_best_point_is_kept(solve, budget):
    spy = Spy(valley)
    result = solve(spy, [-1.2, 1], max_evals=budget)
    assert result.status == Status.MAX_EVALS and result.nfev == len(spy.points) == budget
    assert result.fun == min(value for value, _ in spy.answers) == valley(result.x)[0]
    assert result.certificate is None or holds_exactly(result.certificate, valley)


def test_each_way_of_stopping_has_its_own_status(solve):
    def interrupted(x):
        if len(spy.points) > 10:
            raise KeyboardInterrupt
        return valley(x)

    def stop(x):
        raise StopIteration

    spy = Spy(interrupted)
    result = solve(spy, [-1.2, 1])
    assert result.status == Status.INTERRUPTED and result.fun == min(
        value for value, _ in spy.answers
    )
    assert solve(valley, [-1.2, 1], callback=stop).status == Status.CALLBACK
    late = solve(valley, [-1.2, 1], max_time=1e-9)
    assert late.status == Status.MAX_TIME and late.x.tolist() == [-1.2, 1]


@pytest.mark.parametrize(
    "error", [ZeroDivisionError("mine"), StopIteration("mine"), ValueError("mine")]
)
def test_an_exception_from_the_function_propagates_unchanged(solve, error):
    def fun(x):
        if len(spy.points) > 5:
            raise error
        return valley(x)

    spy = Spy(fun)
    with pytest.raises(type(error)) as caught:
        solve(spy, [-1.2, 1])
    assert caught.value is error


def test_the_function_keeps_the_users_floating_point_settings():
    with np.errstate(all="raise"):
        assert minimize(
            valley, [-1.2, 1], jac=True, method="cutting-plane", delta=0.01, eps=0.01, rng=0
        ).success
        with pytest.raises(FloatingPointError):
            minimize(lambda x: ((1 / x)[0], x), [0.0], jac=True)


def test_a_users_warning_is_shown_once():
    def fun(x):
        warnings.warn("mine", stacklevel=1)
        return l1_distance(x)

    minimize(l1_distance, [1.0, 2], jac=True, method="cutting-plane", rng=0)  # imports cvxpy
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        minimize(fun, [1.0, 2], jac=True, method="cutting-plane", rng=0)
    assert [str(warning.message) for warning in shown] == ["mine"]


def test_compiling_does_not_count_against_max_time(monkeypatch):
    def fun(x):
        with numba.core.compiler_lock.global_compiler_lock:
            now[0] += 100
        return l1_distance(x)

    now = [0.0]
    monkeypatch.setattr("cutplane._support.jit.time", SimpleNamespace(monotonic=lambda: now[0]))
    assert minimize(fun, [1.0, 2], jac=True, max_time=5, rng=0).success


def test_threaded_and_nested_solves_equal_serial_ones(solve):
    def run(seed, fun=valley):
        return solve(fun, [0.5, 1], delta=0.01, eps=0.1, rng=seed).certificate

    def nesting(x):
        if not nested:
            nested.append(run(1))
        return valley(x)

    serial, nested = [run(seed) for seed in range(4)], []
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(4))) == serial
    assert [run(0, nesting), *nested] == serial[:2]


@pytest.mark.parametrize("seed", range(6))
def test_ingd_spends_few_calls_where_values_are_lost(seed):
    def fun(x):
        return np.float32(3 + abs(x[0]) + (x[1] - 1) ** 2), [np.sign(x[0]), 2 * (x[1] - 1)]

    assert minimize(fun, [3.0, 2.0], jac=True, method="ingd", max_evals=2000, rng=seed).success


def test_a_best_point_that_was_met_in_measuring_noise_has_its_gradient():
    evaluator = context_for(lambda x: (x @ x, 2 * x), np.ones(2)).evaluator
    start = evaluator.start()
    evaluator.measure_noise(start)
    assert evaluator.best.value < start.value
    assert evaluator.gradient(evaluator.best) == pytest.approx(2 * evaluator.best.x)
