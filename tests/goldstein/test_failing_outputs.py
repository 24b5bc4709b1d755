"""Simulators whose gradients or constraints fail now and then, or whose values fall to -inf."""

import numpy as np
import pytest
from helpers import seeds
from hypothesis import given, settings
from scipy.optimize import LinearConstraint, rosen, rosen_der

from benchmarks.deceptive import CLAIMS, chance
from benchmarks.failing import FAMILIES, failing_constraints
from goldstein import Status, fit, minimize

X0 = np.array([-0.5, 0.3, 0.2])
TARGET = np.array([2.0, 1.0, -2.0])  # 2 away from the unit sphere


def spoilt(function, code, share=0.1):
    def failing(x):
        answer = function(x)
        has_failed = chance(x) < share and not np.array_equal(x, X0)
        return np.full_like(answer, code) if has_failed else answer

    return failing


def distance(x):
    return np.linalg.norm(x - TARGET)


def room(x):
    return 1 - x @ x


def errors(x):
    return np.r_[1, x - TARGET + 0.1 * (x - TARGET) ** 3]


def jacobian(x):
    return np.vstack([0 * x, np.diag(1 + 0.3 * (x - TARGET) ** 2)])


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=8)
@given(seeds)
def test_a_generated_problem_is_solved_or_claims_nothing(family, seed):
    result, is_solved = family(np.random.default_rng(seed)).run(seed)
    assert is_solved or result.status not in CLAIMS


@pytest.mark.parametrize("jac", [None, rosen_der])
@pytest.mark.parametrize("code", [-np.inf, -1e300, -9999.0])
def test_an_isolated_fall_is_neither_unbounded_nor_the_answer(code, jac):
    for seed in range(3):
        result = minimize(spoilt(lambda x: 1 + rosen(x), code), X0, jac=jac, rng=seed)
        assert result.success and [result.fun, *result.x] == pytest.approx([1] * 4, abs=1e-2)


@pytest.mark.parametrize("jac", [None, np.ones_like])
def test_the_value_at_a_vertex_is_no_code_of_a_crash(jac):
    plane = LinearConstraint([1, 2, 4], 1, 1)
    for seed in range(40):
        luck = np.random.default_rng(seed)

        def total(x, luck=luck):
            return -9999.0 if luck.random() < 0.1 and not np.array_equal(x, X0) else x.sum()

        result = minimize(total, X0, jac=jac, bounds=[(-1, 1.5)] * 3, constraints=plane, rng=seed)
        assert result.success and result.fun == pytest.approx(-1, abs=1e-3)


def test_a_start_that_is_just_below_its_neighbours_is_no_minimum():
    def with_a_pit(x):
        return 1 + 1e-4 * distance(x) - 5e-4 * np.array_equal(x, X0)

    result = minimize(with_a_pit, X0, rng=0)
    assert not result.success or distance(result.x) < 0.5


@pytest.mark.parametrize("code", [np.nan, 1e6, -9999.0])
@pytest.mark.parametrize("part", ["residuals", "jacobian"])
def test_a_fit_steps_round_failures_in_either_function(part, code):
    functions = {"residuals": errors, "jacobian": jacobian}
    functions[part] = spoilt(functions[part], code, 0.2)
    for seed in range(8):
        result = fit(functions["residuals"], X0, jac=functions["jacobian"], rtol=1e-6, rng=seed)
        assert result.success and result.x == pytest.approx(TARGET, abs=1e-4)


def test_one_huge_gradient_cancels_no_others():
    gradient = spoilt(lambda x: np.sign(x - TARGET), -1e6, 0.2)
    for seed in range(20):
        result = minimize(lambda x: 1 + abs(x - TARGET).sum(), X0, jac=gradient, rng=seed)
        assert result.success and result.fun < 1.0001
        assert abs(result.certificate.gradients).max() == 1


@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("code", [np.nan, 1e6, -9999.0, 1e300])
@pytest.mark.parametrize("fails_too", [False, True])
def test_failures_of_a_constraint_are_outvoted(kind, code, fails_too):
    fun = spoilt(distance, code) if fails_too else distance
    row = {"type": kind, "fun": spoilt(room, code)}
    result = minimize(fun, X0, constraints=row, rng=0)
    assert result.success and room(result.x) > -1e-7
    assert [result.fun, distance(result.x)] == pytest.approx([2, 2], abs=1e-3)


def test_a_certificate_holds_no_point_at_which_a_constraint_fails():
    row = {"type": "ineq", "fun": spoilt(room, 1e6, 0.2), "jac": lambda x: -2 * x}

    def fun(x):
        return (x - TARGET) @ (x - TARGET), 2 * (x - TARGET)

    for seed in range(10):
        result = minimize(fun, X0, jac=True, constraints=row, rng=seed)
        assert result.status == Status.CERTIFIED and result.fun == pytest.approx(4, abs=1e-5)
        assert result.certificate.verify(fun, constraints=row)


def test_a_crash_that_fills_every_output_with_its_code_certifies_nothing():
    units = np.array([1e-3, 1, 1e3])
    for seed in range(20):
        luck = np.random.default_rng(seed)

        def crashing(function, luck=luck):
            def in_units(x):
                answer = function(x / units)
                has_failed = luck.random() < 0.2 and not np.array_equal(x, X0 * units)
                return np.full_like(answer, -9999.0) if has_failed else answer

            return in_units

        row = {"type": "eq", "fun": crashing(room), "jac": crashing(lambda x: -2 * x / units)}
        jac = crashing(lambda x: (x - TARGET) / distance(x) / units)
        result = minimize(
            crashing(distance), X0 * units, jac=jac, constraints=row, max_evals=3000, rng=seed
        )
        is_solved = [result.fun, distance(result.x / units)] == pytest.approx([2, 2], abs=1e-3)
        assert is_solved or result.status not in CLAIMS


def test_values_show_nothing_along_a_curved_equality_under_a_huge_penalty():
    result, is_solved = failing_constraints(np.random.default_rng(2746)).run(2746)
    assert is_solved or result.status not in CLAIMS


def test_a_hull_that_could_miss_more_than_f_is_no_success():
    result, is_solved = failing_constraints(np.random.default_rng(3114)).run(3114)
    assert is_solved or result.status not in CLAIMS


def test_a_sound_constraint_is_seldom_asked_twice():
    points = []

    def spy(x):
        points.append(x)
        return room(x)

    row = {"type": "ineq", "fun": spy, "jac": lambda x: -2 * x}
    result = minimize(
        distance, X0, jac=lambda x: (x - TARGET) / distance(x), constraints=row, rng=0
    )
    assert result.success and len(points) <= result.nfev + 10


@pytest.mark.parametrize("seed", range(6))
def test_noise_that_vanishes_with_an_equality_excuses_no_violation(seed):
    rng = np.random.default_rng(seed)
    row = {"type": "eq", "fun": lambda x: room(x) * (1 + 0.01 * rng.normal())}
    result = minimize(distance, X0, constraints=row, max_evals=2000, rng=seed)
    assert abs(room(result.x)) < 1e-6 or not result.success


def test_multipliers_from_a_noisy_equality_do_not_hide_the_way_down():
    rng = np.random.default_rng(28)
    target = rng.normal(size=rng.integers(2, 5))
    target *= 2 / np.linalg.norm(target)
    row = {"type": "eq", "fun": lambda x: x @ x - 1 + 0.01 * rng.normal()}
    x0 = rng.normal(size=len(target))
    result = minimize(lambda x: ((x - target) ** 2).sum(), x0, constraints=row, rng=28)
    assert result.success and result.fun < 1.5
