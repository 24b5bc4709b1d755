"""Minima on a curved kink, which straight steps approach only at a crawl."""

import numpy as np
import pytest
from helpers import Spy, seeds, valley
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, NonlinearConstraint

import goldstein
from benchmarks.problems import PROBLEMS, curved, large
from goldstein._run.settings import switched_off


def certified(fun, x0, calls, seed=0, **options):
    result = goldstein.minimize(fun, x0, jac=True, max_evals=calls, rng=seed, **options)
    assert result.success
    assert result.certificate.verify(fun, constraints=options.get("constraints", ()))
    return result


@pytest.mark.parametrize("seed", range(5))
def test_the_first_example_is_certified_within_120_calls(seed):
    assert certified(valley, [-1.2, 1.0], 120, seed).x == pytest.approx([1, 1], abs=1e-5)


def test_the_cost_hardly_depends_on_the_weight_of_the_penalty():
    ratios = []
    for seed in range(8):
        dim = 3 + seed % 4
        light, heavy = (certified(*curved.on_a_sphere(w, dim, seed), 1500) for w in (10, 1000))
        least = np.linalg.eigvalsh(curved.covariance(dim, seed))[0]
        assert [light.fun, heavy.fun] == pytest.approx([least, least], abs=1e-7)
        ratios.append(heavy.nfev / light.nfev)
    assert np.median(ratios) < 2.5


def test_convergence_along_the_kink_is_superlinear():
    fun, x0 = curved.on_a_sphere(100, 6, 0)
    spy = Spy(fun)
    certified(spy, x0, 1000)
    least = np.linalg.eigvalsh(curved.covariance(6, 0))[0]
    gaps = np.array([value for value, _ in spy.answers]) - least
    first, second, third = ((gaps < level).argmax() for level in (1e-1, 1e-5, 1e-9))
    assert 0 < third - second < second - first


@settings(max_examples=15)
@given(st.integers(2, 7), st.sampled_from([5, 50, 500]), seeds, st.floats(-3, 3))
def test_a_least_eigenvalue_is_found_in_any_units(dim, weight, seed, power):
    fun, x0 = curved.on_a_sphere(weight, dim, seed)
    lengths = 10 ** (power * np.linspace(-1, 1, dim))

    def in_units(x):
        value, gradient = fun(x / lengths)
        return value, gradient / lengths

    result = goldstein.minimize(in_units, x0 * lengths, jac=True, max_evals=3000, rng=0)
    assert result.fun == pytest.approx(
        np.linalg.eigvalsh(curved.covariance(dim, seed))[0], abs=1e-6
    )


@pytest.mark.parametrize("form", ["linear", "nonlinear", "bound"])
@pytest.mark.parametrize("seed", range(3))
def test_the_kink_is_followed_on_a_constraint(form, seed):
    """On a plane through 0, the least value is the least eigenvalue of the restricted matrix."""
    fun, x0 = curved.on_a_sphere(100, 6, seed)
    normal = np.eye(6)[0] if form == "bound" else np.arange(1.0, 7)
    options = {
        "linear": {"constraints": LinearConstraint(normal, 0, 0)},
        "nonlinear": {
            "constraints": NonlinearConstraint(
                lambda x: normal @ x * (1 + x @ x),
                0,
                0,
                jac=lambda x: normal * (1 + x @ x) + 2 * (normal @ x) * x,
            )
        },
        "bound": {"bounds": [(0, 0)] + [(-2, 2)] * 5},
    }[form]
    basis = null_space(normal[None])
    least = np.linalg.eigvalsh(basis.T @ curved.covariance(6, seed) @ basis)[0]
    result = goldstein.minimize(fun, x0, jac=True, max_evals=600, rng=0, **options)
    assert result.success
    assert result.fun == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_penalty_stays_exact_while_a_row_steepens_along_the_kink(seed):
    """The disc has no slope at the start. The kink meets it where x^2 + x^4 = 1."""
    spy = Spy(valley)
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x[None])
    goldstein.minimize(spy, [0, 0], jac=True, constraints=disc, rng=seed)
    height = (5**0.5 - 1) / 2
    distances = np.linalg.norm(np.array(spy.points) - [height**0.5, height], axis=1)
    assert distances[(distances < 1e-8).argmax() :].max() < 1e-3


def test_failures_beside_the_kink_are_stepped_round():
    fun, x0 = curved.on_a_sphere(100, 5, 1)

    def failing(x):
        fails = int(abs(x[0]) * 1e15) % 20 == 1
        return (np.nan, np.full(5, np.nan)) if fails else fun(x)

    result = goldstein.minimize(failing, x0, jac=True, max_evals=1500, rng=0)
    assert result.fun == pytest.approx(np.linalg.eigvalsh(curved.covariance(5, 1))[0], abs=1e-6)


@pytest.mark.parametrize("name", ["penalised_10", "eigenvalue_product_6", "OET5", "ChebRosen1_3"])
def test_several_kinks_are_followed_together(name):
    cases = curved.CURVED | {"OET5": curved.oet5()}
    certified(*(cases[name] if name in cases else (PROBLEMS[name], PROBLEMS[name].x0)), 4000)


@pytest.mark.parametrize("name", ["Rosenbrock", "Maxl", "Goffin", "Maxquad"])
def test_smooth_valleys_and_vertices_keep_the_plain_steps(name):
    problem = PROBLEMS[name]
    with switched_off("follow_curved_kinks"):
        plain = certified(problem, problem.x0, 3000)
    assert certified(problem, problem.x0, 3000).nfev == plain.nfev


@pytest.mark.slow
@pytest.mark.parametrize(("family", "size"), [("least_deviations", 220), ("total_variation", 400)])
@pytest.mark.parametrize("seed", range(3))
def test_hundreds_of_flat_kinks_are_certified(family, size, seed):
    instance = getattr(large, family)(size, seed)
    certified(instance.fg, instance.x0, 20_000, seed)
