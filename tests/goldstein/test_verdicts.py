"""Statuses are true on textbook problems, from any start."""

import math

import cvxpy as cp
import numpy as np
import pytest
from helpers import context_for, l1_distance, seeds
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, rosen, rosen_der

from goldstein import Status, minimize, scipy_method
from goldstein._status import Stop

CLAIMS = (Status.CERTIFIED, Status.CONVERGED, Status.PRECISION_LIMIT)
inf = np.inf


@st.composite
def whole_programs(draw):
    """A distance from a point, under rows that another point meets: (problem, least value)."""
    dim = draw(st.integers(1, 4))

    def whole(low, high):
        return np.array(draw(st.lists(st.integers(low, high), min_size=dim, max_size=dim)), float)

    target, inside, x, rows, rules = whole(-3, 3), whole(0, 3), cp.Variable(dim), [], []
    for kind in draw(st.lists(st.sampled_from(["at most", "equal", "ball"]), max_size=3)):
        a, slack = whole(-2, 2), draw(st.integers(0, 2))
        if kind == "ball":
            most = inside @ inside + slack + 1
            rows.append(NonlinearConstraint(lambda x: x @ x, -inf, most, jac=lambda x: 2 * x))
            rules.append(cp.sum_squares(x) <= most)
        elif kind == "equal":
            rows.append(LinearConstraint(a, a @ inside, a @ inside))
            rules.append(a @ x == a @ inside)
        else:
            rows.append(LinearConstraint(a, -inf, a @ inside + slack))
            rules.append(a @ x <= a @ inside + slack)
    low, power = draw(st.sampled_from([0, None])), draw(st.sampled_from([2, 1]))
    distance = cp.sum_squares(x - target) if power == 2 else cp.norm1(x - target)
    least = cp.Problem(cp.Minimize(distance), [*rules, *[x >= 0] * (low == 0)]).solve("CLARABEL")

    def fun(x):
        sizes = np.abs(x - target)
        return (sizes**power).sum(), power * sizes ** (power - 1) * np.sign(x - target)

    x0 = draw(st.lists(st.sampled_from([0, 1, 1e-12]), min_size=dim, max_size=dim))
    return {"fun": fun, "x0": x0, "bounds": [(low, None)] * dim, "constraints": rows}, least


@settings(max_examples=250)
@given(whole_programs(), seeds)
def test_small_convex_programs_are_certified_at_their_optimum(program, seed):
    problem, least = program
    result = minimize(**problem, jac=True, max_evals=1000, rng=seed)
    assert result.status == Status.CERTIFIED and result.fun == pytest.approx(least, abs=1e-4)


@settings(max_examples=40)
@given(
    st.tuples(*[st.sampled_from([1, -1, 30, -30, 100, 1000, -1000])] * 2),
    st.sampled_from([(100, 2), (1, 2), (8, 1)]),
    st.sampled_from([{}, {"rtol": 1e-6}, {"rtol": 1e-4}, {"jac": "2-point"}, {"jac": "3-point"}]),
    seeds,
)
@example((100, 100), (100, 2), {"rtol": 1e-6}, 0)
@example((30, 30), (100, 2), {"jac": "2-point"}, 0)
def test_no_claim_is_made_on_the_way_down_a_curved_valley(x0, walls, options, seed):
    def valley(x):  # its only stationary point is (1, 1), where it is 0
        (weight, power), u = walls, x[1] - x[0] ** 2
        side = weight * power * abs(u) ** (power - 1) * np.sign(u)
        value = (x[0] - 1) ** 2 + weight * abs(u) ** power
        gradient = np.array([2 * (x[0] - 1 - side * x[0]), side])
        return value if "jac" in options else (value, gradient)

    result = minimize(valley, x0, **{"jac": True, **options}, max_evals=3000, rng=seed)
    # From 1,000 away, the way along a kinked valley is longer than the budget.
    is_far = walls == (8, 1) and np.abs(x0).max() >= 100
    if result.status in CLAIMS:
        assert result.fun < 1e-2
    else:
        assert is_far and result.status == Status.MAX_EVALS


def test_the_sizes_in_a_certificate_do_not_depend_on_the_start():
    def fun(x):
        return 5 + np.abs(x - [2, 300]).sum() ** 2 + abs(x[0] - 2), gradient(x)

    def gradient(x):
        return (2 * np.abs(x - [2, 300]).sum() + np.array([1, 0])) * np.sign(x - [2, 300])

    near, far = (
        minimize(fun, x0, jac=True, rtol=1e-6, rng=0).certificate for x0 in ([3, 301], [1e7, -1e4])
    )
    assert far.f_scale == pytest.approx(near.f_scale, rel=0.6) and far.f_scale < 10
    assert np.abs(np.log2(far.x_scale / near.x_scale)).max() <= 2


