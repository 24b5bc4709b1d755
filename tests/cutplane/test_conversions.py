"""Vertices, facets and intersections, against counts that are known."""

import itertools
import pickle

import numpy as np
import pytest
from helpers import cube, generators, simplex
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial import ConvexHull

import cutplane
from cutplane import Ball, Polytope


def signs(dim):
    return np.array(list(itertools.product([-1.0, 1.0], repeat=dim)))


def cyclic(count, dim):
    return np.arange(1.0, count + 1)[:, None] ** np.arange(1, dim + 1)


def birkhoff(n):
    return np.array([np.eye(n)[list(order)].ravel() for order in itertools.permutations(range(n))])


def forgotten(body):
    return Polytope(body.A, body.b, body.A_eq, body.b_eq)


KNOWN = {
    "11-simplex": (np.eye(12), 12),
    "40-simplex": (np.eye(41), 41),
    "10-cube": (signs(10), 20),
    "9-orthoplex": (np.vstack([np.eye(9), -np.eye(9)]), 512),
    "cyclic 9, 6": (cyclic(9, 6), 30),
    "cyclic 12, 6": (cyclic(12, 6), 112),
    "cyclic 20, 4": (cyclic(20, 4), 170),
    "birkhoff 5": (birkhoff(5), 25),
    "permutohedron": (np.array(list(itertools.permutations(range(5))), dtype=float), 30),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_polytopes_convert_both_ways(name):
    points, facets = KNOWN[name]
    hull = Polytope.from_vertices(np.vstack([points, points[:2].mean(axis=0), points[0]]))
    assert len(hull.b) == facets
    known = pickle.loads(pickle.dumps(hull)).vertices()
    assert sorted(known.tolist()) == sorted(points.tolist())
    found, size = forgotten(hull).vertices(), np.abs(points).max(axis=0)
    assert len(found) == len(points)
    assert np.abs((found[:, None] - points) / size).max(axis=2).min(axis=0).max() < 1e-7


@given(generators, st.integers(3, 6), st.sampled_from([0, 1e3, 1e7, 1e9]))
def test_a_turned_orthoplex_keeps_its_counts_anywhere(rng, dim, distance):
    turn, place = np.linalg.qr(rng.normal(size=(dim, dim)))[0], distance * rng.normal(size=dim)
    A, corners = signs(dim) @ turn, place + np.vstack([turn, -turn])
    body = Polytope(A, 1 + A @ place)
    assert len(body.vertices()) == 2 * dim and body.contains(body.vertices()).all()
    assert len(Polytope.from_vertices(corners).b) == 2**dim
    assert len(body.cut(turn[0], 1 + turn[0] @ place).reduced().b) == 2**dim


@given(generators, st.integers(2, 5))
def test_hulls_of_lattice_points_agree_with_qhull(rng, dim):
    points = np.vstack([rng.integers(-2, 3, (25, dim)), np.eye(dim), -np.eye(dim)])
    truth, hull = ConvexHull(points), Polytope.from_vertices(points)
    assert len(hull.b) == len(np.unique(truth.equations.round(9) + 0.0, axis=0))
    assert len(forgotten(hull).vertices()) == len(hull.vertices()) <= len(truth.vertices)
    assert ConvexHull(hull.vertices()).volume == pytest.approx(truth.volume)


def test_the_work_is_that_of_the_answer():
    points = np.random.default_rng(0).normal(size=(2000, 6))
    hull, truth = Polytope.from_vertices(points), ConvexHull(points)
    assert (len(hull.b), len(hull.vertices())) == (len(truth.simplices), len(truth.vertices))
    assert len(cube(13).vertices()) == 2**13 and len(simplex(100).vertices()) == 101


def test_an_unbounded_body_is_reduced():
    wedge = Polytope(
        [[-1, 0, 0], [0, -1, 0], [-1, -1, 0], [-2, 0, 0], [-1, -1, 0]], [0, 0, 0, 0, 1]
    )
    assert wedge.reduced().A.tolist() == [[-1, 0, 0], [0, -1, 0]]
    line = wedge.cut([1, 1, 0], 0).reduced()
    assert (len(line.b), len(line.b_eq), line.affine_dim) == (0, 2, 1)
    assert len(Polytope.box([-np.inf] * 2, np.inf).reduced().b) == 0


def test_a_body_of_any_dimension_is_reduced():
    total = sparse.csr_array(np.ones((1, 7000)))
    upper = np.where(np.arange(7000) < 50, 2.0, np.inf)
    assert len(Polytope.from_bounds(0, upper, A=total, b=[1]).reduced().b) == 7001


def test_intersections_match_variables_by_name():
    first = Polytope.from_bounds(0, [1, 5], names=["x", "y"])
    second = Polytope.from_bounds(0, [2, 9], A_eq=[[1, -4]], b_eq=[0], names=["y", "x"])
    both = first.intersect(second)
    assert both.names == ("x", "y") and sorted(both.vertices().round(9).tolist()) == [
        [0, 0],
        [0.5, 2],
    ]
    with pytest.raises(ValueError, match="no variable 'y'"):
        first.intersect(Polytope.from_bounds(0, [1, 1], names=["x", "z"]))
    with pytest.raises(ValueError, match="2 and 3"):
        first.intersect(cube(3))
    with pytest.raises(ValueError, match="one ball"):
        Ball([0], 1).intersect(Ball([1], 1))


def test_a_ball_may_meet_a_flat_polytope():
    plane = Polytope.from_bounds(-np.inf, np.inf, A_eq=[[0, 0, 1]], b_eq=[0.6])
    half_disc = pickle.loads(pickle.dumps(Ball([0, 0, 0], 1).intersect(plane).cut([1, 0, 0], 0)))
    assert half_disc.affine_dim == 2
    assert cutplane.volume(half_disc, rng=0).value == pytest.approx(np.pi * 0.32, rel=0.07)
