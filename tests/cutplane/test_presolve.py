"""The affine hull: never the wrong set, whatever the units, the order or the origin."""

import itertools
import pickle

import numpy as np
import pytest
from helpers import awkward_bodies, cube, generators, simplex
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import cutplane
from benchmarks.problems import sparse_models
from cutplane import Ball, EmptyError, Polytope, read_ine

box = Polytope.box


def network(trace=1e-5, lowest=0):
    """v0 = 1e3 v1 + v6, v2 + v3 = trace v1 + v7, v4 = v5 and v7 + v8 = 0."""
    rows = np.zeros((4, 9))
    rows[0, [0, 1, 6]], rows[1, [2, 3, 1, 7]] = [1, -1e3, -1], [1, 1, -trace, -1]
    rows[2, [4, 5]], rows[3, [7, 8]] = [1, -1], 1
    return Polytope.from_bounds(
        lowest * np.eye(9)[4], [10] + [1000] * 8, A_eq=rows, b_eq=np.zeros(4)
    )


def chain():
    rows = [[1, -1e3, 0, 0, 0, -1], [0, -1e-8, 1, 0, 0, 0], [0, 0, 0, 1, -1, 0]]
    return Polytope.from_bounds(0, [10] + [999999] * 5, A_eq=rows, b_eq=np.zeros(3))


WEDGE = box([0, 0, 0], [1, 1, 0]).cut([-1e-9, 1, 0], 0)
HOUR = box([1.7e9, 0, 1], [1.7e9 + 3600, 1e-5, 1])
HUGE = simplex(3).cut([1, 0, 0], 1e100).cut([0, 1, 0], 1e100).cut([0, 0, 1], 1e300)
FAR = Polytope([[-1e-9, -1, 0], [0, 1, 0], [1, 0, 0], [0, 0, 1], [0, 0, -1]], [-1, 0, 2e9, 0, 0])


@pytest.mark.parametrize(
    ("body", "dim", "volume", "first_mean"),
    [
        (WEDGE, 2, 5e-10, 2 / 3),
        (HOUR, 2, 0.036, 1.7e9 + 1800),
        (HUGE, 3, 1 / 6, 1 / 4),
        (FAR, 2, 5e8, 5e9 / 3),
        (network(), 4, None, 7.5),
        (network(lowest=500), 4, None, 7.5),
        (network(trace=1e-13), 4, None, 7.5),
        (chain(), 3, None, 20 / 3),
        (box([1e15, 0, 0], [1e15 + 1, 1, 0]), 2, 1, 1e15),
    ],
)
def test_dimensions_volumes_and_means(body, dim, volume, first_mean):
    points = cutplane.sample(body, 10_000, rng=0)
    assert body.affine_dim == dim and body.contains(points).all()
    # Six standard errors or more: a false alarm has probability under 1e-8.
    assert points[:, 0].mean() == pytest.approx(first_mean, rel=0.05)
    if volume is not None:
        assert cutplane.volume(body, rtol=0.02, rng=0).value == pytest.approx(volume, rel=0.04)


@pytest.mark.parametrize(
    ("body", "cost", "least"), [(HOUR, [0, 1e5, 0], 0), (HUGE, [-1, 0, 0], -1)]
)
def test_lower_bounds_hold_on_the_whole_body(body, cost, least):
    result = cutplane.minimize(lambda x: (x @ cost, cost), body, rng=0)
    assert result.success and result.lower_bound <= least <= result.fun + 1e-12 <= least + 2e-6


@settings(max_examples=150)
@given(awkward_bodies())
def test_the_dimension_is_the_one_that_was_built(case):
    assert cutplane.volume(case.body, rtol=1, rng=0).dim == case.dim
    points = cutplane.sample(case.body, 64, rng=0)
    assert case.body.contains(points).all()
    assert case.core.contains((points - case.origin) @ case.to_core.T, tol=case.drift).all()


@settings(max_examples=50)
@given(awkward_bodies(), st.sampled_from([0.0, 1e-9, 1e12]), st.sampled_from([1e3, 1e20, 1e200]))
def test_an_unrelated_equality_and_a_huge_bound_change_nothing(case, value, factor):
    body, size = case.body, case.body.dim
    A, A_eq = (np.pad(rows, [(0, 0), (0, 1)]) for rows in (body.A, body.A_eq))
    far = factor * (np.abs(cutplane.sample(body, 64, rng=0)[:, 0]).max() + 1e-12)
    wider = Polytope(
        A, body.b, np.vstack([A_eq, np.eye(size + 1)[-1]]), np.append(body.b_eq, value)
    )
    assert cutplane.volume(wider.cut(np.eye(size + 1)[0], far), rtol=1, rng=0).dim == case.dim


