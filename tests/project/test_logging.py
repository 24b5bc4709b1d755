"""What the packages say of a run: the log, the commands' reports, and printed results."""

import logging
import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest
from helpers import cube, l1_distance, simplex, valley

import cutplane
import cutplane._cli
import goldstein
import goldstein._cli


def messages(caplog, package, level):
    return [
        each.message for each in caplog.records if (each.name, each.levelno) == (package, level)
    ]


def test_goldstein_logs_phases_and_remedies_at_info_and_each_step_at_debug(caplog):
    with caplog.at_level(logging.DEBUG, "goldstein"):
        result = goldstein.minimize(valley, [-1.2, 1], jac=True, rtol=1e-6, rng=0)
    phases = "\n".join(messages(caplog, "goldstein", logging.INFO))
    assert "Descending" in phases and "start_afresh" in phases and "CERTIFIED" in phases
    assert len(messages(caplog, "goldstein", logging.DEBUG)) == len(result.history)


def test_cutplane_logs_phases_at_info_and_each_call_at_debug(caplog):
    with caplog.at_level(logging.DEBUG, "cutplane"):
        result = cutplane.minimize(l1_distance, cube(2), method="centroid", rng=0)
        assert len(messages(caplog, "cutplane", logging.DEBUG)) == result.nfev
        cutplane.sample(simplex(3), 10, rng=0)
    phases = "\n".join(messages(caplog, "cutplane", logging.INFO))
    assert "centre of gravity" in phases and "SOLVED" in phases and "correlation time" in phases


@pytest.mark.parametrize("flags", [[], ["--verbose"], ["-vv"]])
def test_the_commands_report_only_if_asked(flags, capsys, tmp_path):
    cutplane.write_ine(simplex(2), path := tmp_path / "body.ine")
    assert cutplane._cli.main([*flags, "sample", str(path), "-n", "5"]) == 0
    assert ("correlation time" in capsys.readouterr().err) == bool(flags)
    assert goldstein._cli.main(["solve", "ChebExp_2", "--seed", "0", *flags]) == 0
    printed = capsys.readouterr().err
    assert ("CERTIFIED" in printed, "Step 1:" in printed) == (bool(flags), flags == ["-vv"])
    assert not logging.getLogger("goldstein").handlers


@pytest.mark.slow
@pytest.mark.parametrize("context", ["reporting('tool', 1)", "progress_bar(True, None, 'call')"])
def test_compiling_is_announced_once(context, tmp_path, root, monkeypatch):
    code = f"""
import numpy as np
from cutplane._support.commands import reporting
from cutplane._support.progress import progress_bar
from goldstein._compiled import dot
with {context}:
    dot(np.ones(2), np.ones(2)), dot(np.ones(2, int), np.ones(2))
"""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True)
    assert done.stderr.count("Later runs use a cache") == 1, done.stderr
    assert ("Compiling dot" in done.stderr) == context.startswith("reporting")


def test_results_print_their_status_by_name():
    results = [
        goldstein.minimize(l1_distance, [1.0], jac=True, rng=0),
        goldstein.minimize(lambda p: (abs(p[1]), {1: np.sign(p[1])}), {1: 2.0}, jac=True, rng=0),
        goldstein.multistart(l1_distance, [[1.0]], jac=True, rng=0),
        goldstein.minimax(lambda x: (x, [[1]]), [1.0], jac=True, absolute=True, rng=0),
        goldstein.minimize_stochastic(lambda x, _: x, [1.0], steps=1),
        cutplane.minimize(l1_distance, cube(1), rng=0),
    ]
    assert all(f"status: {result.status.name}\n" in str(result) for result in results)


def test_both_packages_have_the_version_of_the_distribution():
    assert goldstein.__version__ == cutplane.__version__ == metadata.version("goldstein")
