"""The inner loops and their oracles, held to the paper's lemmas."""

import itertools
import math

import numpy as np
import pytest
from helpers import Spy, compositions, generators, l1_distance
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from goldstein import certify, evaluation_bounds, min_norm_point, minimize
from goldstein._auto import rules
from goldstein._auto.oracles import Segment, by_bisection, by_sampling
from goldstein._auto.problem import Problem
from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.tolerance import Tolerance, noise_at
from goldstein._hull.hull import SolvedHull


def hull_of(gradients, window=None):
    hull = SolvedHull(len(gradients[0]), Tolerance(1.0, 0.0), "nnls", window)
    for gradient in np.array(gradients, dtype=float):
        hull.add(gradient, gradient)
    return hull


def segment_of(fun, x, direction, delta, eps, rng):
    problem = Problem(Evaluator(lambda x: fun(x)[0], lambda x: fun(x)[1], (), x, rng))
    hull, noise = hull_of([0 * x]), noise_at(x, Tolerance(delta, eps))
    return Segment(problem, hull, problem.evaluator.at(x), direction, delta, noise, eps / 2)


def unit(vector):
    return vector / np.linalg.norm(vector)


@settings(max_examples=100)
@given(compositions(), generators)
def test_the_sampling_oracle_finds_a_small_inner_product(problem, rng):
    (fun, kink), delta, eps = problem, 1.0, 10 ** rng.uniform(-6, 0)
    x, direction = kink + 0.2 * rng.standard_normal(len(kink)), unit(rng.standard_normal(len(kink)))
    segment = segment_of(fun, x, direction, delta, eps, rng)
    far = segment.at(1.0)
    assume(far.value > segment.centre.value - delta * eps / 3)
    assert by_sampling(segment, far)
    point, gradient = segment.hull.sources[-1].x, segment.hull.vectors[-1]
    assert gradient @ direction <= eps / 2 and np.array_equal(gradient, fun(point)[1])
    assert np.linalg.norm(point - x) <= delta + 1e-9


def test_the_sampling_oracle_finds_a_step_too_narrow_for_uniform_samples():
    def ramp(x):
        inside = 0.3 < x[0] < 0.30001
        return x[0] - 2 * np.clip((x[0] - 0.3) * 1e5, 0, 1), np.array([1 - 2e5 * inside])

    segment = segment_of(ramp, np.ones(1), np.ones(1), 1.0, 0.1, np.random.default_rng(0))
    assert by_sampling(segment, segment.at(1.0)) and segment.problem.evaluator.nfev < 50


@settings(max_examples=200)
@given(st.integers(1, 3), st.sampled_from([0.0, 0.01, 1.0, 30.0]), generators)
def test_the_bisection_oracle_finds_a_small_inner_product_with_one_gradient(dim, rho, rng):
    slopes, offsets = rng.standard_normal((6, dim)) * (1 + rho), rng.standard_normal(6)

    def fun(x):
        k = (slopes @ x + offsets).argmax()
        return slopes[k] @ x + offsets[k] - rho * x @ x / 2, slopes[k] - rho * x

    eps = 10 ** rng.uniform(-3, 0)
    segment = segment_of(
        fun, rng.standard_normal(dim) / 2, unit(rng.standard_normal(dim)), 1.0, eps, rng
    )
    far = segment.at(1.0)
    assume(far.value > segment.centre.value - eps / 3)
    assert by_bisection(segment, far, rho, eps)
    assert segment.hull.vectors[-1] @ segment.direction <= eps / 2
    assert (
        segment.problem.evaluator.njev == 1
        and segment.problem.evaluator.nfev <= 2 + 3 * math.log(max(12 * rho / eps, 1))
    )


def test_bisection_returns_the_far_end():
    segment = segment_of(
        l1_distance, np.array([0.55]), np.ones(1), 1.0, 0.6, np.random.default_rng(0)
    )
    assert by_bisection(segment, segment.at(1.0), 0.01, 0.6)
    assert segment.hull.vectors[-1] == [-1]


