import itertools
import pickle

import numpy as np
import pytest
from helpers import cube, generators, polytopes, simplex
from hypothesis import given
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial import KDTree

import cutplane
from cutplane import Ball, EmptyError, Polytope, UnboundedError


def same_points(first, second):
    return len(first) == len(second) and KDTree(first).query(second)[0].max() < 1e-7


def test_contains_takes_one_point_or_many():
    assert cube(2).contains([1, 0.5]) is True
    assert cube(2).contains([[0.5, 0.5], [1 + 1e-9, 0.5]]).tolist() == [True, False]
    assert cube(2).contains([1.1, 0.5], tol=0.2)
    assert Ball([1, 1], 5).contains([[4, 5], [4, 5.001]]).tolist() == [True, False]


@pytest.mark.parametrize("body", [Polytope.box([-1, -1], 1), Ball([0, 0], 1)])
def test_a_cut_makes_a_new_body(body):
    half = body.cut([1, 0], 0)
    assert body.contains([0.5, 0]) and not half.contains([0.5, 0]) and half.contains([-0.5, 0])
    assert not half.cut([0, 1], 0).contains([-0.5, 0.1])
    assert not pickle.loads(pickle.dumps(half)).contains([0.5, 0])


def test_a_polytope_is_immutable():
    A = np.vstack([np.eye(2), -np.eye(2)])
    square = Polytope(A, np.ones(4))
    A[:] = 0
    assert not square.contains([2, 0])
    with pytest.raises(ValueError, match="read-only"):
        square.b[0] = 5


def test_sparse_rows_are_accepted():
    assert Polytope(
        sparse.csr_array(cube(3).A), cube(3).b
    ).chebyshev_ball().radius == pytest.approx(0.5)


@given(polytopes())
def test_chebyshev_radius_matches_the_linear_program(body):
    rows = np.column_stack([body.A, np.linalg.norm(body.A, axis=1)])
    best = -linprog(-np.eye(body.dim + 1)[-1], rows, body.b, bounds=(None, None)).fun
    ball = body.chebyshev_ball()
    assert ball.radius == pytest.approx(best, rel=1e-6)
    assert np.all(rows @ np.append(ball.center, ball.radius) <= body.b + 1e-12)


def test_chebyshev_ball_of_a_sliver_and_of_a_half_ball():
    assert Polytope.box([0, 0], [1, 1e-9]).chebyshev_ball().radius == pytest.approx(
        5e-10, rel=1e-6, abs=0
    )
    ball = Ball([0, 0, 0], 2).cut([1, 0, 0], 0).chebyshev_ball()
    assert ball.radius == pytest.approx(1) and ball.center == pytest.approx([-1, 0, 0], abs=1e-6)


@pytest.mark.parametrize(
    "use",
    [
        cutplane.moments,
        cutplane.volume,
        cutplane.CenterOfGravity,
        lambda body: body.chebyshev_ball(),
    ],
)
@pytest.mark.parametrize(
    ("body", "error"),
    [
        (cube(2).cut([-1, -1], -3), EmptyError),
        (cube(2).cut([-1, -1], -2 - 1e-9), EmptyError),
        (Polytope([[0, 0], [1, 0]], [-1, 1]), EmptyError),
        (Polytope(cube(2).A, cube(2).b, [[1, 1], [1, 1]], [1, 1.5]), EmptyError),
        (Ball([0, 0], 1).cut([1, 0], -1.5), EmptyError),
        (Polytope([[1, 0], [-1, 0]], [1, 0]), UnboundedError),
        (Polytope.box([0, 0], [1, np.inf]), UnboundedError),
        (Polytope(-np.eye(3), np.zeros(3)).cut([1, -1, 0], 1), UnboundedError),
    ],
)
def test_empty_and_unbounded_bodies_raise(body, error, use):
    with pytest.raises(error):
        use(body)


def test_vertices_of_known_bodies():
    assert same_points(cube(3).vertices(), list(itertools.product([0, 1], repeat=3)))
    assert same_points(simplex(3).cut([-1, -1, -1], -1).vertices(), np.eye(3))
    assert same_points(Polytope.box([2], [5]).vertices(), [[2], [5]])
    assert same_points(cube(2).cut([-1, -1], -2).vertices(), [[1, 1]])


@given(polytopes(high=4), generators)
def test_vertices_round_trip_and_attain_linear_optima(body, rng):
    vertices, cost = body.vertices(), rng.standard_normal(body.dim)
    best = linprog(cost, body.A, body.b, bounds=(None, None)).fun
    assert (vertices @ cost).min() == pytest.approx(best, abs=1e-7)
    rebuilt = Polytope.from_vertices(vertices)
    assert same_points(rebuilt.vertices(), vertices)
    assert len(rebuilt.b) == len(body.reduced().b)


def test_the_hull_of_flat_points_is_flat():
    triangle = Polytope.from_vertices(np.vstack([np.eye(3), np.full(3, 1 / 3)]))
    assert triangle.contains([0.2, 0.3, 0.5]) and not triangle.contains([0.2, 0.3, 0.4])


def test_reduced_drops_redundant_rows_and_states_hidden_equalities():
    reduced = cube(3).cut([2, 0, 0], 2).cut([1, 1, 1], 3).cut([0, 0, -1], -1).reduced()
    assert (len(reduced.b), len(reduced.b_eq)) == (4, 1)
    assert same_points(reduced.vertices(), [[0, 0, 1], [0, 1, 1], [1, 0, 1], [1, 1, 1]])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Polytope([[1, np.nan]], [1]), "A contains NaN"),
        (lambda: Polytope([[1, 0]], [1, 2]), "length 1"),
        (lambda: Polytope([[1j]], [1]), "real"),
        (lambda: Polytope([[1]], [1], A_eq=[[1]]), "together"),
        (lambda: Polytope.box([0, 0], [1, 1, 1]), "length"),
        (lambda: Ball([0], -1), "negative"),
        (lambda: cube(2).cut([0, 0], 1), "zero"),
        (lambda: cube(2).contains([1, 2, 3]), "2 coordinates"),
        (lambda: Polytope.box(np.zeros(10**6), 1), "limit of 500,000"),
        (lambda: Polytope(np.broadcast_to(1.0, (10**9, 3)), 1), "limit of 1,000,000"),
        (lambda: cube(30).vertices(), "limit"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_none_is_no_bound():
    assert Polytope.from_bounds([0, None], [None, 1]).contains([[1e9, -1e9], [-1, 0]]).tolist() == [
        True,
        False,
    ]
    assert Polytope.box([0], None).contains([1e9]) and Polytope([[1]], [None]).contains([1e9])
