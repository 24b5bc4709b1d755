"""Sums by components, starting points, weights, gaps, and bounds in wide boxes."""

import pickle

import numpy as np
import pytest
from helpers import Spy, cube, generators, l1_distance
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import cutplane
from benchmarks import bundle_methods
from benchmarks.generated import convex_sum, max_affine
from benchmarks.problems import sums
from cutplane import Ball, Cut, Minimizer, Polytope, Status, minimize

METHODS = "auto", "centroid"


def row(normal, level):
    return lambda x: (np.dot(normal, x) - level, np.array(normal, dtype=float))


def weighted_distance(x):
    return np.abs(x - [3, 4]) @ [1, 2], np.sign(x - [3, 4]) * [1, 2]


def distances(x):
    return np.abs(x - 0.3), np.diag(np.sign(x - 0.3))


@settings(max_examples=40)
@given(st.integers(1, 20), st.integers(-9, 0), st.sampled_from(METHODS), generators)
def test_a_thin_slab_in_a_wide_box_is_no_equality(width, thickness, method, rng):
    """The minimum is on the side x + y = 2, and the other side is higher by the thickness."""
    rows = [row([1, 1], 2), row([-1, -1], 10.0**thickness - 2)]
    box = Polytope.box([-5, -5], 10.0**width)
    result = minimize(weighted_distance, box, constraints=rows, method=method, rng=rng)
    assert result.lower_bound <= 5 + 1e-14
    assert not result.success or abs(result.fun - 5) <= 1e-6
    assert result.success or method == "centroid"


@given(st.integers(1, 20), st.sampled_from(METHODS), generators)
def test_a_row_against_an_equality_is_never_solved(width, method, rng):
    body = Polytope.from_bounds(-(10.0**width), 10.0**width, A_eq=[[1, 1]], b_eq=[1])
    rows = row([1, 1], 0.999)
    assert not minimize(weighted_distance, body, constraints=rows, method=method, rng=rng).success


@settings(max_examples=60)
@given(st.integers(1, 8), st.integers(1, 6), st.booleans(), generators)
def test_generated_sums_are_bracketed(dim, count, has_start, rng):
    case = convex_sum(dim, count, rng)
    result = minimize(
        case.fun, case.body, x0=case.inside if has_start else None, rtol=1e-6, rng=rng
    )
    assert result.lower_bound <= case.optimum + case.error
    # A bound 1e12 away magnifies the least imbalance of the slopes, so the proof may fall short.
    assert result.success or case.body.b[np.isfinite(case.body.b)].max() >= 1e8
    assert result.fun <= case.optimum + 1e-6 * abs(result.fun) + case.error


@pytest.mark.parametrize("family", sums.FAMILIES, ids=lambda family: family.__name__)
def test_a_decomposition_is_solved_in_no_more_calls_than_a_level_method_takes(family):
    problem = family(30 if family is sums.multicommodity else 15, 1)
    result = minimize(problem.components, problem.body(), x0=problem.x0, rtol=1e-6, rng=0)
    optimum, brackets = problem.optimum(), bundle_methods.level(problem.whole, problem)
    assert result.success and result.lower_bound <= optimum + 1e-9 * abs(optimum)
    assert result.fun == pytest.approx(optimum, rel=1.1e-6)
    if family is not sums.held_karp:  # which has one component
        best, bound = [next(brackets) for _ in range(result.nfev)][-1]
        assert best - bound > 1e-6 * abs(best)


@pytest.mark.parametrize("method", METHODS)
def test_the_weights_prove_the_bound(method):
    problem = sums.assignment(12, 0)
    spy = Spy(problem.components)
    result = minimize(spy, problem.body(), method=method, rtol=1e-6, rng=0)
    values, slopes = map(np.array, zip(*spy.answers, strict=True))
    assert result.weights.shape == values.shape and result.weights.min() >= 0
    assert result.weights.sum(axis=0) == pytest.approx(1)
    offset = np.sum(result.weights * (values - np.einsum("ckd,cd->ck", slopes, spy.points)))
    slope = np.einsum("ck,ckd->d", result.weights, slopes)
    least = offset + np.minimum(slope * problem.lower, slope * problem.upper).sum()
    assert least == pytest.approx(result.lower_bound, rel=1e-8)


def test_dense_sparse_and_listed_components_are_one_problem():
    listed = [lambda x, k=k: [part[k] for part in distances(x)] for k in range(4)]
    forms = distances, lambda x: (distances(x)[0], sparse.coo_matrix(distances(x)[1])), listed
    dense, *others = (minimize(fun, cube(4), rng=0) for fun in forms)
    assert dense.success and dense.weights.shape == (dense.nfev, 4)
    assert all(np.allclose(other.history, dense.history, atol=1e-9) for other in others)


def test_one_concave_component_is_caught_though_the_sum_is_convex():
    result = minimize(lambda x: ([2 * x @ x, -x @ x], [4 * x, -2 * x]), cube(2), rng=0)
    assert result.status == Status.NONCONVEX and result.lower_bound == -np.inf


@pytest.mark.parametrize("x0", [[0.25, 0.5], [0, 0], [7, -1]])
def test_the_first_call_is_at_x0_or_else_inside(x0):
    spy = Spy(distances)
    assert minimize(spy, cube(2), x0=x0, rng=0).success
    assert spy.points[0] == pytest.approx(np.clip(x0, 0, 1), abs=1e-6)


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e9])
def test_x0_gives_an_open_search_its_size(size):
    orthant, target = Polytope.box(np.zeros(5), np.inf), size * np.arange(1, 6)
    result = minimize(
        lambda x: l1_distance(x, target), orthant, x0=2 * target, tol=1e-6 * size, rng=0
    )
    assert result.success and result.nfev <= 40


