import pickle

import numpy as np
import pytest
from helpers import Spy
from scipy import optimize, stats

from benchmarks.problems.residuals import fits
from goldstein import fit, minimax, minimize, uncertainty

T = np.linspace(0.1, 10, 30)


def saturation(t, top, half):
    return top * t / (half + t)


SIGMA = 0.05 + 0.03 * T
Y = saturation(T, 10, 2) + SIGMA * np.random.default_rng(0).normal(size=30)


def residuals(p):
    return Y - saturation(T, *p)


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("sigma", [None, 0.2, SIGMA])
def test_squares_agree_with_curve_fit(sigma, absolute_sigma):
    x, covariance = optimize.curve_fit(saturation, T, Y, [5, 1], sigma, absolute_sigma)
    spy = Spy(residuals)
    result = fit(spy, [5, 1], sigma=sigma, loss="squared", rng=0)
    errors = uncertainty(pickle.loads(pickle.dumps(result)), 0.9, absolute_sigma)
    assert len(spy.points) == result.nfev and result.x == pytest.approx(x, rel=1e-5)
    assert errors.covariance == pytest.approx(covariance, rel=1e-4)
    factor = stats.norm.ppf(0.95) if absolute_sigma else stats.t.ppf(0.95, 28)
    assert errors.high - result.x == pytest.approx(factor * errors.stderr)
    assert errors.low + errors.high == pytest.approx(2 * result.x)


@pytest.mark.parametrize("has_jacobian", [True, False])
def test_squares_reproduce_the_certified_errors_of_nist(shared, has_jacobian):
    problems = {k: f for k, f in fits(shared("nonsmooth")).items() if f.certified is not None}
    # The residuals of Lanczos1 are rounding errors.
    chosen = [f for k, f in problems.items() if k.endswith("_2") and k != "Lanczos1_2"]
    assert len(chosen) == 25
    for problem in chosen:
        x, stderr = problem.certified
        jac = problem.jacobian if has_jacobian else None
        result = fit(
            problem.residuals, x, jac=jac, loss="squared", rtol=1e-4 if jac else None, rng=0
        )
        assert uncertainty(result).stderr == pytest.approx(stderr, rel=2e-3)


def coverage(trials, errors_of, **loss):
    """How many of the 95% intervals for a line's slope hold it."""
    rng, design, covered = np.random.default_rng(0), np.c_[np.ones(60), np.linspace(0, 2, 60)], 0
    for _ in range(trials):
        y = design @ [1, 2] + errors_of(rng, design[:, 1])
        result = fit(lambda c, y=y: y - design @ c, [0, 0], jac=lambda c: -design, rng=rng, **loss)
        errors = uncertainty(result, rng=rng)
        covered += errors.low[1] <= 2 <= errors.high[1]
    return covered


@pytest.mark.slow
@pytest.mark.parametrize(
    ("errors_of", "loss"),
    [
        (lambda rng, t: rng.standard_t(1.5, len(t)), {}),
        (
            lambda rng, t: (0.1 + t) * (rng.normal(size=len(t)) - stats.norm.ppf(0.75)),
            {"quantile": 0.75},
        ),
        (lambda rng, t: (0.1 + t) * rng.standard_t(2, len(t)), {"scale": 1}),
    ],
)
def test_intervals_cover_the_truth(errors_of, loss):
    """The false-alarm rate is 0.2%. Intervals that are a third too short fail 9 times in 10."""
    assert coverage(80, errors_of, **loss) >= 70


@pytest.mark.parametrize(
    ("loss", "expected"),
    [({}, np.sqrt(np.pi / 2)), ({"scale": 30}, 1.0), ({"quantile": 0.8}, 1.429)],
)
@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_the_error_of_a_location_is_the_asymptotic_one(loss, expected, absolute_sigma):
    """The data are the normal quantiles, so the refits alone vary: by 4%, against 20% allowed."""
    y = 1e6 + 7 * stats.norm.ppf((np.arange(200) + 0.5) / 200)
    result = fit(lambda c: y - c, [0], jac=lambda c: -np.ones((200, 1)), sigma=7, rng=0, **loss)
    stderr = uncertainty(result, absolute_sigma=absolute_sigma, rng=0).stderr
    assert stderr == pytest.approx(7 * expected / np.sqrt(200), rel=0.2)


def test_an_outlier_does_not_widen_a_robust_interval():
    near, far = (
        uncertainty(fit(lambda p, k=k: residuals(p) + k * (T == 10), [5, 1], rng=0), rng=0).stderr
        for k in (50, 1e20)
    )
    assert far == pytest.approx(near, rel=0.2)


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_what_the_data_do_not_determine_has_no_finite_error(loss):
    start = {"gain": 2, "top": 3, "half": 1, "unused": 1}
    result = fit(lambda p: residuals([p["gain"] * p["top"], p["half"]]), start, loss=loss, rng=0)
    assert result.nfev < 5000
    errors = uncertainty(result, rng=0)
    plain = uncertainty(fit(residuals, [5, 1], loss=loss, rng=0), rng=0)
    assert errors.stderr["gain"] == errors.stderr["top"] == errors.high["unused"] == np.inf
    assert errors.stderr["half"] == pytest.approx(plain.stderr[1], rel=0.01)
    assert str(errors).count("not determined by the data") == 3


def test_a_bound_or_the_penalty_holds_a_parameter():
    def with_trend(p):
        return residuals(p[:2]) - p[2] * T

    limits = {"bounds": [(0, 9), (0, 9), (-9, 9)], "l1": [0, 0, 1e3]}
    errors = uncertainty(fit(with_trend, [5, 1, 1], loss="squared", rng=0, **limits))
    _, covariance = optimize.curve_fit(lambda t, half: saturation(t, 9, half), T, Y, [1])
    assert np.isnan(errors.stderr[[0, 2]]).all() and np.isnan(errors.low[[0, 2]]).all()
    assert errors.covariance[1, 1] == pytest.approx(covariance.item(), rel=1e-3)
    _, first, _, last = str(errors).splitlines()
    assert first.startswith("x[0]") and first.endswith("held by a bound") and "l1" in last


def test_an_equality_is_respected():
    row = optimize.LinearConstraint([1, 2], 14, 14)
    errors = uncertainty(fit(residuals, [5, 1], loss="squared", constraints=row, rng=0))
    _, variance = optimize.curve_fit(lambda t, half: saturation(t, 14 - 2 * half, half), T, Y, [1])
    assert errors.covariance == pytest.approx(variance * [[4, -2], [-2, 1]], rel=1e-3)


@pytest.mark.parametrize(
    ("result_of", "options", "cause"),
    [
        (lambda: fit(residuals, [5, 1], max_evals=3), {}, "no success.*MAX_EVALS"),
        (lambda: fit(lambda p: residuals(p)[[3, 20]], [5, 1], rng=0), {}, "too few data"),
        (lambda: fit(residuals, [5, 1], rng=0), {"level": 95}, "level"),
        (lambda: minimax(residuals, [5, 1], absolute=True, rng=0), {}, "result of goldstein.fit"),
        (lambda: minimize(lambda x: x @ x, [1.0], rng=0), {}, "result of goldstein.fit"),
    ],
)
def test_bad_input_names_its_cause(result_of, options, cause):
    result = result_of()
    with pytest.raises(ValueError, match=cause):
        uncertainty(result, **options)
