import io

import numpy as np
import pytest
from helpers import cube

from cutplane import Polytope, write_ine
from cutplane._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_ine(Polytope.box([0, 0], [2, 3]), "box.ine")
    write_ine(cube(2).cut([1, 1], -1), "empty.ine")
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_describe(run):
    code, out, _ = run("describe box.ine")
    assert code == 0 and "dimension: 2\n" in out and "Chebyshev radius: 1\n" in out
    assert "status: empty" in run("describe empty.ine")[1]


def test_samples_are_the_same_on_stdout_in_csv_and_in_npy(run):
    _, out, diagnostics = run("sample box.ine -n 1000 --seed 1")
    printed = np.loadtxt(io.StringIO(out), delimiter=",")
    assert printed.shape == (1000, 2) and "rhat" in diagnostics
    assert (
        run("sample box.ine --seed 1 -o a.csv")[0]
        == run("sample box.ine --seed 1 -o a.npy")[0]
        == 0
    )
    assert np.array_equal(printed, np.load("a.npy")) and np.array_equal(
        printed, np.loadtxt("a.csv", delimiter=",")
    )


def test_volume(run):
    assert float(run("volume box.ine --seed 0")[1].split()[1]) == pytest.approx(6, rel=0.07)


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("volume empty.ine", 1, "empty"),
        ("volume none.ine", 2, "none.ine"),
        ("sample box.ine -o a.xls", 2, ".npy"),
    ],
)
def test_failures_give_a_code_and_one_line(run, line, code, cause):
    status, out, error = run(line)
    assert (status, out) == (code, "") and cause in error and error.count("\n") == 1
