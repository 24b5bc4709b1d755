import threading
import time
from functools import partial

import control
import numpy as np
import pytest
from distributed import Client, Future, LocalCluster

import cutplane
from goldstein import Status, applications, minimize, multistart
from goldstein.applications import ExponentialSumFit, OutputFeedback, spectral_abscissa

# Dask leaves sockets for the garbage collector to close.
ignoring_open_sockets = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@ignoring_open_sockets
def test_work_on_a_local_cluster_equals_the_serial_run():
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
        parts = [lambda x, k=k: ((x - k) @ (x - k), 2 * (x - k)) for k in range(5)]
        box = cutplane.Polytope.box([0, 0], 9)
        alone, shared = (cutplane.minimize(parts, box, workers=w, rng=0) for w in (1, client))
        assert shared.success and np.array_equal(shared.history, alone.history)
        draws = (cutplane.sample(box, 99, method="barrier", workers=w, rng=0) for w in (1, client))
        assert np.array_equal(*draws)


def test_a_state_space_plant_is_stabilised():
    levitation = control.ss(control.tf([1], [1, 0, -4]))
    family = OutputFeedback(levitation, order=1)
    result = minimize(
        spectral_abscissa(family), np.ones(family.size), jac=True, max_evals=300, rng=0
    )
    closed = control.feedback(levitation, control.ss(*family.controller(result.x)), sign=1)
    assert levitation.poles().real.max() > 0 > closed.poles().real.max()


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_design_goes_back_into_python_control(dt):
    A, B = [[0, 1], [1, -0.3]], [[0, 0, 0], [1, 0, 1]]
    system = control.ss(A, B, [[1, 0], [0, 0], [1, 0]], [[0, 0, 0], [0, 0, 0.2], [0, 0.1, 0.05]])
    system = system.sample(dt) if dt else system
    found = applications.design(system, 1, nmeas=1, ncon=1, max_evals=1500, rng=0)
    loop, grid = system.lft(found.to_control(), 1, 1), np.geomspace(1e-3, 31, 3000)
    peak = np.linalg.norm(loop(np.exp(1j * grid * dt) if dt else 1j * grid), 2, axis=(0, 1)).max()
    assert found.stable and loop.dt == dt and peak == pytest.approx(found.value, rel=1e-3)


@ignoring_open_sockets
def test_a_run_wakes_an_empty_cluster_and_survives_the_loss_of_its_workers():
    parts = [lambda x, k=k: (abs(x - k).sum(), np.sign(x - k)) for k in range(3)]
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=100)

        def lose_them(result):
            if result.nfev == 2:
                client.restart_workers(list(client.nthreads()))

        box = cutplane.Polytope.box([0, 0], 9)
        result = cutplane.minimize(parts, box, workers=client, callback=lose_them, rng=0)
    assert result.success and result.nfev > 2 and result.fun == pytest.approx(4)


@ignoring_open_sockets
def test_a_late_worker_gets_functions_that_have_since_cached_a_solver():
    def part(x, k, cache):
        cache.setdefault("solver", threading.Lock())  # like a solver, it cannot be pickled
        time.sleep(0.1)
        return abs(x - k).sum(), np.sign(x - k)

    parts = [partial(part, k=k, cache={}) for k in range(7)]
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **local) as cluster, Client(cluster) as client:

        def add_a_worker(result):
            if result.nfev == 1:
                cluster.scale(2)
                client.wait_for_workers(2)
                client.replicate([Future(key, client) for key in client.who_has()])

        box = cutplane.Polytope.box([0, 0], 9)
        result = cutplane.minimize(parts, box, workers=client, callback=add_a_worker, rng=0)
        assert len(client.nthreads()) == 2
    assert result.success and result.fun == pytest.approx(24)
