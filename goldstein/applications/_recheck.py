"""Frequency sweeps: pictures of a design, and a second opinion that no optimiser has exploited."""

import math
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from cutplane._support.checks import Array
from goldstein.applications._families import OutputFeedback
from goldstein.applications._norms import gramian
from goldstein.applications._peak_gain import balanced, gains
from goldstein.applications._plants import Plant, System, as_plant
from goldstein.applications._stability import is_stable
from goldstein.applications._starts import as_controller

_GRID, _REFINED = 2000, 12


def frequencies(system: System, dt: float, count: int, decades: float) -> Array:
    """In rad/s: a logarithmic grid that reaches beyond the poles, and the resonances."""
    poles = np.linalg.eigvals(system.A).astype(complex)
    poles = np.log(poles[poles != 0]) / dt if dt else poles
    sizes = np.abs(poles[poles != 0])
    low, high = (sizes.min(), sizes.max()) if len(sizes) else (1 / (dt or 1),) * 2
    top = np.pi / dt if dt else high * 10**decades
    grid = np.geomspace(min(low, top) / 10**decades, top, count)
    shoulders = np.abs(poles.imag + np.outer([-1, -0.3, 0, 0.3, 1], poles.real)).ravel()
    return np.unique(np.append(grid, shoulders[(shoulders > grid[0]) & (shoulders < top)]))


def response(system: System, dt: float, grid: Array) -> Array:
    """The largest singular value at each frequency."""
    points = np.exp(1j * grid * dt) if dt else 1j * grid
    parts = min(1 + len(grid) * system.A.size // 10**6, len(grid))
    return np.concatenate([gains(system, part) for part in np.array_split(points, parts)])


def swept_hinf(system: System, dt: float) -> float:
    system = balanced(system)
    grid = np.append(0.0, frequencies(system, dt, _GRID, 3))
    values = response(system, dt, grid)
    best = max(values.max(), 0.0 if dt else np.linalg.norm(system.D, 2))
    peaks = 1 + np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
    for k in peaks[np.argsort(-values[peaks])[:_REFINED]]:

        def depth(t: float, k: int = k) -> float:
            return -response(system, dt, grid[[k - 1]] + t * (grid[k + 1] - grid[k - 1]))[0]

        best = max(best, -minimize_scalar(depth, bounds=(0, 1), options={"xatol": 1e-7}).fun)
    return float(best)


def before_and_after(plant: Any, before: Any, after: Any) -> tuple[Array, list[Array], list[bool]]:
    """A common grid; and for each controller, the gains there and whether its loop is stable."""
    for given in (before, after):
        if getattr(given, "controller", given) is None and given is not None:
            raise ValueError(f"there is no controller to draw: {given.message}")
    before, after = (getattr(given, "controller", given) for given in (before, after))
    if not isinstance(plant, Plant):  # the controller tells how to partition it
        u, y = np.atleast_2d(getattr(after, "D", after)).shape
        plant = as_plant(plant, getattr(after, "ninputs", y), getattr(after, "noutputs", u))
    loops = []
    for given in (np.zeros(plant.D22.T.shape) if before is None else before, after):
        A, B, C, D = as_controller(given, plant, 0, "a controller")
        loops.append(OutputFeedback(plant, len(A)).closed_loop(np.block([[D, C], [B, A]])))
    # Off the resonances by a hair, for an undamped pole would make the gain infinite.
    grid = np.unique(np.hstack([frequencies(loop, plant.dt, 300, 1.5) for loop in loops])) * 0.9999
    stable = [is_stable(loop.A, np.linalg.eigvals(loop.A), bool(plant.dt)) for loop in loops]
    return grid, [response(loop, plant.dt, grid) for loop in loops], stable


def dual_h2(system: System, dt: float) -> float:
    """From the observability Gramian, where the objective uses the other one."""
    A, B, C, D = system
    return math.sqrt(max(np.sum(B * (gramian(A.T, C.T, bool(dt)) @ B)) + np.sum(D * D), 0.0))
