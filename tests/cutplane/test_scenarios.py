"""Many components, many cuts in a round, and answers that are told rather than asked for."""

from functools import partial

import numpy as np
import pytest
from helpers import generators, l1_distance
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from benchmarks.problems import sums
from benchmarks.problems.two_stage import newsvendor, sampled
from cutplane import Cut, Minimizer, Polytope, Status, minimize
from cutplane._methods import grouping
from cutplane._methods.record import Record

distance = partial(l1_distance, centre=2)


def capacity_plan(dim, scenarios, rng):
    """A list of functions, each infinite below its own total capacity; and the optimum."""
    price, needs = rng.uniform(1, 2, dim), dim * rng.uniform(20, 60, scenarios)
    demand, penalty = rng.uniform(10, 60, (scenarios, dim)), rng.uniform(4, 9, dim) / scenarios

    def scenario(k, x):
        if x.sum() < needs[k]:
            return Cut(-np.ones(dim), -needs[k])
        return penalty @ np.maximum(demand[k] - x, 0), -penalty * (x < demand[k])

    covers = np.hstack([np.tile(np.eye(dim), (scenarios, 1)), np.eye(demand.size)])
    rows = np.vstack([covers, np.append(np.ones(dim), np.zeros(demand.size))])
    cost = np.append(price, np.tile(penalty, scenarios))
    optimum = optimize.linprog(cost, -rows, -np.append(demand, needs.max())).fun
    return [
        lambda x: (price @ x, price),
        *(partial(scenario, k) for k in range(scenarios)),
    ], optimum


@pytest.mark.parametrize("error", [1e-17, 1e-13])
def test_duals_that_are_only_rounding_errors_cost_no_extra_calls(error):
    rng = np.random.default_rng(0)
    demand, price, errors = rng.random((30, 12)), rng.uniform(1, 2, 12), rng.normal(size=(30, 12))

    def solved(size):
        def parts(x):
            values = np.append(price @ x, np.maximum(demand - x, 0).sum(axis=1) / 5)
            return values, np.vstack([price, size * errors - (demand > x) / 5])

        return minimize(parts, Polytope.box([0] * 12, 10), rng=0)

    result = solved(error)
    assert result.success and result.nfev <= 1.5 * solved(0).nfev


def test_many_feasibility_cuts_in_a_round_cost_no_extra_calls():
    parts, _ = capacity_plan(30, 40, np.random.default_rng(0))
    solve = partial(minimize, parts, Polytope.box(np.zeros(30), np.inf), rtol=1e-6, rng=0)
    assert solve().nfev <= 1.5 * solve(x0=np.full(30, 100.0)).nfev


@given(st.integers(1, 5), st.integers(1, 40), st.sampled_from([1, 1000]), generators)
def test_the_bound_is_never_above_the_extensive_form(monkeypatch, dim, scenarios, entries, rng):
    monkeypatch.setattr(grouping, "_ENTRIES", entries)
    parts, optimum = capacity_plan(dim, scenarios, rng)
    result = minimize(parts, Polytope.box(np.zeros(dim), np.inf), rtol=1e-7, rng=rng)
    assert result.success and result.fun == pytest.approx(optimum, rel=2e-7)
    assert result.history[:, 1].max() <= optimum * (1 + 1e-9)
    assert result.weights.shape[1] == len(parts) and np.allclose(result.weights.sum(axis=0), 1)


def test_a_standard_two_stage_program(shared):
    problem = sampled(shared("decompositions"), "20term", 5)
    result = minimize(problem.components, problem.body(), rtol=1e-6, rng=0)
    optimum = problem.extensive_form()
    assert result.success and result.lower_bound <= optimum * (1 + 1e-9) <= result.fun * (1 + 2e-9)


def test_fifty_thousand_scenarios():
    scenarios, optimum = newsvendor(50_000, 10)
    result = minimize(scenarios, Polytope.box(np.zeros(10), 1000), rtol=1e-6, rng=0)
    assert result.success and result.lower_bound <= optimum <= result.fun
    assert result.weights.shape == (result.nfev, 50_000)


