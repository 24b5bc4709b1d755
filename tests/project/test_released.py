"""What each release promised: its interface, and the files in tests/released, which it wrote."""

import inspect
import json
import pickle
import pkgutil
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import Spy, l1_distance, valley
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
    assert result.success and "2 answers came from the journal" in result.message


@pytest.fixture
def third():
    return pickle.loads((RELEASED / "c5b7595_objects.pickle").read_bytes())


def named_cost(p):
    gain, (matrix, bias) = p["gain"] - 1, p["layer"]
    slopes = {"gain": np.sign(gain), "layer": (np.sign(matrix - 2), np.sign(bias))}
    return abs(gain) + np.abs(matrix - 2).sum() + abs(bias), slopes


def capped_distances(x):
    """Three components, under a cut. The least sum is 1."""
    if x.sum() > 5:
        return cutplane.Cut([1, 1, 1], 5)
    return np.abs(x - [1, 2, 3]), np.diag(np.sign(x - [1, 2, 3]))


@pytest.mark.parametrize("release", ["d0de9ae", "2d9e052", "c5b7595", "c3501c5"])
def test_pickles_open_in_a_process_that_has_imported_nothing(release):
    code = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))"
    command = [sys.executable, "-c", code, RELEASED / f"{release}_objects.pickle"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_certificate_file_of_version_3_opens_whole(third, tmp_path):
    path = RELEASED / "c5b7595_certificate.json"
    certificate = goldstein.Certificate.load(path)
    assert json.loads(path.read_text())["version"] == 3
    assert certificate == third["named"].certificate
    for each in (certificate, third["named"].certificate):
        assert each.verify(named_cost, bounds={"gain": (1.5, 4)})
        each.save(tmp_path / "again.json")
        assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


def test_pickled_results_of_the_third_release_open_whole(third):
    assert third["named"].x["layer"][0] == pytest.approx(np.full((2, 2), 2), abs=1e-5)
    assert third["minimax"].active.tolist() == [0, 5, 10] and len(third["multistart"].runs) == 2
    assert third["descent"].fun < 1 and third["gradient_check"] and third["bounds"].ingd == 3072
    assert pytest.approx(-1 - 2**0.5, abs=1e-3) == third["design"].controller.D
    assert third["distance"]([0.0])[0] == pytest.approx(-1)
    assert third["box"].names == ("u", "v") and not third["cut_ball"].contains([0.5, 0])
    samples = cutplane.sample(third["box"], 2000, target=third["target"], rng=0)
    assert samples[:, 1].std() == pytest.approx(0.1, rel=0.15)
    assert len(cutplane.sample(third["box"], 5, target=third["exponential"], rng=0)) == 5
    assert all(repr(each) for each in [*third.values(), *third["minimizer_results"].values()])


def test_samplers_in_mid_use_give_the_numbers_that_they_would_have(third):
    for name, sampler in third["samplers"].items():
        again = pickle.loads(pickle.dumps(sampler))
        for each in (sampler, again):
            errors = np.abs(each.sample(3) - third["next_samples"][name]).max(axis=1)
            # One barrier trajectory magnifies the oldest NumPy's rounding to 1e-3.
            allowed = 1e-2 if name == "barrier" else 1e-4
            assert errors.min() < 1e-6 and errors.max() < allowed, name


@pytest.mark.parametrize("name", ["fresh", "level", "centroid", "open", "ball", "done"])
def test_a_minimizer_in_mid_use_keeps_what_it_knew_and_goes_on(third, name):
    run, before = third["minimizers"][name], third["minimizer_results"][name]
    assert (run.result.status, run.result.fun) == (before.status, before.fun)
    assert run.result.lower_bound == pytest.approx(before.lower_bound, abs=1e-6)
    assert run.result.history[:-1].tolist() == before.history[:-1].tolist()
    assert run.result.weights.shape == before.weights.shape
    if name not in ("done", "ball"):  # those two had no query outstanding
        assert np.array_equal(run.ask(), third["next_queries"][name])
    while not run.done:
        answer = capped_distances(x := run.ask())
        run.tell(x, answer) if isinstance(answer, cutplane.Cut) else run.tell(x, *answer)
    assert run.result.success and run.result.lower_bound <= 1 <= run.result.fun <= 1 + 1e-6


def test_a_region_in_mid_use_keeps_its_query(third):
    assert np.array_equal(third["region"].query(), third["next_query"])


def test_a_half_finished_journal_of_cutplane_goes_on(tmp_path):
    path = shutil.copy(RELEASED / "c5b7595_cutplane_journal.jsonl", tmp_path)
    recorded, spy = cutplane.Journal.read(path), Spy(capped_distances)
    result = cutplane.minimize(spy, cutplane.Polytope.box([-5] * 3, 5), x0=[4, 4, 0], journal=path)
    assert result.success and result.fun == pytest.approx(1, abs=1e-6)
    assert len(recorded) == 5 and len(spy.points) < result.nfev


@pytest.mark.parametrize("release", ["c5b7595", "c3501c5"])
def test_a_half_finished_journal_of_goldstein_goes_on(release, tmp_path):
    path = shutil.copy(RELEASED / f"{release}_goldstein_journal.jsonl", tmp_path)
    disc, spy = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x), Spy(valley)
    result = goldstein.minimize(spy, [-1.2, 1], jac=True, constraints=disc, journal=path)
    assert result.certificate.verify(valley, constraints=disc)
    assert result.fun == pytest.approx(0.0457312, abs=1e-6) and len(spy.points) < result.nfev


