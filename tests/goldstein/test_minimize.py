import itertools
import pickle

import numpy as np
import pytest
from helpers import Spy, compositions, generators, seeds, valley
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize as scipy_minimize

from benchmarks.generated import holds_exactly, max_affine
from benchmarks.problems import PROBLEMS, of_size
from goldstein import Status, minimize

TOLERANCES = {"auto": 1e-6, "cutting-plane": 1e-4, "ingd": 1e-1}
methods = st.sampled_from(list(TOLERANCES))
# These stop at other stationary points, or crawl; the benchmarks report them.
HARD = {"ChebRosen1_5", "ChebRosen2_3", "ChebRosen2_5", "SpectralAbscissa"}


@settings(max_examples=60)
@given(compositions(), methods, generators)
def test_every_success_verifies(problem, method, rng):
    (fun, kink), tol = problem, TOLERANCES[method]
    result = minimize(fun, kink, jac=True, method=method, delta=tol, eps=tol, rng=rng)
    certificate = result.certificate
    assert result.success and certificate.delta <= tol and certificate.norm <= tol
    assert certificate.verify(fun) and holds_exactly(certificate, fun)
    assert (
        np.array_equal(certificate.x, result.x) and result.fun == fun(result.x)[0] <= fun(kink)[0]
    )


@given(compositions(), methods, seeds)
def test_the_same_seed_gives_the_same_run_and_no_point_comes_twice(problem, method, seed):
    spies, tol = [Spy(problem[0]), Spy(problem[0])], TOLERANCES[method]
    first, second = (
        minimize(spy, problem[1], jac=True, method=method, delta=tol, eps=tol, rng=seed)
        for spy in spies
    )
    assert (
        np.array_equal(spies[0].points, spies[1].points) and first.certificate == second.certificate
    )
    assert (
        first.nfev == first.njev == len(spies[0].points) == len(np.unique(spies[0].points, axis=0))
    )


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", sorted(PROBLEMS.keys() - HARD))
def test_classical_problems_are_solved_and_certified(name, seed):
    problem = PROBLEMS[name]
    result = minimize(problem, problem.x0, jac=True, max_evals=20_000, rng=seed)
    assert result.success and result.certificate.verify(problem)
    assert problem.gap(result.fun) <= 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("rho", [None, 0.0, 5.0])
@pytest.mark.parametrize("name", ["CB2", "Crescent", "RosenSuzuki", "ChebExp_4"])
def test_the_cutting_plane_method_solves_them_with_either_oracle(name, rho):
    problem = PROBLEMS[name]
    result = minimize(
        problem, problem.x0, jac=True, method="cutting-plane", weak_convexity=rho, rng=0
    )
    assert result.success and problem.gap(result.fun) <= 1e-4 and result.certificate.verify(problem)


@given(st.integers(3, 25), generators)
def test_max_affine_reaches_the_lp_optimum(dim, rng):
    fun, optimum = max_affine(dim, rng)
    result = minimize(fun, np.zeros(dim), jac=True, rng=rng)
    assert result.success and result.fun == pytest.approx(optimum, abs=1e-5)


def test_a_large_problem_runs_in_limited_memory():
    problem = of_size(2000)["ChainedCB3II"]
    result = minimize(problem, problem.x0, jac=True, rng=0)
    assert result.success and problem.gap(result.fun) < 1e-8 and result.history[0].x is None


def test_the_limited_memory_metric_restarts_and_still_converges(monkeypatch):
    for name, value in {"_SMALL_DIM": 12, "_DENSE_DIM": 12, "_LISTED_FLOATS": 360}.items():
        monkeypatch.setattr(f"goldstein._auto.accelerator.metric.{name}", value)
    scales = np.logspace(0, 2, 30)
    result = minimize(
        lambda x: (scales @ x**2, 2 * scales * x), np.ones(30), jac=True, max_evals=2000, rng=0
    )
    assert result.success and result.fun < 1e-9


