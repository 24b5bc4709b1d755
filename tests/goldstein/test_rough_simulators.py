"""No success far from a minimum, and no wasted budget, on noisy or failing simulators."""

import hashlib
import itertools

import numpy as np
import pytest
from helpers import Spy, l1_distance
from scipy.linalg import expm, null_space
from scipy.optimize import LinearConstraint, rosen, rosen_der

import goldstein
from benchmarks.deceptive import best_fit


def solves_with_noise(f, x0, best, deviation, seed, **options):
    rng = np.random.default_rng(seed)
    result = goldstein.minimize(lambda x: f(x) + deviation * rng.normal(), x0, rng=0, **options)
    return result.success and f(result.x) <= best + 100 * deviation


def test_a_noisy_valley_is_followed_from_its_floor():
    rng = np.random.default_rng(1)
    dim = int(rng.integers(2, 6))
    axes, weights = np.linalg.qr(rng.normal(size=(dim, dim)))[0], np.r_[1, np.full(dim - 1, 1e3)]

    def valley(x):
        return 1 + weights @ abs(axes @ (x - 3 * axes[0]))

    assert solves_with_noise(valley, np.zeros(dim), 1, 1e-6, seed=1)


def test_a_noisy_bowl_from_zero_with_one_huge_variable():
    rng = np.random.default_rng(12)
    units, centre = 10.0 ** rng.integers(-8, 9, 3), rng.uniform(1, 2, 3)
    assert solves_with_noise(
        lambda x: 1 + ((x / units - centre) ** 2).sum(), np.zeros(3), 1, 1e-3, 12
    )


def test_small_mixed_units_under_an_equality():
    rng = np.random.default_rng(6)
    A, y, row = rng.normal(size=(12, 4)), rng.normal(size=12), rng.normal(size=(1, 4))
    units = 10.0 ** rng.integers(-8, 1, 4)
    steps = null_space(row)
    inside = np.linalg.pinv(row)[:, 0]

    def f(x):
        return np.sum(abs(A @ (x / units) - y))

    best = f(units * (inside + steps @ best_fit(A @ steps, y - A @ inside, "absolute")))
    equality = LinearConstraint(row / units, 1, 1)
    assert solves_with_noise(f, np.zeros(4), best, 1e-3, rng, constraints=equality)


def chance(x, salt):
    """A number in [0, 1) that depends only on the point, as a simulator's crash does."""
    digest = hashlib.sha256(np.asarray(x, float).tobytes() + bytes([salt])).digest()
    return int.from_bytes(digest[:4], "big") / 2**32


@pytest.mark.parametrize("failure", [1e6, np.nan])
@pytest.mark.parametrize("salt", range(4))
def test_crashes_are_neither_noise_nor_a_wall(salt, failure):
    def fun(x):
        e = x - [1, -2, 0.5, 3]
        has_crashed = x.any() and chance(x, salt) < 0.1
        return failure if has_crashed else 1 + e**2 @ [1, 3, 10, 0.5] + 0.5 * e[0] * e[1]

    result = goldstein.minimize(fun, np.zeros(4), rng=salt, max_evals=2500)
    assert result.success and result.fun < 1.001 and result.noise < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_half_of_the_values_may_be_spikes(seed):
    rng = np.random.default_rng(seed)
    result = goldstein.minimize(
        lambda x: rosen(x) * (1 + (rng.random() < 0.5) * 100 * rng.random()), np.zeros(4), rng=seed
    )
    assert rosen(result.x) < 1e-3


@pytest.mark.parametrize("jac", [True, None])
def test_one_failure_at_any_later_call_is_stepped_round(jac):
    for failing in range(2, 40):
        calls = itertools.count(1)

        def fun(x, calls=calls, failing=failing):
            value, gradient = (np.nan, x) if next(calls) == failing else l1_distance(x, 2)
            return (1 + value, gradient) if jac else 1 + value

        result = goldstein.minimize(fun, [0.5, 1.0], jac=jac, rng=0)
        assert result.success and result.fun < 1.001, failing


def test_the_zero_gradient_of_a_crash_certifies_nothing():
    def fun(x):
        return (1e6, 0 * x) if x.any() and chance(x, 0) < 0.3 else l1_distance(x, [1, 2, 3])

    results = [goldstein.minimize(fun, np.zeros(3), jac=True, rng=seed) for seed in range(10)]
    assert all(result.fun < 1e-5 for result in results)
    assert all(result.certificate.gradients.all() for result in results)


def reaction_chain():
    """Twelve rate constants of a reaction chain, 120 weighted residuals, bounds."""

    def model(p):
        step, z, out = expm(1.5 * (np.diag(-p) + np.diag(p[:-1], -1))), 100 * np.eye(12)[0], []
        for _ in range(10):
            z = step @ z
            out.append(z)
        return np.ravel(out)

    exact = model(np.random.default_rng(1).uniform(0.4, 2, 12))
    sigma = 0.05 * exact + 0.01 * exact.max()
    y = exact + sigma * np.random.default_rng(0).normal(size=120)
    return (lambda p: (y - model(p)) / sigma), np.ones(12), [(0.05, 5)] * 12


def noisy_chi2_run():
    residuals, x0, bounds = reaction_chain()
    rng, seen = np.random.default_rng(0), []

    def chi2(p):
        seen.append(((residuals(p) + 0.02 * rng.normal(size=120)) ** 2).sum())
        return seen[-1]

    return goldstein.minimize(chi2, x0, bounds=bounds, max_evals=300, rng=0), seen


