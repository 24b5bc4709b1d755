"""An option is used or refused, by the name of the function that the user called."""

import numpy as np
import pytest
from helpers import l1_distance
from scipy import optimize, special

import goldstein
from goldstein import Status, fit, minimax, minimize, multistart

T = np.linspace(0.1, 10, 30)
DATA = 10 * T / (2 + T) + np.random.default_rng(0).normal(0, 0.2, 30)


def saturation(p):
    return DATA - p[0] * T / (p[1] + T)


def test_a_quantile_alone_chooses_its_loss():
    result = fit(saturation, [5, 1], quantile=0.9, rng=0)
    assert np.mean(result.residuals < -1e-9) <= 0.9 <= np.mean(result.residuals <= 1e-9)


def test_a_scale_alone_chooses_hubers_loss():
    result = fit(saturation, [5, 1], scale=0.1, rng=0)
    peer = optimize.least_squares(saturation, [5, 1], loss="huber", f_scale=0.1)
    assert result.fun == pytest.approx(special.huber(0.1, peer.fun).sum(), rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"loss": "squared", "quantile": 0.9},
        {"loss": "absolute", "scale": 2},
        {"quantile": 0.9, "scale": 2},
    ],
)
def test_a_parameter_of_another_loss_is_refused(options):
    with pytest.raises(ValueError, match=r"fit\(\) uses (quantile|scale)= only with"):
        fit(saturation, [5, 1], **options)


@pytest.mark.parametrize("solver", [fit, minimax, multistart])
def test_an_unknown_keyword_names_the_function_that_was_called(solver):
    with pytest.raises(TypeError, match=rf"^{solver.__name__}\(\) got .* 'no_such_option'"):
        solver(saturation, [[5, 1]], no_such_option=1)


@pytest.mark.parametrize("solver", [fit, minimax])
@pytest.mark.parametrize(
    "option",
    [
        {"method": "ingd"},
        {"schedule": "fixed"},
        {"lipschitz": 3},
        {"weak_convexity": 0},
        {"projection": "nnls"},
    ],
)
def test_a_fit_refuses_the_options_of_the_papers_loops(solver, option):
    with pytest.raises(ValueError, match=rf"^{solver.__name__}\(\) does not use {min(option)}="):
        solver(saturation, [5, 1], **option)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"second_start": True, "method": "ingd"}, "second_start needs"),
        ({"projection": "nnls", "bounds": [(0, 1)]}, "projection cannot"),
    ],
)
def test_minimize_refuses_an_option_that_another_rules_out(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(l1_distance, [1.0], jac=True, **options)


def test_the_theorems_parameters_are_refused_with_too_few_steps():
    theorem = {"delta": 0.1, "eps": 0.1, "gradient_bound": 2.5}
    with pytest.raises(ValueError, match="5,000 steps could only return x0"):
        goldstein.minimize_stochastic(lambda x, rng: x, np.zeros(3), steps=5000, **theorem)


def test_max_time_covers_all_the_starts(monkeypatch):
    calls = []
    monkeypatch.setattr("goldstein._evaluation.budget.working_time", lambda: len(calls))

    def one_second(x):
        calls.append(x)
        return l1_distance(x, 2)

    result = multistart(one_second, np.eye(9), jac=True, max_time=5, rng=0)
    # Each start has its first call, so that it has a point to return.
    assert len(calls) <= 6 + 8 and all(run.status == Status.MAX_TIME for run in result.runs)


@pytest.mark.parametrize(
    ("solver", "options"), [(fit, {"loss": "squared"}), (minimax, {"absolute": True})]
)
def test_multistart_runs_a_fit(solver, options, tmp_path):
    def wave(p):
        return np.sin(p[0] * T) - np.sin(2 * T)

    starts = [[0.5], [1.95], [3.5]]
    best = multistart(wave, starts, solver=solver, journal=tmp_path / "run", rng=0, **options)
    assert best.x == pytest.approx([2]) and best.runs[0].fun > 0.1 and len(best.residuals) == 30


@pytest.mark.parametrize("limit", ["maxiter", "maxfev"])
def test_scipy_may_ask_for_no_limit(limit):
    options = {"method": goldstein.scipy_method, "options": {limit: np.inf}}
    assert optimize.minimize(lambda x: abs(x - 1).sum(), [0.0], **options).success


def test_runs_without_a_certificate_are_not_called_certified():
    runs = multistart(lambda x: abs(x - 1).sum(), np.eye(2), rng=0).runs
    assert repr(runs) == "<2 runs, 2 successful>"


@pytest.mark.parametrize("solver", [goldstein.fit, goldstein.minimax])
def test_the_bounds_of_curve_fit_are_not_misread(solver):
    with pytest.raises(ValueError, match=r"0 <= x\[0\] <= 0 and .* 0 <= x\[0\] <= 20 and"):
        solver(lambda p: p - 3, [5, 1], bounds=([0, 0], [20, 20]))
    for start in [0, 20], [-9, 50]:  # it fits our reading, or neither
        assert solver(lambda p: p - 3, start, bounds=([0, 0], [20, 20])).x.tolist() == [0, 20]
