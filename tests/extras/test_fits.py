import pytest

from benchmarks.problems import raw_units
from goldstein import Status, minimize


@pytest.mark.parametrize("fit", raw_units.FITS)
def test_fits_on_public_data_in_raw_units(fit):
    fun, x0, least = fit()
    result = minimize(fun, x0, jac=True, max_evals=5000, rng=0)
    assert result.status in (Status.CERTIFIED, Status.PRECISION_LIMIT)
    assert result.fun == pytest.approx(least, rel=1e-5, abs=0)
    assert result.success or fit is not raw_units.geometric_median
    relative = minimize(fun, x0, jac=True, rtol=1e-5, max_evals=5000, rng=0)
    assert relative.success and relative.certificate.verify(fun)
