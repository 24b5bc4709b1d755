"""Runs that are killed, refused or out of disk, in both packages."""

import errno
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
import resumable
from helpers import Spy, cube, failing_after, generators, l1_distance, valley
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import NonlinearConstraint

import cutplane
import goldstein
from benchmarks import stale_journals
from cutplane import Cut, Journal

SOLVERS = resumable.convex, resumable.nonconvex, resumable.multistart
each_solver = pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: solver.__name__)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def counted_run(solver, **options):
    spies = []
    result = solver(lambda fun: spies.append(Spy(fun)) or spies[-1], **options)
    return result, len(spies[0].points)


def keep_calls(path, count):
    path.write_text("".join(path.read_text().splitlines(keepends=True)[: 1 + count]))


@each_solver
@pytest.mark.parametrize(
    ("share", "how"),
    [(0.5, "writing"), *(pytest.param(at, "calling", marks=pytest.mark.slow) for at in (0.1, 0.9))],
)
def test_a_killed_run_goes_on_from_its_journal(solver, share, how, path, root):
    unbroken, calls = counted_run(solver, rng=0)
    before = round(share * calls)
    command = [sys.executable, root / "tests/resumable.py", solver.__name__, path, str(before), how]
    child = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(root)})
    assert child.returncode == -signal.SIGKILL and len(Journal.read(path)) == before - 1
    assert path.read_bytes().endswith(b"\n") == (how == "calling")
    result, after = counted_run(solver, journal=path)
    assert result.success and result.fun == pytest.approx(unbroken.fun, abs=2e-6)
    assert before + after <= 1.2 * calls + 8
    assert counted_run(solver, journal=path)[1] <= calls / 2  # those that the answer rests on


@pytest.mark.parametrize("solver", SOLVERS[:2], ids=lambda solver: solver.__name__)
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_run_goes_on_where_its_seed_no_longer_gives_the_same_points(solver, share, path):
    calls = counted_run(solver, journal=path, rng=0)[1]
    keep_calls(path, before := round(share * calls))
    header, rest = path.read_text().split("\n", 1)
    other_seed = {"rng": np.random.default_rng(1).bit_generator.state}
    path.write_text(json.dumps(json.loads(header) | other_seed) + "\n" + rest)
    result, after = counted_run(solver, journal=path)
    assert result.success and before + after <= 1.5 * calls + 5


def test_a_run_goes_on_from_points_that_it_would_never_have_chosen(path):
    first = goldstein.minimize(
        valley, [-1.2, 1], jac=True, method="ingd", max_evals=40, journal=path
    )
    again = goldstein.minimize(valley, [-1.2, 1], jac=True, max_evals=41, journal=path)
    result = goldstein.minimize(valley, [-1.2, 1], jac=True, journal=path)
    assert result.success and result.certificate.verify(valley)
    assert again.fun <= first.fun and result.fun < 1e-6


@pytest.mark.parametrize("jac", [True, "callable", "2-point"])
def test_every_function_of_a_constrained_problem_is_journalled(jac, path):
    def run():
        fun = Spy(valley if jac is True else lambda x: valley(x)[0])
        slope, row = Spy(lambda x: valley(x)[1]), Spy(lambda x: x @ x)
        disc = NonlinearConstraint(row, -np.inf, 1, jac=lambda x: sparse.csr_array(2 * x[None]))
        how = slope if jac == "callable" else jac
        result = goldstein.minimize(fun, [0, 0], jac=how, constraints=disc, journal=path, rng=0)
        return result, np.array([len(spy.points) for spy in (fun, slope, row)])

    first, all_calls = run()
    recorded = path.read_bytes()
    second, repeated_calls = run()
    assert first.success and np.array_equal(first.x, second.x) and path.read_bytes() == recorded
    # The answers that the success rests on are repeated. By differences, that is up to a third.
    assert np.all(repeated_calls <= all_calls * (0.5 if jac == "2-point" else 0.25))


@pytest.mark.parametrize("seed", range(8))
def test_a_constraint_that_has_failed_at_random_is_not_another_problem(seed, path):
    luck = np.random.default_rng(seed)

    def room(x):
        return -9999.0 if x.any() and luck.random() < 0.1 else 1 - x @ x

    options = {"jac": True, "constraints": {"type": "ineq", "fun": room}, "journal": path}
    goldstein.minimize(valley, [0, 0], max_evals=12, rng=seed, **options)
    for _ in range(2):
        result = goldstein.minimize(valley, [0, 0], rng=seed, **options)
        assert result.success and result.x == pytest.approx([0.786151, 0.618034], abs=1e-4)


