"""The examples and the manual's code blocks, run and checked against other solvers."""

import itertools
import re
import runpy
import shlex
from pathlib import Path

import cvxpy
import numpy as np
import pytest
from matplotlib import pyplot
from scipy.optimize import linprog

import cutplane._cli
import goldstein._cli

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def assert_brackets(result, optimum):
    assert result.success and result.lower_bound - 1e-8 <= optimum <= result.fun + 1e-8
    assert result.fun - result.lower_bound <= 1e-6 + result.oracle_error


def test_demo(capsys):
    assert example("demo")["result"].fun == pytest.approx(8.75226e-3, abs=1e-8)
    assert "verified:    True" in capsys.readouterr().out


def test_matrix_inequality_matches_cvxpy():
    run, x = example("matrix_inequality"), cvxpy.Variable(5)
    matrix = np.eye(8) + sum(x[k] * run["F"][k] for k in range(5))
    assert_brackets(
        run["result"],
        cvxpy.Problem(cvxpy.Minimize(run["c"] @ x), [matrix >> 0]).solve(cvxpy.CLARABEL),
    )


def test_lagrangian_dual_matches_the_relaxed_knapsack():
    run = example("lagrangian_dual")
    assert_brackets(
        run["result"],
        -linprog(-run["profits"], run["weights"], run["capacities"], bounds=(0, 1)).fun,
    )
    assert run["profits"] @ run["shares"] == pytest.approx(run["result"].fun, abs=1e-5)
    assert np.all(run["weights"] @ run["shares"] <= run["capacities"] + 1e-7)


def test_two_stage_matches_the_extensive_form():
    run = example("two_stage")
    scenarios, count = np.eye(len(run["demands"])), run["warehouses"]
    sent, received = np.kron(scenarios, run["sent"]), np.kron(scenarios, run["received"])
    whole = linprog(
        np.append(run["purchase"], np.tile(run["prices"], len(scenarios))),
        np.hstack([-np.tile(np.eye(count), (len(scenarios), 1)), sent]),
        np.zeros(len(sent)),
        np.pad(received, [(0, 0), (count, 0)]),
        run["demands"].ravel(),
    )
    assert_brackets(run["result"], whole.fun)


def test_benders_matches_the_extensive_form():
    run = example("benders")
    scenarios, plants = np.eye(len(run["demands"])), run["plants"]
    sent, received = np.kron(scenarios, run["sent"]), np.kron(scenarios, run["received"])
    prices = np.append(run["ship"], np.zeros(run["customers"])) / len(scenarios)
    whole = linprog(
        np.append(run["build"], np.tile(prices, len(scenarios))),
        np.hstack([-np.tile(np.eye(plants), (len(scenarios), 1)), sent]),
        np.zeros(len(sent)),
        np.pad(received, [(0, 0), (plants, 0)]),
        run["demands"].ravel(),
        [(0, None)] * plants + (run["routes"] + [(0, 0)] * run["customers"]) * len(scenarios),
    )
    assert_brackets(run["result"], whole.fun)
    assert np.isinf(run["result"].history[0, 0])  # so feasibility cuts were needed


def test_facility_location_matches_the_extensive_form():
    run = example("facility_location")
    count, depots, scenarios = run["scenarios"], run["depots"], np.eye(run["scenarios"])
    sent, received = np.kron(scenarios, run["sent"]), np.kron(scenarios, run["received"])
    is_depot = np.arange(depots + sent.shape[1]) < depots
    whole = linprog(
        np.append(run["rents"], np.tile(run["freight"].ravel() / count, count)),
        np.hstack([-np.tile(np.diag(run["capacities"]), (count, 1)), sent]),
        np.zeros(len(sent)),
        np.pad(received, [(0, 0), (depots, 0)]),
        run["demands"].ravel(),
        [(0, 1 if each else None) for each in is_depot],
        integrality=is_depot,
    )
    assert_brackets(run["result"], whole.fun)
    assert np.array_equal(run["result"].x, whole.x[:depots].round())


def test_many_constraints_matches_the_full_linear_program():
    run = example("many_constraints")
    sets = np.array(list(itertools.product([0, 1], repeat=run["size"])))
    sizes = sets.sum(axis=1)
    full = linprog(run["cost"], -sets, -sizes * (sizes + 1) / 2, sets[-1:], run["least_sums"][-1:])
    assert_brackets(run["result"], full.fun)


@pytest.mark.slow
def test_the_suspension_beats_the_passive_one_and_a_grid_of_gains():
    run = example("suspension")
    norms = [goldstein.applications.hinf_norm(car) for car in run["cars"]]
    gains = itertools.product(np.linspace(-50, 50, 15), np.linspace(-10, 2, 15))
    least = min(max(norm(gain)[0] for norm in norms) for gain in gains)
    assert run["found"].stable and run["found"].value <= least < run["passive"]


def test_each_quantile_curve_has_its_share_of_the_data_below_it():
    run = example("quantile_curves")
    for quantile, parameters in run["curves"].items():
        below = run["response"] < run["model"](parameters)
        assert below.mean() == pytest.approx(quantile, abs=0.02)


def test_the_relu_network_learns():
    run = example("relu_network")
    assert run["after"] < 0.03 < 0.3 < run["before"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_code_block_runs_and_every_link_resolves(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        for command, line in re.findall(
            r"^(cutplane|goldstein) (.*)", code * (language == "sh"), re.MULTILINE
        ):
            main = {"cutplane": cutplane._cli.main, "goldstein": goldstein._cli.main}[command]
            assert main(shlex.split(line, comments=True)) == 0, line
    pyplot.close("all")
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([^)#:]+)[)#]", text))
