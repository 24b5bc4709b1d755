"""Gaussians of some coordinates, singular ones, densities near walls, and probabilities.

Each check of a law fails by chance once in a million, and each of a probability far more rarely
than once in ten thousand, at one and a half times the three standard errors that it reports.
"""

import math

import numpy as np
import pytest
from helpers import Spy, assert_distributed, cube, generators
from hypothesis import given, settings
from scipy import stats

import cutplane
from cutplane import Ball, Gaussian, LogDensity, Polytope

FACE = Polytope.from_bounds(0, 1, A_eq=[[1, 1, 1]], b_eq=[1], names=["a", "b", "c"])
walks = pytest.mark.parametrize("method", ["auto", "barrier"])


def sample(body, target, method="auto"):
    return cutplane.sample(body, 9000, target=target, method=method, rng=0)[::3]


@walks
@pytest.mark.parametrize("of", [["y"], [1], [-1], [[0, 1]]])
def test_a_measured_coordinate_leaves_the_other_uniform(method, of):
    strip = Polytope.from_bounds([0, -np.inf], [1, np.inf], names=["x", "y"])
    points = sample(strip, Gaussian([0.5], [[0.0025]], of=of), method)
    assert_distributed(points[:, 0], stats.uniform)
    assert_distributed(points[:, 1], stats.norm(0.5, 0.05))


@walks
def test_repeated_measurements_of_a_sum_are_combined(method):
    points = sample(FACE, Gaussian([0.4, 0.6], 2e-6 * np.eye(2), of=[[1, 1, 0]] * 2), method)
    assert_distributed(1 - points[:, 2], stats.norm(0.5 + 2e-6, 1e-3))


@walks
@pytest.mark.parametrize("body", [FACE, cube(3)])
@pytest.mark.parametrize("digits", [17, 7])
def test_a_multinomial_covariance_keeps_to_its_plane(method, body, digits):
    p = np.array([0.23, 0.31, 0.46]) if digits == 17 else np.array([2, 2, 3]) / 7
    exact = (np.diag(p) - np.outer(p, p)) / 9000
    covariance = np.vectorize(lambda value: float(f"{value:.{digits}g}"))(exact)
    points = sample(body, Gaussian(p, covariance), method)
    assert np.abs(points.sum(axis=1) - 1).max() < 1e-4
    assert_distributed((points - p) / np.sqrt(exact.diagonal()), stats.norm)


@settings(max_examples=15)
@given(generators)
def test_a_sample_covariance_of_a_flat_body_takes_no_dimension_from_it(rng):
    rows, units = rng.normal(size=(3, 8)), 10 ** rng.uniform(-3, 3, 8)
    body = Polytope.from_bounds(-units, units, A_eq=rows / units, b_eq=np.zeros(3))
    points = cutplane.sample(body, 50, rng=rng)
    again = cutplane.sample(
        body, 50, target=Gaussian(points.mean(axis=0), np.cov(points.T)), rng=rng
    )
    assert np.linalg.matrix_rank(again / units, 1e-6) == 5


def test_a_variance_of_zero_fixes_its_coordinate():
    assert np.all(sample(FACE, Gaussian([0.25], [[0]], of=["b"]))[:, 1] == 0.25)


@pytest.mark.parametrize(
    ("body", "target", "cause"),
    [
        (FACE, lambda: Gaussian([0], [[1]], of=["d"]), "no variable 'd'"),
        (cube(2), lambda: Gaussian([0], [[1]], of=["a"]), "have none"),
        (FACE, lambda: Gaussian([0], [[1]], of=[3]), "out of range"),
        (FACE, lambda: Gaussian([0], [[1]], of=[0.5]), "matrix, indices or names"),
        (FACE, lambda: Gaussian([0], [[1]], of=[0, 1]), "2 quantities"),
        (FACE, lambda: Gaussian([0.5] * 3, np.eye(3) - 1 / 3), "misses the body"),
        (cube(2), lambda: Gaussian([0, 5], np.ones((2, 2))), "misses the body"),
        (Polytope.box([0, 0], np.inf), lambda: Gaussian([0], [[1]], of=[0]), "not integrable"),
        (cube(2), lambda: LogDensity(lambda x: x[:, 0], start=[2, 0]), "not in the body"),
        (cube(1), lambda: LogDensity(lambda x: x[:, 0] - np.inf, start=[0.5]), "at the start"),
    ],
)
def test_a_target_that_does_not_fit_is_refused(body, target, cause):
    with pytest.raises(ValueError, match=cause):
        sample(body, target())


def test_a_density_is_asked_only_strictly_inside():
    """So far from the origin, one point in twenty thousand is rounded onto a wall."""
    lower, upper = 1e12, 1e12 + 1
    spy = Spy(lambda x: np.log((x - lower) * (upper - x))[:, 0])
    points = sample(Polytope.box([lower], [upper]), LogDensity(spy))
    assert lower < np.vstack(spy.points).min() and np.vstack(spy.points).max() < upper
    assert_distributed(points - lower, stats.beta(2, 2))


@pytest.mark.slow
def test_a_start_finds_a_small_support():
    ordered = LogDensity(
        lambda x: np.where((np.diff(x) >= 0).all(axis=1), 0.0, -np.inf),
        start=np.linspace(0, 0.1, 9),
    )
    points = cutplane.sample(cube(9), 1500, target=ordered, rng=0)[::3]
    assert_distributed(stats.beta.cdf(points, np.arange(1, 10), np.arange(9, 0, -1)), stats.uniform)


def standard(dim):
    return Gaussian(np.zeros(dim), np.eye(dim))


PROBABILITIES = {
    "ordering": (
        Polytope(-np.diff(np.eye(20), axis=0), np.zeros(19)),
        standard(20),
        -math.lgamma(21),
    ),
    "orthant": (
        Polytope.box(np.zeros(10), np.inf),
        Gaussian(np.zeros(10), (np.eye(10) + 1) / 2),
        -math.log(11),
    ),
    "tail": (Polytope.box([12, -np.inf], np.inf), standard(2), stats.norm.logsf(12)),
    "underflow": (Polytope.box([50, 50], np.inf), standard(2), 2 * stats.norm.logsf(50)),
    "ball": (Ball(np.zeros(4), 0.5), standard(4), stats.chi2.logcdf(0.25, 4)),
    "everything": (Polytope.box([-np.inf] * 3, np.inf), standard(3), 0.0),
    "singular": (cube(2), Gaussian([0, 0], [[1, 2], [2, 4]]), math.log(stats.norm.cdf(0.5) - 0.5)),
}


@pytest.mark.parametrize("name", PROBABILITIES)
def test_probabilities_are_within_their_error(name):
    body, target, log_truth = PROBABILITIES[name]
    estimate = cutplane.volume(body, target=target, rtol=0.1, rng=0)
    assert abs(estimate.log_value - log_truth) <= 1.5 * estimate.rel_error <= 0.15


def test_a_flat_body_has_no_probability_and_a_partial_law_gives_none():
    assert cutplane.volume(FACE, target=standard(3)).value == 0
    with pytest.raises(ValueError, match="all the coordinates"):
        cutplane.volume(cube(2), target=Gaussian([0], [[1]], of=[0]))
