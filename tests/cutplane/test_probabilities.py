"""Probabilities, against quadrature and closed forms.

A stated error is 3.3 standard errors from 32 repeats. The checks allow twice that, which a right
estimate exceeds less than once in 100,000 times.
"""

import itertools
import math
from contextlib import nullcontext

import numpy as np
import pytest
from helpers import generators
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import cutplane
from benchmarks.problems.one_factor import OneFactor, errors_in_stated_errors, generated
from cutplane import Ball, EmptyError, Exponential, Gaussian, Polytope, StudentT, sample, volume
from cutplane._geometry.bodies import survey_of
from cutplane._sampling import probability, slabs, tilting

KINDS = ["near one", "middle", "tail"]


def standard(dim):
    return Gaussian(np.zeros(dim), np.eye(dim))


def assert_close(found, log_truth, rtol=0.05):
    assert errors_in_stated_errors(found, log_truth) < 2 and found.rel_error <= rtol


@given(st.integers(1, 12), st.sampled_from(KINDS), st.sampled_from([np.inf, 3.0]), generators)
def test_boxes_in_any_units_and_axes_match_quadrature(dim, kind, df, rng):
    problem = generated(dim, kind, rng, df)
    axes = np.linalg.qr(rng.normal(size=(dim, dim)))[0] * 10.0 ** rng.uniform(-6, 6, (dim, 1))
    rows, mean = np.linalg.inv(axes), axes @ rng.normal(0, 10, dim)
    limits = np.append(problem.upper + rows @ mean, -problem.lower - rows @ mean)
    sizes = 10.0 ** rng.uniform(-3, 3, 2 * dim)
    body = Polytope(np.vstack([rows, -rows]) * sizes[:, None], limits * sizes)
    shape = axes @ problem.covariance @ axes.T
    target = Gaussian(mean, shape) if df == np.inf else StudentT(mean, shape, df)
    found, truth = volume(body, target=target, rtol=0.02, rng=rng), problem.log_probability()
    assert_close(found, truth, 0.02)
    assert math.expm1(found.log_value) == pytest.approx(math.expm1(truth), rel=0.04, abs=0)


@pytest.mark.parametrize("limit", [-21.0, -9.0, -2.0, 0.0, 3.0, 5.2, 9.0])
def test_from_far_in_the_tail_to_nearly_one(limit):
    problem = OneFactor(np.full(5, 0.95), np.full(5, -np.inf), np.full(5, limit))
    found, truth = problem.estimate(rtol=0.01, rng=0), problem.log_probability()
    assert found.log_value == pytest.approx(truth, rel=0.02, abs=0)
    assert_close(found, truth, 0.01)


def test_the_checks_fail_on_a_biased_estimate(monkeypatch):
    quantiles = tilting.Intervals.quantiles
    monkeypatch.setattr(tilting.Intervals, "quantiles", lambda self, u: quantiles(self, u**1.3))
    problem = OneFactor(np.full(5, 0.8), np.zeros(5), np.full(5, np.inf))
    with pytest.raises(AssertionError):
        assert_close(problem.estimate(rtol=0.01, rng=0), problem.log_probability())


@pytest.mark.parametrize("df", [0.3, 1, 7, 1e6, 1e14, np.inf])
def test_orthants_do_not_depend_on_the_degrees_of_freedom(df):
    steps = np.arange(1, 31)
    walk = StudentT(0 * steps, np.minimum.outer(steps, steps), df)
    found = volume(Polytope.box(0 * steps, np.inf), target=walk, rng=0)
    assert_close(found, np.log1p(-0.5 / steps).sum())


@pytest.mark.parametrize(("df", "limit"), [(0.5, 1e9), (1, 1e100), (5, 1e20), (300, 30), (1e9, 20)])
def test_the_far_tail_of_a_t(df, limit):
    body, target = Polytope.box([limit, 0], np.inf), StudentT([0, 0], np.eye(2), df)
    assert_close(volume(body, target=target, rng=0), stats.t.logsf(limit, df) - math.log(2))


def test_the_logarithm_outlives_the_value_and_a_narrow_side_keeps_its_digits():
    far = volume(Polytope.box([1e4, 0], [np.inf, 1e-30]), target=Gaussian([0, 1], np.eye(2)))
    assert far.value == 0
    assert_close(far, special.log_ndtr(-1e4) + stats.norm.logpdf(1) + math.log(1e-30))


@pytest.mark.parametrize("df", [np.inf, 3])
@pytest.mark.parametrize("correlation", [1 - 1e-4, 1 - 1e-10, -1 + 1e-6, -1 + 1e-10])
def test_a_nearly_singular_law(correlation, df):
    target = StudentT([0, 0], [[1, correlation], [correlation, 1]], df)
    found = volume(Polytope.box([0, 0], np.inf), target=target, rng=0)
    assert_close(found, math.log(math.acos(-correlation) / 2 / math.pi), 0.02)


