"""Limits, decay rates, PIDs, starts and fixed modes in `design`."""

import numpy as np
import pytest
from helpers import generators
from hypothesis import given, settings

import cutplane
from benchmarks.control import closed_loop, dense_search, disguised
from goldstein.applications import PID, Controller, Plant, design

# x' = -x + w + u. Under u = -k x, x has the norm 1 / (1 + k), and u has k / (1 + k).
STATE, EFFORT = Plant(-1, 1, 1, 1, 1), Plant(-1, 1, 1, 0, 1, D12=1)
SPRING = Plant([[0, 1], [-1, -0.2]], [0, 1], [0, 1], [[1, 0], [0, 0]], [1, 0], D12=[0, 0.1])


def response(controller, s):
    A, B, C, D = controller
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D


@pytest.mark.parametrize(("limit", "gain"), [((EFFORT, 0.75), 3), ((EFFORT, 0.5, "h2"), 1)])
def test_a_limit_is_met_from_a_start_that_misses_it(limit, gain):
    found = design(STATE, limits=[limit], starts=[-50], max_evals=300, rng=0)
    assert not found.unmet and found.value == pytest.approx(1 / (1 + gain), rel=1e-5)
    assert -gain <= found.controller.D


@pytest.mark.parametrize("dt", [0, 0.5])
def test_decay_holds_for_the_poles_that_can_move(dt):
    poles = np.array([-1, -0.01])
    plant = Plant(
        np.diag(np.exp(poles * dt) if dt else poles), [1, 1], [1, 0], [0, 0], [1, 0], D12=1, dt=dt
    )
    found = design(plant, decay=3, max_evals=400, rng=0)
    rates = np.log(found.poles.real) / dt if dt else found.poles.real
    assert not found.unmet and rates == pytest.approx([-0.01, -3], rel=1e-5) and rates[1] <= -3


def test_what_cannot_be_met_is_named():
    found = design(
        STATE, limits=[(EFFORT, 9), (STATE, 0.1)], decay=1.5, max_gain=1, max_evals=400, rng=0
    )
    assert (
        found.unmet == ("limits[1]",)
        and "limits[1] could not be met: the norm is 0.5," in found.message
    )
    assert design(STATE, decay=5, max_gain=1, max_evals=300, rng=0).unmet == ("decay",)


def test_a_pole_left_on_the_edge_is_remarked_on():
    found = design(Plant(0, 0, 1, 0, 1, D12=1, D21=1), max_evals=500, rng=0)
    assert found.stable and found.poles[0] > -1e-4 and "decay" in found.message


@settings(max_examples=8)
@given(generators)
def test_a_pid_is_the_controller_that_its_gains_say(rng):
    (u, y), dt = rng.integers(1, 3, 2), rng.choice([0, 0.1])
    plant = Plant(
        np.diag([0.5, 0.2] if dt else [-1, -2]),
        [1, 1],
        np.eye(2)[:, :u] + 0.1,
        [1, 1],
        np.eye(2)[:y],
        dt=dt,
    )
    found = design(plant, structure=PID(filter=7), max_gain=2, max_evals=150, starts=3, rng=rng)
    (Kp, Ki, Kd), z = found.gains, 0.3 + 1j
    s = (z - 1) / (z * dt) if dt else z
    assert np.allclose(response(found.controller, z), Kp + Ki / s + Kd * s / (s / 7 + 1))
    assert np.abs(found.gains).max() <= 2


COMPANION = Controller(
    np.array([[0, 1], [0, -20.0]]),
    np.array([[0], [1.0]]),
    np.array([[-10, 399.5]]),
    np.array([[-22.0]]),
)


@pytest.mark.parametrize("start", [(-2, -0.5, -1), COMPANION])
def test_a_start_keeps_its_meaning(start):
    found = design(SPRING, structure=PID(), starts=[start], max_evals=1, rng=0)
    assert found.gains == pytest.approx((-2, -0.5, -1))
    assert design(SPRING, 3, starts=[found], max_evals=5, rng=0).value <= found.value * (1 + 1e-9)
    assert found.value == pytest.approx(dense_search(*closed_loop(SPRING, COMPANION)))


def test_a_start_that_does_not_fit_is_refused():
    for options in ({"structure": PID(filter=5)}, {"order": 1}, {"order": 2, "max_gain": 5}):
        with pytest.raises(ValueError, match="a start"):
            design(SPRING, starts=[COMPANION], **options)


@given(generators)
def test_a_mode_that_cannot_move_is_named_in_any_coordinates(rng):
    last = [0, 0, 0, 1]
    chain = design(disguised(Plant(np.eye(4, k=1), np.ones(4), last, np.ones(4), last), rng))
    assert not chain.stable and chain.nfev == 0 and "y does not observe" in chain.message
    unreached = design(disguised(Plant(np.diag([2, -1]), [1, 1], [0, 1], [1, 1], [1, 1]), rng))
    assert "mode at 2: u does not reach" in unreached.message


def test_an_integrator_in_a_weight_gets_the_remedy():
    weighted = Plant([[-1, 0], [-1, 0]], [0, 1], [1, 0], [0, 1], [-1, 0], D21=1)
    assert "move the weight's pole" in design(weighted, structure=PID()).message


def test_time_progress_and_a_journal(tmp_path, capsys):
    assert "Time ran out" in design(SPRING, 1, max_time=0, rng=0).message
    first = design(SPRING, 1, max_evals=200, journal=tmp_path / "j", progress=True)
    calls = len(cutplane.Journal.read(tmp_path / "j"))
    assert "/200" in capsys.readouterr().err and calls > 150
    assert design(SPRING, 1, max_evals=200, journal=tmp_path / "j").value == first.value
    assert len(cutplane.Journal.read(tmp_path / "j")) == calls
