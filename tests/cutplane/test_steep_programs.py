"""Integer problems that strain HiGHS: steep planes, big-M rows, rounding and endless searches."""

import _thread
import itertools
import signal
import threading

import highspy
import numpy as np
import pytest
from helpers import generators, l1_distance
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import steep_programs
from cutplane import Cut, Polytope, Status, minimize
from cutplane._support import highs


@pytest.mark.parametrize("family", steep_programs.FAMILIES)
@settings(max_examples=12)
@given(st.integers(0, 12), st.sampled_from([0, 1e6]), generators)
def test_the_bound_is_never_above_the_optimum(family, power, offset, rng):
    assert family(rng, 10.0**power, offset).run(0).success or power > 10


@pytest.mark.parametrize("family", steep_programs.FAMILIES)
@pytest.mark.parametrize("size", [1e6, 1e9, 1e10, 1e12])
def test_steep_problems_are_solved(family, size):
    assert family(np.random.default_rng(7), size).run(0).success


def test_a_tolerance_beyond_float64_leaves_a_true_bound():
    case = steep_programs.plants(np.random.default_rng(1), 1e3, offset=1e12)
    result = minimize(case.fun, case.body, integrality=case.integrality, tol=1e-9, rng=0)
    assert result.status == Status.PRECISION_LIMIT and result.lower_bound <= case.optimum


def test_an_endless_search_ends_without_a_time_limit():
    """Even rows miss odd targets by 2 in all, but the relaxation fits them along a whole line."""
    rng = np.random.default_rng(3)
    A, y = 2.0 * rng.integers(-5, 6, size=(2, 3)), 2.0 * rng.integers(-9, 9, 2) + 1

    def fun(x):
        return abs(A @ x - y).sum(), np.sign(A @ x - y) @ A

    result = minimize(fun, Polytope.box([-np.inf] * 3, np.inf), integrality=1, rng=0)
    assert result.status in (Status.SOLVED, Status.PRECISION_LIMIT)
    assert result.lower_bound <= 2 <= result.fun < np.inf


def projects():
    """100 yes-or-no projects under 10 budgets, which take minutes to solve exactly."""
    rng = np.random.default_rng(0)
    uses = rng.integers(1, 1000, (10, 100)).astype(float)
    worth = uses.mean(axis=0) + 500 * rng.random(100)
    return (lambda x: (-worth @ x, -worth)), Polytope.from_bounds(0, 1, A=uses, b=uses.sum(1) / 4)


def test_a_loose_rtol_ends_the_master():
    assert minimize(*projects(), integrality=1, rtol=0.05, max_time=60, rng=0).success


def test_a_search_that_runs_out_of_time_gives_its_best_plan(monkeypatch):
    def soon_stopped(solver, is_long=False, run=highs.run):
        if is_long:
            solver.setOptionValue("mip_max_nodes", 1)
        return run(solver, is_long)

    monkeypatch.setattr(highs, "run", soon_stopped)
    fun, body = projects()
    result = minimize(fun, body, integrality=1, rng=0)
    assert result.status == Status.MAX_TIME and not np.any(result.x % 1)
    assert result.lower_bound < result.fun == fun(result.x)[0] < 0.95 * result.lower_bound


def test_ctrl_c_stops_branch_and_bound_and_keeps_a_plan(monkeypatch, request):
    # A job that a shell starts in the background ignores the signal.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))

    def interrupted(solver, is_long=False, run=highs.run):
        pressed = threading.Event()

        def press(_):
            if not pressed.is_set():
                pressed.set()
                _thread.interrupt_main()

        solver.cbMipImprovingSolution += press
        return run(solver, is_long)

    monkeypatch.setattr(highs, "run", interrupted)
    fun, body = projects()
    result = minimize(fun, body, integrality=1, rng=0)
    assert result.status == Status.INTERRUPTED and result.fun == fun(result.x)[0]
    assert not np.any(result.x % 1)


def test_a_constraint_that_is_missed_by_rounding_keeps_the_plan():
    def limit(x):
        return 0.1 * x[0] - 0.3, [0.1]

    box = Polytope.box([0], 5)
    result = minimize(lambda x: (-x[0], [-1]), box, constraints=limit, integrality=1, rng=0)
    assert result.success and result.x.tolist() == [3]


def test_a_cut_that_is_missed_by_rounding_leaves_the_next_plan():
    def fun(x):
        return Cut([0.1], 0.3) if 0.1 * x[0] > 0.3 else (-x[0], [-1])

    assert minimize(fun, Polytope.box([0], 5), integrality=1, rng=0).x.tolist() == [2]


@settings(max_examples=15)
@given(generators)
def test_a_decimal_row_near_a_million_loses_no_point_of_the_body(rng):
    row, lower = rng.integers(1, 10, 3) / 10, np.full(3, 999_997.0)
    limit = round(row @ (lower + rng.integers(0, 4, 3)), 1)
    body, centre = Polytope.box(lower, lower + 3).cut(row, limit), lower + rng.uniform(2, 4, 3)
    grid = lower + list(itertools.product(range(4), repeat=3))
    least = min(l1_distance(x, centre)[0] for x in grid[body.contains(grid)])
    result = minimize(lambda x: l1_distance(x, centre), body, integrality=1, rng=0)
    assert result.success and result.lower_bound <= least + 1e-8 and result.fun <= least + 1e-6


def test_a_callback_of_the_users_own_highs_may_call_us():
    rows, theirs, results = np.random.default_rng(0).integers(0, 100, (3, 16)), highspy.Highs(), []
    theirs.silent()
    theirs.resetGlobalScheduler(True)  # other tests have solved on this thread
    theirs.setOptionValue("threads", 1)
    chosen, slacks = theirs.addBinaries(16), theirs.addVariables(3)
    for row, slack in zip(rows, slacks, strict=True):
        theirs.addConstr((row * chosen).sum() + slack == int(row.sum() // 2))
    box = Polytope.box([-1, -1], 3)
    theirs.cbMipImprovingSolution += lambda _: results.append(minimize(l1_distance, box, rng=0))
    theirs.minimize(slacks.sum())
    theirs.resetGlobalScheduler(True)
    assert theirs.getModelStatus().name == "kOptimal"
    assert results and all(each.success for each in results)
