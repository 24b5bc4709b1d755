"""Closed-loop norms and `design`, against dense searches and Riccati equations."""

import pickle

import numpy as np
import pytest
from helpers import generators
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_continuous_are, solve_discrete_are, solve_discrete_lyapunov

from benchmarks.control import closed_loop, dense_search, disguised, load
from goldstein import Status, minimize
from goldstein.applications import (
    AffineFamily,
    Controller,
    OutputFeedback,
    Plant,
    design,
    h2_norm,
    hinf_norm,
    negative_distance_to_instability,
    pseudospectral_abscissa,
    spectral_abscissa,
)

# A unit mass, pushed by w and u. The errors are its position and u.
MASS = Plant([[0, 1], [0, 0]], [0, 1], [0, 1], [[1, 0], [0, 0]], np.eye(2), D12=[0, 1])


@st.composite
def loops(draw, damping=(0.5, 1e-2, 1e-4), decades=(0, 3)):
    """(plant, order, x): resonant modes that may be decades apart, and a small controller."""
    modes, order = draw(st.integers(1, 3)), draw(st.integers(0, 2))
    dt, direct, rng = draw(st.sampled_from([0, 0.1])), draw(st.booleans()), draw(generators)
    least, spread = draw(st.sampled_from(damping)), draw(st.sampled_from(decades))
    A = np.zeros((2 * modes, 2 * modes))
    for k, size in enumerate(10 ** rng.uniform(-spread, 0, modes) * rng.uniform(1, 3, modes)):
        pole = size * (-least + 1j)
        pole = np.exp(pole) if dt else pole
        A[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = [[pole.real, pole.imag], [-pole.imag, pole.real]]
    n, (w, u, z, y) = len(A), rng.integers(1, 4, 4)
    shapes = [(n, w), (n, u), (z, n), (y, n), (z, w), (z, u), (y, w), (y, u)]
    blocks = [rng.standard_normal(shape) * (direct or k < 4) for k, shape in enumerate(shapes)]
    gain = 0.01 * least * 10.0**-spread * rng.standard_normal((u + order, y + order))
    gain[u:, y:] += (0.5 if dt else -1) * np.eye(order)
    return Plant(A, *blocks, dt=dt), order, gain.ravel()


@settings(max_examples=100)
@given(loops())
def test_the_hinf_norm_matches_a_dense_search(loop):
    plant, order, x = loop
    system = closed_loop(plant, OutputFeedback(plant, order).controller(x))
    assert hinf_norm(plant, order)(x)[0] == pytest.approx(dense_search(*system, plant.dt), rel=1e-7)


@settings(max_examples=60)
@given(loops(damping=[0.5], decades=[0]), st.integers(0, 4), generators)
def test_every_gradient_matches_differences(loop, kind, rng):
    plant, order, x = loop
    makers = [hinf_norm, h2_norm, spectral_abscissa, negative_distance_to_instability]
    make = [*makers, lambda family: pseudospectral_abscissa(family, 0.05)][kind]
    if make is h2_norm and not plant.dt:
        plant.D11[:] = plant.D21[:] = 0
    fun, step = make(OutputFeedback(plant, order)), 1e-7 * rng.standard_normal(len(x))
    rise = (fun(x + step)[0] - fun(x - step)[0]) / 2
    assert rise == pytest.approx(fun(x)[1] @ step, rel=1e-3, abs=1e-12 * (1 + abs(fun(x)[0])))


@given(st.integers(1, 4), st.booleans(), generators)
def test_discrete_measures_match_a_search_of_the_circle(n, is_complex, rng):
    M = rng.standard_normal((n, n)) + is_complex * 1j * rng.standard_normal((n, n))
    M = (M if is_complex else M.real) * 0.8 / np.abs(np.linalg.eigvals(M)).max()
    family = AffineFamily(M, [0 * M], dt=1)

    def least_singular(radius):
        points = radius * np.exp(1j * np.linspace(-np.pi, np.pi, 4001))
        return np.linalg.svd(M - points[:, None, None] * np.eye(n), compute_uv=False).min()

    assert spectral_abscissa(family)([0])[0] == pytest.approx(-0.2)
    distance = -negative_distance_to_instability(family)([0])[0]
    assert distance == pytest.approx(least_singular(1), rel=1e-4)
    radius = 1 + pseudospectral_abscissa(family, 0.1)([0])[0]
    assert least_singular(radius) == pytest.approx(0.1, rel=1e-3)


def test_an_unstable_start_is_not_certified_for_being_flat():
    result = minimize(negative_distance_to_instability(OutputFeedback(MASS)), [1, 1], jac=True)
    assert result.status == Status.STALLED and "spectral_abscissa" in result.message


def test_a_peak_that_the_plain_level_set_test_misses(shared):
    gain = [[-370.8007355518503, -738.8012054178574], [-428.91207341190244, 562.7738065700113]]
    assert hinf_norm(load(shared("control"), "DIS5"))(gain)[0] == pytest.approx(1411.27, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("name", "best"), [("AC15", 15.2), ("DIS5", 1035.6)])
def test_the_best_known_figures_are_met_in_any_coordinates(shared, name, best, seed):
    plant = load(shared("control"), name)
    plant = disguised(plant, np.random.default_rng(seed)) if seed else plant
    found = design(plant, max_evals=3000, rng=seed)
    assert found.stable and found.value <= best and found.nfev <= 3000
    assert found.value == pytest.approx(
        dense_search(*closed_loop(plant, found.controller)), rel=1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_full_order_h2_matches_the_riccati_solution(seed):
    rng, n = np.random.default_rng(seed), 3
    A, B, C, G, H = (
        rng.standard_normal(shape) for shape in [(n, n), (n, 1), (1, n), (n, n), (n, n)]
    )
    last = np.eye(n + 1)[-1]
    plant = Plant(A, np.pad(G, [(0, 0), (0, 1)]), B, np.pad(H, [(0, 1), (0, 0)]), C, 0, last, last)
    X, Y = solve_continuous_are(A, B, H.T @ H, 1), solve_continuous_are(A.T, C.T, G @ G.T, 1)
    least = np.sqrt(np.trace(G.T @ X @ G) + np.trace(B.T @ X @ Y @ X @ B))
    found = design(plant, n, objective="h2", max_evals=2000, rng=0)
    assert found.value == pytest.approx(least, rel=1e-6) and not found.controller.D.any()


def test_discrete_state_feedback_matches_the_riccati_solution():
    A, B = np.array([[1.1, 0.3], [0, 0.9]]), np.array([[0.0], [1]])
    plant = Plant(A, np.eye(2), B, np.eye(3, 2), np.eye(2), D12=[0, 0, 1], dt=0.1)
    found = design(plant, objective="h2", rng=0)
    assert found.value**2 == pytest.approx(solve_discrete_are(A, B, np.eye(2), 1).trace(), rel=1e-6)
    A, B, C, _ = closed_loop(plant, found.controller)
    assert found.value**2 == pytest.approx((C @ solve_discrete_lyapunov(A, B @ B.T) @ C.T).trace())


@pytest.mark.slow
def test_the_norm_is_not_won_from_rounding_error(shared):
    # A pole at -1e-5 that the gain cannot move, and others that it can push toward 0.
    plant = disguised(load(shared("control"), "TF2"), np.random.default_rng(1))
    found = design(plant, max_evals=3000, rng=1)
    assert found.value == pytest.approx(5200, rel=1e-6)
    assert dense_search(*closed_loop(plant, found.controller)) == pytest.approx(5200, rel=1e-6)


@pytest.mark.slow
def test_with_no_stabilising_controller_nothing_is_claimed():
    position_only = Plant(MASS.A, MASS.B1, MASS.B, MASS.C1, [1, 0], D12=[0, 1])
    found = design(position_only, max_evals=1500, rng=0)
    assert (found.stable, found.value, found.controller) == (False, np.inf, None)
    assert "No stabilising" in found.message and found.nfev <= 1500
    assert design(position_only, 1, max_evals=1000, rng=0).stable


@given(generators)
def test_a_double_pole_within_rounding_of_the_axis_is_never_called_stable(rng):
    hidden = Plant([[-1e-9, 1, 0], [0, -1e-9, 0], [0, 0, -1]], *[[0, 0, 1]] * 4)
    assert hinf_norm(disguised(hidden, rng))([0])[0] == np.inf


def test_gains_do_not_run_off_and_obey_a_bound():
    free_control = Plant([[-1, 0], [0, -1]], [1, 1], [1, 0], np.eye(2), [1, 0])  # infimum 1
    found = design(free_control, rng=0)
    assert found.value < 1.0001 and np.abs(found.controller.D).max() < 1e4
    bounded = design(free_control, max_gain=3, rng=0)
    assert -3 <= bounded.controller.D <= -3 + 1e-6 and bounded.value == pytest.approx(
        np.hypot(1, 1 / 4)
    )


@pytest.mark.slow
def test_fixed_entries_stay_and_the_worst_plant_counts():
    heavy = Plant(MASS.A, MASS.B1, MASS.B / 3, MASS.C1, MASS.C, D12=[0, 1], D22=[0.1, 0])
    found = design([MASS, heavy], structure=[[-2, np.nan]], max_evals=1000, workers=2, rng=0)
    worst = max(dense_search(*closed_loop(plant, found.controller)) for plant in (MASS, heavy))
    assert found.controller.D[0, 0] == -2 and found.value == pytest.approx(worst, rel=1e-6)
    assert pickle.loads(pickle.dumps(found)).value == found.value
    pair = Plant(np.ones((2, 2)), *[np.eye(2)] * 4)
    apart = design(pair, structure=np.eye(2, dtype=bool), max_gain=9, max_evals=1000, rng=0)
    assert pytest.approx(-9 * np.eye(2), abs=1e-4) == apart.controller.D


def test_a_pid_rejects_a_constant_load():
    plant = Plant([[0, 1], [-1, -0.2]], [0, 1], [0, 1], [1, 0], [1, 0])
    pid = Controller(np.diag([0, -20]), np.ones((2, 1)), np.full((1, 2), np.nan), np.nan)
    found = design(plant, 2, structure=pid, max_gain=50, max_evals=1000, rng=0)
    A, B, C, _ = closed_loop(plant, found.controller)
    assert (
        found.stable
        and np.array_equal(found.controller.A, pid.A)
        and found.value < hinf_norm(plant)([0])[0] / 5
    )
    assert C @ np.linalg.solve(A, B) == pytest.approx(0, abs=1e-12)


def test_stabilising_stops_once_the_loop_is_stable():
    found = design(MASS, starts=[[[1.0, 1.0]]], max_evals=60, rng=0)
    assert found.stable and found.nfev <= 60
    assert design(MASS, objective="abscissa", max_gain=1, max_evals=1000, rng=0).value < -0.499


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (
            lambda: Plant(np.eye(2), [1, 1, 1], [0, 1], [1, 0], [1, 0]),
            r"B1 must have shape \(2, any\)",
        ),
        (lambda: Plant(np.nan, 1, 1, 1, 1), "A must be finite"),
        (lambda: design(MASS, objective="h3"), "objective must be"),
        (lambda: design(MASS, structure=np.eye(2)), r"structure must have shape \(1, 2\)"),
        (lambda: design(MASS, structure=[[False, False]]), "no entry"),
        (lambda: design([MASS, Plant(1, 1, 1, 1, 1)]), "same measurements"),
        (lambda: design(Plant(1, 1, 1, 1, 1, D11=1), objective="h2"), "D11"),
        (lambda: design(MASS, max_gain=-1), "max_gain"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
