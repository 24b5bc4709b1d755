import cvxpy as cp
import numpy as np
import pytest
from helpers import Spy, failing_after, units
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, sparse, special

from benchmarks.problems.residuals import fits
from goldstein import Status, fit

T = np.linspace(0, 4, 30)
OUTLIERS = np.arange(30) % 5 == 2
DATA = 3 * np.exp(-0.7 * T) + OUTLIERS


def decay(c):
    return DATA - c[0] * np.exp(-c[1] * T)


def decay_jacobian(c):
    return np.exp(-c[1] * T)[:, None] * np.c_[-np.ones(30), c[0] * T]


@st.composite
def regressions(draw):
    """Whole numbers, so that there are ties; maybe a column twice; and units for x and y."""
    rows, columns = draw(st.integers(1, 25)), draw(st.integers(1, 4))
    entries = st.integers(-4, 4)
    A = draw(arrays(float, (rows, columns), elements=entries, fill=st.nothing()))
    A = np.c_[A, A[:, : draw(st.integers(0, 1))]]
    y = draw(arrays(float, rows, elements=st.integers(-9, 9), fill=st.nothing()))
    return A, y, *draw(units(A.shape[1]))


def fit_in_units(A, y, x_units, y_unit, **options):
    scaled = y_unit * A / x_units
    result = fit(lambda x: (y_unit * y - scaled @ x, -scaled), 0 * x_units, jac=True, **options)
    assert result.status in (Status.CERTIFIED, Status.PRECISION_LIMIT)
    return result


@settings(max_examples=60)
@given(regressions(), st.sampled_from([None, 0.02, 0.25, 0.5, 0.9]))
def test_linear_absolute_and_quantile_fits_equal_the_linear_program(regression, q):
    A, y, _, y_unit = regression
    rows, columns = A.shape
    costs = np.repeat([0, 1, 1] if q is None else [0, q, 1 - q], [columns, rows, rows])
    bounds = [(None, None)] * columns + [(0, None)] * 2 * rows
    least = optimize.linprog(costs, None, None, np.c_[A, np.eye(rows), -np.eye(rows)], y, bounds)
    options = {} if q is None else {"loss": "quantile", "quantile": q}
    result = fit_in_units(*regression, rng=0, **options)
    assert result.fun / y_unit == pytest.approx(least.fun, abs=1e-6)


