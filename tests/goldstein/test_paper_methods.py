"""The paper's methods as `minimize` runs them."""

import itertools
import sys

import numpy as np
import pytest
from helpers import Spy, compositions, generators, l1_distance
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.problems import PROBLEMS
from goldstein import _paper as paper
from goldstein import certify, evaluation_bounds, minimize


@pytest.mark.parametrize(
    ("method", "inner_loop"),
    [("ingd", "min_norm"), ("cutting-plane", "min_norm_cg"), ("auto", "ingd")],
)
def test_each_method_runs_the_papers_own_function(monkeypatch, method, inner_loop):
    calls, function = [], getattr(paper, inner_loop)
    monkeypatch.setattr(paper, inner_loop, lambda *args: calls.append(args) or function(*args))
    assert minimize(l1_distance, [1.0, 2], jac=True, method=method, eps=0.1, rng=0).success
    assert calls


@pytest.mark.parametrize("method", ["ingd", "cutting-plane"])
def test_the_fixed_schedule_meets_no_code_of_the_other_methods(method):
    entered = set()
    sys.setprofile(lambda frame, *_: entered.add(frame.f_globals.get("__name__", "")))
    try:
        options = {"method": method, "schedule": "fixed", "delta": 0.1, "eps": 0.1}
        result = minimize(l1_distance, [1.0, 2], jac=True, rng=0, **options)
    finally:
        sys.setprofile(None)
    packages = {name.split(".")[1] for name in entered if name.startswith("goldstein.")}
    assert result.success and {"_paper", "_judge"} <= packages
    assert not packages & {"_auto", "_by_values", "_fitting"}
    assert ("goldstein._paper.cone_program" in entered) == (method == "cutting-plane")


def test_min_norm_cg_finds_a_narrow_cone_of_descent():
    def fun(x):
        return 100 * np.abs(x[1:]).sum() - x[0], np.append(-1, 100 * np.sign(x[1:]))

    step = certify(
        fun, np.zeros(4), jac=True, delta=1, eps=0.5, method="cutting-plane", max_evals=200, rng=0
    )
    assert step.fun <= -0.5 / 3


@given(compositions(high=3), st.sampled_from(["cutting-plane", "ingd"]), generators)
def test_the_fixed_loop_takes_steps_of_delta_that_meet_the_descent_condition(problem, method, rng):
    (fun, kink), delta, eps = problem, 0.05, 0.3
    result = minimize(
        fun, kink, jac=True, method=method, schedule="fixed", delta=delta, eps=eps, rng=rng
    )
    values = np.array([step.fun for step in result.history])
    iterates = np.array([step.x for step in result.history])
    assert result.success and np.array_equal(result.x, iterates[-1])
    assert np.all(-np.diff(values) >= delta * eps / (3 if method == "cutting-plane" else 4))
    assert np.linalg.norm(np.diff(iterates, axis=0), axis=1) == pytest.approx(delta, rel=1e-6)


@given(compositions(high=4), generators)
def test_shrinking_steps_meet_the_descent_condition_of_their_scale(problem, rng):
    history = minimize(
        *problem, jac=True, method="cutting-plane", delta=1e-3, eps=1e-3, rng=rng
    ).history
    assert all(
        new.fun <= old.fun - new.delta * new.eps / 3 for old, new in itertools.pairwise(history)
    )


def test_accelerated_calls_that_fail_the_descent_condition_are_bounded(monkeypatch):
    # A model that is never right, and never admits it.
    rng = np.random.default_rng(0)
    monkeypatch.setattr(
        "goldstein._auto.accelerator.bundle.Bundle.propose",
        lambda self: (1e-13 * rng.standard_normal(2), 1.0),
    )
    monkeypatch.setattr("goldstein._auto.accelerator.bundle.Bundle.learn", lambda *args: None)
    result = minimize(l1_distance, [1.0, 2.0], jac=True, rng=0)
    assert result.success and result.nfev <= (200 + 20) * (result.nit + 6)  # patience is capped


@pytest.mark.parametrize("method", ["cutting-plane", "ingd"])
def test_the_loop_stops_at_its_first_certificate(method):
    spy = Spy(lambda x: (1e-9 * x[0], np.array([1e-9])))
    result = minimize(spy, [1.0], jac=True, method=method, schedule="fixed", rng=0)
    assert result.success and result.x == [1.0] and len(spy.points) == 2


@pytest.mark.parametrize("lipschitz", [None, 1e-9, 1e9])
def test_a_wrong_lipschitz_constant_does_no_harm(lipschitz):
    result = minimize(
        l1_distance, [1.0, 2], jac=True, method="cutting-plane", lipschitz=lipschitz, rng=0
    )
    assert result.success and np.abs(result.x).max() <= 1e-6


def test_the_bounds_are_the_papers():
    bounds = evaluation_bounds(
        lipschitz=2, gap=1, delta=0.5, eps=0.25, dim=3, weak_convexity=1, failure_probability=0.1
    )
    # 4 gap / (delta eps) = 32, ceil(2 ln 320) = 12, ceil(24 ln 64) = 100, ceil(3 ln 24) = 10.
    assert bounds == (32 * 4096 * 12, 32 * 100 * 288 * 12, 32 * 100 * 10, 32, 100)
    with pytest.raises(ValueError, match="failure_probability"):
        evaluation_bounds(lipschitz=1, gap=1, delta=1, eps=1, dim=1, failure_probability=2)


@pytest.mark.slow
def test_zigzags_in_a_valley_are_doubled_together():
    """A run takes about 1,500 calls, and over 2,200 if only the last step is doubled."""
    spiral, options = PROBLEMS["Spiral"], {"method": "cutting-plane", "max_evals": 2100}
    runs = [minimize(spiral, spiral.x0, jac=True, rng=seed, **options) for seed in range(3)]
    assert sum(run.success for run in runs) >= 2
