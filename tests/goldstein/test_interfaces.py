import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers import Spy, compositions, generators, l1_distance, valley
from hypothesis import given
from scipy import optimize

from goldstein import Status, check_gradient, minimize, multistart, scipy_method


def through_scipy(fun=valley, **keywords):
    return optimize.minimize(fun, [-1.2, 1], method=scipy_method, **{"jac": True, **keywords})


def two_wells(x):
    """Local minima of 1 at x = 2, and of 0 at x = -2."""
    if x[0] > 50:
        raise ZeroDivisionError("too far")
    centre = 2.0 if abs(x[0] - 2) + 1 < abs(x[0] + 2) else -2.0
    return abs(x[0] - centre) + (centre > 0), np.sign(x - centre)


def test_scipy_gives_the_same_run_for_the_same_calls():
    spy = Spy(valley)
    result = through_scipy(spy, options={"rng": 0})
    direct = minimize(valley, [-1.2, 1], jac=True, rng=0)
    assert result.certificate == direct.certificate and len(spy.points) == direct.nfev


def test_scipy_passes_args_jac_and_tol():
    value, gradient = (lambda x, c: l1_distance(x, c)[0]), (lambda x, c: np.sign(x - c))
    result = through_scipy(value, jac=gradient, args=(3.0,), tol=1e-9)
    assert result.success and result.certificate.delta <= 1e-9 and result.x == pytest.approx(3)
    assert through_scipy(options={"maxfev": 5}).nfev == 5


def test_both_callback_signatures_and_stop_iteration():
    def modern(intermediate_result):
        results.append(intermediate_result)
        if len(results) == 3:
            raise StopIteration

    points, results = [], []
    assert through_scipy(callback=points.append, options={"rng": 0}).nit == len(points)
    assert through_scipy(callback=modern, options={"rng": 0}).status == Status.CALLBACK
    assert np.array_equal(points[2], results[2].x) and results[2].fun == valley(points[2])[0]


def test_what_is_not_used_draws_a_warning():
    with pytest.warns(optimize.OptimizeWarning, match="gtol"):
        through_scipy(options={"gtol": 1})
    with pytest.warns(RuntimeWarning, match="hess"):
        through_scipy(hess=np.diag)


def test_basinhopping_reaches_the_lower_well():
    local = {"method": scipy_method, "jac": True, "options": {"rng": 0}}
    result = optimize.basinhopping(
        two_wells, [2.3], niter=15, stepsize=4, minimizer_kwargs=local, rng=0
    )
    assert result.x == pytest.approx([-2], abs=1e-5) and result.lowest_optimization_result.success


@pytest.mark.slow
def test_multistart_gives_one_answer_for_any_workers_and_survives_a_failure():
    starts = [[2.1], [99], [-2.5], [-2.5]]
    serial = multistart(two_wells, starts, jac=True, rng=0)
    assert (
        serial.success
        and serial.x == pytest.approx([-2], abs=1e-6)
        and "3 successful" in repr(serial)
    )
    assert serial.runs[1].status == Status.FAILED and isinstance(
        serial.runs[1].error, ZeroDivisionError
    )
    assert serial.runs[2].certificate != serial.runs[3].certificate
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        for workers in (3, pool):
            parallel = multistart(two_wells, starts, workers=workers, jac=True, rng=0)
            assert [run.certificate for run in parallel.runs] == [
                run.certificate for run in serial.runs
            ]


class TwoPartError(Exception):
    def __init__(self, code, place):
        super().__init__(f"{code} at {place}")


def fails_awkwardly(x):
    if x[0] > 50:
        raise TwoPartError(7, "the far side")
    return two_wells(x)


@pytest.mark.slow
def test_an_exception_that_cannot_be_unpickled_fails_only_its_own_start():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        runs = multistart(fails_awkwardly, [[99], [-3]], workers=pool, jac=True, rng=0).runs
    assert [run.status for run in runs] == [Status.FAILED, Status.CERTIFIED]
    assert "TwoPartError: 7 at the far side" in str(runs[0].error)


def test_multistart_raises_if_no_start_works():
    with pytest.raises(ValueError, match="use jac=True"):
        multistart(two_wells, [[1], [2]])
    with pytest.raises(ValueError, match="empty"):
        multistart(two_wells, [], jac=True)


def test_ctrl_c_ends_multistart_and_keeps_what_is_done():
    def fun(x):
        if x[0] == 7:
            raise KeyboardInterrupt
        return two_wells(x)

    result = multistart(fun, [[-3], [7], [2]], jac=True, rng=0)
    assert result.success and [run.status for run in result.runs[1:]] == [Status.INTERRUPTED] * 2


@given(compositions(), generators)
def test_the_gradient_check_passes_on_kinks_and_catches_errors(problem, rng):
    fun, kink = problem
    assert check_gradient(fun, kink, jac=True, rng=rng)
    wrong = check_gradient(lambda x: fun(x)[0], kink, jac=lambda x: 1.01 * fun(x)[1], rng=rng)
    assert not wrong and wrong.error == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("x", [[1.0, 2.0], [0.0, 0.0], [3e3, -40.0]])
def test_the_gradient_check_allows_for_single_precision(x):
    def value(x):
        return (np.abs(np.float32(x) - 1) + np.float32(x) ** 2).sum()

    assert check_gradient(value, x, jac=lambda x: np.sign(x - 1) + 2 * x, rng=0)
    assert not check_gradient(value, x, jac=lambda x: 1.3 * (np.sign(x - 1) + 2 * x), rng=0)


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_differences_converge_and_claim_nothing(scheme, precision):
    spy = Spy(lambda x: precision(np.abs(x - [1, 2, -3]).sum() + (x[0] - 1) ** 2))
    result = minimize(
        spy, [0.3, 0.3, 0.3], jac=scheme, bounds=[(None, None), (0, 1), (-5, 5)], rng=0
    )
    assert result.success and result.status == Status.CONVERGED and result.certificate is None
    assert result.x == pytest.approx([1, 1, -3], abs=1e-5 if precision is np.float64 else 1e-2)
    assert result.nfev == len(spy.points) and max(point[1] for point in spy.points) <= 1


def test_scipy_uses_differences_and_takes_constraints():
    result = through_scipy(lambda x: valley(x)[0], jac=None, options={"rng": 0})
    assert result.status == Status.CONVERGED and result.x == pytest.approx([1, 1], abs=1e-2)
    below = {"type": "ineq", "fun": lambda x: 0.25 - x[1], "jac": lambda x: [0, -1]}
    result = through_scipy(bounds=[(0, 2), (None, None)], constraints=below, options={"rng": 0})
    assert result.status == Status.CERTIFIED and result.x == pytest.approx([0.5, 0.25], abs=1e-5)


def test_the_gradient_check_sees_an_error_on_one_side_of_a_kink():
    assert not check_gradient(lambda x: (abs(x[0]), 1.0 * (x > 0)), 0, jac=True, rng=0)
    assert not check_gradient(lambda x: (1e6 + x @ x, -2 * x), [1.0, 2], jac=True, rng=0)
    assert check_gradient(lambda x: (1e6 + x @ x, 2 * x), [1.0, 2], jac=True, rng=0)