def test_the_planes_of_feasible_scenarios_are_kept():
    parts = [distance, lambda x: Cut([-1, 0], -4) if x[0] < 4 else (0.0, [0, 0])]
    result = minimize(parts, Polytope.box([-5, -5], 5), x0=[3, 1], rng=0)
    assert result.success and result.fun == pytest.approx(2) and np.isinf(result.history[0, 0])
    # Only the plane from the first call, which was cut off, can bound the cost from below here.
    short = minimize(parts, Polytope.box([-5, -5], [5, 2]), x0=[3, 1], max_evals=2, rng=0)
    assert short.lower_bound == pytest.approx(2)


def test_an_oracle_may_return_several_cuts():
    def fun(x):
        return [Cut(-np.eye(2)[i], -0.7) for i in range(2) if x[i] < 0.7] or (x.sum(), [1, 1])

    assert minimize(fun, Polytope.box([0, 0], 1), rng=0).fun == pytest.approx(1.4, abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "centroid"])
def test_a_constraint_may_be_a_vector(method):
    options = {"constraints": lambda x: (0.6 - x, -np.eye(2)), "method": method, "rng": 0}
    result = minimize(lambda x: (x.sum(), [1, 1]), Polytope.box([0, 0], 1), **options)
    assert result.success and result.fun == pytest.approx(1.2, abs=1e-5)


def test_large_costs_are_solved_unless_too_much_is_asked():
    rng, hours, cost = np.random.default_rng(0), 200, np.array([1.1e5, 1.2e5, 4.5e5])
    load = 5e4 * rng.lognormal(0, 0.2, hours)
    output = np.c_[rng.beta(2, 4, (hours, 2)), [1] * hours]

    def total(x):
        short = np.maximum(load - output @ x, 0)
        return cost @ x + 8e6 * short.mean(), cost - 8e6 * (short > 0) @ output / hours

    prices = np.append(cost, np.full(hours, 8e6 / hours))
    optimum = optimize.linprog(prices, -np.c_[output, np.eye(hours)], -load).fun
    solve = partial(minimize, total, Polytope.box(np.zeros(3), np.inf), rng=0)
    assert solve().success and solve().fun == pytest.approx(optimum, rel=1e-11)
    assert solve(tol=1e-9).status == Status.PRECISION_LIMIT


@pytest.mark.slow
def test_a_large_dual_with_only_a_lower_bound():
    problem = sums.assignment(300, 71)
    body = Polytope.box(problem.lower, np.inf)
    assert minimize(problem.components, body, x0=problem.x0, rtol=1e-6, rng=71).success


def test_duals_of_the_wrong_sign_are_noticed():
    def cost(x):
        return x.sum() + 5 * np.maximum(3 - x, 0).sum(), 1 + 5.0 * (x < 3)

    assert minimize(cost, Polytope.box([0, 0], np.inf), x0=[0, 0], rng=0).status == Status.NONCONVEX


@pytest.mark.parametrize("order", [1, -1])
def test_a_told_point_that_a_told_cut_excludes_is_not_the_answer(order):
    run, point = Minimizer(Polytope.box([-5, -5], 5), rng=0), np.array([1.0, 2.0])
    for told in [([4, 4], Cut([1, 0], 0)), (point, *distance(point))][::order]:
        run.tell(*told)
    while not run.done:
        x = run.ask()
        run.tell(x, *([Cut([1, 0], 0)] if x[0] > 0 else distance(x)))
    assert run.result.success and run.result.x[0] <= 0 and run.result.fun == pytest.approx(2)


def test_told_answers_join_the_model_all_at_once(monkeypatch):
    batches, enter = [], Record._enter
    monkeypatch.setattr(
        Record, "_enter", lambda *both: batches.append(len(both[1])) or enter(*both)
    )
    run = Minimizer(Polytope.box([-5] * 3, 5), rng=0)
    for x in np.random.default_rng(0).uniform(-5, 5, (300, 3)):
        run.tell(x, *distance(x))
    assert np.allclose(run.ask(), 2, atol=1) and batches == [300]


def test_an_open_flat_body_gives_no_warning(recwarn):
    body = Polytope.from_bounds([0, 0, -3], [np.inf, np.inf, 3], A_eq=[[1, -1, 1]], b_eq=[1])
    assert minimize(distance, body, rng=0).success and not recwarn.list