def test_a_certificate_too_large_for_the_store_has_its_own_status(monkeypatch):
    monkeypatch.setattr("goldstein._hull.hull.STORE_FLOATS", 150)
    result = minimize(of_size(30)["ChainedLQ"], np.arange(30) / 30, jac=True, rng=0)
    assert result.status == Status.MEMORY_LIMIT and result.fun < -41


@pytest.mark.parametrize("method", ["cutting-plane", "ingd"])
def test_a_separate_gradient_is_asked_for_only_when_needed(method):
    value, gradient = Spy(lambda x: valley(x)[0]), Spy(lambda x: valley(x)[1])
    result = minimize(value, [-1.2, 1], jac=gradient, method=method, delta=0.01, eps=0.1, rng=0)
    assert result.success and (result.nfev, result.njev) == (
        len(value.points),
        len(gradient.points),
    )
    assert len(np.unique(gradient.points, axis=0)) == result.njev < 0.9 * result.nfev


def test_bisection_spends_values_to_save_gradients():
    value, gradient = (lambda x: valley(x)[0]), (lambda x: valley(x)[1])
    result = minimize(
        value,
        [0.5, 1],
        jac=gradient,
        method="cutting-plane",
        weak_convexity=16,
        delta=0.01,
        eps=0.01,
        rng=0,
    )
    assert result.success and result.certificate.verify(gradient) and result.njev < result.nfev / 2


def test_it_needs_fewer_calls_than_bfgs_and_gets_further():
    problem = PROBLEMS["Maxquad"]
    ours = minimize(problem, problem.x0, jac=True, rng=0)
    theirs = scipy_minimize(problem, problem.x0, jac=True, method="BFGS")
    assert next(step.nfev for step in ours.history if step.fun <= theirs.fun + 1e-9) < theirs.nfev


@pytest.mark.parametrize("start", ["near the minimum", "near zero"])
def test_a_wrong_first_guess_at_the_curvature_is_not_unlearnt_one_direction_at_a_time(start):
    rng = np.random.default_rng(0)
    weights, target = rng.uniform(1, 3, 100), rng.uniform(1, 2, 100)
    x0 = 0.01 * rng.uniform(1, 2, 100) + target * (start == "near the minimum")
    result = minimize(
        lambda x: (weights @ (x - target) ** 2, 2 * weights * (x - target)), x0, jac=True, rng=0
    )
    assert result.success and result.x == pytest.approx(target, abs=1e-5) and result.nfev < 50


def test_results_print_and_pickle():
    result = minimize(valley, [-1.2, 1], jac=True, rng=0)
    assert len(repr(result).splitlines()) < 15 and "Certificate(delta=" in repr(result)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.certificate == result.certificate and len(copy.history) == result.nit + 1


def test_progress_is_shown_only_on_request(capsys):
    minimize(valley, [-1.2, 1], jac=True, method="cutting-plane", delta=0.1, eps=0.1)
    assert capsys.readouterr() == ("", "")
    minimize(valley, [-1.2, 1], jac=True, progress=True)
    assert "call" in capsys.readouterr().err


def test_a_step_that_has_failed_is_not_tried_again():
    """On a wavy function the planes from failures are lowered so far that they stop nothing."""
    steps, centre = [], np.zeros(4)

    def waves(x):
        steps.append((centre.copy(), x - centre))
        phases = x[:-1] ** 2 - x[1:] / 2
        sines = np.sin(phases)
        return np.cos(phases).sum(), np.append(-2 * x[:-1] * sines, 0) + np.append(0, sines / 2)

    for seed in range(12):
        centre[:] = np.random.default_rng(seed).uniform(-20, 20, 4)
        options = {"callback": lambda x: np.copyto(centre, x), "max_evals": 25, "rng": seed}
        minimize(waves, centre.copy(), jac=True, **options)
    repeats = [
        np.array_equal(here, there) and np.linalg.norm(a - b) < 0.02 * np.linalg.norm(a)
        for (here, a), (there, b) in itertools.pairwise(steps)
    ]
    assert len(repeats) > 200 and sum(repeats) <= 1
