"""`minimax`, against linear programs and closed forms."""

import numpy as np
import pytest
from helpers import Spy, generators
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

import cutplane
from benchmarks.problems.chebyshev_fits import FITS
from goldstein import Status, minimax


def top_gradient(residuals, jacobian):
    def gradient(x):
        k = np.abs(values := residuals(x)).argmax()
        return np.sign(values[k]) * jacobian(x)[k]

    return gradient


@given(generators, st.sampled_from([1e-7, 1.0, 1e5]), st.booleans(), st.booleans())
def test_a_linear_fit_has_the_optimum_of_its_linear_program(rng, unit, exact, boxed):
    dim = int(rng.integers(1, 6))
    A = rng.integers(-3, 4, (25, dim))
    b = rng.integers(-5, 6, 25)
    units = 10 ** rng.uniform(-3, 3, dim)
    rows = np.pad(np.vstack([A, -A]), [(0, 0), (0, 1)], constant_values=-1)
    ends = (0.1, 1) if boxed else (None, None)
    least = linprog(
        np.eye(dim + 1)[-1], rows, np.append(b, -b), bounds=[ends] * dim + [(0, None)]
    ).fun
    fun, jac = lambda x: unit * (A @ (x / units) - b), lambda x: unit * A / units
    bounds = np.outer(units, ends) if boxed else None
    result = minimax(
        fun, np.zeros(dim), jac=jac if exact else "2-point", absolute=True, bounds=bounds, rng=0
    )
    assert (
        result.fun == pytest.approx(unit * least, rel=1e-6)
        and result.fun == np.abs(fun(result.x)).max()
    )
    assert result.status in (
        (Status.CERTIFIED, Status.PRECISION_LIMIT) if exact else (Status.CONVERGED,)
    )
    assert not exact or result.certificate.verify(top_gradient(fun, jac), bounds=bounds)


@pytest.mark.parametrize("name", FITS)
def test_the_error_equioscillates_on_the_active_entries(name):
    residuals, jacobian, x0 = FITS[name]
    result = minimax(spy := Spy(residuals), x0, jac=jacobian, absolute=True, rng=0)
    assert result.status == Status.CERTIFIED and result.nfev == len(spy.points)
    assert result.certificate.verify(top_gradient(residuals, jacobian))
    tops = result.residuals[result.active]
    assert np.abs(tops) == pytest.approx(
        result.fun, rel=1e-6
    ) and result.weights.sum() == pytest.approx(1)
    assert np.abs(result.weights * np.sign(tops) @ jacobian(result.x)[result.active]).max() < 1e-5
    rough = minimax(residuals, x0, jac="2-point", absolute=True, rng=0)
    assert rough.status == Status.CONVERGED and rough.fun == pytest.approx(result.fun, rel=1e-5)


def distances(x):
    offsets = x - [[-1, 0], [1, 0], [0, 0.5]]
    return np.sum(offsets**2, axis=1), sparse.csr_array(2 * offsets)


def test_constraints_keep_their_order_and_their_multipliers():
    idle = NonlinearConstraint(lambda x: x @ x, -np.inf, 100, lambda x: 2 * x)
    rules, seen = [idle, LinearConstraint([0, 1], 2, np.inf)], []
    result = minimax(distances, [3, -3], jac=True, constraints=rules, callback=seen.append, rng=0)
    assert result.success and result.x == pytest.approx([0, 2], abs=1e-6) and seen[-1].shape == (2,)
    assert result.active.tolist() == [0, 1] and result.weights == pytest.approx(0.5, abs=1e-5)
    assert result.multipliers == pytest.approx([0, -4], abs=1e-4)
    assert result.history[0].fun == 25 and result.history[0].x.tolist() == [3, -3]


def test_a_run_that_stops_early_keeps_its_best_point():
    residuals, _, x0 = FITS["1 / t, 3 terms"]
    result = minimax(spy := Spy(residuals), x0, jac="2-point", absolute=True, max_evals=40, rng=0)
    assert result.status == Status.MAX_EVALS and len(spy.points) == result.nfev == 40
    assert result.fun == np.abs(spy.answers).max(axis=1).min()


def test_an_exception_carries_the_result_and_a_journal_goes_on(tmp_path):
    residuals, jacobian, x0 = FITS["1 / t, 2 terms"]
    spy, options = Spy(residuals), {"jac": jacobian, "absolute": True, "journal": tmp_path / "j"}
    with pytest.raises(ZeroDivisionError) as caught:
        minimax(lambda x: spy(x) * (1 / (len(spy.points) < 10)), x0, **options)
    assert (
        caught.value.partial_result.x.shape == (4,)
        and len(cutplane.Journal.read(tmp_path / "j")) >= 9
    )
    result = minimax(again := Spy(residuals), x0, **options)
    assert result.success and len(again.points) <= result.nfev - 6


@pytest.mark.parametrize(
    ("fun", "jac", "cause"),
    [
        (lambda x: x, "cs", "jac must be"),
        (lambda x: x, lambda x: np.eye(3), r"shape \(3, 3\), not \(2, 2\)"),
        (lambda x: x * np.nan, "2-point", "starting point"),
        (lambda x: [], "2-point", "0 entries"),
    ],
)
def test_bad_input_names_its_cause(fun, jac, cause):
    with pytest.raises(ValueError, match=cause):
        minimax(fun, [1, 2], jac=jac)


def test_a_maximum_with_no_least_value_is_unbounded():
    assert minimax(lambda x: x, [1, 2], jac=lambda x: np.eye(2), rng=0).status == Status.UNBOUNDED


def test_a_tolerance_beyond_the_model_is_taken_up_on_the_maximum_itself():
    t = np.linspace(0, 1, 101)
    errors, basis = lambda c: c[0] * t + c[1] - t**2, np.vander(t, 2)
    options = {"absolute": True, "delta": 1e-30, "eps": 1e-30, "rng": 0}
    result = minimax(spy := Spy(errors), [0, 0], jac=lambda c: basis, **options)
    assert result.status == Status.PRECISION_LIMIT and result.nfev == len(spy.points)
    assert result.fun == pytest.approx(1 / 8, rel=1e-12)
    assert result.certificate.verify(top_gradient(errors, lambda c: basis))


def test_a_huge_differenced_jacobian_is_refused_first():
    with pytest.raises(ValueError, match="24,000 residuals in 8,000 variables exceed"):
        minimax(spy := Spy(lambda x: np.tile(x, 3)), np.zeros(8000))
    assert len(spy.points) == 1
