"""Known quadratic costs, against cvxpy and closed forms."""

from functools import partial

import cvxpy
import numpy as np
import pytest
from helpers import generators, l1_distance
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from cutplane import Ball, Cut, Polytope, Quadratic, Status, minimize


@given(
    st.integers(1, 8),
    st.sampled_from(["box", "open", "flat", "ball", "cuts"]),
    st.booleans(),
    st.integers(-4, 4),
    generators,
)
def test_the_minimum_and_the_bound_agree_with_cvxpy(dim, shape, is_singular, spread, rng):
    factor, rows = rng.normal(size=(dim // 2 + 1 if is_singular else 2 * dim, dim)), np.eye(dim)
    rows, offsets = np.vstack([rows, rng.normal(size=(dim, dim))]), rng.normal(size=2 * dim)
    linear, units = factor.T @ rng.normal(size=len(factor)), 10.0 ** (spread * rng.random(dim))
    units, y = np.ones(dim) if shape == "ball" else units, cvxpy.Variable(dim)

    def fun(x):
        if shape == "cuts" and x @ (1 / units) < 1:
            return Cut(-1 / units, -1)
        residuals = rows @ (x / units) - offsets
        return np.abs(residuals), np.sign(residuals)[:, None] * rows / units

    body, limits = {
        "box": (Polytope.box(-units, units / 3), [y >= -1, y <= 1 / 3]),
        "open": (Polytope.box(np.full(dim, -np.inf), np.inf), []),
        "flat": (
            Polytope.from_bounds(0 * units, None, A_eq=[1 / units], b_eq=[1]),
            [y >= 0, sum(y) == 1],
        ),
        "ball": (Ball(np.ones(dim), 0.7), [cvxpy.norm(y - 1) <= 0.7]),
        "cuts": (Polytope.box(-9 * units, 9 * units), [sum(y) >= 1, cvxpy.abs(y) <= 9]),
    }[shape]
    cost = cvxpy.sum_squares(factor @ y) / 2 + linear @ y + cvxpy.norm1(rows @ y - offsets)
    least = cvxpy.Problem(cvxpy.Minimize(cost), limits).solve(cvxpy.CLARABEL)
    known = Quadratic((factor / units).T @ (factor / units), linear / units)
    result = minimize([known, fun], body, tol=1e-5, rng=rng)
    assert result.success and result.proved and np.allclose(result.weights.sum(axis=0), 1)
    assert result.history[:, 1].max() <= least + 1e-6 and result.fun == pytest.approx(
        least, abs=2e-5
    )


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_it_needs_far_fewer_calls_than_as_an_oracle(form):
    rng, dim = np.random.default_rng(0), 40
    curvatures, pull = rng.uniform(1, 9, dim), 3 * rng.normal(size=dim)
    known = Quadratic(form(np.diag(curvatures)), -pull)
    solve = partial(minimize, body=Polytope.box([-9] * dim, 9), rng=0)

    def sizes(x):
        return np.abs(x), np.diag(np.sign(x))

    held, asked = solve([known, sizes]), solve([known.__call__, sizes])
    shrunk = np.sign(pull) * np.maximum(np.abs(pull) - 1, 0) / curvatures
    assert held.success and np.allclose(held.x, shrunk, atol=2e-3) and 5 * held.nfev < asked.nfev


def test_it_may_stand_alone_or_twice():
    known, plane = Quadratic([[2, 2], [0, 2]], [-3, 0]), Polytope.box([-np.inf] * 2, np.inf)
    assert minimize(known, plane, rng=0).fun == pytest.approx(-3, abs=1e-6)
    assert minimize([known, known], plane, rng=0).fun == pytest.approx(-6, abs=1e-6)


def test_a_direction_without_curvature_can_be_unbounded():
    parts = [Quadratic(np.diag([1, 0]), [0, -2]), l1_distance]
    assert minimize(parts, Polytope.box([0, 0], np.inf), rng=0).status == Status.UNBOUNDED


@pytest.mark.parametrize(
    ("hessian", "cause"),
    [
        ([[1, 2], [2, 1]], "not convex"),
        ([[1e12, 0], [0, -1e-9]], "not convex"),
        ([[0, 1e-9], [1e-9, 1]], "not convex"),
        ([[1, 0, 0], [0, 1, 0]], "square"),
        ([[1, 0], [0, np.nan]], "NaN"),
        (np.eye(3), "3 variables"),
    ],
)
def test_a_bad_hessian_is_refused(hessian, cause):
    with pytest.raises(ValueError, match=cause):
        minimize([Quadratic(hessian), l1_distance], Polytope.box([0, 0], 1))


@settings(max_examples=12)
@given(st.integers(2, 5), st.booleans(), generators)
def test_a_singular_one_is_never_called_nonconvex(dim, is_bounded_below, rng):
    factor = rng.normal(size=(rng.integers(1, dim), dim)).round(1)
    tilt = rng.normal(size=len(factor)) @ factor if is_bounded_below else rng.normal(size=dim)
    parts = [Quadratic(factor.T @ factor), lambda x: (tilt @ x, tilt)]
    result = minimize(parts, Polytope.box([-np.inf] * dim, np.inf), rng=0)
    assert result.status.name == ("SOLVED" if is_bounded_below else "UNBOUNDED")
