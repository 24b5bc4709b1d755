"""The functions of goldstein._paper, held to the paper's lemmas with nothing in between."""

import math
import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pytest
from helpers import assert_distributed, generators
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import cutplane
from goldstein import _paper as paper
from goldstein import evaluation_bounds, min_norm_point
from goldstein._paper.min_norm import perturbation_radius
from goldstein._paper.min_norm_cg import cut_level


class Exact:
    """What the paper's algorithms ask of an f whose values have no error."""

    noise, value_uncertainty = 0.0, -math.inf

    def has_gradient(self, x):
        return False

    def add_gradient(self, x, hull):
        hull.add(x, gradient := self.gradient(x))
        return gradient


@dataclass
class Lattice(Exact):
    """The least of some maxima of affine pieces, less rho |x|^2 / 2. It notes where it is asked.

    Every continuous piecewise linear function has this form. With one maximum it is weakly convex.
    """

    groups: list  # of arrays, whose rows are (slope, offset)
    rho: float = 0.0
    values: set = field(default_factory=set)
    gradients: list = field(default_factory=list)

    @property
    def dim(self):
        return self.groups[0].shape[1] - 1

    @property
    def lipschitz(self):
        return max(np.linalg.norm(np.vstack(self.groups)[:, :-1], axis=1).max(), 1.0)

    def value(self, x):
        self.values.add(x.tobytes())
        return self._piece(x) @ np.append(x, 1) - self.rho * x @ x / 2

    def gradient(self, x):
        self.gradients.append(x)
        return self._piece(x)[:-1] - self.rho * x

    def _piece(self, x):
        tops = [group[(group @ np.append(x, 1)).argmax()] for group in self.groups]
        return min(tops, key=lambda piece: piece @ np.append(x, 1))


def whole_vectors(size):
    return st.lists(st.integers(-4, 4), min_size=size, max_size=size).map(np.array)


@st.composite
def lattices(draw, most_groups=3, rhos=(0.0,)):
    """With whole slopes, and kinks that often pass through 0. Each piece |x_i| keeps it >= -1."""
    dim = draw(st.integers(1, 3))
    floor = np.column_stack([np.vstack([np.eye(dim), -np.eye(dim)]), -np.ones(2 * dim)])
    pieces = st.lists(whole_vectors(dim + 1), min_size=1, max_size=4)
    groups = draw(st.lists(pieces, min_size=1, max_size=most_groups))
    quarters = np.append(np.ones(dim), 0.25)
    groups = [np.vstack([quarters * group, floor]) for group in groups]
    return Lattice(groups, draw(st.sampled_from(rhos)))


@st.composite
def failed_segments(draw, functions):
    """(segment, eps), where f does not meet the descent condition."""
    f, eps = draw(functions), 10.0 ** -draw(st.integers(0, 6))
    x, v = draw(whole_vectors(f.dim)) / 8, draw(whole_vectors(f.dim))
    # Off every kink but those that it crosses, as a perturbed direction is.
    v = unit(v + 0.01 * np.sqrt([2, 3, 5][: f.dim]))
    for side in (v, -v):
        if not (segment := paper.Segment(f, empty_hull(f.dim), x, 1.0, side)).descends(eps / 3):
            return segment, eps
    assume(False)


def unit(vector):
    return vector / np.linalg.norm(vector)


def empty_hull(dim, for_min_norm=False):
    return paper.SegmentHull(dim) if for_min_norm else paper.Hull(dim, "nnls")


def hull_of(gradients, for_min_norm=False):
    hull = empty_hull(len(gradients[0]), for_min_norm)
    for gradient in np.array(gradients, dtype=float):
        hull.add(gradient, gradient)
    return hull


def run(inner_loop, f, x, delta, eps, rng, hull=None):
    if hull is None:
        hull = empty_hull(len(x), inner_loop is paper.min_norm)
    oracle = partial(paper.inner_product_oracle, rng=rng)
    return inner_loop(f, x, paper.Tolerance(delta, eps), hull, oracle, rng)


