"""A list of functions, evaluated side by side."""

import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from helpers import cube

from cutplane import Polytope, minimize


class Part:
    """|x[k] - 0.3|, which counts the times that it is pickled."""

    def __init__(self, k):
        self.k, self.sent = k, 0

    def __call__(self, x):
        if self.k >= len(x):
            raise KeyError("no such scenario")
        return (x[self.k] - 0.3) ** 2, 2 * (x - 0.3) * (np.arange(len(x)) == self.k)

    def __reduce__(self):
        self.sent += 1
        return Part, (self.k,)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_the_answer_does_not_depend_on_the_workers_and_each_is_sent_a_function_once(pool):
    parts = [Part(k) for k in range(6)]
    serial = minimize(parts, cube(6), rng=0)
    with pool(2) as workers:
        result = minimize(parts, cube(6), workers=workers, rng=0)
    assert np.array_equal(result.history, serial.history) and serial.nfev > 6
    # A pool chooses the worker, so only with one of them is the count certain.
    parts = [Part(k) for k in range(6)]
    with pool(1) as worker:
        minimize(parts, cube(6), workers=worker, rng=0)
    assert [part.sent for part in parts] == [int(pool is ProcessPoolExecutor)] * 6


def test_threads_run_side_by_side():
    meeting = threading.Barrier(2, timeout=30)
    parts = [lambda x, k=k: (meeting.wait(), Part(k)(x))[1] for k in range(2)]
    assert minimize(parts, cube(2), workers=2, rng=0).success


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_a_workers_exception_names_its_component(pool):
    with pool(2) as workers, pytest.raises(KeyError, match="scenario") as caught:
        minimize([Part(0), Part(1), Part(2)], cube(2), workers=workers)
    assert any("component 2" in note for note in caught.value.__notes__)


@pytest.mark.parametrize("threads", [1, 3])
def test_the_users_highs_may_have_any_threads_before_ours_or_after(threads):
    def users_solve():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", threads)
        highs.addVar(0, 1)
        return highs.run()

    highspy.Highs.resetGlobalScheduler(True)
    for _ in range(2):
        radius = Polytope.box([0, 0], 5).cut([3, 4], 12).chebyshev_ball().radius
        assert radius == pytest.approx(1) and users_solve() == highspy.HighsStatus.kOk
    highspy.Highs.resetGlobalScheduler(True)
