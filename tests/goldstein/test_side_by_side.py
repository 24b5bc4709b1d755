"""`workers=` in `minimize`, `fit` and `minimax`."""

import multiprocessing
import threading
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from helpers import Spy, failing_after

from cutplane import Journal
from goldstein import Status, fit, minimax, minimize

T = np.linspace(0, 3, 20)
START = [1.0, 0.3, 0.0, 0.5]


def errors(p):
    return np.sqrt(1 + T) - p[0] * np.tanh(p[1] * T) - p[2] - p[3] * T


def bowl(x):
    return np.hypot(1, x - [1, 2, 3, -1]).sum()


def rough(x):
    """It is noisy, and fails at a tenth of all points."""
    chance = zlib.crc32(x.tobytes()) / 2**32
    return np.nan if chance < 0.1 and x.tolist() != START else bowl(x) + 1e-4 * chance


def named_errors(p):
    return errors([p["height"], p["rate"], 0, p["slope"]])


RUNS = [
    (minimize, bowl),
    (minimize, rough),
    (fit, errors),
    (partial(minimax, absolute=True), errors),
]


@pytest.mark.parametrize("max_evals", [3, 40, 150, 3000])
@pytest.mark.parametrize(("solver", "fun"), RUNS)
def test_the_answer_and_the_calls_do_not_depend_on_the_workers(solver, fun, max_evals):
    spy = Spy(fun)
    alone = solver(fun, START, max_evals=max_evals, rng=0)
    shared = solver(spy, START, max_evals=max_evals, workers=4, rng=0)
    assert np.array_equal(alone.x, shared.x) and alone.status == shared.status
    assert len(spy.points) == shared.nfev == alone.nfev <= max_evals


@pytest.mark.parametrize(("solver", "fun"), RUNS[::2])
def test_four_points_are_under_way_at_once(solver, fun):
    meeting, met = threading.Barrier(4), []

    def waiting(x):
        if not met and threading.current_thread() is not threading.main_thread():
            try:
                meeting.wait(timeout=0.5)
                met.append(True)
            except threading.BrokenBarrierError:  # this batch was smaller
                meeting.reset()
        return fun(x)

    assert solver(waiting, START, workers=4, rng=0).success and met


def test_a_run_resumes_from_its_journal_with_other_workers(tmp_path):
    whole, path = minimize(bowl, START, rng=0), tmp_path / "run.jsonl"
    with pytest.raises(OSError, match="outage") as caught:
        minimize(failing_after(30, OSError("outage"), bowl), START, workers=3, journal=path, rng=0)
    assert caught.value.partial_result.status == Status.FAILED
    recorded = len(Journal.read(path))
    resumed = minimize(spy := Spy(bowl), START, workers=2, journal=path, rng=0)
    assert np.array_equal(resumed.x, whole.x) and len(Journal.read(path)) == whole.nfev
    assert recorded >= 27 and len(spy.points) < whole.nfev - recorded / 2


@pytest.mark.slow
def test_named_parameters_reach_other_processes():
    start = {"height": 1, "rate": 0.3, "slope": 0.5}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        shared = fit(named_errors, start, workers=pool, rng=0)
    assert shared.success and shared.x == fit(named_errors, start, rng=0).x
