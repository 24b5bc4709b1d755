import subprocess
import sys

import cvxpy
import numpy as np
import pytest
from helpers import generators, l1_distance
from hypothesis import given, settings
from hypothesis import strategies as st

from goldstein import min_norm_point, minimize
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.hull import FactoredHull
from goldstein._paper.cone_program import rough_weights


@pytest.mark.parametrize("solver", ["cvxpy", "nnls"])
@pytest.mark.parametrize("scale", [1, 1e8, 1e-8, 1e300, 1e-300])
def test_a_known_projection_at_any_scale(solver, scale):
    point, weights = min_norm_point(scale * np.array([[1, 1], [1, -1], [3, 0]]), solver=solver)
    assert point / scale == pytest.approx([1, 0], abs=1e-14)
    assert weights == pytest.approx([0.5, 0.5, 0], abs=1e-14) and weights.min() >= 0


@settings(max_examples=150)
@given(
    st.integers(1, 8),
    st.integers(1, 20),
    st.sampled_from(["plain", "repeated", "collinear", "scaled", "integer"]),
    generators,
)
def test_both_solvers_meet_the_optimality_conditions_and_agree(dim, count, kind, rng):
    points = rng.standard_normal((count, dim)) + rng.standard_normal(dim)
    points = {
        "plain": points,
        "repeated": points[rng.integers(0, (count + 1) // 2, count)],
        "collinear": points[0] + np.outer(rng.standard_normal(count), points[-1]),
        "scaled": points * 10 ** rng.uniform(-8, 8, (count, 1)),
        "integer": np.round(points),
    }[kind]
    lengths, answers = np.linalg.norm(points, axis=1), []
    for solver in ("cvxpy", "nnls"):
        point, weights = min_norm_point(points, solver=solver)
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1, abs=1e-14)
        assert np.count_nonzero(weights) <= dim + 1 and np.array_equal(point, weights @ points)
        assert np.all(points @ point - point @ point >= -1e-11 * lengths * lengths.min())
        answers.append(point)
    assert np.linalg.norm(answers[0] - answers[1]) <= 1e-9 * lengths.min()


def test_a_tiny_norm_is_resolved():
    points = [[1, 1e-12], [-2, 1e-12], [0.3, 1]]
    assert np.linalg.norm(min_norm_point(points).point) == pytest.approx(1e-12, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("method", "projection", "fewest", "most"),
    [
        ("auto", None, 1, 1),
        ("auto", "nnls", 0, 0),
        ("cutting-plane", None, 3, 999),
        ("cutting-plane", "nnls", 0, 0),
        ("auto", "cvxpy", 2, 999),
    ],
)
def test_cvxpy_projects_where_it_should(monkeypatch, method, projection, fewest, most):
    solves, unpack = [], cvxpy.Problem.unpack
    monkeypatch.setattr(cvxpy.Problem, "unpack", lambda *a: solves.append(unpack(*a)))
    assert minimize(
        l1_distance, [1.0, 2], jac=True, method=method, projection=projection, rng=0
    ).success
    assert fewest <= len(solves) <= most


@pytest.mark.parametrize("fault", ["raises", "lies"])
def test_a_failed_or_wrong_cvxpy_solve_does_not_lose_the_run(monkeypatch, fault):
    def unpack(problem, solution):
        if fault == "raises":
            raise cvxpy.SolverError("failed")
        (weights,) = problem.variables()
        weights.value = np.eye(weights.size)[0]

    monkeypatch.setattr(cvxpy.Problem, "unpack", unpack)
    assert min_norm_point([[3, 0], [1, 1], [1, -1]]).point == pytest.approx([1, 0])
    result = minimize(l1_distance, [1.0, 2], jac=True, method="cutting-plane", rng=0)
    assert result.success and result.certificate.verify(l1_distance)


@pytest.mark.parametrize(("count", "dim"), [(1, 3), (3, 2), (5, 40), (30, 3), (70, 90), (300, 20)])
def test_cvxpy_is_right_before_any_refinement(count, dim):
    rng = np.random.default_rng(count)
    for _ in range(2):  # the second may reuse the first's program
        points, shares = rng.standard_normal((count, dim)) + 1, rng.uniform(0.1, 1, count)
        weights = rough_weights(np.vstack([points.T, shares]))
        element = weights @ points
        assert weights @ shares == pytest.approx(1, abs=1e-6)
        assert (points @ element / shares).min() >= element @ element * (1 - 1e-3) - 1e-5


@pytest.mark.parametrize(("points", "cause"), [([], "empty"), ([1, 2], "2-D"), ([[np.nan]], "NaN")])
def test_bad_points_name_their_cause(points, cause):
    with pytest.raises(ValueError, match=cause):
        min_norm_point(points)


@given(st.integers(1, 8), st.integers(1, 3), st.sampled_from([0, 6]), generators)
def test_a_hull_with_dependent_gradients_in_use_gives_d_plus_one(dim, extra, spread, rng):
    count = dim + 1 + extra
    points = rng.integers(-2, 3, (count, dim)) * 10 ** rng.uniform(-spread, spread, dim)
    points *= 10 ** rng.uniform(-spread, spread, (count, 1))
    hull = FactoredHull(dim, Tolerance(1.0, 1.0))
    for number, point in enumerate(points):
        hull.add(number, point)
    hull.project()
    hull.weights = weights = rng.dirichlet(np.ones(count))
    numbers, fewer = hull.support()
    assert len(numbers) <= dim + 1 and fewer.min() > 0 and fewer.sum() == pytest.approx(1, 1e-13)
    assert np.all(abs(fewer @ points[numbers] - weights @ points) <= 1e-13 * weights @ abs(points))


@pytest.mark.slow
def test_a_forked_worker_can_project_after_its_parent_has():
    script = """if True:
        import os, signal, numpy as np, goldstein
        points = np.random.default_rng(0).normal(size=(200, 200)) + 0.1
        goldstein.min_norm_point(points)
        if not (child := os.fork()):
            signal.alarm(60)
            goldstein.min_norm_point(points)
            os._exit(0)
        os._exit(os.waitpid(child, 0)[1] != 0)
    """
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