def assert_stationary(hull, f, x, delta, eps):
    points, weights = hull.support()
    assert np.linalg.norm(np.array(points) - x, axis=1).max() <= delta * (1 + 1e-12)
    assert np.linalg.norm(weights @ [f.gradient(point) for point in points]) <= eps + 1e-12


def test_the_paper_imports_nothing_of_the_production_solver(root):
    source = "".join(path.read_text() for path in (root / "goldstein" / "_paper").glob("*.py"))
    assert set(re.findall(r"\bgoldstein\.(_\w+)", source)) == {"_paper"}


def test_the_departures_in_the_manual_are_those_marked_in_the_code(root):
    listed = (root / "docs" / "theory.md").read_text().split("## Departures")[1].split("\n## ")[0]
    source = "".join(path.read_text() for path in (root / "goldstein").rglob("*.py"))
    marked = set(re.findall(r"Departure (\d+):", source))
    assert marked == set(re.findall(r"^(\d+)\. ", listed, re.MULTILINE))


@pytest.mark.parametrize("inner_loop", [paper.min_norm, paper.min_norm_cg])
def test_the_first_gradient_is_not_taken_at_x(inner_loop):
    class Autodiff(Exact):
        """relu(x) - relu(-x), which is x. Its gradient at 0 comes out as 0."""

        lipschitz = 1.0

        def value(self, x):
            return x[0]

        def gradient(self, x):
            return 1.0 * (x > 0) + (x < 0)

    outcome = run(inner_loop, Autodiff(), np.zeros(1), 1.0, 0.1, np.random.default_rng(0))
    assert isinstance(outcome, paper.Step) and outcome.point == [-1]


# Algorithm 1


@settings(max_examples=100)
@given(lattices(), st.sampled_from([0.1, 0.5]), generators)
def test_min_norm_descends_or_certifies_within_its_bound(f, eps, rng):
    x, hull = np.zeros(f.dim), empty_hull(f.dim, for_min_norm=True)
    outcome = run(paper.min_norm, f, x, 0.5, eps, rng, hull)
    # By the corollary, this fails with probability 1e-9.
    assert len(f.gradients) <= math.ceil(64 * (f.lipschitz / eps) ** 2) * 42
    if isinstance(outcome, paper.Step):
        assert outcome.point == pytest.approx(-0.5 * unit(hull.element), abs=1e-15)
        assert f.value(outcome.point) < f.value(x) - 0.5 * hull.norm / 4
    else:
        assert_stationary(outcome, f, x, 0.5, eps)


@given(lattices(), generators)
def test_min_norm_takes_no_gradient_on_a_kink_that_runs_along_its_segment(f, rng):
    # A last variable enters as relu(y) - relu(-y) - y, which is 0. At y = 0, autodiff gives it -1.
    f.groups = [np.insert(group, -1, 0.0, axis=1) for group in f.groups]
    x = np.zeros(f.dim)
    first = np.append(f.gradient(1e-3 * rng.standard_normal(f.dim))[:-1], 0.0)
    f.gradients.clear()
    run(paper.min_norm, f, x, 1.0, 0.1, rng, hull_of([first], for_min_norm=True))
    assume(f.gradients)
    assert all(point[-1] != 0 for point in f.gradients)


class Zigzag(Exact):
    """On [-1, 0] it falls leftward with slope 1 in the middle half, and rises in the rest."""

    lipschitz = 1.0

    def value(self, x):
        return float(np.interp(x[0], [-1, -0.75, -0.25, 0], [0, -0.25, 0.25, 0]))

    def gradient(self, x):
        return np.array([1.0 if -0.75 < x[0] < -0.25 else -1.0])


def test_one_sample_of_min_norm_shortens_g_as_the_lemma_says():
    rng, squares, places = np.random.default_rng(0), [], []
    for _ in range(400):
        run(paper.min_norm, Zigzag(), np.zeros(1), 1.0, 0.5, rng, hull := hull_of([[1.0]]))
        squares.append(min_norm_point(hull.vectors[:2], solver="nnls").point[0] ** 2)
        places.append(-hull.sources[1][0])
    assert np.mean(squares) <= 1 - 1 / 16  # it is 1 / 2, which is 17 standard errors less
    assert_distributed(places, stats.uniform())  # with a false alarm in 1e6 runs