@pytest.fixture
def fourth():
    return pickle.loads((RELEASED / "c3501c5_objects.pickle").read_bytes())


def weighted_distances(x):
    """The least sum is 1 if the first two variables are integers, at (1, 2, -0.6)."""
    offsets = x - [1.4, 2.3, -0.6]
    return np.abs(offsets) * [1, 2, 3], np.diag(np.sign(offsets) * [1, 2, 3])


def test_a_certificate_file_of_version_4_opens_whole(tmp_path):
    def gradient(tree):
        gains = tree["gains"]
        return {"gains": type(gains)(np.sign(gains.p - 1), np.sign(gains.i - 2)), "unused": None}

    path = RELEASED / "c3501c5_certificate.json"
    certificate, written = goldstein.Certificate.load(path), json.loads(path.read_text())
    assert written["version"] == 4 and certificate.verify(gradient)
    certificate.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == written


def test_pickled_results_of_the_fourth_release_open_whole(fourth):
    assert fourth["result"].certificate.verify(distance_to_one)
    assert fourth["named"].x == pytest.approx({"a": 1}) and len(fourth["multistart"].runs) == 2
    assert fourth["fit"].x == pytest.approx([3, 0.7]) and len(fourth["fit"].active) == 24
    assert fourth["minimax"].active.tolist() == [0, 5, 10] and fourth["stochastic"].nit == 50
    assert fourth["descent"].fun < 1 and fourth["error"].status is goldstein.Status.MAX_EVALS
    assert pytest.approx(-1 - 2**0.5, abs=1e-3) == fourth["design"].controller.D
    assert fourth["marked"].integrality.tolist() == [1, 0] and fourth["box"].names == ("u", "v")
    assert fourth["probability"].value == pytest.approx(0.47725 * 0.49865, rel=0.01)
    assert fourth["convex"].x == pytest.approx([1, 2, -0.6]) and fourth["feasible"].success
    assert fourth["quadratic"](np.ones(3))[0] == 1.5
    assert all(repr(each) for each in [*fourth.values(), *fourth["minimizer_results"].values()])


def test_samplers_and_a_region_of_the_fourth_release_go_on_as_they_would_have(fourth):
    for name, sampler in fourth["samplers"].items():
        assert sampler.sample(3) == pytest.approx(fourth["next_samples"][name], abs=1e-4), name
    assert np.array_equal(fourth["region"].query(), fourth["next_query"])


def test_minimizers_with_integers_in_mid_use_keep_what_they_knew_and_go_on(fourth):
    for name, run in fourth["minimizers"].items():
        before, least = fourth["minimizer_results"][name], 0 if name == "centroid" else 1
        assert (run.result.status, run.result.fun) == (before.status, before.fun)
        assert run.result.history[:-1].tolist() == before.history[:-1].tolist()
        while not run.done:
            run.tell(x := run.ask(), *weighted_distances(x))
        assert run.result.success and run.result.lower_bound <= least + 1e-12, name
        assert run.result.fun == pytest.approx(least, abs=1e-6)


def test_a_half_finished_journal_with_integers_goes_on(tmp_path):
    path = shutil.copy(RELEASED / "c3501c5_cutplane_journal.jsonl", tmp_path)
    box = cutplane.Polytope.box([-5] * 3, 5)
    result = cutplane.minimize(weighted_distances, box, integrality=[1, 1, 0], journal=path)
    assert result.success and result.fun == pytest.approx(1, abs=1e-6)
    assert "3 answers came from the journal" in result.message


def test_a_half_finished_journal_of_a_fit_goes_on(tmp_path):
    path = shutil.copy(RELEASED / "c3501c5_fit_journal.jsonl", tmp_path)
    t = np.linspace(0, 4, 30)
    data = 3 * np.exp(-0.7 * t) + (np.arange(30) % 5 == 2)
    result = goldstein.fit(lambda c: data - c[0] * np.exp(-c[1] * t), [1, 1], journal=path)
    assert result.success and result.x == pytest.approx([3, 0.7])
    assert "8 answers came from the journal" in result.message
