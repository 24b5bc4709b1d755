"""`integrality`, against enumeration, SciPy's milp and published optima."""

import itertools
import pickle
from functools import partial

import numpy as np
import pytest
from helpers import failing_after, generators, l1_distance
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import cutplane
from benchmarks.problems.two_stage import warehouses
from cutplane import Ball, Cut, Minimizer, Polytope, Quadratic, Status, minimize


def plants(n):
    size, cost, load = np.array([400, 150]), np.array([30, 14]), np.array([520, 760, 930, 1010])
    short = np.maximum(load - size @ n, 0)
    return cost @ n + 0.5 * short.mean(), cost - 0.5 * (short > 0).mean() * size


def hinges(rows, offsets, x):
    return np.abs(rows @ x - offsets), np.sign(rows @ x - offsets)[:, None] * rows


def hinge_problem(dim, rng):
    rows = rng.normal(size=(2 * dim, dim))
    return partial(hinges, rows, rows @ rng.uniform(-2, 2, dim) + rng.normal(size=2 * dim))


def test_plants_come_in_whole_units():
    result = minimize(plants, Polytope.box([0, 0], 8), integrality=[1, 1], rng=0)
    best = min(np.ndindex(9, 9), key=lambda n: plants(np.array(n))[0])
    assert result.success and result.x.tolist() == list(best) and result.fun == plants(result.x)[0]
    assert not result.proved and "branch and bound" in result.message


@given(
    st.lists(st.integers(-4, 4), min_size=1, max_size=3),
    st.sampled_from([5, np.inf]),
    st.sampled_from(["auto", "centroid"]),
    generators,
)
def test_a_whole_minimum_of_the_relaxation_keeps_its_proof(centre, upper, method, rng):
    box, fun = Polytope.box([-5] * len(centre), upper), partial(l1_distance, centre=centre)
    result = minimize(fun, box, integrality=1, method=method, rng=rng)
    assert result.success and result.x.tolist() == centre
    assert result.proved and -1e-6 <= result.lower_bound <= 0


@given(
    st.integers(1, 3),
    st.sampled_from(["box", "ball", "cuts", "constraint", "row"]),
    st.sampled_from(["none", "oracle", "known"]),
    st.integers(-6, 9),
    generators,
)
def test_small_problems_agree_with_enumeration(dim, limit, curvature, power, rng):
    parts, unit, centre = hinge_problem(dim, rng), 10.0**power, rng.uniform(-1, 1, dim)
    radius, normal = rng.uniform(0.3, 2.5), rng.normal(size=dim)
    square = Quadratic(unit * np.eye(dim) * (curvature != "none"), unit * rng.normal(size=dim))

    def excess(x):
        if limit == "row":
            return normal @ (x - centre), normal
        return (x - centre) @ (x - centre) - radius**2, 2 * (x - centre)

    def fun(x):
        value, slope = excess(x)
        if limit == "cuts" and value > 0:
            return Cut(slope, slope @ x - value)
        return tuple(unit * each for each in parts(x))

    body = Ball(centre, radius) if limit == "ball" else Polytope.box([-3.5] * dim, 3.5)
    if limit == "row":
        body = body.intersect(Polytope([normal], [normal @ centre]))
    result = minimize(
        [fun, square if curvature == "known" else square.__call__],
        body,
        constraints=[excess] if limit == "constraint" else [],
        integrality=1,
        tol=1e-6 * unit,
        rng=rng,
    )
    grid = np.array(list(itertools.product(range(-3, 4), repeat=dim)), dtype=float)
    values = [fun(x)[0].sum() + square(x)[0] for x in grid if limit == "box" or excess(x)[0] <= 0]
    assert result.status == (Status.SOLVED if values else Status.INFEASIBLE)
    if values:
        assert not np.any(result.x % 1) and abs(result.fun - min(values)) <= 1e-6 * unit
        assert result.history[:, 1].max() <= min(values) + 1e-8 * unit


@given(st.integers(2, 6), st.booleans(), st.booleans(), st.booleans(), generators)
def test_mixed_problems_agree_with_the_extensive_form(dim, is_open, is_flat, is_summed, rng):
    parts, marks = hinge_problem(dim, rng), np.append([0, 1], rng.integers(0, 2, dim - 2))
    (rows, offsets), slack, side = parts.args, np.eye(2 * dim), np.inf if is_open else 4
    balance = rng.uniform(0.5, 1, (int(is_flat), dim))
    body = Polytope.from_bounds([-side] * dim, side, A_eq=balance, b_eq=[0.3] * is_flat)
    exact = optimize.milp(
        np.append(np.zeros(dim), np.ones(2 * dim)),
        integrality=np.append(marks, np.zeros(2 * dim)),
        bounds=optimize.Bounds(-side, [side] * dim + [np.inf] * 2 * dim),
        constraints=[
            (np.hstack([rows, -slack]), -np.inf, offsets),
            (np.hstack([rows, slack]), offsets, np.inf),
            (np.pad(balance, [(0, 0), (0, 2 * dim)]), 0.3, 0.3),
        ],
        options={"mip_rel_gap": 0},
    )
    fun = (lambda x: tuple(each.sum(axis=0) for each in parts(x))) if is_summed else parts
    result = minimize(fun, body, integrality=marks, rng=rng)
    assert result.success and body.contains(result.x) and not np.any(result.x[marks > 0] % 1)
    assert result.fun == pytest.approx(exact.fun, abs=2e-5)
    assert result.history[:, 1].max() <= exact.fun + 1e-5


