import math

import numpy as np
import pytest
from helpers import cube, generators, polytopes, seeds, simplex
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from scipy.spatial import ConvexHull

from cutplane import Ball, CenterOfGravity, EmptyError, Polytope, PrecisionError, moments, sample


@given(polytopes(low=2, high=4), generators)
def test_a_cut_through_the_query_meets_the_perturbed_grunbaum_bound(body, rng):
    region = CenterOfGravity(body, rng=rng)
    for _ in range(5):
        normal = rng.standard_normal(body.dim)
        offset = normal @ region.query()
        kept = (
            ConvexHull(body.cut(normal, offset).vertices()).volume
            / ConvexHull(body.vertices()).volume
        )
        # t = 0.15 is tighter than the budget of 1/4, and over three times the typical error.
        assert 1 / math.e - 0.15 <= kept <= 1 - 1 / math.e + 0.15
        body = body.cut(normal, offset)
        region.cut(normal, offset)


class ValidCuts(RuleBasedStateMachine):
    @initialize(body=st.one_of(polytopes(), st.just(Ball(np.ones(3), 2))), seed=seeds)
    def start(self, body, seed):
        self.rng = np.random.default_rng(seed)
        self.body, self.target = body, sample(body, 1, rng=self.rng)[0]
        self.region = CenterOfGravity(body, rng=self.rng)

    @rule(depth=st.sampled_from([-2, -0.5, 0, 0.5, 0.9]))
    def cut(self, depth):
        away = self.region.query() - self.target
        normal = self.rng.standard_normal(len(away))
        normal *= np.sign(normal @ away)
        offset = normal @ (self.region.query() - depth * away)
        self.body = self.body.cut(normal, offset)
        self.region.cut(normal, offset)

    @invariant()
    def the_query_is_inside_and_the_target_is_kept(self):
        assert self.body.contains(self.region.query())
        white = np.linalg.solve(
            np.linalg.cholesky(self.region.covariance), self.target - self.region.centroid
        )
        assert np.linalg.norm(white) <= 1.3 * (self.body.dim + 1)


TestValidCuts = ValidCuts.TestCase
TestValidCuts.settings = settings(stateful_step_count=15)


@pytest.mark.parametrize("thin_only", [False, True])
def test_it_stays_accurate_while_the_body_shrinks_by_1e12(thin_only):
    rng, body = np.random.default_rng(0), cube(4)
    region = CenterOfGravity(body, rng=1)
    target = rng.random(4)
    normal = np.array([1, 2, -1, 3]) / 15**0.5
    for _ in range(40 if thin_only else 160):
        normal = normal if thin_only else rng.standard_normal(4)
        normal *= np.sign(normal @ (region.query() - target))
        body = body.cut(normal, normal @ region.query())
        region.cut(normal, normal @ region.query())
    assert abs(normal @ (region.query() - target)) < 1e-11
    points = sample(body, 5000, rng=2) - region.query()
    mean = points.mean(axis=0)
    assert (
        np.linalg.norm(np.linalg.solve(np.linalg.qr(points - mean, mode="r").T, mean)) * 5000**0.5
        < 0.25
    )


@pytest.mark.parametrize("offset", [0.9, 0.3, 0.02, 1e-9])
def test_shallow_and_deep_cuts_land_where_they_are_told(offset):
    region = CenterOfGravity(cube(3), rng=0)
    region.cut([1, 1, 1], offset)
    assert region.query() / offset == pytest.approx(np.full(3, 0.25), abs=0.05)


@pytest.mark.parametrize("target", [0.0, 0.3])
def test_it_says_when_precision_runs_out_and_is_left_usable(target):
    region = CenterOfGravity(Ball([0.1, 0.2], 1), rng=0)
    with pytest.raises(PrecisionError, match="float64"):
        for _ in range(1000):
            away = region.query() - target
            region.cut(away, away @ region.query())
    assert region.query() == pytest.approx([target, target], abs=1e-13)


