import json
import sys

import pytest

from goldstein._cli import main

MODULE = """
import numpy as np
def both(x):
    print("noise")
    return value(x), gradient(x)
def value(x):
    return np.abs(x - 2).sum()
def gradient(x):
    return np.sign(x - 2)
def other(x):
    return x @ x, 2 * x
def broken(x):
    return 1 / 0
from scipy.optimize import LinearConstraint
budget = LinearConstraint([1, 1], ub=1)
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(MODULE)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_solve_by_name_save_and_verify(run):
    code, out, _ = run("solve ChebExp_2 --seed 0 --save proof.json")
    assert code == 0 and "CERTIFIED" in out and "0.085564" in out
    assert run("verify proof.json ChebExp_2")[0] == 0
    assert run("verify proof.json ChebExp_2 --delta 1e-20")[0] == 1
    assert run("verify proof.json mine.py:other --json")[:2][0] == 1


@pytest.mark.parametrize("problem", ["mine.py:both", "mine.py:value --jac mine.py:gradient"])
@pytest.mark.parametrize("start", ["-1e-3 5", "-1,5"])
def test_solve_from_a_file_as_json(run, problem, start):
    code, out, _ = run(f"solve {problem} --x0 {start} --json --save proof.json")
    assert code == 0 and json.loads(out)["x"] == pytest.approx([2, 2], abs=1e-6)
    assert json.loads(run(f"verify proof.json {problem} --json")[1])["verified"] is True


def test_verify_exits_with_2_if_nothing_was_checked(run, tmp_path):
    assert run("solve mine.py:both --x0 0 --save proof.json")[0] == 0
    (tmp_path / "script.py").write_text(MODULE + "import sys\nsys.exit(0)\n")
    code, out, error = run("verify proof.json script.py:both")
    assert (code, out) == (2, "") and "sys.exit" in error
    code, out, error = run("verify proof.json mine.py:value")
    assert (code, out) == (2, "") and "(value, gradient)" in error


def test_bounds_and_constraints_are_solved_and_verified(run):
    problem = "mine.py:other --bounds -inf: 2:3 --constraints mine.py:budget"
    code, out, _ = run(f"solve {problem} --x0 5 5 --json --save proof.json")
    assert code == 0 and json.loads(out)["x"] == pytest.approx([-1, 2], abs=1e-6)
    assert json.loads(out)["multipliers"] == pytest.approx([2], abs=1e-4)
    assert run(f"verify proof.json {problem}")[0] == 0
    assert run("verify proof.json mine.py:other --bounds -inf: 2:3")[0] == 1


def test_a_demand_is_in_the_users_units_whatever_the_file_says(run):
    assert run("solve mine.py:both --x0 0 --x-scale 1e6 --delta 0.1 --save proof.json")[0] == 0
    radius = json.loads(run("verify proof.json mine.py:both --json")[1])["delta"]
    assert run(f"verify proof.json mine.py:both --delta {2 * radius}")[0] == 1


def forge(path, **changes):
    """A claim at a point where the gradient of |x - 2| is (1, -1)."""
    x = [100.0, -50.0]
    claim = {"format": "goldstein-certificate", "version": 2, "x": x, "points": [x]}
    claim |= {"gradients": [[1, -1]], "weights": [1], "delta": 1e-9, "norm": 1e-9, **changes}
    (path / "proof.json").write_text(json.dumps(claim))
    (path / "cost.py").write_text(
        "import numpy as np, scipy.optimize\n"
        "def f(x): return abs(x - 2).sum(), np.sign(x - 2)\n"
        "row = scipy.optimize.LinearConstraint([1, 0], -np.inf, 99)"
    )


@pytest.mark.parametrize(
    ("scales", "flag"),
    [
        ({"f_scale": 1e12}, "--f-scale 1e12"),
        ({"x_scale": [1e-12] * 2, "delta": 1}, "--x-scale 1e-12"),
    ],
)
def test_a_scale_in_the_file_is_shown_and_counts_only_if_a_flag_names_it(
    run, tmp_path, scales, flag
):
    forge(tmp_path, **scales)
    code, out, _ = run("verify proof.json cost.py:f --eps 1e-6 --json")
    report, name = json.loads(out), next(iter(scales))
    assert code == 1 and report[name] == scales[name] and report["norm"] == pytest.approx(2**0.5)
    assert run(f"verify proof.json cost.py:f --eps 1e-6 {flag}")[0] == 0


def test_the_norm_that_is_shown_is_measured(run, tmp_path):
    forge(tmp_path)
    code, out, _ = run("verify proof.json cost.py:f --eps 2 --json")
    assert code == 0 and json.loads(out)["norm"] == pytest.approx(2**0.5)


def test_a_flag_limits_the_violation(run, tmp_path):
    forge(tmp_path, norm=2, constraint_tol=10)
    line = "verify proof.json cost.py:f --constraints cost.py:row --constraint-tol"
    assert [run(f"{line} {most}")[0] for most in (1.5, 0.5)] == [0, 1]


def test_an_uncertified_run_exits_with_1(run):
    code, out, _ = run("solve NonsmoothRosenbrock --max-evals 5 --json")
    assert code == 1 and json.loads(out)["status"] == "MAX_EVALS"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve Unknown", "ChebExp_4"),
        ("solve mine.py:both", "--x0"),
        ("solve mine.py:absent --x0 1", "no function named"),
        ("solve none.py:f --x0 1", "none.py"),
        ("solve mine.py:broken --x0 1", "ZeroDivisionError"),
        ("solve ChebExp_2 --x0 1 2 3", "2 numbers"),
        ("solve ChebExp_2 --save none/proof.json", "no folder"),
        ("verify mine.py ChebExp_2", "not a valid certificate"),
    ],
)
def test_bad_input_exits_with_2(run, line, cause):
    code, out, error = run(line)
    assert (code, out) == (2, "") and cause in error