@given(
    st.integers(2, 3),
    st.sampled_from([(-np.inf, np.inf), (-9, np.inf), (-1e9, 1e9)]),
    st.sampled_from(["auto", "centroid"]),
    generators,
)
def test_an_exact_fit_needs_no_bounds_on_its_whole_numbers(dim, ends, method, rng):
    """Two opposite planes can prove the relaxation's minimum, and leave an endless valley."""
    rows, exact = np.linalg.qr(rng.normal(size=(2 * dim, dim)))[0], rng.uniform(-1, 1, dim)

    def fun(x):
        return tuple(each.sum(axis=0) for each in hinges(rows, rows @ exact, x))

    body = Polytope.box([ends[0]] * dim, ends[1])
    result = minimize(fun, body, integrality=1, method=method, max_time=20, rng=rng)
    least = min(fun(np.array(x))[0] for x in itertools.product(range(-3, 4), repeat=dim))
    assert result.success and result.fun == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("seed", [5, 7])
def test_mixed_costs_in_millions_are_solved_by_default(seed):
    parts, body = hinge_problem(5, np.random.default_rng(seed)), Polytope.box([-100] * 5, 100)

    def solved(unit):
        def fun(x):
            return tuple(unit * each.sum(axis=0) for each in parts(x))

        return minimize(fun, body, integrality=[1, 1, 1, 1, 0], rng=0)

    large = solved(1e6)
    assert large.success and large.fun == pytest.approx(1e6 * solved(1).fun, rel=1e-5)


def test_a_body_with_no_whole_point_is_infeasible():
    result = minimize(l1_distance, Polytope.box([0.2, 0], [0.8, 5]), integrality=[1, 0], rng=0)
    assert result.status == Status.INFEASIBLE and result.fun == np.inf and not result.proved


@pytest.mark.parametrize("budget", [1, 2, 4, 8])
def test_a_run_that_stops_early_returns_a_whole_point_or_none(budget):
    parts = hinge_problem(5, np.random.default_rng(0))
    result = minimize(parts, Polytope.box([-4] * 5, 4), integrality=1, max_evals=budget, rng=0)
    assert result.nfev <= budget and (budget == 1 or result.fun < np.inf)
    assert result.fun == np.inf or (
        not np.any(result.x % 1) and result.fun == parts(result.x)[0].sum()
    )


def test_journals_workers_and_pickles_leave_the_answer_alone(tmp_path):
    parts, body = hinge_problem(4, np.random.default_rng(1)), Polytope.box([-4] * 4, 4)
    options = {"integrality": [1, 1, 1, 0], "rng": 0}
    plain = minimize(parts, body, **options)
    with pytest.raises(OSError, match="killed"):
        dying = failing_after(plain.nfev - 2, OSError("killed"), parts)
        minimize([dying], body, journal=tmp_path / "run", **options)
    resumed = minimize([parts], body, journal=tmp_path / "run", workers=2, **options)
    assert resumed.success and resumed.fun == pytest.approx(plain.fun, abs=1e-6)
    run = Minimizer(body, **options)
    while not run.done:
        run = pickle.loads(pickle.dumps(run))
        run.tell(run.ask(), *parts(run.ask()))
    assert np.array_equal(run.result.history, plain.history)


def test_the_marks_of_a_file_are_obeyed_unless_they_are_relaxed(tmp_path):
    path, fun = tmp_path / "plan.lp", partial(l1_distance, centre=1.3)
    path.write_text("min\n obj: x\nst\n c: x + y <= 9\ngeneral\n y\nend\n")
    with pytest.warns(UserWarning, match="integrality"):
        body = cutplane.read(path)
    whole, relaxed = minimize(fun, body, rng=0), minimize(fun, body, integrality=0, rng=0)
    assert whole.x[0] == pytest.approx(1.3, abs=1e-5) and whole.x[1] == 1
    assert relaxed.x == pytest.approx([1.3, 1.3], abs=1e-5) and np.isnan(whole.multipliers).all()


@pytest.mark.parametrize("marks", [[1], [1, 2], [0.5, 1], [1, 1, 1]])
def test_bad_marks_are_refused(marks):
    with pytest.raises(ValueError, match="integrality"):
        minimize(plants, Polytope.box([0, 0], 8), integrality=marks)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("cap41", 1040444.375),
        ("cap94", 946051.325),
        ("cap124", 946051.325),
        ("cap131", 793439.5625),
    ],
)
def test_published_optima(shared, name, optimum):
    problem = warehouses(shared("decompositions"), name)
    result = minimize(problem.components, problem.body(), integrality=1, rtol=1e-6, rng=0)
    assert result.success and result.fun == pytest.approx(optimum, rel=1e-8)
