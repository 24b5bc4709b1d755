"""Closed forms. Each `assert_distributed` has a false-alarm rate of 1e-6 for independent draws."""

import pickle

import numpy as np
import pytest
from helpers import assert_distributed, awkward_bodies, cube, generators, simplex
from hypothesis import given
from scipy import stats

import cutplane
from cutplane import Ball, Exponential, Gaussian, LogDensity, Polytope, Sampler, sample

box, N = Polytope.box, 20_000
FACE = Polytope.from_bounds(0, 1, A_eq=np.ones((1, 4)), b_eq=[1])
COVARIANCE = np.array([[1, 0.95, 0.5], [0.95, 1, 0.6], [0.5, 0.6, 2]])


def as_function(target):
    if isinstance(target, Exponential):
        return LogDensity(lambda x: -x @ target.rate)
    law = stats.multivariate_normal(target.mean, target.covariance)
    return LogDensity(law.logpdf)


both_paths = pytest.mark.parametrize("form", [lambda target: target, as_function])
# Densities in Python are slow, so `make test` runs only a few tests with them.
both_paths_in_full = pytest.mark.parametrize(
    "form", [lambda target: target, pytest.param(as_function, marks=pytest.mark.slow)]
)


def assert_sharply(columns, law):
    """The draws follow the law; and the same test would see a bias of 8% of a deviation."""
    assert_distributed(columns, law)
    with pytest.raises(AssertionError):
        assert_distributed(columns + 0.08 * law.std(), law)


@both_paths_in_full
@pytest.mark.parametrize(
    ("low", "high"),
    [(-1, 2), (0, np.inf), (3, 3.5), (8, np.inf), (-9, -8), (30, 1e30), (-np.inf, np.inf)],
)
def test_truncated_normals(low, high, form):
    mean, deviations = np.array([5, -3e3, 0]), np.array([1, 50, 1e-2])
    body = box(mean + low * deviations, mean + high * deviations)
    points = sample(body, N, target=form(Gaussian(mean, np.diag(deviations**2))), rng=0)
    assert_sharply((points - mean) / deviations, stats.truncnorm(low, high))


@both_paths_in_full
@pytest.mark.parametrize("depth", [-1, 2, 30])
def test_a_correlated_gaussian_on_a_half_space(depth, form):
    normal = np.array([1, -2, 0.5]) / np.sqrt(np.array([1, -2, 0.5]) @ COVARIANCE @ [1, -2, 0.5])
    target = form(Gaussian(np.zeros(3), COVARIANCE))
    points = sample(Polytope([-normal], [-depth]), N, target=target, rng=1)
    assert_sharply(points @ normal, stats.truncnorm(depth, np.inf))
    rest = points - np.outer(points @ normal, COVARIANCE @ normal)
    assert_sharply(rest / np.sqrt(COVARIANCE.diagonal() - (COVARIANCE @ normal) ** 2), stats.norm())


@pytest.mark.parametrize("method", ["auto", pytest.param("direction", marks=pytest.mark.slow)])
def test_a_dirichlet_on_the_simplex(method):
    alpha = np.array([1, 2, 5, 40])
    points = sample(
        FACE, N, target=LogDensity(lambda x: np.log(x) @ (alpha - 1)), method=method, rng=2
    )
    for column, share in zip(points.T, alpha, strict=True):
        assert_sharply(column, stats.beta(share, alpha.sum() - share))


@both_paths_in_full
@pytest.mark.parametrize("rates", [[0.5, 3, 20], [1e9, 1, 1e4]])
def test_exponentials_on_a_box(rates, form):
    points = sample(cube(3), N, target=form(Exponential(rates)), rng=3)
    for column, rate in zip(points.T, rates, strict=True):
        assert_sharply(column * rate, stats.truncexpon(rate))


@both_paths
def test_an_exponential_on_a_cone(form):
    edges = np.array([[1, 0.9], [-1, 1e3]])
    points = sample(Polytope(-edges, [0, 0]), N, target=form(Exponential([1, 1] @ edges)), rng=4)
    assert_sharply(points @ edges.T, stats.expon())