@settings(max_examples=100)
@given(st.integers(1, 6), generators)
def test_every_cut_keeps_a_ball_about_the_best_direction(dim, rng):
    gradients = rng.standard_normal((5, dim)) + 3 * unit(rng.standard_normal(dim))
    shortest, lipschitz = (
        min_norm_point(gradients, solver="nnls").point,
        np.linalg.norm(gradients, axis=1).max(),
    )
    eps = np.linalg.norm(shortest) * rng.uniform(0.5, 1)
    query = rng.uniform(0, 2) * unit(rng.standard_normal(dim))
    answers = gradients[gradients @ unit(query) <= eps / 2]
    assume(eps > 1e-6 and len(answers))
    eta = eps / (2 * lipschitz)
    for u in answers:
        level = rules.cut_level(u, query, rng.uniform(0, 9) * np.eye(dim), eps)
        assert u @ query <= level <= u @ ((2 - eta) * unit(shortest)) - eta * np.linalg.norm(u)


@given(st.integers(2, 6), st.sampled_from([1e-1, 1e-3, 1e-6]), generators)
def test_min_norm_cg_ends_within_its_bound_against_the_weakest_oracle(dim, eps, rng):
    first = unit(rng.standard_normal(dim))
    hull = hull_of([first])
    bound = evaluation_bounds(lipschitz=1, gap=1, delta=1, eps=eps, dim=dim).oracle_calls
    for direction, level in rules.centre_of_gravity(hull, eps, 1.0, rng):
        # The inner product is as large as is allowed, and the rest repeats what is already known.
        known = hull.vectors.mean(axis=0) + 1e-3 * rng.standard_normal(dim)
        across = unit(known - (known @ direction) * direction)
        across = unit(across - (across @ direction) * direction)
        hull.add(np.zeros(dim), 0.999 * level * direction + math.sqrt(1 - level**2) * across)
        assert len(hull) - 1 <= bound
    assert hull.reaches(eps)


def test_min_norm_cg_finds_a_narrow_cone_of_descent():
    def fun(x):
        return 100 * np.abs(x[1:]).sum() - x[0], np.append(-1, 100 * np.sign(x[1:]))

    step = certify(
        fun, np.zeros(4), jac=True, delta=1, eps=0.5, method="cutting-plane", max_evals=200, rng=0
    )
    assert step.fun <= -0.5 / 3


def test_the_first_direction_is_a_unit_vector_though_the_first_centroid_is_0():
    hull = hull_of([np.ones(3)])
    direction, _ = next(rules.centre_of_gravity(hull, 1e-6, 2.0, np.random.default_rng(0)))
    assert np.linalg.norm(direction) == pytest.approx(1) and direction.sum() > 0


def test_min_norms_perturbation_survives_a_tiny_element():
    hull = hull_of([[1e-9, 0.0]])
    hull.project()
    assert 0 < abs(rules.perturbed_element(hull, 1.0, np.random.default_rng(0))[1]) < 1e-9 / 8


def test_min_norm_keeps_its_element_in_order_d_gradients():
    rng, dim = np.random.default_rng(0), 3
    hull, element = hull_of([np.ones(dim)], window=1), np.ones(dim)
    for gradient in rng.standard_normal((2000, dim)) * [1, 1, 0] + [0, 0, 0.01]:
        hull.project()
        hull.add(gradient, gradient)
        gap = element - gradient
        element = element - np.clip(element @ gap / (gap @ gap), 0, 1) * gap
        assert len(hull) <= 2 * dim + 64
    sources, weights = hull.support()
    assert len(weights) <= dim + 1 and weights @ sources == pytest.approx(element, abs=1e-9)


@given(compositions(high=3), st.sampled_from(["cutting-plane", "ingd"]), generators)
def test_the_fixed_loop_takes_steps_of_delta_that_meet_the_descent_condition(problem, method, rng):
    (fun, kink), delta, eps = problem, 0.05, 0.3
    result = minimize(
        fun, kink, jac=True, method=method, schedule="fixed", delta=delta, eps=eps, rng=rng
    )
    values, iterates = (
        np.array([step.fun for step in result.history]),
        np.array([step.x for step in result.history]),
    )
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
