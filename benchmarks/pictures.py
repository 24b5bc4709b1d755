"""Draws the README's picture."""

import numpy as np
from matplotlib.figure import Figure

import cutplane
import goldstein
from benchmarks.problems import PROBLEMS
from benchmarks.report import save_figure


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


if __name__ == "__main__":
    main()
