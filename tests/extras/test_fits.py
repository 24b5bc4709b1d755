import numpy as np
import pytest
import statsmodels.api as sm

from benchmarks.problems import raw_units
from goldstein import Status, fit, minimize, uncertainty


@pytest.mark.parametrize("problem", raw_units.FITS)
def test_fits_on_public_data_in_raw_units(problem):
    fun, x0, least = problem()
    result = minimize(fun, x0, jac=True, max_evals=5000, rng=0)
    assert result.status in (Status.CERTIFIED, Status.PRECISION_LIMIT)
    assert result.fun == pytest.approx(least, rel=1e-5, abs=0)
    assert result.success or problem is not raw_units.geometric_median
    relative = minimize(fun, x0, jac=True, rtol=1e-5, max_evals=5000, rng=0)
    assert relative.success and relative.certificate.verify(fun)


def test_active_lists_every_exact_count():
    data = sm.datasets.randhie.load_pandas()
    y, X = data.endog.to_numpy(float)[:2000], sm.add_constant(data.exog.to_numpy(float))[:2000]
    result = fit(lambda b: y - X @ b, np.zeros(10), jac=lambda b: -X, quantile=0.1, rng=0)
    assert len(result.active) == np.count_nonzero(np.abs(result.residuals) < 1e-12) > 0


@pytest.mark.parametrize("quantile", [0.1, 0.25, 0.5, 0.75, 0.9])
def test_a_certificate_verifies_with_a_gradient_that_is_summed_by_rows(quantile):
    data = sm.datasets.engel.load_pandas().data
    y, X = data.foodexp.to_numpy(), sm.add_constant(data.income.to_numpy())

    def whole(b):
        slopes = quantile - (y - X @ b < 0)
        return (y - X @ b) @ slopes, -(X * slopes[:, None]).sum(axis=0)

    result = fit(lambda b: y - X @ b, [0, 0], jac=lambda b: -X, quantile=quantile, rng=0)
    assert result.certificate.verify(whole)


def test_a_censored_fit_ends_where_no_straight_line_leads_down():
    data = sm.datasets.fair.load_pandas()
    y, X = data.endog.to_numpy()[::6], sm.add_constant(data.exog.to_numpy()[::6, :5])

    def residuals(b):
        return y - np.maximum(X @ b, 0)

    def whole(b):
        slopes = 0.85 - (residuals(b) < 0)
        return residuals(b) @ slopes, -X.T @ (slopes * (X @ b > 0))

    result = fit(residuals, sm.QuantReg(y, X).fit(0.85).params, quantile=0.85, rng=0)
    lower = minimize(whole, result.x, jac=True, rng=0)
    slope = (whole(result.x + 1e-4 * (lower.x - result.x))[0] - result.fun) / 1e-4
    assert result.success and slope > -0.01


def test_errors_by_label_equal_those_of_weighted_least_squares():
    data = sm.datasets.engel.load_pandas().data
    X, sigma = sm.add_constant(data[["income"]]), data.income**0.5
    peer = sm.WLS(data.foodexp, X, weights=sigma**-2).fit()
    result = fit(lambda b: data.foodexp - X @ b, 0 * peer.params, sigma=sigma[::-1], loss="squared")
    errors = uncertainty(result)
    assert errors.stderr.to_dict() == pytest.approx(peer.bse.to_dict(), rel=1e-5)
    assert errors.low.to_dict() == pytest.approx(peer.conf_int()[0].to_dict(), rel=1e-5)
