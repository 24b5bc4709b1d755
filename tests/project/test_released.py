"""What each release promised: its interface, and the files in tests/released, which it wrote."""

import inspect
import json
import pickle
import pkgutil
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import Spy, l1_distance
from scipy.optimize import NonlinearConstraint

import cutplane
import goldstein

RELEASED = Path(__file__).resolve().parents[1] / "released"
INTERFACES = [json.loads(path.read_text()) for path in sorted(RELEASED.glob("*_interface.json"))]
distance_to_one = partial(l1_distance, centre=1.0)


def promised(part):
    return [item for interface in INTERFACES for item in interface[part].items()]


@pytest.fixture
def second():
    return pickle.loads((RELEASED / "2d9e052_objects.pickle").read_bytes())


@pytest.fixture(scope="module")
def saved():
    return pickle.loads((RELEASED / "d0de9ae_objects.pickle").read_bytes())


@pytest.mark.parametrize(("name", "released"), promised("parameters"))
def test_every_released_call_still_binds(name, released):
    target = pkgutil.resolve_name(name)
    if not released:
        return
    now = inspect.signature(target).parameters
    positional = [old for old, kind, _ in released if kind == "POSITIONAL_OR_KEYWORD"]
    assert list(now)[: len(positional)] == positional
    assert {old for old, _, _ in released} <= set(now)
    needed = (new for new in now.values() if new.kind not in (new.VAR_KEYWORD, new.VAR_POSITIONAL))
    assert {new.name for new in needed if new.default is new.empty} <= {
        old for old, _, required in released if required
    }


@pytest.mark.parametrize(("name", "numbers"), promised("statuses"))
def test_statuses_keep_their_numbers(name, numbers):
    assert numbers.items() <= {item.name: item.value for item in pkgutil.resolve_name(name)}.items()


@pytest.mark.parametrize(("command", "flags"), promised("flags"))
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


def test_a_certificate_file_of_version_2_opens_whole(second):
    path = RELEASED / "2d9e052_certificate.json"
    certificate = goldstein.Certificate.load(path)
    assert json.loads(path.read_text())["version"] == 2
    assert certificate == second["result"].certificate
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x)
    bounds = [(None, None), (None, None), (None, 0.25)]
    assert certificate.verify(distance_to_one, constraints=disc, bounds=bounds)


@pytest.mark.parametrize(
    ("name", "mean"),
    [
        ("uniform", [1, 1.5]),
        ("gaussian", [1, 1.5]),
        ("exponential", [1 - 2 / np.expm1(2), 1.5]),
    ],
)
def test_pickled_samplers_go_on(second, name, mean):
    samples = second["samplers"][name].sample(4000)
    assert second["box"].contains(samples).all()
    assert samples.mean(axis=0) == pytest.approx(mean, abs=0.1)  # over 5 standard errors


def test_a_pickled_region_keeps_its_cut_and_takes_another(second):
    region = second["region"]
    region.cut([0, 1], 1)
    assert region.centroid == pytest.approx([0.5, 0.5], abs=0.15)


def test_a_pickled_design_opens_whole(second):
    design = second["design"]
    assert pytest.approx(-1 - 2**0.5, abs=1e-3) == design.controller.D and repr(design)
    assert second["objective"]([-3])[0] == pytest.approx(-4)
    again = goldstein.applications.design(second["plant"], objective="h2", rng=0)
    assert pytest.approx(design.controller.D, abs=1e-3) == again.controller.D


def test_pickled_bodies_targets_and_results_of_the_second_release_open_whole(second):
    assert second["convex"].success and second["convex"].lower_bound <= 0 and repr(second["convex"])
    assert second["volume"].value == pytest.approx(6, rel=0.1) and repr(second["volume"])
    assert second["moments"].centroid == pytest.approx([1, 1.5], abs=0.1)
    assert len(second["triangle"].vertices()) == 3
    samples = cutplane.sample(second["box"], 2000, target=second["target"], rng=0)
    assert samples.std(axis=0) == pytest.approx([0.1, 0.2], rel=0.15)


def test_a_journal_of_version_1_opens_and_goes_on(tmp_path):
    path = shutil.copy(RELEASED / "journal_version_1.jsonl", tmp_path)
    first, _ = cutplane.Journal.read(path)
    assert first["value"].tolist() == [2, 5] and first["subgradient"].shape == (2, 2)
    spy = Spy(lambda x: (np.abs(x - [1, 2]), np.diag(np.sign(x - [1, 2]))))
    result = cutplane.minimize(spy, cutplane.Polytope.box([-5, -5], 5), x0=[3, -3], journal=path)
    assert result.success and len(spy.points) == result.nfev - 2 + 1  # one call confirms it