def test_a_noisy_run_descends_first():
    got, seen = noisy_chi2_run()
    assert got.fun < seen[0] / 2, (got.fun, seen[0], got.x)


def test_a_spent_budget_returns_the_best_point_evaluated():
    got, seen = noisy_chi2_run()
    assert got.fun <= min(seen) + 10, (got.fun, min(seen))


def test_a_rounded_objective_descends_under_a_budget_row():
    n, rng = 14, np.random.default_rng(0)
    returns = 0.01 * rng.standard_t(4, (250, n)) + 0.006 * rng.normal(size=(250, 1)) + 4e-4
    wealth = np.vstack([np.zeros(n), returns.cumsum(axis=0)])

    def drawdown(w):
        return round((np.maximum.accumulate(wealth @ w) - wealth @ w).max(), 5)

    x0, row = np.ones(n) / n, LinearConstraint(np.ones(n), 1, 1)
    got = goldstein.minimize(
        drawdown, x0, bounds=[(0, 1)] * n, constraints=row, max_evals=200 * n, rng=0
    )
    assert got.fun < 0.9 * drawdown(x0), (got.fun, drawdown(x0))


def test_a_start_where_f_has_underflowed():
    result = goldstein.minimize(lambda x: -np.exp(-x @ x), [30.0, 70.0], rng=0)
    assert result.fun < -0.99 or len(result.flat) or not result.success


def test_the_value_of_a_noisy_answer_is_not_its_luckiest():
    values = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        values.append(
            goldstein.minimize(
                lambda x, rng=rng: 1 + (x - 1) @ (x - 1) + 1e-2 * rng.normal(),
                np.zeros(3),
                rng=seed,
            ).fun
        )
    assert np.mean(values) > 1 - 1e-2, values


def test_the_value_after_a_spent_budget_is_unbiased_too():
    """The mean of 30 errors passes 4 standard errors once in 15,000 runs."""
    errors = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        spy = Spy(lambda x, rng=rng: 1 + (x - 1) @ (x - 1) + 1e-2 * rng.normal())
        result = goldstein.minimize(spy, np.zeros(2), max_evals=100, rng=seed)
        assert len(spy.points) == result.nfev == 100 and np.array_equal(spy.points[-1], result.x)
        errors.append(result.fun - 1 - (result.x - 1) @ (result.x - 1))
    assert abs(np.mean(errors)) < 4e-2 / 30**0.5


def _crashing(fun, answer, seed):
    rng = np.random.default_rng(seed)
    return lambda x: answer if rng.random() < 0.05 else fun(x)


@pytest.mark.parametrize("seed", range(3))
def test_a_crash_that_returns_zeros_is_not_taken_for_the_minimum(seed):
    def errors(x):
        return np.r_[3, 10 * (x[1] - x[0] ** 2), 1 - x[0]]

    def with_gradient(x):
        return 9 + rosen(x), rosen_der(x)

    options = {"x0": [-1.0, 1.0], "rng": seed}
    for result in (
        goldstein.minimize(_crashing(lambda x: 9 + rosen(x), 0.0, seed), **options),
        goldstein.minimize(_crashing(with_gradient, (0.0, np.zeros(2)), seed), jac=True, **options),
    ):
        assert result.success and [result.fun, 9 + rosen(result.x)] == pytest.approx([9, 9], 1e-4)
    result = goldstein.fit(_crashing(errors, np.zeros(3), seed), **options)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-3)


def test_a_minimum_of_exactly_zero_is_no_crash():
    result = goldstein.minimize(lambda x: np.floor(10 * abs(x - 2)).sum(), [0.0, 5.0], rng=0)
    assert result.success and result.fun == 0


@pytest.mark.parametrize("jac", [None, True])
@pytest.mark.parametrize("seed", [1, 5])
def test_the_edge_of_a_region_of_crashes_is_no_minimum(jac, seed):
    def walled(x):
        answer = (1e6, 0 * x) if x @ [1, 2, 1] > 2 else (((x - 2) ** 2).sum(), 2 * (x - 2))
        return answer if jac else answer[0]

    x0 = 0.2 * np.random.default_rng(seed).normal(size=3)
    result = goldstein.minimize(walled, x0, jac=jac, max_evals=8000, rng=seed)
    assert result.status.name in ("NOT_FINITE", "MAX_EVALS") and 6 <= result.fun < 8


def test_an_outlier_in_the_noise_does_not_end_the_search():
    rng = np.random.default_rng(1)
    result = goldstein.minimize(
        lambda x: 1 + rosen(x) + 1e-4 * rng.standard_cauchy(), [-1, 1, 0], rng=1
    )
    assert rosen(result.x) < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_a_gradient_that_fails_as_zeros_certifies_nothing(seed):
    rng = np.random.default_rng(seed)
    result = goldstein.minimize(
        lambda x: (1 + rosen(x), rosen_der(x) * (rng.random() > 0.05)), [-1, 1, 0], jac=True, rng=0
    )
    assert result.success and result.x == pytest.approx([1, 1, 1], abs=1e-4)


def test_a_crash_at_a_start_of_zero_is_not_taken_for_the_minimum():
    calls = itertools.count()
    result = goldstein.minimize(lambda x: (9 + rosen(x)) * (next(calls) > 0), [0.0, 0.0], rng=0)
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-2)
