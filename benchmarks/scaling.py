"""Calls against eps and d for the paper's inner loops, beside their bounds; and the crossover.

The problem is the 1-Lipschitz f(x) = max_i <a_i, x> with d + 1 unit vectors a_i. Their hull only
just reaches 0, through a face: the case in which MinNorm's 1 / eps^2 is real. A run starts at 0
with delta = 1, and ends with its certificate.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from matplotlib.figure import Figure

import goldstein
from benchmarks.problems.parts import Array
from benchmarks.report import save_figure, table, timed
from goldstein import _paper as paper
from goldstein._auto.shortest_element import shortest_element

BUDGET = 50_000
METHODS: dict[str, dict[str, Any]] = {
    "INGD": {"method": "ingd"},
    "cutting-plane, sampling": {"method": "cutting-plane"},
    "cutting-plane, bisection": {"method": "cutting-plane", "weak_convexity": 1.0},
}


def solve(dim: int, eps: float, seed: int, **options: Any) -> float:
    rng = np.random.default_rng(seed)
    slopes = rng.standard_normal((dim + 1, dim))
    slopes[-1] = -rng.random(dim // 2) @ slopes[: dim // 2]
    slopes /= np.linalg.norm(slopes, axis=1)[:, None]

    def fun(x: Array) -> float:
        return (slopes @ x).max()

    def jac(x: Array) -> Array:
        return slopes[(slopes @ x).argmax()]

    settings = {"schedule": "fixed", "projection": "nnls", "max_evals": BUDGET, "rng": rng}
    result = goldstein.minimize(
        fun, np.zeros(dim), jac=jac, delta=1, eps=eps, **settings, **options
    )
    return result.nfev if result.success else np.inf


def measured_and_bounds(dim: int, eps: float) -> list[float]:
    calls = [
        np.median([solve(dim, eps, seed, **options) for seed in range(5)])
        for options in METHODS.values()
    ]
    bounds = goldstein.evaluation_bounds(
        lipschitz=1, gap=0, delta=1, eps=eps, dim=dim, weak_convexity=1
    )
    return [*calls, *map(float, bounds[:3])]


def crossover() -> Iterator[list[Any]]:
    """The two inner directions of method="auto", each alone."""
    for dim in (2, 5, 10, 20, 30, 50):
        row: list[Any] = [dim]
        cheap = patch.object(paper, "min_norm_cg", shortest_element)
        runs = [timed(partial(solve, dim, 1e-6, seed, method="cutting-plane")) for seed in range(5)]
        with cheap:
            runs += [
                timed(partial(solve, dim, 1e-6, seed, method="cutting-plane")) for seed in range(5)
            ]
        for calls, seconds in (np.median(runs[:5], axis=0), np.median(runs[5:], axis=0)):
            row += [calls, 1e3 * seconds / calls]
        yield row


def main() -> None:
    header, figure = [*METHODS, *(f"bound: {name}" for name in METHODS)], Figure(figsize=(11, 4))
    by_eps = table(
        ["eps", *header],
        ([eps, *measured_and_bounds(10, eps)] for eps in 10.0 ** -np.arange(1, 6.5, 0.5)),
    )
    by_dim = table(
        ["d", *header], ([dim, *measured_and_bounds(dim, 1e-2)] for dim in (2, 3, 5, 10, 20, 50))
    )
    for ax, rows, label, title in zip(
        figure.subplots(1, 2), (by_eps, by_dim), ("eps", "d"), ("d = 10", "eps = 0.01"), strict=True
    ):
        data = np.array(rows)
        for k, name in enumerate(METHODS):
            ax.loglog(data[:, 0], data[:, 1 + k], "o-", color=f"C{k}", markersize=4, label=name)
            ax.loglog(data[:, 0], data[:, 4 + k], ":", color=f"C{k}", label="its bound")
        ax.axhline(BUDGET, color="0.7", linewidth=0.8, label="budget")
        ax.set(xlabel=label, ylabel="calls to a certificate", title=title, ylim=(1, 1e10))
    figure.axes[0].invert_xaxis()
    ax.minorticks_off()
    ax.set_xticks(data[:, 0], [f"{dim:g}" for dim in data[:, 0]])
    figure.legend(
        *ax.get_legend_handles_labels(), loc="upper center", bbox_to_anchor=(0.5, -0.02), ncols=4
    )
    save_figure(figure, "scaling.png")
    table(
        ["d", "centre of gravity: calls", "ms a call", "shortest element: calls", "ms a call"],
        crossover(),
    )


if __name__ == "__main__":
    main()