def test_cuts_failures_gaps_and_sparse_planes_are_read_back(path):
    def fun(x):
        if len(spy.points) == 3:
            return np.nan, x
        planes = np.abs(x - 0.3), sparse.diags_array(np.sign(x - 0.3)), 1e-9
        return planes if x[0] >= 0.6 else Cut([-1, 0], -0.6)

    rows, spy = [lambda x: (x[1] - 0.2, [0, 1])], Spy(fun)
    first = cutplane.minimize(spy, cube(2), constraints=rows, journal=path, rng=0)
    calls = [call for call in Journal.read(path) if call["function"] == "fun"]
    assert np.array_equal([call["x"] for call in calls], spy.points)
    assert {"normal", "failure", "gap"} <= {key for call in calls for key in call}
    second = cutplane.minimize(spy, cube(2), constraints=rows, journal=path)
    assert second.success and second.fun == first.fun and len(spy.points) <= len(calls) + 8
    assert len(second.weights) == len(calls)


@each_solver
def test_a_journal_of_another_function_is_refused(solver, path):
    counted_run(solver, journal=path, max_evals=8)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"another problem: at x = .* now gives"):
        solver(lambda fun: lambda x: (fun(x)[0] + 0.01, fun(x)[1]), journal=path)
    assert path.read_bytes() == before


def test_a_journal_of_another_shape_or_solver_is_refused(path):
    cutplane.minimize(l1_distance, cube(2), journal=path)
    with pytest.raises(ValueError, match="variables = 2, not 3"):
        cutplane.minimize(l1_distance, cube(3), journal=path)
    with pytest.raises(ValueError, match=r"solver = 'cutplane\.minimize'"):
        goldstein.minimize(l1_distance, [1, 1], jac=True, journal=path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("x,y\n1,2\n", "not a journal"), ('{"format": "cutplane journal", "version": 99}\n', "99")],
)
def test_another_file_is_left_alone(text, cause, path):
    path.write_text(text)
    with pytest.raises(ValueError, match=cause):
        cutplane.minimize(l1_distance, cube(2), journal=path)
    assert path.read_text() == text


def test_a_journal_that_is_being_written_is_refused(path):
    with Journal(path, {}), ProcessPoolExecutor(1) as pool:
        with pytest.raises(RuntimeError, match="another run"):
            cutplane.minimize(l1_distance, cube(2), journal=path)
        elsewhere = pool.submit(cutplane.minimize, l1_distance, cube(2), journal=path)
        assert "another run" in str(elsewhere.exception())


@each_solver
def test_a_full_disk_raises_and_spoils_nothing(solver, path, monkeypatch):
    def write(descriptor, line, real=os.write):
        if (room := 1000 - os.fstat(descriptor).st_size) <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(descriptor, line[:room])

    with monkeypatch.context() as patch, pytest.raises(OSError, match="journal: No space"):
        patch.setattr(os, "write", write)
        counted_run(solver, journal=path, rng=0)
    assert path.read_bytes().endswith(b"\n") and Journal.read(path)
    assert counted_run(solver, journal=path)[0].success


def test_worker_processes_share_one_journal(path):
    starts = [[-1.2, 1], [2, 0], [0, 3]]
    with ProcessPoolExecutor(2) as pool:
        first = goldstein.multistart(valley, starts, jac=True, workers=pool, journal=path)
    second = goldstein.multistart(spy := Spy(valley), starts, jac=True, journal=path)
    assert [run.fun for run in first.runs] == [run.fun for run in second.runs]
    assert len(spy.points) <= 5 * len(starts)


@pytest.mark.parametrize("solver", SOLVERS[:2], ids=lambda solver: solver.__name__)
def test_an_exception_carries_the_result_so_far(solver):
    with pytest.raises(KeyError) as caught:
        solver(partial(failing_after, 11, KeyError("licence")), rng=0)
    assert caught.value.partial_result.fun == solver(Spy, max_evals=11, rng=0).fun
    assert not caught.value.partial_result.success and "partial_result" in caught.value.__notes__[0]


@pytest.mark.parametrize("solver", stale_journals.SOLVERS)
@settings(max_examples=5)
@given(st.integers(1, 16), generators)
def test_a_rerun_after_one_datum_is_corrected_is_refused_or_right(solver, dim, rng):
    stale_journals.rerun(
        solver, min(dim, 3) if solver is stale_journals.by_differences else dim, rng
    )


def test_a_change_that_the_answer_does_not_rest_on_is_not_refused(path):
    def solve(far):
        def fun(x):
            return max(
                l1_distance(x), (10 * x[0] - far, np.array([10, 0])), key=lambda pair: pair[0]
            )

        return cutplane.minimize(fun, cutplane.Polytope.box([-1, -1], 9), journal=path, rng=0)

    assert solve(20).history[0, 0] > 15
    again = solve(21)
    assert again.success and again.lower_bound <= 0 <= again.fun <= 1e-6