@settings(max_examples=40)
@given(regressions(), st.sampled_from([0.3, 2, None]), st.sampled_from([0, 0.5, 8]))
def test_huber_and_lasso_fits_equal_cvxpy(regression, scale, l1):
    (A, y, x_units, y_unit), x = regression, cp.Variable(regression[0].shape[1])
    loss = cp.sum_squares(y - A @ x) if scale is None else cp.sum(cp.huber(y - A @ x, scale))
    least = cp.Problem(cp.Minimize(loss / 2 + l1 * cp.norm1(x))).solve("CLARABEL")
    options = {"loss": "squared"} if scale is None else {"loss": "huber", "scale": scale * y_unit}
    result = fit_in_units(*regression, l1=l1 * y_unit**2 / x_units, rng=0, **options)
    assert result.fun / y_unit**2 == pytest.approx(least, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("jac", [None, lambda x: -np.eye(5)])
def test_the_lasso_has_exact_zeros(jac):
    y = np.array([3, -0.5, 0.9, -2, 0])
    result = fit(lambda x: y - x, np.ones(5), jac=jac, loss="squared", l1=1, rng=0)
    assert result.success and result.x == pytest.approx([2, 0, 0, -1, 0], abs=1e-6)
    assert np.flatnonzero(result.x).tolist() == [0, 3]


@pytest.mark.parametrize(
    ("options", "rho", "slope"),
    [
        ({}, np.abs, np.sign),
        (
            {"loss": "quantile", "quantile": 0.3},
            lambda r: r * (0.3 - (r < 0)),
            lambda r: 0.3 - (r < 0),
        ),
        (
            {"loss": "huber", "scale": 0.1},
            lambda r: special.huber(0.1, r),
            lambda r: r.clip(-0.1, 0.1),
        ),
        ({"loss": "squared"}, lambda r: r**2 / 2, lambda r: r),
    ],
)
def test_the_certificate_is_for_the_whole_objective(options, rho, slope):
    def whole(c):
        gradient = slope(decay(c)) @ decay_jacobian(c) + 0.1 * np.sign(c)
        return rho(decay(c)).sum() + 0.1 * abs(c).sum(), gradient

    result = fit(decay, [1, 1], jac=decay_jacobian, l1=0.1, rng=0, **options)
    assert result.status == Status.CERTIFIED and result.certificate.verify(lambda c: whole(c)[1])
    assert result.fun == pytest.approx(whole(result.x)[0])


@pytest.mark.parametrize(
    "jac", [decay_jacobian, lambda c: sparse.csr_array(decay_jacobian(c)), None, "3-point"]
)
def test_outliers_are_ignored_with_any_jacobian(jac):
    result = fit(decay, [1, 1], jac=jac, rng=0)
    assert result.success and (result.certificate is not None) == callable(jac)
    assert result.x == pytest.approx([3, 0.7]) and np.array_equal(result.residuals, decay(result.x))
    assert result.active.tolist() == np.flatnonzero(~OUTLIERS).tolist()


@pytest.mark.parametrize(
    "limits",
    [
        {"bounds": [(0, 2), (None, None)]},
        {"constraints": optimize.LinearConstraint([1, 1], 3, 3)},
        {"constraints": optimize.NonlinearConstraint(lambda c: c @ c, 0, 4, lambda c: 2 * c)},
        {"constraints": {"type": "eq", "fun": lambda c: c[0] * c[1] - 1}},
    ],
)
def test_constraints_agree_with_slsqp(limits):
    peer = optimize.minimize(
        lambda c: decay(c) @ decay(c) / 2, [1, 1], method="SLSQP", tol=1e-13, **limits
    )
    result = fit(decay, [1, 1], jac=decay_jacobian, loss="squared", rng=0, **limits)
    assert result.success and result.x == pytest.approx(peer.x, abs=1e-4)


@pytest.mark.parametrize("is_curved", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_start_far_outside_the_constraints(seed, is_curved):
    """The first variable starts small, and so may take only short steps towards them."""
    rng, x = np.random.default_rng(seed), cp.Variable(3)
    A, normal = np.c_[np.ones(30), rng.random((30, 2)) < 0.3], rng.normal(size=3)
    y = A @ rng.normal(size=3) + rng.standard_t(2, 30)
    if is_curved:
        limit = optimize.NonlinearConstraint(lambda c: c @ c, -np.inf, 0.25, lambda c: 2 * c)
    else:
        limit = optimize.LinearConstraint(normal, 5, 5)
    result = fit(lambda c: y - A @ c, [1e-3, 2, -2], l1=3, constraints=limit, max_evals=400, rng=0)
    loss = cp.Minimize(cp.norm1(y - A @ x) + 3 * cp.norm1(x))
    least = cp.Problem(loss, [cp.norm(x) <= 0.5 if is_curved else normal @ x == 5]).solve()
    assert result.success and result.fun == pytest.approx(least, rel=1e-6)


def test_rounding_in_an_equality_is_not_taken_for_convergence():
    rng, x = np.random.default_rng(33), cp.Variable(5)
    A, normal = np.c_[np.ones(300), rng.random((300, 4)) < 0.3], rng.normal(size=5)
    y = np.round(A @ rng.normal(size=5) + rng.standard_t(2, 300))
    options = {"loss": "quantile", "quantile": 0.01, "l1": 3, "rng": 0}
    limit = optimize.LinearConstraint(normal, 5, 5)
    result = fit(lambda c: y - A @ c, [1e-3, 2, -2, 1, 1], constraints=limit, **options)
    loss = cp.sum(cp.maximum(0.01 * (y - A @ x), 0.99 * (A @ x - y))) + 3 * cp.norm1(x)
    least = cp.Problem(cp.Minimize(loss), [normal @ x == 5]).solve("CLARABEL")
    assert result.success and result.fun == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("loss", ["absolute", "squared", "huber"])
@pytest.mark.parametrize("seed", [2, 4, 5, 7, 15, 17])
def test_data_that_are_all_zero_are_fitted_exactly(seed, loss):
    A = np.random.default_rng(seed).normal(size=(4, 2))
    result = fit(lambda x: (-A @ x, -A), [1, 2], jac=True, loss=loss, rng=0)
    assert result.success and np.abs(result.x).max() < 1e-12 and not len(result.flat)


@pytest.mark.parametrize("unit", [1e-70, 1e-80, 1e-100, 1e-140])
def test_a_loss_that_is_tiny_from_the_start_is_not_taken_for_an_exact_fit(unit):
    A, y = unit * np.eye(3, 2), unit * np.array([3, -2, 1])
    result = fit(lambda x: (A @ x - y, A), [1, 1], jac=True, loss="squared", rng=0)
    assert result.success and result.x == pytest.approx([3, -2]) and not len(result.flat)


def test_constraints_that_cannot_be_met():
    rows = optimize.LinearConstraint([[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1])
    result = fit(decay, [1, 1], jac=decay_jacobian, constraints=rows, rng=0)
    assert result.status == Status.INFEASIBLE


def test_a_wrong_jacobian_is_no_success():
    assert not fit(decay, [1, 1], jac=lambda c: -decay_jacobian(c), rng=0).success


def test_many_residuals_give_the_sample_quantile():
    y = np.random.default_rng(0).standard_cauchy(20_001)
    ones = np.ones((len(y), 1))
    result = fit(lambda x: (y - x, -ones), [0], jac=True, loss="quantile", quantile=0.9, rng=0)
    assert result.success and result.x == pytest.approx(np.sort(y)[18_000])


def test_parameters_and_penalties_by_name():
    start, l1 = {"height": 1.0, "rate": 1.0, "drift": 1.0}, {"drift": 100, "height": 0, "rate": 0}
    result = fit(lambda p: decay([p["height"], p["rate"]]) - p["drift"] * T, start, l1=l1, rng=0)
    assert result.x == pytest.approx({"height": 3, "rate": 0.7, "drift": 0})


def test_a_run_resumes_from_its_journal(tmp_path):
    options = {"jac": decay_jacobian, "journal": tmp_path / "journal", "rng": 0}
    with pytest.raises(OSError) as crash:
        fit(failing_after(3, OSError(), decay), [1, 1], **options)
    assert crash.value.partial_result.fun < abs(decay([1, 1])).sum()
    result = fit(spy := Spy(decay), [1, 1], **options)
    assert result.success and len(spy.points) <= result.nfev - 2


def test_a_callback_can_stop_it():
    def stop(x):
        raise StopIteration

    result = fit(decay, [1, 1], callback=stop, rng=0)
    assert result.status == Status.CALLBACK and result.fun < abs(decay([1, 1])).sum()


@pytest.mark.parametrize(
    ("residuals", "options", "cause"),
    [
        (decay, {"loss": "l1"}, "'absolute', 'quantile', 'huber', 'squared'"),
        (decay, {"loss": "quantile", "quantile": 1}, "strictly between 0 and 1"),
        (decay, {"loss": "huber", "scale": 0}, "scale must be"),
        (decay, {"l1": -1}, "l1 must be"),
        (decay, {"l1": [1, 2, 3]}, "or 2 of them"),
        (decay, {"jac": lambda c: decay_jacobian(c).T}, r"shape \(2, 30\), not \(30, 2\)"),
        (lambda c: decay(c)[: 30 - (c[0] != 1)], {}, "29 entries, but 30 before"),
        (lambda c: np.where(OUTLIERS, np.nan, decay(c)), {}, "residual 2 is nan"),
    ],
)
def test_bad_input_names_its_cause(residuals, options, cause):
    with pytest.raises(ValueError, match=cause):
        fit(residuals, [1, 1], **options)


@pytest.mark.slow
def test_squares_reproduce_the_certified_parameters_of_nist(shared):
    misses, options = set(), {"loss": "squared", "max_evals": 600, "rng": 0}
    for name, problem in fits(shared("nonsmooth")).items():
        if problem.certified is not None:
            with np.errstate(all="ignore"):
                result = fit(problem.residuals, problem.x0, jac=problem.jacobian, **options)
            if not np.allclose(result.x, problem.certified[0], rtol=1e-6, atol=0):
                misses.add((name, result.success))
    assert misses <= {("MGH10_1", False)}  # its start is 400 times too large
