import pickle

import numpy as np
import pytest
from helpers import Spy, cube, generators, l1_distance
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.generated import max_affine
from cutplane import Ball, Polytope, Status, find_feasible, minimize


def box(dim):
    return Polytope.box(np.full(dim, -10), 10)


def squared_distance(centre, less=0.0):
    return lambda x: ((x - centre) @ (x - centre) - less, 2 * (x - centre))


def ball_oracle(centre, radius):
    def oracle(x):
        distance = np.linalg.norm(x - centre)
        if distance <= radius:
            return None
        normal = (x - centre) / distance
        return normal, normal @ centre + radius

    return oracle


@given(st.integers(1, 10), generators)
def test_max_affine_reaches_the_lp_optimum_in_10_d_calls(dim, rng):
    fun, optimum = max_affine(dim, rng)
    result = minimize(fun, box(dim), rng=rng)
    assert result.success and result.nfev <= 10 * dim
    assert result.lower_bound <= optimum and result.fun <= result.lower_bound + 1e-6


@given(st.integers(1, 6), st.integers(1, 12), generators)
def test_the_bound_holds_however_early_the_run_stops(dim, budget, rng):
    fun, optimum = max_affine(dim, rng)
    spy = Spy(fun)
    result = minimize(spy, box(dim), max_evals=budget, rng=rng)
    assert (
        result.status in (Status.MAX_EVALS, Status.SOLVED)
        and result.nfev == len(spy.points) <= budget
    )
    assert result.lower_bound <= optimum
    assert result.fun == min(value for value, _ in spy.answers) == fun(result.x)[0]


@pytest.mark.parametrize(
    ("fun", "body", "constraints", "optimum"),
    [
        (squared_distance(np.array([1, 2, 3.0])), box(3), (), 0),
        (squared_distance(np.array([3, 4, 0.0])), Ball([0, 0, 0], 1), (), 16),
        (lambda x: (x.sum(), np.ones(4)), box(4), [squared_distance(np.zeros(4), 1)], -2),
        (lambda x: (x.sum(), np.ones(2)), Ball([0, 0], 5).cut([-1, 0], 3), (), -7),
        (l1_distance, Polytope(cube(3).A, cube(3).b, [[1, 2, 4]], [2]), (), 0.5),
        (l1_distance, cube(2).cut([-1, -1], -2), (), 2),
        (lambda x: (7.0, np.zeros(2)), box(2), (), 7),
        (lambda x: (abs(x[0]), np.sign(x) * [1, 0, 0]), box(3), (), 0),
        (lambda x: l1_distance(x, 1e6 + 0.3), Polytope.box([1e6, 1e6], 1e6 + 1), (), 0),
    ],
)
def test_closed_form_minima_are_bracketed(fun, body, constraints, optimum):
    result = minimize(fun, body, constraints=constraints, rng=0)
    assert result.status == Status.SOLVED and body.contains(result.x)
    assert (
        result.lower_bound <= optimum + 1e-15 <= result.fun + 1e-14 <= result.lower_bound + 1.01e-6
    )
    assert all(constraint(result.x)[0] <= 0 for constraint in constraints)


@pytest.mark.parametrize("body", [box(3), Ball([0, 0, 0], 10)])
def test_disjoint_constraints_are_proved_infeasible(body):
    balls = [squared_distance(np.array([side, 0, 0]), 0.99) for side in (1.0, -1.0)]
    result = minimize(l1_distance, body, constraints=balls, rng=0)
    assert result.status == Status.INFEASIBLE and not result.success and result.fun == np.inf


def test_a_wide_box_and_steep_slopes_do_not_spoil_the_bound():
    fun, optimum = max_affine(10, np.random.default_rng(0))
    result = minimize(
        lambda x: [100 * part for part in fun(x)], Polytope.box(np.full(10, -1e4), 1e4), rng=0
    )
    assert result.success and result.lower_bound <= 100 * optimum


def test_an_impossible_tolerance_ends_at_the_precision_limit():
    result = minimize(
        lambda x: (1e9 + l1_distance(x, 0.3)[0], np.sign(x - 0.3)), box(2), tol=1e-12, rng=0
    )
    assert (
        result.status == Status.PRECISION_LIMIT
        and result.lower_bound <= 1e9 <= result.fun < 1e9 + 1e-5
    )


def test_a_nonconvex_function_is_caught_by_its_own_cuts():
    result = minimize(lambda x: (-(x @ x), -2 * x), box(2), rng=0)
    assert result.status == Status.NONCONVEX and result.lower_bound == -np.inf


@pytest.mark.parametrize(
    ("fault", "status"), [(None, Status.NOT_FINITE), (KeyboardInterrupt, Status.INTERRUPTED)]
)
def test_a_run_that_stops_early_keeps_its_best_point(fault, status):
    def fun(x):
        if len(spy.points) == 5 and fault:
            raise fault
        return (np.nan, x) if len(spy.points) >= 5 else squared_distance(np.ones(3))(x)

    spy = Spy(fun)
    result = minimize(spy, box(3), rng=0)
    assert result.status == status and result.fun == min(value for value, _ in spy.answers[:4])


def test_the_callback_sees_each_point_and_may_stop():
    def callback(result):
        if result.nfev == 3:
            raise StopIteration

    result = minimize(squared_distance(np.ones(3)), box(3), callback=callback, rng=0)
    assert (result.status, result.nfev) == (Status.CALLBACK, 3)
    assert "CALLBACK" in repr(pickle.loads(pickle.dumps(result)))


def test_find_feasible_tells_its_outcomes_apart():
    centre = np.array([1, 2, 3.0])
    found = find_feasible(ball_oracle(centre, 1e-9), box(3), rng=0)
    assert found.success and np.linalg.norm(found.x - centre) <= 1e-9
    assert find_feasible(ball_oracle(centre + 20, 1), box(3), rng=0).status == Status.INFEASIBLE
    assert (
        find_feasible(
            lambda x: (x - centre + 1e-300, (x - centre + 1e-300) @ x), box(3), rng=0
        ).status
        == Status.PRECISION_LIMIT
    )
    spent = find_feasible(ball_oracle(centre, 1e-9), box(3), max_evals=4, rng=0)
    assert (spent.status, spent.nfev) == (Status.MAX_EVALS, 4)


def test_a_feasible_set_with_no_volume_is_not_called_infeasible():
    def on_a_line(x):
        side = np.sign(x[0] + x[1] - 0.7) or 1.0
        return side * np.ones(2), side * 0.7

    assert find_feasible(on_a_line, box(2), rng=0).status == Status.PRECISION_LIMIT


@pytest.mark.parametrize(
    ("oracle", "cause"),
    [
        (lambda x: (np.zeros(2), -1), "zero"),
        (lambda x: ([np.nan, 1], 0), "NaN"),
        (lambda x: ([1, 0], np.nan), "NaN"),
        (lambda x: ([1, 0], x[0] + 1), "does not separate"),
        (lambda x: False, "None or"),
    ],
)
def test_a_bad_cut_names_its_cause(oracle, cause):
    with pytest.raises(ValueError, match=cause):
        find_feasible(oracle, box(2))


@pytest.mark.parametrize(
    ("fun", "cause"),
    [
        (lambda x: 1.0, "value, subgradient"),
        (lambda x: (np.nan, x), "NaN"),
        (lambda x: (1, [1]), "length 2"),
    ],
)
def test_a_bad_function_names_its_cause(fun, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(fun, box(2))


def test_an_error_from_the_oracle_propagates():
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, box(2))