def test_a_refused_cut_leaves_the_region_unchanged():
    region = CenterOfGravity(simplex(3), rng=0)
    query = region.query()
    for normal, offset, error in [
        ([1, 0, 0], -0.1, EmptyError),
        ([0, 0, 0], 1, ValueError),
        ([np.nan, 0, 0], 1, ValueError),
        ([1, 0], 1, ValueError),
    ]:
        with pytest.raises(error):
            region.cut(normal, offset)
        assert np.array_equal(region.query(), query)


def test_a_flat_body_is_searched_within_its_hull():
    face = Polytope(-np.eye(3), np.zeros(3), [[1, 1, 1]], [1])
    region = CenterOfGravity(face, rng=0)
    region.cut([1, 0, 0], 0.2)
    region.cut([1, 1, 1], 1)
    with pytest.raises(EmptyError):
        region.cut([1, 1, 1], 0.99)
    assert region.query().sum() == pytest.approx(1, abs=1e-14)
    assert region.query() == pytest.approx(
        moments(face.cut([1, 0, 0], 0.2), rng=0).centroid, abs=0.05
    )


def test_the_query_is_perturbed_by_no_more_than_asked():
    region = CenterOfGravity(cube(3), perturbation=1e-9, rng=0)
    assert 0 < np.linalg.norm(region.query() - region.centroid) <= 1e-9


@pytest.mark.parametrize("dim", [2, 10])
@pytest.mark.parametrize("width", [1e-2, 1e-5, 1e-7, 1e-12])
def test_after_a_very_deep_cut_the_covariance_is_close_and_queries_are_inside(dim, width):
    region = CenterOfGravity(Polytope.box(np.zeros(dim), 1), rng=0)
    region.cut(np.eye(dim)[0], width)
    assert 0.5 < region.covariance[0, 0] / (width**2 / 12) < 2.5
    assert 0.3 * width < region.query()[0] < 0.7 * width


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (max(abs(x).sum() - 1, 0), np.sign(x) * (abs(x).sum() > 1)),
        lambda x: (0.0, 0 * x),
        lambda x: (abs(x[0] - 1), [np.sign(x[0] - 1), 0]),
        lambda x: (abs(x[0]), [np.sign(x[0]), 0]),
        lambda x: (x[0] + 5, [1, 0]),
        lambda x: ((x[0] - x[1]) ** 2, 2 * (x[0] - x[1]) * np.array([1, -1])),
    ],
)
@pytest.mark.parametrize("body", [Polytope.box([-5, -5], 5), Polytope.box([-5, 1], [5, 1])])
def test_the_loop_of_the_manual_ends_on_any_convex_function(fun, body):
    region, best = CenterOfGravity(body, rng=0), np.inf
    while np.linalg.norm(region.axes) > 1e-4:
        value, slope = fun(x := region.query())
        best = min(best, value)
        region.cut_to_level(x, value, slope, best)
    assert best < 1e-3 and fun(region.centroid)[0] < 1e-3


def test_a_level_below_the_minimum_still_leaves_nothing():
    with pytest.raises(EmptyError):
        CenterOfGravity(Polytope.box([0, 0], 1), rng=0).cut_to_level([0, 0], 1, [0, 0], 0)


def test_two_opposite_cuts_become_an_equality():
    """By symmetry the last three weights have equal means, and (2 a, b, c, d) is uniform."""
    region = CenterOfGravity(Polytope.from_bounds(0, 1, A_eq=[np.ones(5)], b_eq=[1]), rng=0)
    region.cut([1, -1, 0, 0, 0], 0)
    region.cut([-1, 1, 0, 0, 0], 0)
    assert region.axes.shape == (5, 3) and np.ptp(region.query()[:2]) < 1e-12
    assert region.centroid == pytest.approx([0.125, 0.125, 0.25, 0.25, 0.25], abs=0.05)
    region.cut([0, 0, 1, -1, 0], 0)
    assert region.centroid[2] < region.centroid[3]