@pytest.mark.parametrize("jitter", [0, 1e-13, 1e-10, 1e-6])
def test_the_tilt_is_found_for_a_smooth_process(jitter):
    times = np.linspace(0, 1, 50)
    kernel = np.exp(-((times - times[:, None]) ** 2) / 0.1) + jitter * np.eye(50)
    body = Polytope.box(np.full(50, 4), np.inf)
    mean, law = probability.law_of_x(body, Gaussian(0 * times, kernel))
    tilted = tilting.Tilted(slabs.slabs_of(survey_of(body).body, mean, law), np.inf)
    weights = np.exp(tilted.log_weights(np.random.default_rng(0).random((50, 2000))))
    assert weights.mean() > 0.3 * weights.max() > 0


def test_fewer_rows_than_dimensions_and_none():
    slab = Polytope([[1, 1, 1, 1], [-2, -2, -2, -2], [3, 3, 3, 3]], [2, 4, 100])
    assert_close(volume(slab, target=standard(4)), math.log(special.erf(0.5**0.5)))
    assert volume(Polytope.box([-np.inf] * 3, 1e300), target=standard(3)).value == 1


@pytest.mark.parametrize("df", [np.inf, 4])
@pytest.mark.parametrize("lower", [-4, 0, 6])
def test_a_singular_law(lower, df):
    twins = StudentT([0, 0, 7], [[1, 1, 0], [1, 1, 0], [0, 0, 0]], df)
    found = volume(Polytope.box([lower, lower - 1, 7], [np.inf, 8, 9]), target=twins, rng=0)
    assert_close(found, math.log(stats.t.sf(lower, df) - stats.t.sf(8, df)))
    assert found.dim == 1 and volume(Polytope.box([0, 0, 8], 9), target=twins).value == 0


@pytest.mark.parametrize("radius", [0.5, 4.0])
def test_bodies_with_many_rows_and_balls(radius):
    angles = np.arange(7) * 2 * np.pi / 7
    heptagon = Polytope(np.c_[np.cos(angles), np.sin(angles)], np.full(7, radius))
    beyond = integrate.quad(lambda t: np.exp(-((radius / np.cos(t)) ** 2) / 2), 0, np.pi / 7)[0]
    found = volume(heptagon, target=standard(2), rng=0)
    assert found.log_value == pytest.approx(math.log1p(-beyond * 7 / np.pi), rel=0.1)
    disc = volume(Ball([0, 0], radius), target=standard(2), rng=0)
    assert_close(disc, math.log1p(-math.exp(-(radius**2) / 2)))


def test_of_in_mixed_units():
    target = Gaussian([0, 1], np.eye(2), of=[[0, 1e-9], [1e9, 0]])
    found = volume(Polytope.box([0, 0], [1e-9, np.inf]), target=target)
    assert_close(found, math.log((special.ndtr(1) - 0.5) / 2))


@pytest.mark.parametrize("mean", [1, 1e6, 1e12])
def test_a_singular_law_that_misses_a_flat_body(mean):
    line = Polytope.from_bounds([-np.inf] * 2, np.inf, A_eq=[[1, -1]], b_eq=[1])
    assert volume(line, target=Gaussian([mean, mean], np.ones((2, 2))), rng=0).value == 0


@pytest.mark.parametrize(("correlation", "link"), [(0.999, 0), (0.999, 1e-6), (1 - 1e-7, 0)])
def test_a_rounded_covariance_keeps_an_unrelated_pair(correlation, link):
    factor = np.random.default_rng(0).normal(size=(58, 29))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    covariance = np.full((60, 60), link, dtype=float)
    covariance[:2, :2] = [[1, correlation], [correlation, 1]]
    covariance[2:, 2:] = (factor @ factor.T).round(6)
    space = Polytope.box(np.full(60, -np.inf), np.inf)
    points = sample(space, 1000, target=Gaussian(np.zeros(60), covariance), rng=0)
    spread = np.std(points[:, 0] - points[:, 1])
    assert spread == pytest.approx((2 - 2 * correlation) ** 0.5, rel=0.15)  # 6 standard errors
    assert np.linalg.matrix_rank(points[:, 2:], 1e-3) == 29


@pytest.mark.parametrize("side", [1e20, 1e100])
@pytest.mark.parametrize(
    ("target", "mean"), [(Exponential(np.ones(6)), 1), (standard(6), (2 / np.pi) ** 0.5)]
)
def test_the_barrier_walk_finds_a_target_in_a_huge_box(side, target, mean):
    body = Polytope.from_bounds(np.zeros(6), side, A=[np.ones(6)], b=[side])
    points = sample(body, 1000, target=target, method="barrier", rng=0)
    assert points.mean() == pytest.approx(mean, abs=0.08)  # 6 standard errors


@pytest.mark.parametrize("side", [1e110, 1e149])
def test_the_barrier_walk_fills_a_long_side(side):
    triangle = Polytope.from_bounds([0, 0], np.inf, A=[[1 / side, 1]], b=[1])
    for body, mean in (Polytope.box([0, 0], [side, 1]), 1 / 2), (triangle, 1 / 3):
        points = sample(body, 1000, method="barrier", rng=0)
        assert points[:, 0].mean() / side == pytest.approx(mean, abs=0.055)  # 6 standard errors


