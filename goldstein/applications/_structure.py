"""Which entries of a controller are tuned, how large they naturally are, and where they start."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from goldstein._checks import Array, as_floats, finite_array
from goldstein.applications._plants import Plant

# The sizes of the random starts. Their number is prime to that of the guesses.
_SPREADS = (1.0, 0.1, 10.0, 1.0, 0.01)
# Poles this much slower than the fastest are taken for integrators.
_SLOW = 1e-2


@dataclass(frozen=True)
class Structure:
    """Of the matrix [[D, C], [B, A]] of a controller."""

    fixed: Array  # NaN where an entry is free
    scales: Array  # entries of this size move the poles by about their own size
    guesses: list[Array]  # other sizes at which to start, in those units
    resting: Array  # a stable controller that does nothing

    @property
    def free(self) -> Array:
        return np.isnan(self.fixed)

    def entries(self, x: Array) -> Array:
        """From the free entries, each in units of its scale."""
        entries = self.fixed.copy()
        entries[self.free] = x * self.scales[self.free]
        return entries

    def variables(self, controller: Any) -> Array:
        entries = stacked(controller, "each start", self.fixed.shape)
        return finite_array((entries / self.scales)[self.free], "each start")

    def start(self, number: int, rng: np.random.Generator) -> Array:
        """Start 0 does nothing. The others take turns with the guesses, and vary in size."""
        x, guess = (self.resting / self.scales)[self.free], self.guesses[number % len(self.guesses)]
        spread = _SPREADS[(number - 1) % len(_SPREADS)] if number else 0.0
        return x + spread * guess[self.free] * rng.standard_normal(len(x))


def structure_for(plants: list[Plant], order: int, stated: Any, strictly_proper: bool) -> Structure:
    y, u = plants[0].D22.shape
    fixed = _fixed_entries(stated, (u + order, y + order))
    for plant in plants if strictly_proper else ():
        direct = fixed[:u, :y]
        direct[np.isnan(direct) & np.outer(plant.D12.any(axis=0), plant.D21.any(axis=1))] = 0.0
        if np.any(plant.D11 + plant.D12 @ np.nan_to_num(direct) @ plant.D21):
            raise ValueError("the H2 norm is infinite, because w feeds through to z: make D11 zero")
    if not np.isnan(fixed).any():
        hint = "; for a finite H2 norm, noise may not feed through D, so raise the order"
        raise ValueError(f"no entry of the controller is free{hint * strictly_proper}")
    sizes = np.abs(np.linalg.eigvals(plants[0].A) - bool(plants[0].dt))
    sizes = sizes[sizes > _SLOW * sizes.max()] if sizes.max() > 1e-6 else np.ones(1)
    speed, resting = float(np.exp(np.log(sizes).mean())), np.zeros(fixed.shape)
    rates = speed * np.geomspace(0.5, 2, order)
    resting[u:, y:] = np.diag(np.exp(-rates) if plants[0].dt else -rates)
    scales, slower = (_natural_sizes(plants[0], order, each) for each in (speed, sizes.min() / 10))
    # The user's own units are often a good guess too.
    return Structure(fixed, scales, [1 / scales, 1 + 0 * scales, slower / scales], resting)


def _fixed_entries(stated: Any, shape: tuple[int, int]) -> Array:
    if stated is None:
        return np.full(shape, np.nan)
    entries = stacked(stated, "structure", shape)
    if np.isinf(entries).any():
        raise ValueError("structure contains inf; mark a free entry with NaN")
    return np.where(entries == 1, np.nan, 0.0) if np.isin(entries, (0, 1)).all() else entries


def stacked(controller: Any, name: str, shape: tuple[int, ...]) -> Array:
    if hasattr(controller, "D"):
        A, B, C, D = (np.atleast_2d(getattr(controller, block)) for block in "ABCD")
        controller = np.block([[D, C], [B, A]]) if A.size else D
    entries = as_floats(controller, name)
    if entries.shape != shape and not (entries.ndim < 2 and entries.size == np.prod(shape)):
        raise ValueError(
            f"{name} must have shape {shape}, that of [[D, C], [B, A]], not {entries.shape}"
        )
    return entries.reshape(shape)


def _natural_sizes(plant: Plant, order: int, speed: float) -> Array:
    """Entries that bring the loop gain near 1 at this speed.

    They come from the transfer function, so they follow the units and ignore the coordinates.
    """
    points = bool(plant.dt) + speed * np.exp(1j * np.array([0.7, 1.0, 1.3])) * [0.9, 1.1, 1.3]
    states = np.linalg.solve(points[:, None, None] * np.eye(len(plant.A)) - plant.A, plant.B[None])
    loop = np.median(np.abs(plant.C @ states + plant.D22), axis=0)
    loop *= loop > 1e-12 * np.median(np.abs(plant.C) @ np.abs(states), axis=0)
    controls, measurements = np.ones(loop.shape[1]), np.ones(len(loop))
    for _ in range(30):
        controls = 1 / np.where(
            loop.any(axis=0), np.sqrt(np.mean((loop.T * measurements) ** 2, axis=1)), 1
        )
        measurements = 1 / np.where(
            loop.any(axis=1), np.sqrt(np.mean((loop * controls) ** 2, axis=1)), 1
        )
    balance = np.sqrt(np.median(measurements) / np.median(controls))
    states = np.full(order, np.sqrt(speed))
    return np.outer(
        np.append(controls * balance, states), np.append(measurements / balance, states)
    )
