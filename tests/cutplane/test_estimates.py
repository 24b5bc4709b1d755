"""A reported error of `moments` is exceeded in under 1 run in 1,000.

`rel_error` is three standard errors, so a check at 1.5 times it has a false-alarm rate of 3e-5.
"""

import math

import numpy as np
import pytest
from helpers import cube, generators, polytopes, rotated_box, simplex
from hypothesis import given
from scipy.spatial import ConvexHull
from scipy.special import beta

from cutplane import Ball, Polytope, moments, volume


def closed_form(name, dim):
    eye = np.eye(dim)
    if name == "cube":
        return cube(dim), np.full(dim, 0.5), eye / 12
    if name == "simplex":
        return (
            simplex(dim),
            np.full(dim, 1 / (dim + 1)),
            ((dim + 1) * eye - 1) / (dim + 1) ** 2 / (dim + 2),
        )
    if name == "ball":
        return Ball(np.ones(dim), 2), np.ones(dim), 4 * eye / (dim + 2)
    if name == "half-ball":
        centroid = eye[0] * 2 / (dim + 1) / beta(0.5, (dim + 1) / 2)
        return (
            Ball(np.zeros(dim), 1).cut(-eye[0], 0),
            centroid,
            eye / (dim + 2) - np.outer(centroid, centroid),
        )
    sides = np.logspace(0, 6, dim)
    body, axes = rotated_box(sides)
    return body, sides @ axes / 2, axes.T * sides**2 @ axes / 12


def errors(estimate, centroid, covariance):
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    relative = whiten @ estimate.covariance @ whiten.T - np.eye(len(centroid))
    return np.linalg.norm(whiten @ (estimate.centroid - centroid)), np.linalg.norm(relative, 2)


@pytest.mark.parametrize("dim", [1, 2, 7, 20])
@pytest.mark.parametrize("name", ["cube", "simplex", "ball", "half-ball", "skinny box"])
def test_moments_match_closed_forms_within_the_reported_error(name, dim):
    body, centroid, covariance = closed_form(name, dim)
    estimate = moments(body, rng=dim)
    first, second = errors(estimate, centroid, covariance)
    assert first <= estimate.error <= 0.05
    assert second <= estimate.covariance_error <= 0.4


def test_the_reported_error_is_neither_exceeded_nor_inflated():
    body, centroid, covariance = closed_form("simplex", 4)
    runs = [moments(body, tol=0.1, rng=seed) for seed in range(100)]
    ratios = [errors(run, centroid, covariance)[0] / run.error for run in runs]
    assert np.sort(ratios)[-3] < 1 and np.mean(ratios) > 0.2


@given(polytopes(), generators)
def test_moments_follow_affine_maps_whatever_the_order_and_scale_of_rows(body, rng):
    matrix = rotated_box(np.ones(body.dim), rng)[1] * 10 ** rng.uniform(-2, 2, body.dim)
    shift, order = rng.normal(0, 100, body.dim), rng.permutation(len(body.b))
    A, scales = body.A @ np.linalg.inv(matrix), 10 ** rng.uniform(-8, 8, len(body.b))
    image = Polytope((A * scales[:, None])[order], ((body.b + A @ shift) * scales)[order])
    before, after = moments(body, rng=rng), moments(image, rng=rng)
    first, second = errors(
        after, matrix @ before.centroid + shift, matrix @ before.covariance @ matrix.T
    )
    assert first <= before.error + after.error
    assert second <= before.covariance_error + after.covariance_error


@given(polytopes(high=4), generators)
def test_a_body_lies_within_its_covariance_ellipsoid(body, rng):
    estimate, dim = moments(body, tol=0.02, rng=rng), body.dim
    white = np.linalg.solve(
        np.linalg.cholesky(estimate.covariance), (body.vertices() - estimate.centroid).T
    )
    bound = (math.sqrt(dim * (dim + 2)) + estimate.error) / math.sqrt(1 - estimate.covariance_error)
    assert math.sqrt(dim) < np.linalg.norm(white, axis=0).max() <= bound


def test_repeated_zero_scaled_and_infinite_rows():
    A = [[1e8, 0], [1, 0], [-1e-8, 0], [0, 1], [0, 1], [0, -1], [0, 0], [1, 1]]
    estimate = moments(Polytope(A, [1e8, 1, 0, 1, 1, 0, 0, np.inf]), rng=0)
    assert errors(estimate, np.full(2, 0.5), np.eye(2) / 12)[0] <= estimate.error


@pytest.mark.parametrize(
    ("body", "exact", "dim"),
    [
        (Polytope.box([2], [5]), 3, 1),
        (cube(30), 1, 30),
        (simplex(15), 1 / math.factorial(15), 15),
        (rotated_box([1, 1e3, 1e6])[0], 1e9, 3),
        (Ball(np.zeros(6), 1).cut(np.ones(6), 0), math.pi**3 / 12, 6),
        (Ball(np.zeros(3), 2), 32 * math.pi / 3, 3),
        (simplex(3).cut([-1, -1, -1], -1), math.sqrt(3) / 2, 2),
        (cube(2).cut([-1, -1], -2), 1, 0),
        # Thinner than rounding error, but its integer rows are exact.
        (
            Polytope(
                [[1, 0], [-1, 0], [10**14, 10**15], [-(10**14), -(10**15)]], [101, -100, 1, 0]
            ),
            1e-15,
            2,
        ),
    ],
)
def test_volumes_match_closed_forms(body, exact, dim):
    estimate = volume(body, rng=1)
    assert estimate.dim == dim and estimate.rel_error <= 0.05
    assert abs(estimate.log_value - math.log(exact)) <= 1.5 * estimate.rel_error + 1e-12
    assert estimate.value == pytest.approx(math.exp(estimate.log_value))


@given(polytopes(low=2, high=5), generators)
def test_volume_matches_qhull(body, rng):
    estimate = volume(body, rng=rng)
    assert abs(estimate.value / ConvexHull(body.vertices()).volume - 1) <= 1.5 * estimate.rel_error


def test_the_log_volume_survives_underflow():
    estimate = volume(Polytope.box(np.zeros(10), 1e-40), rng=0)
    assert estimate.log_value == pytest.approx(-400 * math.log(10), abs=0.08)
