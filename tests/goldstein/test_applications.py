from types import SimpleNamespace

import numpy as np
import pytest
from helpers import generators
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.problems import PROBLEMS
from goldstein import check_gradient, minimize
from goldstein.applications import (
    AffineFamily,
    ExponentialSumFit,
    OutputFeedback,
    negative_distance_to_instability,
    pseudospectral_abscissa,
    spectral_abscissa,
)

# A cart and inverted pendulum, of which only the position and the angle are measured.
CART = (
    [[0, 1, 0, 0], [0, 0, -0.98, 0], [0, 0, 0, 1], [0, 0, 21.56, 0]],
    [0, 1, 0, -2],
    np.eye(4)[[0, 2]],
)


@st.composite
def stable_families(draw):
    size, rng = draw(st.integers(1, 5)), draw(generators)
    base = rng.standard_normal((size, size))
    if draw(st.booleans()):
        base = base + 1j * rng.standard_normal((size, size))
    base -= (np.linalg.eigvals(base).real.max() + 0.3) * np.eye(size)
    return AffineFamily(base, rng.standard_normal((3, size, size)))


def least_on_line(matrix, real_part):
    """min over y of sigma_min(matrix - (real_part + i y) I), by brute force."""
    heights = np.linspace(-8, 8, 4001)
    for _ in range(3):
        shifted = matrix - (real_part + 1j * heights)[:, None, None] * np.eye(len(matrix))
        values = np.linalg.svd(shifted, compute_uv=False)[:, -1]
        heights = heights[values.argmin()] + (heights[1] - heights[0]) * np.linspace(-1, 1, 201)
    return values.min()


@given(stable_families(), st.sampled_from([1.0, 0.1, 0.001]))
def test_the_measures_match_brute_force(family, level):
    x = np.zeros(3)
    matrix = family.matrix(x)
    assert spectral_abscissa(family)(x)[0] == pytest.approx(-0.3)
    assert -negative_distance_to_instability(family)(x)[0] == pytest.approx(
        least_on_line(matrix, 0), rel=1e-6
    )
    abscissa = pseudospectral_abscissa(family, level)(x)[0]
    assert abscissa > -0.3 and least_on_line(matrix, abscissa) == pytest.approx(level, rel=1e-6)


@given(stable_families(), generators)
def test_the_measures_have_exact_gradients(family, rng):
    for objective in (
        spectral_abscissa(family),
        pseudospectral_abscissa(family, 0.1),
        negative_distance_to_instability(family),
    ):
        assert check_gradient(objective, np.zeros(3), jac=True, samples=3, rng=rng)


@given(generators)
def test_the_exponential_fit_matches_a_fine_grid(rng):
    fit = ExponentialSumFit(np.sin, (0, 7))
    x = rng.uniform(-0.2, 1, 4)
    s = np.linspace(0, 7, 200_001)
    on_grid = np.abs(np.sin(s) - x[0] * np.exp(-x[1] * s) - x[2] * np.exp(-x[3] * s)).max()
    assert on_grid - 1e-14 <= fit(x)[0] <= on_grid + 1e-8
    assert check_gradient(fit, x, jac=True, samples=3, rng=rng)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in PROBLEMS if name.startswith(("ChebExp", "Pseudo", "Dist"))]
)
@pytest.mark.parametrize("seed", range(3))
def test_the_best_known_values_are_reproduced(name, seed):
    problem = PROBLEMS[name]
    result = minimize(problem, problem.x0, jac=True, rng=seed)
    assert result.fun == pytest.approx(problem.fstar, rel=1e-5)


@pytest.mark.slow
def test_a_second_order_controller_stabilises_the_pendulum():
    A, B, C = np.array(CART[0]), np.array(CART[1])[:, None], CART[2]
    family = OutputFeedback(SimpleNamespace(A=A, B=B, C=C), order=2)
    start = np.random.default_rng(0).standard_normal(family.size)
    assert check_gradient(spectral_abscissa(family), start, jac=True, rng=0)
    K = family.controller(
        minimize(spectral_abscissa(family), start, jac=True, max_evals=2000, rng=0).x
    )
    closed = np.block([[A + B @ K.D @ C, B @ K.C], [K.B @ C, K.A]])
    assert np.linalg.eigvals(A).real.max() > 4 and np.linalg.eigvals(closed).real.max() < -0.01


def test_static_feedback_is_a_plus_b_k_c():
    family = OutputFeedback(CART)
    assert family.matrix([2, 3]) == pytest.approx(CART[0] + np.outer(CART[1], [2, 0, 3, 0]))
    assert family.controller([2, 3]).D.tolist() == [[2, 3]]


def test_overflow_gives_inf_and_an_unstable_matrix_has_distance_0():
    assert ExponentialSumFit(np.reciprocal, (1, 10))([1, -1e3])[0] == np.inf
    assert spectral_abscissa(OutputFeedback(CART))([1e200, 0])[0] == np.inf
    assert negative_distance_to_instability(OutputFeedback(CART))([0, 0])[0] == 0


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ExponentialSumFit(np.sin, (1, 0)), "low < high"),
        (lambda: ExponentialSumFit(np.sin, (0, 1))([1, 2, 3]), "odd"),
        (lambda: AffineFamily(np.ones((2, 3)), []), "directions|square"),
        (lambda: AffineFamily(np.eye(2), [np.eye(3)]), "directions"),
        (lambda: OutputFeedback((np.eye(2), np.eye(3), np.eye(2))), "shapes"),
        (lambda: OutputFeedback((*CART, [[1, 1], [0, 0]])), "D22 must have shape"),
        (lambda: OutputFeedback(SimpleNamespace(A=1, B=1, C=1, dt=-1)), "dt must be"),
        (lambda: OutputFeedback(CART).matrix([1]), "2 entries"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
