"""Every entry point keeps to its budget, and runs that once crawled now end."""

import itertools
import time
from contextlib import suppress

import numpy as np
import pytest
from helpers import Spy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize

import goldstein
from goldstein import Status, applications

T = np.linspace(-1, 1, 15)
BASIS, START = np.vander(T, 3), np.ones(3)
LIMITS = {
    "none": {},
    "bounds": {"bounds": [(0, 0.9)] * 3},
    "ball": {"constraints": optimize.NonlinearConstraint(lambda c: c @ c, 0, 1)},
}


def errors(c):
    return BASIS @ c - np.exp(T)


def total(c):
    return np.abs(errors(c)).sum()


def slopes(c):
    return np.sign(errors(c)) @ BASIS


def through_scipy(fun, x0, jac, bounds=None, constraints=(), **options):
    problem = {"jac": jac, "bounds": bounds, "constraints": constraints}
    return optimize.minimize(fun, x0, method=goldstein.scipy_method, options=options, **problem)


ENTRY_POINTS = {
    "minimize": (goldstein.minimize, total, slopes),
    "scipy_method": (through_scipy, total, slopes),
    "multistart": (lambda fun, x0, **more: goldstein.multistart(fun, [x0], **more), total, slopes),
    "minimax": (goldstein.minimax, lambda c: np.append(errors(c), -errors(c)), None),
    "fit": (goldstein.fit, errors, lambda c: BASIS),
}
problems = st.tuples(st.sampled_from([*ENTRY_POINTS]), st.sampled_from([*LIMITS]), st.booleans())


def run(problem, **budget):
    name, limits, is_exact = problem
    solver, fun, jac = ENTRY_POINTS[name]
    jac = (jac or (lambda c: np.vstack([BASIS, -BASIS]))) if is_exact else None
    return solver(spy := Spy(fun), START, jac=jac, rng=0, **LIMITS[limits], **budget), spy


@settings(max_examples=100)
@given(problems, st.integers(1, 40))
def test_no_entry_point_exceeds_max_evals(problem, calls):
    result, spy = run(problem, max_evals=calls)
    assert result.nfev == len(spy.points) <= calls and np.isfinite(result.fun)
    assert result.success or result.status == Status.MAX_EVALS


@settings(max_examples=50)
@given(problems, st.integers(1, 60))
def test_no_entry_point_goes_on_after_max_time(problem, ticks):
    """Here a second passes whenever the clock is read."""
    clock = itertools.count()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: next(clock))
        result, spy = run(problem, max_time=ticks)
    assert result.success or result.status == Status.MAX_TIME
    assert len(spy.points) <= ticks + 1 and next(clock) < ticks + 30


@given(st.integers(1, 12))
def test_certify_and_design_keep_to_max_evals(calls):
    spy = Spy(lambda x: (np.abs(x).sum(), np.sign(x)))
    with suppress(goldstein.CertificationError):
        goldstein.certify(spy, np.zeros(8), jac=True, max_evals=calls, rng=0)
    assert 0 < len(spy.points) <= calls
    plant = applications.Plant(
        A=[[0, 1], [1, 0]], B1=[[0], [1]], B=[[0], [1]], C1=[[1, 0]], C=np.eye(2)
    )
    assert applications.design(plant, max_evals=calls, rng=0).nfev <= calls


@pytest.mark.parametrize("jac", [None, optimize.rosen_der])
def test_scipy_maxiter_is_obeyed(jac):
    result = through_scipy(optimize.rosen, np.zeros(5), jac, maxiter=3, rng=0)
    assert result.nit == 3 and result.status == Status.MAX_ITER


@pytest.mark.parametrize("dim", [10, 30])
def test_one_constraint_with_many_pieces(dim):
    floor = {
        "type": "ineq",
        "fun": lambda x: x.min() + 20,
        "jac": lambda x: np.eye(dim)[x.argmin()],
    }
    result = goldstein.minimize(
        np.sum, np.zeros(dim), jac=np.ones_like, constraints=floor, max_evals=100 * dim, rng=0
    )
    assert result.success and result.fun == pytest.approx(-20 * dim, abs=1e-3)


def test_no_crawl_where_eigenvalues_meet():
    upper, target = np.triu_indices(10, 1), np.random.default_rng(0).uniform(-1, 1, 45)

    def distance_to_a_correlation_matrix(x):
        matrix = np.eye(10)
        matrix[upper] = matrix[upper[::-1]] = x
        values, vectors = np.linalg.eigh(matrix)
        weight, least = 1e3 * (values[0] < 0), vectors[:, 0]
        value = (x - target) @ (x - target) - weight * values[0]
        return value, 2 * (x - target) - 2 * weight * np.outer(least, least)[upper]

    result = goldstein.minimize(
        distance_to_a_correlation_matrix, np.zeros(45), jac=True, max_evals=9000, rng=0
    )
    assert result.fun < 3.5867496 + 1e-7  # the optimum of the semidefinite program


def test_a_steep_weight_does_not_mislead_design():
    cart = [[0, 1, 0, 0], [0, 0, -3.924, 0], [0, 0, 0, 1], [0, 0, 45.78, 0]]
    B, k = np.array([[0], [2], [0], [-20 / 3], [1]]), 1e6 / 0.184  # weight: k (s + 5) / (s + 5e6)
    plant = applications.Plant(
        A=linalg.block_diag(cart, -5e6),
        B1=np.c_[0.07 * np.r_[B[:4, 0], 0], np.zeros((5, 2))],
        B=B,
        C1=[[2, 0, 0, 0, 0], [0, 0, 1 / 0.1745, 0, 0], [0, 0, 0, 0, k * (5 - 5e6)]],
        C=np.eye(5)[[0, 2]],
        D12=[0, 0, k],
        D21=[[0, 0.015, 0], [0, 0, 0.087]],
    )
    assert applications.design(plant, order=4, max_evals=1500, rng=0).value < 39.3  # LQG's
