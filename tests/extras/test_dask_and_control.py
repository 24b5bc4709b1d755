import control
import numpy as np
import pytest
from distributed import Client, LocalCluster

from goldstein import Status, minimize, multistart
from goldstein.applications import ExponentialSumFit, OutputFeedback, spectral_abscissa


# Dask leaves sockets for the garbage collector to close.
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_multistart_on_a_local_cluster_equals_the_serial_run():
    fit, starts = ExponentialSumFit(np.reciprocal, (1, 10)), [[0, 0], [1, -1e3], [2, 1]]
    serial = multistart(fit, starts, jac=True, rng=0)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        for workers in (client, client.get_executor()):
            runs = multistart(fit, starts, workers=workers, jac=True, rng=0).runs
            assert [run.certificate for run in runs] == [run.certificate for run in serial.runs]
            assert [run.status for run in runs] == [
                Status.CERTIFIED,
                Status.FAILED,
                Status.CERTIFIED,
            ]


def test_a_state_space_plant_is_stabilised():
    levitation = control.ss(control.tf([1], [1, 0, -4]))
    family = OutputFeedback(levitation, order=1)
    result = minimize(
        spectral_abscissa(family), np.ones(family.size), jac=True, max_evals=300, rng=0
    )
    closed = control.feedback(levitation, control.ss(*family.controller(result.x)), sign=1)
    assert levitation.poles().real.max() > 0 > closed.poles().real.max()
