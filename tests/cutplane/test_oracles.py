"""Oracles as users have them: inexact, partly infinite, and on unbounded sets."""

import numpy as np
import pytest
from helpers import cube, generators, l1_distance, sharp_functions, units
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from benchmarks.generated import in_units, max_affine
from benchmarks.problems.decompositions import capacity_planning, knapsack_dual
from cutplane import Ball, CenterOfGravity, Cut, Polytope, Status, find_feasible, minimize, moments


def box(dim, low=-np.inf, high=np.inf):
    return Polytope.box(np.full(dim, low), high)


def brackets(result, optimum, gap):
    slack = 1e-12 * abs(optimum)  # the reference is a floating-point LP too
    return result.lower_bound <= optimum + slack and abs(result.fun - optimum) <= gap + slack


def linear(row, level=0.0):
    return lambda x: (x @ row - level, np.array(row, dtype=float))


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_program_solved_through_cvxpy(seed):
    oracle, optimum = capacity_planning(through_cvxpy=True, seed=seed)
    result = minimize(oracle, box(6, 0, 500), rng=0)
    assert result.success and brackets(result, optimum, 3e-7 * optimum)
    assert 0 < result.oracle_error < 1e-6 * optimum and "oracle's errors" in result.message


@pytest.mark.parametrize("seed", range(10))
def test_cancellation_is_not_taken_for_nonconvexity(seed):
    result = minimize(lambda x: (x @ x - 2e5 * x[0] + 1e10, 2 * x - 2e5), box(1, 0, 3e5), rng=seed)
    assert result.status != Status.NONCONVEX and abs(result.fun) < 1e-4


@pytest.mark.parametrize("width", [3, 1e6])
def test_real_nonconvexity_is_not_taken_for_error(width):
    def wavy(x):
        return x @ x + np.sin(9 * x).sum(), 2 * x + 9 * np.cos(9 * x)

    assert minimize(wavy, box(4, -width, width), rng=0).status == Status.NONCONVEX


def test_large_costs_give_their_relative_gap():
    oracle, optimum = capacity_planning(cost_unit=2e5)
    limited = minimize(oracle, box(6, 0, 500), tol=1e-7, rng=0)
    assert limited.status == Status.PRECISION_LIMIT and "of the value" in limited.message
    result = minimize(oracle, box(6, 0, 500), rtol=1e-9, rng=0)
    assert result.success and brackets(result, optimum, 1e-9 * optimum)


@pytest.mark.parametrize("may_fall_short", [True, False])
@pytest.mark.parametrize("upper", [500, 1e9, np.inf])
def test_benders_in_any_box(upper, may_fall_short):
    oracle, optimum = capacity_planning(may_fall_short=may_fall_short)
    result = minimize(oracle, box(6, 0, upper), rng=0)
    assert result.success and brackets(result, optimum, 1e-6)


@pytest.mark.parametrize("width", [1, 1e3])
def test_a_tiny_objective_is_not_solved_at_once(width):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 4))
    y = A @ [0.5, -0.3, 0.2, 0.1] + 0.01 * rng.standard_normal(30)
    cost = np.append(np.zeros(4), np.ones(30))
    rows = np.block([[A, -np.eye(30)], [-A, -np.eye(30)]])
    least = 1e-8 * linprog(cost, rows, np.append(y, -y), bounds=(None, None)).fun

    def fun(x):
        return 1e-8 * np.abs(A @ x - y).sum(), 1e-8 * np.sign(A @ x - y) @ A

    result = minimize(fun, box(4, -width, width), rng=0)
    assert result.success and brackets(result, least, 1e-4 * least)


@pytest.mark.parametrize("body", [cube(4), box(4, 0), Ball(np.zeros(4), 1).cut([0, 0, -1, 0], 0)])
def test_opposite_constraints_are_an_equality(body):
    rows = [linear([1, 1, 1, 1], 1), linear([-3, -3, -3, -3], -3)]
    result = minimize(
        lambda x: l1_distance(x, [0.9, 0.5, -0.2, 0.1]), body, constraints=rows, rng=0
    )
    assert result.success and brackets(result, 0.7, 1e-6) and result.x.sum() == pytest.approx(1)


def test_a_cycle_of_cuts_is_an_equality_too():
    rows = [linear([1, -1, 0]), linear([0, 1, -1]), linear([-1, 0, 1])]
    result = minimize(lambda x: l1_distance(x, [0.1, 0.3, 0.9]), cube(3), constraints=rows, rng=0)
    assert result.success and brackets(result, 0.8, 1e-6)

    def on_a_line(x):
        side = np.sign(x[0] + x[1] - 0.75)
        return Cut([side, side], side * 0.75) if side else None

    assert find_feasible(on_a_line, box(2), rng=0).success


