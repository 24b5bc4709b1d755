"""Statuses are true on textbook problems, from any start."""

import numpy as np
import pytest
from helpers import l1_distance
from scipy.optimize import NonlinearConstraint, OptimizeWarning

from goldstein import Status, minimize
from goldstein._problem.evaluator import Budget, Evaluator
from goldstein._status import Stop

CLAIMS = (Status.CERTIFIED, Status.CONVERGED, Status.PRECISION_LIMIT)


@pytest.mark.parametrize("others", [[], [(None, None)]])
def test_a_steep_fall_to_a_bound_is_not_unbounded(others):
    def fun(x):
        return x[1:] @ x[1:] - np.exp(x[0]), np.append(-np.exp(x[0]), 2 * x[1:])

    result = minimize(fun, np.zeros(1 + len(others)), jac=True, bounds=[(0, 60), *others], rng=0)
    assert result.status in CLAIMS and result.x[0] == pytest.approx(60)


def test_a_pole_within_bounds_is_not_unbounded():
    with np.errstate(divide="ignore"):
        result = minimize(lambda x: (np.log(x[0]), 1 / x), [1], jac=True, bounds=[(0, 2)], rng=0)
    assert result.status != Status.UNBOUNDED and result.fun < -10


@pytest.mark.parametrize(("seconds", "status"), [(0, Status.MAX_TIME), (np.inf, Status.STALLED)])
def test_a_loop_on_remembered_points_is_stopped(seconds, status):
    x, rng = np.ones(2), np.random.default_rng(0)
    evaluator = Evaluator(l1_distance, True, (), x, rng, Budget(5, seconds))
    with pytest.raises(Stop) as stop:
        for _ in range(10**5):
            evaluator.at(x)
    assert stop.value.status == status and evaluator.nfev == 1


def test_keep_feasible_is_warned_about():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x, keep_feasible=True)
    with pytest.warns(OptimizeWarning, match="keep_feasible"):
        assert minimize(l1_distance, [0, 0], 2.0, jac=True, constraints=disc, rng=0).success