def test_a_finished_run_repeats_just_the_components_that_have_weight(path):
    centres = np.random.default_rng(0).normal(size=(6, 3))
    box = cutplane.Polytope.box([-5] * 3, 5)
    parts = [
        Spy(lambda x, c=c: (np.hypot(1, x - c).sum(), (x - c) / np.hypot(1, x - c)))
        for c in centres
    ]
    cutplane.minimize([part.fun for part in parts], box, journal=path, rng=0)
    result = cutplane.minimize(parts, box, journal=path, rng=0)
    for part, weights in zip(parts, result.weights.T, strict=True):
        used = {x.tobytes() for x in (result.x, *result.points[weights > 0])}
        assert sorted(x.tobytes() for x in part.points) == sorted(used)


def test_a_finished_run_repeats_just_its_certificate(path):
    solve = partial(goldstein.minimize, x0=np.arange(1.0, 13), jac=True, journal=path, rng=0)
    solve(l1_distance)
    result = solve(spy := Spy(l1_distance))
    used = {x.tobytes() for x in (result.x, *result.certificate.points)}
    assert sorted(x.tobytes() for x in spy.points) == sorted(used)


def test_a_private_journal_stays_private_when_it_is_tidied(path):
    cutplane.minimize(l1_distance, cube(2), journal=path, rng=0)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    path.chmod(0o600)
    cutplane.minimize(l1_distance, cube(2), journal=path, rng=0)
    assert b"\r" not in path.read_bytes() and path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    "before", [Cut([1, 1], -1), Cut([1, 1], 3), Cut([1, 2], 5), Cut([1, 1], 8)]
)
def test_a_changed_cut_is_refused(before, path):
    def oracle(cut):
        return lambda x: cut if x @ cut.normal > cut.offset else (-x[0] - 2 * x[1], [-1, -2])

    box = cutplane.Polytope.box([0, 0], 10)
    cutplane.minimize(oracle(before), box, journal=path, rng=0)
    with pytest.raises(ValueError, match="another problem"):
        cutplane.minimize(oracle(Cut([1, 1], 5)), box, journal=path)


def test_other_duals_at_a_kink_are_accepted_but_wrong_ones_are_not(path):
    def solve(slope_at_0, factor=1):
        def fun(x):
            return abs(x).sum() - x[1] / 2, factor * np.where(x, np.sign(x), slope_at_0) - [0, 0.5]

        box = cutplane.Polytope.box([-1, -1], 2)
        return cutplane.minimize(fun, box, x0=[0, 1], max_evals=1, journal=path)

    solve(1)
    assert "1 answer came from the journal" in solve(-1).message
    path.unlink()
    solve(1, factor=2)
    with pytest.raises(ValueError, match="has the subgradient"):
        solve(1)


@pytest.mark.parametrize("solver", SOLVERS[:2], ids=lambda solver: solver.__name__)
def test_a_run_goes_on_after_an_outage(solver, path):
    def with_outage(fun):
        calls = itertools.count()
        return lambda x: fun(x) if next(calls) < 3 else (np.nan, x)

    assert not solver(with_outage, journal=path, rng=0).success
    assert solver(Spy, journal=path).success and solver(Spy, journal=path).success


def test_a_monte_carlo_function_resumes_until_it_changes(path):
    noise = np.random.default_rng(0)

    def solve(budget, shift=0.0):
        def fun(x):
            return np.abs(x - 2).sum() + shift + 1e-4 * noise.normal()

        return goldstein.minimize(fun, [0, 0], journal=path, max_evals=budget, rng=0)

    solve(100)
    assert "99 answers came from the journal" in solve(200).message
    with pytest.raises(ValueError, match="another problem"):
        solve(300, shift=0.01)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
        lambda text: text.rstrip().encode(),
    ],
    ids=["BOM", "UTF-16", "CR", "blank lines", "no last line end"],
)
def test_a_journal_survives_an_editor(resave, path):
    resumable.convex(Spy, journal=path, max_evals=8, rng=0)
    path.write_bytes(resave(path.read_text()))
    assert len(Journal.read(path)) == 8
    result = resumable.convex(Spy, journal=path)
    assert result.success and len(Journal.read(path)) == result.nfev


def test_a_sparse_row_resumes(path):
    limit = NonlinearConstraint(np.sum, -np.inf, 1, jac=lambda x: sparse.coo_array(np.ones(2)))
    options = {"jac": True, "constraints": limit, "journal": path, "rng": 0}
    goldstein.minimize(l1_distance, [0, 0], 2, max_evals=3, **options)
    assert goldstein.minimize(l1_distance, [0, 0], 2, **options).success


def test_a_backup_does_not_unlock_a_journal(path, tmp_path_factory):
    with Journal(path, {}), ProcessPoolExecutor(1) as pool:
        shutil.copytree(path.parent, tmp_path_factory.mktemp("backup"), dirs_exist_ok=True)
        assert "another run" in str(pool.submit(Journal, path, {}).exception())