def test_a_slope_that_a_row_absorbs_does_not_hide_the_rest():
    def fun(x):
        return 1e10 * (x[0] - x[1]) + (x[0] - 5) ** 2, np.array([1e10 + 2 * (x[0] - 5), -1e10])

    row = LinearConstraint([1, -1], 0, inf)
    assert minimize(fun, [2, 1], jac=True, constraints=row, rtol=1e-6, rng=0).fun < 1e-2


def test_a_large_constant_does_not_end_the_descent():
    result = minimize(lambda x: (1e10 + rosen(x), rosen_der(x)), [100, 100], jac=True, rng=0)
    assert result.status in CLAIMS and result.fun - 1e10 < 1e-2


@pytest.mark.parametrize("seed", range(3))
def test_a_variable_that_shrinks_is_not_swallowed_by_its_old_unit(seed):
    # On most seeds the amplitude falls below 1e-12 before it climbs back along a curved valley.
    def fun(x, t=np.arange(50.0, 130, 5)):  # noqa: B008
        e = np.exp(x[1] / (t + x[2]))
        r = x[0] * e - 0.005 * np.exp(6000 / (t + 340))
        slopes = [e, x[0] * e / (t + x[2]), -x[0] * x[1] * e / (t + x[2]) ** 2]
        return r @ r, 2 * np.array(slopes) @ r

    with np.errstate(all="ignore"):
        result = minimize(fun, [2, 4e5, 2.5e4], jac=True, rtol=1e-6, max_evals=8000, rng=seed)
    assert result.status in CLAIMS and result.fun < 1e-2


def test_a_plateau_is_pointed_out_and_a_minimum_is_not():
    def fun(x, t=np.linspace(400, 500, 35)):  # noqa: B008
        z = (t - x[2]) / x[1]
        shape = np.exp(-z * z / 2) / x[1]
        r = x[0] * shape - 1.5 / 4 * np.exp(-(((t - 450) / 4) ** 2) / 2)
        slopes = [shape, x[0] * shape * (z * z - 1) / x[1], x[0] * shape * z / x[1]]
        return 1 + r @ r, 2 * np.array(slopes) @ r

    for x0 in ([1, 10, 490], [1, 5, 451], [1, 1, 900]):
        result = minimize(fun, x0, jac=True, rng=0)
        assert ("flat" in result.message) == (result.fun > 1 + 1e-6)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("x0", "low", "row", "least"),
    [
        ([0, 0], 0, LinearConstraint([1, 1], -inf, 1), 1),
        ([0, 1e-12], None, LinearConstraint([1, -1], 5, 5), 9),
    ],
)
def test_textbook_quadratics_from_the_origin(x0, low, row, least, seed):
    def fun(x):
        return (x[0] - 2) ** 2 + x[1] ** 2, 2 * (x - [2, 0])

    bounds = [(low, None), (0, None)]
    result = minimize(fun, x0, jac=True, bounds=bounds, constraints=row, max_evals=50, rng=seed)
    assert result.success and result.fun == pytest.approx(least)


@pytest.mark.parametrize(
    ("sign", "x0", "rows", "least"),
    [
        (-1, [30, 1], NonlinearConstraint(lambda x: np.exp(x).sum(), -inf, 2, jac=np.exp), 0),
        (1, [0, 0], LinearConstraint([[1, -1e8], [0, 1]], [0, 1], inf), 1e8 + 1),
        (1, [0, 0], LinearConstraint([[1e-10, -1], [0, 1]], [0, 1], inf), 1e10 + 1),
        (1, [1, 1], {"type": "ineq", "fun": lambda x: x.sum() - 1e10}, 1e10),
    ],
)
def test_rows_that_can_be_met_are_not_infeasible(sign, x0, rows, least):
    def fun(x):
        return sign * x.sum(), np.full(2, sign)

    result = minimize(fun, x0, jac=True, constraints=rows, max_evals=500, rng=0)
    assert result.status != Status.INFEASIBLE and result.maxcv <= 1e-8
    assert result.fun == pytest.approx(least, rel=1e-6, abs=1e-6)


def test_differences_say_when_they_cannot_meet_the_tolerance():
    options = {"method": scipy_method, "options": {"rng": 0}}
    met, unmet = (
        optimize.minimize(lambda x: 1 + rosen(x), [30, 30], tol=tol, **options)
        for tol in (1e-5, 1e-10)
    )
    assert met.status == Status.CONVERGED and met.x == pytest.approx(1, abs=1e-4)
    assert unmet.status == Status.PRECISION_LIMIT and "cannot resolve" in unmet.message
    assert unmet.fun < 1 + 1e-9


