"""Draws the manual's pictures."""

import re
import runpy
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import cutplane
import goldstein
from benchmarks.problems import PROBLEMS
from benchmarks.report import FIGURES, save_figure


def main() -> None:
    figure = Figure(figsize=(13, 4), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    problem = PROBLEMS["CB3"]
    fixed = {"method": "cutting-plane", "schedule": "fixed", "delta": 0.25, "eps": 0.01}
    goldstein.plot.path(
        goldstein.minimize(problem, [-0.5, 1.6], jac=True, rng=0, **fixed), problem, ax=left
    )
    left.set_title("Steps of length delta, and the certificate")

    problem = PROBLEMS["ChebExp_4"]
    for method in ("auto", "cutting-plane"):
        result = goldstein.minimize(problem, problem.x0, jac=True, method=method, rng=0)
        goldstein.plot.convergence(result, fstar=problem.fstar, label=method, ax=middle)
    middle.set_title("A minimax fit by two exponentials")

    ball, cuts = cutplane.Ball([0, 0], 2), []
    region = cutplane.CenterOfGravity(ball, rng=0)
    for normal in np.array([[-1, 0.4], [0.2, -1]]):
        cuts.append((normal, normal @ region.query()))
        region.cut(*cuts[-1])
    cutplane.plot.body(ball, cuts, ax=right, rng=0).set(
        title="Two centre-of-gravity cuts", aspect="equal"
    )
    save_figure(figure, "overview.png")

    examples = FIGURES.parents[1] / "examples"
    result = runpy.run_path(str(examples / "benders.py"))["result"]
    save_figure(cutplane.plot.convergence(result, ax=_small_axes()).figure, "bound.png")
    run = runpy.run_path(str(examples / "suspension.py"))
    ax = goldstein.plot.closed_loop(run["cars"][1], run["found"], ax=_small_axes())
    save_figure(ax.figure, "suspension.png")
    run = runpy.run_path(str(examples / "quantile_curves.py"))
    ax = _small_axes()
    ax.plot(run["dose"], run["response"], ".", color="grey", markersize=3)
    for quantile, parameters in run["curves"].items():
        ax.plot(run["dose"], run["model"](parameters), label=f"quantile {quantile}")
    ax.plot(run["dose"], run["model"](run["squares"]), "k--", label="least squares")
    ax.set(xlabel="dose", ylabel="response")
    ax.legend(loc="upper left")
    save_figure(ax.figure, "quantiles.png")
    manual = (FIGURES.parent / "fitting.md").read_text(encoding="utf-8")
    page: dict[str, Any] = {}
    for block in re.findall(r"```python\n(.*?)```", manual, flags=re.DOTALL):
        exec(block, page)
    save_figure(page["ax"].figure, "interval.png")
    target = cutplane.Gaussian([-30, 1], [[1, 0.8], [0.8, 1]])
    chains = cutplane.sample_chains(
        cutplane.Polytope.box([0, 0], np.inf), 200, target=target, rng=0
    )
    save_figure(cutplane.plot.marginals(chains), "marginals.png")


def _small_axes() -> Any:
    return Figure(figsize=(6, 3.5)).subplots()


if __name__ == "__main__":
    main()