@given(awkward_bodies(), generators)
def test_a_cut_beyond_the_body_leaves_it_empty(case, rng):
    normal = case.core.A[rng.integers(len(case.core.b))]
    beyond = case.core.b[(normal == case.core.A).all(axis=1)].min() + 1e-3 + 1e3 * case.drift
    row = normal @ case.to_core
    with pytest.raises(EmptyError, match="no point satisfies"):
        case.body.cut(-row, -beyond - row @ case.origin).chebyshev_ball()


def test_errors_name_the_rows_and_the_variables():
    body = Polytope.from_bounds(0, [1, 1, 5], A=[[-1, -1, 0]], b=[-3], names=["a", "b", "c"])
    with pytest.raises(EmptyError, match=r"row 0 of A, a bound on a, a bound on b\."):
        body.chebyshev_ball()
    with pytest.raises(EmptyError, match="row 0 of A_eq, row 2 of A_eq"):
        Polytope.from_bounds(
            0, 1, A_eq=[[1, 1, 0], [0, 1, 1], [2, 2, 0]], b_eq=[1, 1, 1]
        ).vertices()


def test_unbounded_bodies_have_a_dimension():
    assert box([0, 0, 1], [np.inf, 1, 1]).affine_dim == 2
    assert box(-np.inf, [np.inf] * 4).affine_dim == 4 and Ball([1, 2], 0).affine_dim == 0


def test_the_limit_counts_the_hull_and_not_the_coordinates():
    size = 30_000
    steps = sparse.diags([1.0, -1.0], [0, 1], shape=(size - 3, size))
    body = Polytope.from_bounds(0, 1, A_eq=steps, b_eq=np.zeros(size - 3))
    points = cutplane.sample(pickle.loads(pickle.dumps(body)), 10, rng=0)
    assert body.affine_dim == 3 and np.ptp(points[:, :-2], axis=1).max() == 0 < np.ptp(points[:, 0])
    with pytest.raises(ValueError, match="dimensions exceed the limit"):
        cutplane.sample(Polytope.from_bounds(np.zeros(7000), 1), 1, method="coordinate")


def test_many_dense_equalities_with_dependent_rows():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((150, 120)) @ rng.standard_normal((120, 160))
    units = 10 ** rng.uniform(-4, 4, 160)
    body = Polytope.from_bounds(0, units, A_eq=rows / units, b_eq=rows @ rng.random(160))
    assert body.affine_dim == 40 and body.contains(cutplane.sample(body, 64, rng=0)).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", sorted(set(sparse_models.DIMENSIONS) - {"25fv47"}))
def test_real_models_have_their_listed_dimension(shared, name, seed):
    model = sparse_models.load(shared("sparse") / f"{name}.npz")
    model = sparse_models.disguised(model, np.random.default_rng(seed)) if seed else model
    body = Polytope.from_bounds(**model)
    assert body.affine_dim == sparse_models.DIMENSIONS[name]
    if body.affine_dim < 70:
        assert sparse_models.violation(model, cutplane.sample(body, 200, rng=0)) < 1e-6


def test_an_integer_sliver_keeps_its_vertices_and_facets(shared):
    body = read_ine(shared("polytopes") / "cddlib_kkd18_4.ine")
    assert (len(body.vertices()), len(body.reduced().b), body.affine_dim) == (56, 18, 4)


@pytest.mark.parametrize("distance", [0, 1e3, 1e6, 1e9])
@pytest.mark.parametrize("dim", [3, 6])
def test_the_hull_of_a_turned_and_moved_cube(dim, distance):
    axes = np.linalg.qr(np.random.default_rng(dim).standard_normal((dim, dim)))[0]
    corners = np.array(list(itertools.product([0, 1], repeat=dim))) @ axes + distance
    hull = Polytope.from_vertices(corners)
    assert len(hull.b) == 2 * dim and hull.contains(corners).all()


@pytest.mark.parametrize("body", [cube(3), cube(7), simplex(5), HOUR, WEDGE, network(), FAR])
def test_a_body_contains_its_vertices(body):
    assert body.contains(body.vertices()).all()


def test_a_large_coordinate_excuses_no_other():
    assert not box([0, 0], [1e-6, 1e9]).contains([2e-5, 1e9])
    assert not box([0, 0], [1e-6, np.inf]).contains([2e-5, 1e9])
    assert simplex(3).contains([-1e-17, 0.5, 0.5])


def test_a_square_cut_from_a_huge_ball():
    body = Ball([0, 0], 1e16)
    for normal, offset in zip(cube(2).A, cube(2).b, strict=True):
        body = body.cut(normal, offset)
    assert body.chebyshev_ball().radius == pytest.approx(0.5)