def test_what_a_student_t_refuses():
    target = StudentT([0, 0], np.eye(2), 3)
    triangle = Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    with pytest.raises(cutplane.PrecisionError, match="too few draws"):
        volume(Ball([1e4, 0], 1), target=target, rtol=0.3)
    for job in sample, lambda body, _, **options: cutplane.moments(body, **options):
        with pytest.raises((TypeError, ValueError), match="LogDensity"):
            job(triangle, 10, target=target)
    for df in 0, -1, np.nan:
        with pytest.raises(ValueError, match="df"):
            StudentT([0], [[1]], df)
    with pytest.raises(ValueError, match="shape is not positive"):
        StudentT([0, 0], [[1, 2], [2, 1]], 3)


@pytest.mark.parametrize("rows", [[[1, 0, 0], [-1, 0, 0]], [[1, 0, 0], [0, 1, 0], [-1, -1, 0]]])
def test_an_empty_body_is_an_error(rows):
    with pytest.raises(EmptyError):
        volume(Polytope(rows, -np.ones(len(rows))), target=standard(3))


def assert_risk_is_close(found, risk):
    """To twice the default rtol."""
    assert -math.expm1(found.log_value) == pytest.approx(risk, rel=0.1, abs=0)
    assert_close(found, math.log1p(-risk))


@given(st.integers(1, 40), st.floats(-30, -0.4), st.sampled_from([0, 1, 30]), generators)
def test_the_risk_of_leaving_a_ball(dim, power, offset, rng):
    radius = stats.ncx2.isf(10**power, dim, offset**2) ** 0.5
    found = volume(Ball(np.eye(dim)[0] * offset, radius), target=standard(dim), rng=rng)
    assert_risk_is_close(found, stats.ncx2.sf(radius**2, dim, offset**2))


def test_the_risk_of_leaving_a_cut_ball_along_a_few_directions():
    """Of 30 variables, the first hardly leaves the ball before the second meets the cut."""
    law = Gaussian(np.zeros(30), np.diag([1, 1e-8, *[1e-12] * 28]))
    body = Ball(np.zeros(30), 6).cut(np.eye(30)[1], 6e-4)
    assert_risk_is_close(volume(body, target=law, rng=0), 3 * special.ndtr(-6))


@pytest.mark.parametrize("df", [np.inf, 5])
@pytest.mark.parametrize("risk", [0.3, 1e-3, 1e-8])
def test_the_risk_of_leaving_a_body_of_many_sides(risk, df):
    radius = (stats.chi2.isf(risk, 2) if df == np.inf else 2 * stats.f.isf(risk, 2, df)) ** 0.5
    angles = np.arange(999) * 2 * np.pi / 999
    polygon = Polytope(np.c_[np.cos(angles), np.sin(angles)], np.full(999, radius))
    for body in polygon, Ball([0, 0], radius):
        found = volume(body, target=StudentT([0, 0], np.eye(2), df), rng=0)
        assert -math.expm1(found.log_value) == pytest.approx(risk, rel=0.05)


def test_the_risk_within_an_equality_that_a_singular_law_keeps():
    line = Polytope.from_bounds([-5, -9], 9, A_eq=[[1, -1]], b_eq=[0])
    assert_risk_is_close(volume(line, target=Gaussian([0, 0], np.ones((2, 2)))), special.ndtr(-5))


@pytest.mark.parametrize(("means", "level"), [(5, 0.95), (9, 0.999), (4, 0.2)])
def test_all_pairwise_contrasts_under_a_t(means, level):
    rows = np.array([a - b for a, b in itertools.permutations(np.eye(means), 2)])
    body = Polytope(rows, np.full(len(rows), stats.studentized_range.ppf(level, means, 20)))
    found = volume(body, target=StudentT(np.zeros(means), np.eye(means), 20), rng=0)
    assert_risk_is_close(found, 1 - level)


def test_the_stated_error_holds_at_a_high_correlation():
    """Right estimates fail this under once in 200 times. One miss in five fails 99 times in 100."""
    problem = OneFactor(np.full(30, 0.9999**0.5), np.full(30, -3.0), np.full(30, 3.0))
    truth = problem._given_the_radius(1.0, np.linspace(-10, 10, 40_001))
    errors = [errors_in_stated_errors(problem.estimate(rng=seed), truth) for seed in range(30)]
    assert np.count_nonzero(np.array(errors) > 1) <= 1


@pytest.mark.parametrize(("df", "limit"), [(np.inf, 1.0), (20, 2.54)])
def test_a_tight_tolerance_takes_few_points(df, limit, monkeypatch):
    """Plain Monte Carlo would need billions."""
    points = []
    monkeypatch.setattr(probability, "progress_bar", lambda *_: nullcontext(points.append))
    problem = OneFactor(np.full(3, 0.5**0.5), np.full(3, -limit), np.full(3, limit), df)
    assert_close(problem.estimate(rtol=1e-4, rng=0), problem.log_probability(), 1e-4)
    assert sum(points) < 2e6