@given(st.integers(0, 12))
def test_the_perturbation_is_positive_and_within_the_papers_limit(digits):
    share = 10.0**-digits
    # The limit is share / 8 times the root of 1 - share^2 / 256.
    assert 0 < perturbation_radius(share, 1.0) < share / 8 * math.sqrt(1 - share**2 / 256)


def test_min_norm_keeps_the_shortest_point_of_each_segment_and_d_plus_1_gradients_give_it():
    rng, dim = np.random.default_rng(0), 3
    hull, element = hull_of([np.ones(dim)], for_min_norm=True), np.ones(dim)
    for gradient in rng.standard_normal((2000, dim)) * [1, 1, 0] + [0, 0, 0.01]:
        hull.add(gradient, gradient)
        gap = element - gradient
        element = element - np.clip(element @ gap / (gap @ gap), 0, 1) * gap
    sources, weights = hull.support()
    assert len(weights) <= dim + 1 and weights @ sources == pytest.approx(element, abs=1e-9)


# Algorithm 2


@given(lattices(), st.sampled_from([paper.min_norm, paper.min_norm_cg]), st.data(), generators)
def test_the_outer_loop_reaches_a_stationary_point_within_its_bound(f, inner_loop, data, rng):
    x0, delta, eps = data.draw(whole_vectors(f.dim)) / 2, 0.25, 0.25
    path = [x0]
    hull = paper.ingd(x0, lambda x: run(inner_loop, f, x, delta, eps, rng), path.append)
    assert len(path) - 1 <= 4 * (f.value(x0) + 1) / (delta * eps)
    assert np.linalg.norm(np.diff(path, axis=0), axis=1) == pytest.approx(delta)
    assert_stationary(hull, f, path[-1], delta, eps)


# Algorithm 3


@settings(max_examples=60)
@given(lattices(), st.sampled_from([1e-1, 1e-3, 1e-6]), generators)
def test_min_norm_cg_descends_or_certifies(f, eps, rng):
    x = np.zeros(f.dim)
    outcome = run(paper.min_norm_cg, f, x, 0.5, eps, rng)
    if isinstance(outcome, paper.Step):
        assert np.linalg.norm(outcome.point) == pytest.approx(0.5)
        assert f.value(outcome.point) <= f.value(x) - 0.5 * eps / 3
    else:
        assert_stationary(outcome, f, x, 0.5, eps)


@given(st.integers(2, 6), st.sampled_from([1e-1, 1e-3, 1e-6]), generators)
def test_min_norm_cg_ends_within_its_bound_against_the_weakest_oracle(dim, eps, rng):
    def weakest(segment, level):
        # The inner product is as large as is allowed, and the rest repeats what is already known.
        known, v = hull.vectors.mean(axis=0) + 1e-3 * rng.standard_normal(dim), segment.v
        across = unit(known - (known @ v) * v)
        across = unit(across - (across @ v) * v)
        hull.add(v, 0.999 * level * v + math.sqrt(1 - level**2) * across)
        return True

    level, hull = Lattice([np.zeros((1, dim + 1))]), hull_of([unit(rng.standard_normal(dim))])
    outcome = paper.min_norm_cg(level, np.zeros(dim), paper.Tolerance(1, eps), hull, weakest, rng)
    bound = evaluation_bounds(lipschitz=1, gap=1, delta=1, eps=eps, dim=dim).oracle_calls
    assert outcome is hull and hull.norm <= eps and len(hull) - 1 <= bound


def test_each_cut_of_min_norm_cg_removes_its_query(monkeypatch):
    cut, excesses = cutplane.CenterOfGravity.cut, []

    def watched(region, normal, offset):
        deviation = math.sqrt(normal @ region.covariance @ normal)
        excesses.append((normal @ region.query() - offset) / deviation)
        cut(region, normal, offset)

    monkeypatch.setattr(cutplane.CenterOfGravity, "cut", watched)
    rng = np.random.default_rng(0)
    f = Lattice([np.column_stack([rng.standard_normal((30, 6)), np.zeros(30)])])
    run(paper.min_norm_cg, f, np.zeros(6), 1.0, 1e-6, rng)
    assert len(excesses) >= 5 and min(excesses) >= -1e-9


