import numpy as np
import pytest
from helpers import generators
from hypothesis import given, settings
from hypothesis import strategies as st

from goldstein._hull import active_set, factors
from goldstein._hull.factors import NONLINEAR, OBJECTIVE, ActiveSet


def assert_optimal(problem, count):
    active_set.solve(problem, count, 1e-9, 0.0, active_set.UNLIMITED, 0)
    assert problem.weights.min() >= 0
    assert problem.element == pytest.approx(problem.weights @ problem.vectors, abs=1e-8)
    heights = problem.vectors @ problem.element + problem.errors
    for group in (OBJECTIVE, NONLINEAR):
        members = problem.groups == group
        assert problem.weights[members].sum() == pytest.approx(problem.totals[group])
        assert problem.weights[members] @ (heights[members] - heights[members].min()) <= 1e-7


@settings(max_examples=150)
@given(st.integers(1, 6), st.lists(st.sampled_from("afcsv"), max_size=30), generators)
def test_the_optimality_conditions_hold_through_any_updates(dim, moves, rng):
    problem, count = ActiveSet.empty(2, dim), 2
    problem.vectors[0] = rng.standard_normal(dim)
    problem.open_group(OBJECTIVE, 0, 1.0)
    problem.open_group(NONLINEAR, 1, 3.0)
    for move in moves:
        if move in "afc":  # rounded, so that vectors repeat and tie
            problem, count = problem.enlarged(count + 1), count + 1
            problem.vectors[-1], problem.errors[-1] = rng.integers(-2, 3, dim), rng.integers(3) / 2
            problem.groups[-1] = NONLINEAR if move == "c" else OBJECTIVE
        elif move == "s":
            s, c = pair = rng.standard_normal((2, dim)) / 3
            expected = 0.9 * (problem.vectors + np.outer(problem.vectors @ s, c))
            factors.shear(problem, count, pair, 0.9)
            assert problem.vectors == pytest.approx(expected)
        elif problem.edges[-1]:
            factors.vacate(problem, problem.bases[problem.groups[problem.edges[0]]])
        size = problem.edges[-1]
        slots = problem.edges[:size]
        edges = problem.vectors[slots] - problem.vectors[problem.bases[problem.groups[slots]]]
        product = np.triu(problem.triangle[:size, :size]).T @ problem.basis[:size]
        assert product == pytest.approx(edges, abs=1e-9)
        assert_optimal(problem, count)


def test_a_solve_that_is_cut_short_is_resumed_by_the_next():
    problem = ActiveSet.empty(8, 8)
    problem.vectors[:], problem.groups[:] = np.eye(8), OBJECTIVE
    problem.open_group(OBJECTIVE, 0, 1.0)
    for face in (3, 5, 7, 8):
        active_set.solve(problem, 8, 1e-9, 0.0, 2, -1)
        assert np.sort(problem.element) == pytest.approx([0] * (8 - face) + [1 / face] * face)