@pytest.mark.parametrize("body", [Polytope.box(np.full(150, -1), 1), Ball(np.zeros(120), 4)])
def test_above_100_dimensions_nothing_is_sampled(body, monkeypatch):
    monkeypatch.delattr(cutplane.CenterOfGravity, "query")
    result = minimize(distances, body, rng=0)
    assert result.success and result.lower_bound <= 0 and result.fun <= 1e-6


def test_a_constraint_above_100_dimensions():
    result = minimize(distances, cube(120), constraints=row(np.ones(120), 12), rng=0)
    assert result.success and result.lower_bound <= 24 and result.fun == pytest.approx(24)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_an_oracle_that_stops_at_a_gap_is_not_nonconvex(seed, method):
    rng = np.random.default_rng(seed)
    slopes, offsets = rng.standard_normal((200, 4)), 100 + rng.standard_normal(200)

    def stopped_early(x):
        values = slopes @ x + offsets
        found = rng.choice(np.flatnonzero(values >= 0.99 * values.max()))
        return values[found], slopes[found], values.max() - values[found] + 0.1

    def exact(x):
        return (slopes @ x + offsets).max(), slopes[(slopes @ x + offsets).argmax()]

    box = Polytope.box(np.full(4, -10), 10)
    result = minimize(stopped_early, box, rtol=0.02, method=method, rng=0)
    assert result.success and result.lower_bound <= minimize(exact, box, rng=0).fun
    assert result.fun >= exact(result.x)[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bad_call", [1, 2, 6])
def test_one_nan_does_not_end_the_run(bad_call, method):
    fun, optimum = max_affine(4, np.random.default_rng(0))
    spy = Spy(lambda x: (np.nan, x) if len(spy.points) == bad_call else fun(x))
    result = minimize(spy, Polytope.box(np.full(4, -10), 10), method=method, rng=0)
    assert result.success and result.lower_bound <= optimum
    assert len(result.weights) == len(spy.points) and not result.weights[bad_call - 1].any()


@pytest.mark.parametrize(
    ("fun", "options", "cause"),
    [
        (lambda x: ([1, 2], np.ones((3, 2))), {}, "row of length 2 for each of the 2"),
        (lambda x: (1, [1, 1], -1), {}, "gap"),
        (distances, {"method": "level"}, "method"),
        (distances, {"x0": [1, 2, 3]}, "x0"),
        ([], {}, "empty"),
    ],
)
def test_bad_input_names_its_cause(fun, options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(fun, cube(2), **options)


@pytest.mark.parametrize("method", METHODS)
def test_ask_and_tell_is_minimize_even_if_pickled_at_every_step(method):
    fun, box = max_affine(3, np.random.default_rng(1))[0], Polytope.box(np.full(3, -10), 10)
    run = Minimizer(box, method=method, rng=0)
    while not run.done:
        x = run.ask()
        assert run.result.status == Status.RUNNING and np.array_equal(x, run.ask())
        run = pickle.loads(pickle.dumps(run))
        run.tell(x, *fun(x))
    assert np.array_equal(run.result.history, minimize(fun, box, method=method, rng=0).history)
    with pytest.raises(RuntimeError, match="done"):
        run.ask()


def test_old_planes_can_be_loaded():
    spy, run = Spy(max_affine(6, np.random.default_rng(0))[0]), Minimizer(cube(6), rng=1)
    first = minimize(spy, cube(6), rng=0)
    for x, answer in zip(spy.points, spy.answers, strict=True):
        run.tell(x, *answer)
    assert run.done and run.result.success and run.result.fun == first.fun


def test_a_point_told_from_outside_the_body_is_never_the_answer():
    run = Minimizer(Polytope.box([1, 1], 3), rng=0)
    run.tell([0, 0], *l1_distance(np.zeros(2)))
    while not run.done:
        x = run.ask()
        run.tell(x, Cut([-1, 0], -2)) if x[0] < 2 else run.tell(x, *l1_distance(x))
    assert run.result.success and run.result.fun == pytest.approx(3, abs=1e-6)


@given(st.integers(2, 4), st.sampled_from([1e12, 1e20, 1e30]), generators)
def test_huge_bounds_do_as_well_as_none(dim, side, rng):
    A, y = rng.normal(size=(dim - 1, dim)), rng.normal(size=dim - 1)

    def fun(x):
        return 1 + abs(A @ x - y).sum(), np.sign(A @ x - y) @ A

    result = minimize(fun, Polytope.box([-side] * dim, side), rng=0)
    assert result.success and result.lower_bound <= 1 + 1e-9


@pytest.mark.parametrize("is_one_function", [False, True])
def test_the_component_that_is_not_convex_is_named(is_one_function):
    centres, signs = np.random.default_rng(0).random((20, 2)), np.where(np.arange(20) == 13, -2, 2)

    def fun(x):
        return ((x - centres) ** 2).sum(axis=1), signs[:, None] * (x - centres)

    parts = [lambda x, k=k: (fun(x)[0][k], fun(x)[1][k]) for k in range(20)]
    result = minimize(fun if is_one_function else parts, Polytope.box([0, 0], 3), rng=0)
    assert result.status.name == "NONCONVEX" and "component 13." in result.message


def test_so_is_a_constraint():
    constraints = [lambda x: (x[0] - 9, [1, 0]), lambda x: (4 - x @ x, -2 * x)]
    box = Polytope.box([-3, -3], 3)
    result = minimize(lambda x: (x @ x, 2 * x), box, constraints=constraints, x0=[1, 1], rng=0)
    assert result.status.name == "NONCONVEX" and "constraint 1." in result.message
