"""Static H-infinity design on the COMPleib plants, against the best norms of our own runs.

Usage: python -m benchmarks.control FOLDER [SEED [PLANT ...]]

With a seed other than 0, each plant is given in random state coordinates and input units.
"""

import csv
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import matrix_balance
from scipy.optimize import minimize_scalar

from benchmarks.problems.parts import Array
from benchmarks.report import table, timed
from goldstein.applications import Plant, design

BLOCKS = ("A", "B1", "B", "C1", "C", "D11", "D12", "D21")


def load(folder: Path, name: str) -> Plant:
    with np.load(folder / "plants.npz") as file:
        return Plant(*(file[f"{name}_{block}"] for block in BLOCKS))


def disguised(plant: Plant, rng: np.random.Generator) -> Plant:
    n, units = len(plant.A), 10 ** rng.uniform(-2, 2, plant.B.shape[1])
    T = np.linalg.qr(rng.standard_normal((n, n)))[0] * 10 ** rng.uniform(-1, 1, (n, 1))
    back = np.linalg.inv(T)
    states = T @ plant.A @ back, T @ plant.B1, T @ plant.B * units, plant.C1 @ back, plant.C @ back
    return Plant(*states, plant.D11, plant.D12 * units, plant.D21, plant.D22 * units, plant.dt)


def closed_loop(plant: Plant, controller: Any) -> tuple[Array, Array, Array, Array]:
    """By eliminating u from the equations as they are written, without the library."""
    Ak, Bk, Ck, Dk = controller
    n, k, w = len(plant.A), len(Ak), plant.B1.shape[1]
    x, xk, noise = np.split(np.eye(n + k + w), [n, n + k])
    open_y = plant.C @ x + plant.D21 @ noise
    u = np.linalg.solve(np.eye(len(Dk)) - Dk @ plant.D22, Ck @ xk + Dk @ open_y)
    rates = [plant.A @ x + plant.B1 @ noise + plant.B @ u, Ak @ xk + Bk @ (open_y + plant.D22 @ u)]
    top, z = np.vstack(rates), plant.C1 @ x + plant.D11 @ noise + plant.D12 @ u
    return top[:, : n + k], top[:, n + k :], z[:, : n + k], z[:, n + k :]


def dense_search(A: Array, B: Array, C: Array, D: Array, discrete: bool = False) -> float:
    """The H-infinity norm from 4,000 frequencies and a search at each peak; inf if unstable."""
    A, scaling = matrix_balance(A, permute=False)
    B, C, poles = np.linalg.solve(scaling, B), C @ scaling, np.linalg.eigvals(A)
    if (np.abs(poles) - 1 if discrete else poles.real).max() >= 0:
        return np.inf

    def gain(w: Array) -> Array:
        s = np.exp(1j * w) if discrete else 1j * w
        resolved = np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B[None])
        return np.linalg.norm(C @ resolved + D, 2, axis=(1, 2))

    ends = (1e-6, np.pi) if discrete else (np.abs(poles).min() / 1e4, np.abs(poles).max() * 1e5)
    resonances = np.abs(np.angle(poles) if discrete else poles.imag)
    grid = np.unique(np.concatenate([[0], np.geomspace(*ends, 4000), resonances]))
    values = gain(grid)
    peaks = np.flatnonzero((values[1:-1] >= values[2:]) & (values[1:-1] >= values[:-2]))
    found = [
        minimize_scalar(
            lambda t, k=k: -gain(grid[[k]] + t * (grid[k + 2] - grid[k]))[0], bounds=(0, 1)
        ).fun
        for k in peaks[np.argsort(-values[peaks + 1])[:20]]
    ]
    return float(max(values.max(), -min(found, default=0.0)))


def run(folder: Path, name: str, best: float, seed: int) -> list[Any]:
    plant = load(folder, name)
    plant = disguised(plant, np.random.default_rng(seed)) if seed else plant
    found, seconds = timed(partial(design, plant, rng=seed))
    matched, gain, error = found.value <= 1.01 * best + 1e-3, np.nan, np.nan
    if found.stable:
        truth = dense_search(*closed_loop(plant, found.controller))
        gain, error = np.abs(found.controller.D).max(), abs(found.value - truth) / max(truth, 1e-6)
    return [name, f"{found.value:.6g}", f"{best:.6g}", matched, found.nfev, seconds, gain, error]


def main(folder: str, seed: str = "0", *names: str) -> None:
    with open(Path(folder) / "best_known.csv") as file:
        known = {row["plant"]: float(row["best_known"]) for row in csv.DictReader(file)}
    header = ["plant", "norm", "best known", "matched", "calls", "seconds", "gain", "norm's error"]
    rows = table(
        header, (run(Path(folder), name, known[name], int(seed)) for name in names or known)
    )
    matched, calls, seconds, _, errors = np.array([row[3:] for row in rows], dtype=float).T
    summary = [
        int(matched.sum()),
        calls.max(),
        np.median(calls),
        np.median(seconds),
        np.nanmax(errors),
    ]
    table(["matched", "most calls", "median", "median seconds", "largest error"], [summary])


if __name__ == "__main__":
    main(*sys.argv[1:])
