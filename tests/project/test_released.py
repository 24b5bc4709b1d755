"""What d0de9ae promised: its interface, and the files in tests/released, which it wrote."""

import inspect
import json
import pickle
import pkgutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import l1_distance

import cutplane
import goldstein

RELEASED = Path(__file__).resolve().parents[1] / "released"
INTERFACE = json.loads((RELEASED / "d0de9ae_interface.json").read_text())
distance_to_one = partial(l1_distance, centre=1.0)


@pytest.fixture(scope="module")
def saved():
    return pickle.loads((RELEASED / "d0de9ae_objects.pickle").read_bytes())


@pytest.mark.parametrize(("name", "released"), INTERFACE["parameters"].items())
def test_every_released_call_still_binds(name, released):
    target = pkgutil.resolve_name(name)
    if not released:
        return
    now = inspect.signature(target).parameters
    positional = [old for old, kind, _ in released if kind == "POSITIONAL_OR_KEYWORD"]
    assert list(now)[: len(positional)] == positional
    assert {old for old, _, _ in released} <= set(now)
    assert {new for new in now if now[new].default is inspect.Parameter.empty} <= {
        old for old, _, required in released if required
    }


@pytest.mark.parametrize(("name", "numbers"), INTERFACE["statuses"].items())
def test_statuses_keep_their_numbers(name, numbers):
    assert numbers.items() <= {item.name: item.value for item in pkgutil.resolve_name(name)}.items()


@pytest.mark.parametrize(("command", "flags"), INTERFACE["flags"].items())
def test_commands_keep_their_flags(command, flags, capsys):
    program, action = command.split()
    with pytest.raises(SystemExit):
        pkgutil.resolve_name(f"{program}._cli:main")([action, "--help"])
    assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_a_certificate_file_opens_whole(saved):
    path = RELEASED / "d0de9ae_certificate.json"
    certificate, written = goldstein.Certificate.load(path), json.loads(path.read_text())
    assert certificate.verify(distance_to_one) and certificate == saved["result"].certificate
    for name in written.keys() - {"format", "version"}:
        assert np.array_equal(getattr(certificate, name), written[name])


def test_pickled_results_of_goldstein_open_whole(saved, tmp_path):
    result = saved["result"]
    assert result.status is goldstein.Status.CERTIFIED and "Certificate(" in repr(result)
    assert result.certificate.verify(distance_to_one) and result.history[0].fun == 5
    result.certificate.save(tmp_path / "again.json")
    assert goldstein.Certificate.load(tmp_path / "again.json") == result.certificate
    assert len(saved["multistart"].runs) == 2 and saved["descent"].fun < 0.5
    assert saved["gradient_check"] and saved["min_norm"].point == pytest.approx([1, 0])
    assert saved["bounds"].descent_steps == 4 and saved["controller"].D == -2
    assert saved["objective"]([-3])[0] == pytest.approx(-2)


def test_pickled_results_of_cutplane_open_whole(saved):
    assert saved["convex"].success and saved["convex"].lower_bound <= 0 <= saved["convex"].fun
    assert "SOLVED" in repr(saved["convex"]) and "SOLVED" in repr(saved["feasible"])
    assert saved["moments"].centroid == pytest.approx([1, 1.5], abs=0.1)
    assert saved["volume"].value == pytest.approx(6, rel=0.1) and saved["diagnostics"].mixed


@pytest.mark.parametrize(
    ("name", "volume"),
    [("box", 6), ("flat", 3**0.5 / 2), ("ball", 9 * np.pi), ("half_ball", np.pi / 2)],
)
def test_pickled_bodies_open_whole(saved, name, volume):
    body = saved[name]
    assert cutplane.volume(body, rng=0).value == pytest.approx(volume, rel=0.08)
    assert body.contains(cutplane.sample(body.cut(np.eye(body.dim)[1], 0.5), 50, rng=0)).all()