def test_min_norm_cg_finds_a_narrow_cone_of_descent():
    walls = 100 * np.vstack([np.eye(4)[1:], -np.eye(4)[1:]])
    f = Lattice([np.column_stack([walls - np.eye(4)[0], np.zeros(6)])])
    step = run(paper.min_norm_cg, f, np.zeros(4), 1.0, 0.5, np.random.default_rng(0))
    assert f.value(step.point) <= -0.5 / 3 and len(f.values) < 200


@settings(max_examples=100)
@given(st.lists(whole_vectors(3), min_size=1, max_size=5), whole_vectors(3), st.data())
def test_every_cut_keeps_a_ball_about_the_best_direction(gradients, query, data):
    gradients, query = np.add(gradients, [4.5, 0, 0]), (query + 0.1) / 4
    shortest = min_norm_point(gradients, solver="nnls").point
    eps = np.linalg.norm(shortest) * data.draw(st.sampled_from([0.5, 0.99]))
    answers = gradients[gradients @ unit(query) <= eps / 2]
    assume(len(answers))
    eta = eps / (2 * np.linalg.norm(gradients, axis=1).max())
    for u in answers:
        level = cut_level(u, query, data.draw(st.integers(0, 9)) * np.eye(3), eps)
        assert u @ query <= level <= u @ ((2 - eta) * unit(shortest)) - eta * np.linalg.norm(u)


# The oracles


@settings(max_examples=100)
@given(failed_segments(lattices()), generators)
def test_the_sampling_oracle_finds_a_small_inner_product(failed, rng):
    segment, eps = failed
    assert paper.by_sampling(segment, eps / 2, rng)
    point, gradient = segment.hull.sources[-1], segment.hull.vectors[-1]
    assert gradient @ segment.v <= eps / 2 and np.array_equal(gradient, segment.f.gradient(point))
    assert np.linalg.norm(point - segment.x) <= 1


def test_the_sampling_oracle_samples_uniformly():
    rng, places = np.random.default_rng(0), []
    for _ in range(400):
        segment = paper.Segment(Zigzag(), empty_hull(1), np.zeros(1), 1.0, np.ones(1))
        assert paper.by_sampling(segment, 0.1, rng)
        places.append(-segment.hull.sources[0][0])
    assert_distributed(places, stats.uniform())  # with a false alarm in 1e6 runs


def test_the_sampling_oracle_finds_a_step_too_narrow_for_uniform_samples():
    # x, but for a fall of 2 between 0.3 and 0.30001.
    f = Lattice([np.array([[1.0, 0]]), np.array([[1 - 2e5, 6e4], [1, -2]])])
    segment = paper.Segment(f, empty_hull(1), np.ones(1), 1.0, np.ones(1))
    assert paper.by_sampling(segment, 0.05, np.random.default_rng(0)) and len(f.gradients) < 50


@settings(max_examples=200)
@given(failed_segments(lattices(most_groups=1, rhos=(0.0, 0.01, 1.0, 3.0))))
def test_the_bisection_oracle_finds_a_small_inner_product_with_one_gradient(failed):
    segment, eps = failed
    f = segment.f
    assert paper.by_bisection(segment, eps / 2, f.rho)
    assert segment.hull.vectors[-1] @ segment.v <= eps / 2 and len(f.gradients) == 1
    assert len(f.values) <= 3 + 3 * math.log(max(12 * f.rho / eps, 1))


def test_bisection_returns_the_far_end():
    f = Lattice([np.array([[1.0, 0], [-1, 0]])])
    segment = paper.Segment(f, empty_hull(1), np.array([0.55]), 1.0, np.ones(1))
    assert paper.by_bisection(segment, 0.3, 0.01) and segment.hull.vectors[-1] == [-1]