def test_a_step_that_is_lost_in_rounding_is_lengthened():
    bounds = [(1e-8, None)] * 2
    result = minimize(
        lambda x: ((x - [5, 7]) ** 2).sum(), [1, 0], jac="2-point", bounds=bounds, rng=0
    )
    assert result.success and result.x == pytest.approx([5, 7], abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_differences_across_kinks_give_no_false_success(seed):
    t = np.linspace(0, 1, 101)
    basis, values, c = np.vander(t, 7), np.sin(4 * t), cp.Variable(7)
    least = cp.Problem(cp.Minimize(cp.norm_inf(basis @ c - values))).solve("CLARABEL")
    result = minimize(
        lambda c: np.abs(basis @ c - values).max(), np.zeros(7), jac="2-point", rng=seed
    )
    assert result.success and result.fun <= 1.1 * least


def test_differences_find_a_median_of_prices():
    rng = np.random.default_rng(0)
    X, b = np.c_[np.ones(200), rng.standard_normal((200, 4))], cp.Variable(5)
    y = X.sum(axis=1) + rng.standard_normal(200)
    least = cp.Problem(cp.Minimize(cp.norm1(X @ b - y))).solve("CLARABEL")
    result = minimize(lambda b: np.abs(1e5 * y - X @ b).sum(), np.zeros(5), jac="2-point", rng=0)
    assert result.success and result.fun == pytest.approx(1e5 * least, rel=1e-4)


@pytest.mark.parametrize("others", [[], [(None, None)]])
def test_a_steep_fall_to_a_bound_is_not_unbounded(others):
    def fun(x):
        return x[1:] @ x[1:] - np.exp(x[0]), np.append(-np.exp(x[0]), 2 * x[1:])

    result = minimize(fun, np.zeros(1 + len(others)), jac=True, bounds=[(0, 60), *others], rng=0)
    assert result.status in CLAIMS and result.x[0] == pytest.approx(60)


def test_a_pole_within_bounds_is_not_unbounded():
    with np.errstate(divide="ignore"):
        result = minimize(lambda x: (np.log(x[0]), 1 / x), [1], jac=True, bounds=[(0, 2)], rng=0)
    assert result.status != Status.UNBOUNDED and result.fun < -10


@pytest.mark.parametrize(("seconds", "status"), [(0, Status.MAX_TIME), (np.inf, Status.STALLED)])
def test_a_loop_on_remembered_points_is_stopped(seconds, status):
    x = np.ones(2)
    evaluator = context_for(l1_distance, x, max_evals=5, max_time=seconds).evaluator
    with pytest.raises(Stop) as stop:
        for _ in range(10**5):
            evaluator.at(x)
    assert stop.value.status == status and evaluator.budget.nfev == 1


def test_keep_feasible_is_warned_about():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x, keep_feasible=True)
    with pytest.warns(OptimizeWarning, match="keep_feasible"):
        assert minimize(l1_distance, [0, 0], 2.0, jac=True, constraints=disc, rng=0).success


@pytest.mark.parametrize("degree", [2, 6])
def test_differences_resolve_a_close_fit(degree):
    t = np.linspace(0, 1, 60)
    basis, values = np.vander(t, degree + 1), np.exp(t)
    result = minimize(
        lambda c: np.abs(basis @ c - values).max(), np.zeros(degree + 1), jac="3-point", rng=0
    )
    # Bernstein: the least error on the interval is between 1 and e times this.
    least = 1 / (2 ** (2 * degree + 1) * math.factorial(degree + 1))
    assert result.success and least <= result.fun <= math.e * least


@pytest.mark.parametrize(
    "bounds", [[(None, None)], [(1, 1), (None, None)], [(2, 2), (1, 1)], [(None, None)] * 2]
)
@pytest.mark.parametrize("curvature", [1, 0])
def test_a_row_that_nothing_meets_is_infeasible_however_few_variables_are_free(bounds, curvature):
    row = NonlinearConstraint(lambda x: curvature * x @ x, -1, -1, jac=lambda x: 2 * curvature * x)
    x0 = np.ones(len(bounds))
    with np.errstate(all="ignore"):
        result = minimize(np.sum, x0, jac=np.ones_like, bounds=bounds, constraints=row, rng=0)
    assert result.status == Status.INFEASIBLE and result.nfev < 5000