@both_paths_in_full
@pytest.mark.parametrize("method", ["auto", "direction"])
def test_a_gaussian_in_a_ball_and_on_a_plane(form, method):
    target = form(Gaussian(np.ones(3), np.eye(3)))
    radii = np.sum(
        (sample(Ball(np.ones(3), 1.5), N, target=target, method=method, rng=5) - 1) ** 2, 1
    )
    assert_sharply(stats.chi2(3).cdf(radii) / stats.chi2(3).cdf(1.5**2), stats.uniform())
    plane = Polytope.from_bounds(-np.inf, np.inf, A_eq=[[1, 1, 1]], b_eq=[6])
    assert_sharply(
        sample(plane, N, target=target, method=method, rng=6), stats.norm(2, (2 / 3) ** 0.5)
    )


def test_a_mean_far_outside_a_ball_and_a_simplex_still_mixes():
    for body in (Ball(np.zeros(10), 1), simplex(10)):
        target = Gaussian(np.linspace(-3, 4, 10), 0.01 * np.eye(10))
        chains = cutplane.sample_chains(body, 200, thin=10, target=target, rng=0)
        assert cutplane.diagnose(chains).mixed and body.contains(chains).all()


def test_a_density_may_vanish_on_part_of_the_body():
    corner = LogDensity(lambda x: np.where(x.min(axis=1) > 0.9, 0.0, -np.inf))
    assert_sharply(sample(cube(2), N, target=corner, rng=0), stats.uniform(0.9, 0.1))


@given(awkward_bodies(), generators)
def test_targets_stay_in_awkward_bodies(case, rng):
    rate = 30 * rng.standard_normal(case.core.dim) @ case.to_core
    points = sample(case.body, 64, target=Exponential(rate), rng=rng)
    assert case.body.contains(points).all()


def test_moments_of_a_target():
    estimate = cutplane.moments(
        box(-np.inf, [np.inf] * 3), target=Gaussian([1, 2, 3], COVARIANCE), rng=0
    )
    assert estimate.centroid == pytest.approx([1, 2, 3], abs=0.08)
    assert estimate.covariance == pytest.approx(COVARIANCE, abs=0.15)


@pytest.mark.parametrize("target", [None, Exponential([1, 2, 3, 4])])
def test_a_sampler_goes_on_from_where_it_was_saved(target):
    sampler = Sampler(FACE, target=target, rng=0)
    first = sampler.chains(10)
    assert np.array_equal(first, cutplane.sample_chains(FACE, 10, target=target, rng=0))
    restored = pickle.loads(pickle.dumps(sampler))
    for draw in (lambda s: s.chains(10), lambda s: s.sample(70), lambda s: s.chains(3, chains=99)):
        assert np.array_equal(draw(sampler), draw(restored))
    assert not np.array_equal(first, sampler.chains(10))


def test_going_on_repeats_no_warm_up():
    calls = []
    sampler = Sampler(cube(2), target=LogDensity(lambda x: calls.append(len(x)) or -x[:, 0]), rng=0)
    warm_up = len(calls)
    sampler.chains(1)
    assert len(calls) - warm_up < warm_up / 20 and max(calls) == 64


@pytest.mark.parametrize(
    "target",
    [
        None,
        Exponential([1, 0]),
        Exponential([1, -1]),
        LogDensity(lambda x: -x[:, 0]),
        LogDensity(lambda x: x[:, 1]),
    ],
)
def test_a_target_that_is_not_integrable_is_refused(target):
    with pytest.raises(cutplane.UnboundedError, match=r"not integrable|unbounded"):
        sample(box([0, 0], np.inf), 10, target=target, rng=0)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        (lambda: Gaussian([0, 0], [[1, 2], [2, 1]]), "not positive definite"),
        (lambda: Gaussian([0, 0], [[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: Gaussian([0, 0], [1, 1]), r"covariance must have shape \(2, 2\)"),
        (lambda: Gaussian([0, np.nan], np.eye(2)), "mean contains NaN"),
        (lambda: Gaussian([0], 1), "mean must be a vector of length 2"),
        (lambda: Exponential([1, 2, 3]), "rate must be a vector of length 2"),
        (lambda: LogDensity(np.sum), "one value for each row"),
        (
            lambda: LogDensity(lambda x: np.where(x[:, 0] > 0.9, np.nan, 0)),
            r"returned NaN at \[0.9",
        ),
        (lambda: LogDensity(lambda x: x[:, 0] - np.inf), "-inf at all"),
    ],
)
def test_a_bad_target_is_named(target, cause):
    with pytest.raises(ValueError, match=cause):
        sample(cube(2), 1000, target=target(), rng=0)