def on_an_exact_equality(level, seed):
    """The result, and the true minimum."""
    rng = np.random.default_rng(seed)
    row, target = rng.uniform(0.5, 2, 4), rng.uniform(0.5, 1, 4)

    def fun(x):
        side = np.sign(row @ x - level)
        return (
            Cut(side * row, side * level) if side else (np.sum((x - target) ** 2), 2 * (x - target))
        )

    return minimize(fun, box(4), rng=rng), (row @ target - level) ** 2 / (row @ row)


@pytest.mark.parametrize("seed", range(8))
def test_an_oracle_that_insists_on_the_last_digit_of_an_equality(seed):
    result, least = on_an_exact_equality(1.75, seed)
    assert result.success and brackets(result, least, 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_an_equality_that_no_nearby_float_meets_gives_no_false_answer(seed):
    # Terms that cancel lose their last bits, so they can sum to exactly 1.75, but not to 1.7.
    result, least = on_an_exact_equality(1.7, seed)
    if result.success:
        assert brackets(result, least, 1e-6)
    else:
        assert result.status == Status.PRECISION_LIMIT and result.lower_bound <= least <= result.fun


def test_an_equality_learnt_far_away_still_holds_near_the_minimum():
    row, target = np.array([0.3, -1.1, 0.7]), np.array([1.0, 2.0, 3.0])
    rows = [linear(row, 0.1), linear(-row, -0.1)]
    for seed in range(5):
        result = minimize(
            lambda x: l1_distance(x, target), box(3, -1e7, 1e8), constraints=rows, rng=seed
        )
        assert result.success and result.fun == pytest.approx(0.1 / 1.1, abs=2e-6)


def test_a_guessed_upper_bound_shows_as_active():
    dual, optimum = knapsack_dual(3)
    free = minimize(dual, box(3, 0), rng=0)
    assert free.success and brackets(free, optimum, 1e-6)
    assert free.active.tolist() == [4] and free.x[1] < 1e-6 < free.x[0]
    guessed = minimize(dual, Polytope.box(0, [free.x[0] / 2, 1e3, 1e3]), rng=0)
    assert guessed.active[0] == 0 and "Active rows of the body: [0" in guessed.message


@settings(max_examples=60)
@given(
    st.integers(1, 6), st.integers(-9, 0), st.sampled_from([-1, 0, 1]), st.booleans(), generators
)
def test_noise_within_the_stated_error_never_lifts_the_bound(dim, power, bias, relative, rng):
    (fun, optimum), error = max_affine(dim, rng), 10.0**power

    def noisy(x):
        value, slope = fun(x)
        return value + error * np.clip(bias + rng.uniform(-1, 1), -1, 1), slope

    options = {"rtol": 1e-7} if relative else {}
    result = minimize(noisy, box(dim, -10, 10), oracle_error=error, rng=rng, **options)
    assert result.status in (Status.SOLVED, Status.PRECISION_LIMIT) and (relative or result.success)
    assert result.lower_bound <= optimum and fun(result.x)[0] <= optimum + 4 * error + 2e-6
    assert result.oracle_error >= error


@given(sharp_functions(high=4), st.data(), generators)
def test_the_whole_space_is_searched_in_any_units(problem, data, rng):
    (fun, minimiser), (lengths, height) = problem, data.draw(units(len(problem[1])))
    result = minimize(in_units(fun, lengths, height), box(len(minimiser)), rtol=1e-6, rng=rng)
    assert result.success and brackets(result, height, 1e-6 * height * 1.01)


@given(st.integers(1, 4), st.integers(1, 25), generators)
def test_an_early_bound_holds_beyond_the_box(dim, budget, rng):
    result = minimize(lambda x: l1_distance(x, 1e5), box(dim), max_evals=budget, rng=rng)
    assert result.lower_bound <= 0


@pytest.mark.parametrize(
    ("fun", "body", "status"),
    [
        (linear([1, -2, 0]), box(3), Status.UNBOUNDED),
        (linear([-1e-9, 1]), box(2, 0), Status.UNBOUNDED),
        (linear([-1, 0]), Polytope([[1, -1], [-1, 1]], [1, 1]), Status.UNBOUNDED),
        (lambda x: (-np.log(x[0]), -1 / x), box(1, 1), Status.UNBOUNDED),
        (lambda x: (1 / x[0], -1 / x**2), box(1, 1), Status.PRECISION_LIMIT),
        (lambda x: (abs(x[0] - 50), np.sign(x - 50) * [1, 0, 0]), box(3), Status.SOLVED),
        (lambda x: (abs(x.sum() - 50), np.sign(x.sum() - 50) * np.ones(3)), box(3), Status.SOLVED),
        (linear([1, 0]), box(2, 0), Status.SOLVED),
        (
            l1_distance,
            Polytope.from_bounds(-np.inf, np.inf, A_eq=[[1, 2]], b_eq=[0]),
            Status.SOLVED,
        ),
    ],
)
def test_unbounded_problems_get_their_own_status(fun, body, status):
    result = minimize(fun, body, rng=0)
    assert result.status == status and body.contains(result.x) and "gap" in result.message
    assert -1e-6 <= result.lower_bound <= 0 if result.success else result.lower_bound == -np.inf


@given(st.integers(1, 5), st.integers(1, 12), st.integers(0, 2), st.booleans(), generators)
def test_verdicts_on_unbounded_sets_match_the_linear_program(dim, pieces, count, pinch, rng):
    A, b = rng.standard_normal((pieces, dim)), rng.standard_normal(pieces)
    C, e = rng.standard_normal((count + 1, dim)), rng.standard_normal(count + 1)
    if pinch:
        C, e = np.vstack([C, -2 * C[0]]), np.append(e, -2 * e[0])
    lower = np.where(rng.random(dim) < 0.5, 0, -np.inf)
    rows = np.block([[A, -np.ones((pieces, 1))], [C, np.zeros((len(C), 1))]])
    bounds = [(low, None) for low in [*lower, None]]
    any_point, truth = (
        linprog(cost * np.eye(dim + 1)[-1], rows, np.append(-b, e), bounds=bounds)
        for cost in (0, 1)
    )
    result = minimize(
        lambda x: ((A @ x + b).max(), A[(A @ x + b).argmax()]),
        Polytope.box(lower, np.inf),
        constraints=list(map(linear, C, e)),
        rng=rng,
    )
    if not any_point.success:
        assert result.status == Status.INFEASIBLE
    elif not truth.success:
        assert (result.status, result.lower_bound) == (Status.UNBOUNDED, -np.inf)
    else:
        assert result.success and brackets(result, truth.fun, 1e-6)


def test_find_feasible_looks_far_and_proves_infeasibility_everywhere():
    def far_ball(x):
        away = x - [3e7, -1e6, 5]
        return None if away @ away <= 1 else Cut(away, away @ x)

    def apart(x):
        return Cut([1, 1, 0], -50) if x[0] + x[1] > -50 else Cut([-1, -1, 0], -50)

    assert find_feasible(far_ball, box(3), rng=0).success
    assert find_feasible(apart, box(3), rng=0).status == Status.INFEASIBLE


def test_max_time_keeps_the_best_point():
    result = minimize(lambda x: l1_distance(x, 0.3), cube(3), max_time=1e-9, rng=0)
    assert (result.status, result.nfev) == (Status.MAX_TIME, 1) and result.history.shape == (1, 2)
    assert result.lower_bound <= 0 < result.fun == l1_distance(result.x, 0.3)[0]


def test_a_driver_can_be_written_on_the_public_means():
    region, best = CenterOfGravity(box(3, -9, 9), rng=0), np.inf
    for _ in range(40):
        x = region.query()
        value, slope = (x - 1) @ (x - 1), 2 * (x - 1)
        region.cut_to_level(x, value, slope, best := min(best, value))
    assert best < 1e-6 and np.abs(region.samples(50) - 1).max() < 0.01
    assert region.axes @ region.axes.T == pytest.approx(region.covariance)


@pytest.mark.parametrize(
    ("dim", "tol"), [pytest.param(50, None, marks=pytest.mark.slow), (6, 0.05)]
)
def test_the_query_meets_its_tolerance(dim, tol):
    rng, body, errors = np.random.default_rng(0), Ball(np.zeros(dim), 2), []
    region = CenterOfGravity(body, tol=tol, rng=rng)
    for step in range(1, 101):
        normal = rng.standard_normal(dim)
        body = body.cut(normal, normal @ region.query())
        region.cut(normal, normal @ region.query())
        if step % 20 == 0:
            truth = moments(body, tol=(tol or 0.25) / 3, rng=rng)
            root = np.linalg.cholesky(truth.covariance)
            errors.append(np.linalg.norm(np.linalg.solve(root, region.query() - truth.centroid)))
    assert np.median(errors) < (tol or 0.25)
