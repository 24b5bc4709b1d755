"""Which gains of a controller are tuned, how large they naturally are, and where they start."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cutplane._support.checks import Array, as_floats, positive
from goldstein.applications._modes import modes_of
from goldstein.applications._plants import Plant

# The sizes of the random starts. Their number is prime to that of the guesses.
_SPREADS = (1.0, 0.1, 10.0, 1.0, 0.01)
# Poles this much slower than the fastest are taken for integrators.
_SLOW = 1e-2
# A pole is unstable if it grows at this share of the fastest rate, which rounding does not explain.
_UNSTABLE = 1e-7
# In every other start, each control and measurement is off its guess by up to so many decades.
_DECADES = 1.5


@dataclass(frozen=True)
class PID:
    """The structure ``Kp + Ki / s + Kd s / (s / filter + 1)``, for `design`.

    With several controls or measurements the gains are matrices. In discrete time, s stands for
    the backward difference ``(z - 1) / (z dt)``.

    Parameters
    ----------
    filter : float, optional
        The frequency, in rad/s, above which the derivative is cut off.

    Examples
    --------
    >>> plant = applications.Plant(-1, 1, 1, 1, 1)
    >>> pid = applications.PID(filter=20)
    >>> applications.design(plant, structure=pid, max_gain=2, max_evals=300, rng=0).stable
    True
    """

    filter: float = 20

    def __post_init__(self) -> None:
        positive(self.filter, "filter")


@dataclass(frozen=True)
class Structure:
    """The matrix [[D, C], [B, A]] of a controller is base + directions @ gains."""

    base: Array
    directions: Array  # (rows, columns, gains)
    order: int
    scales: Array  # gains of this size move the poles by about their own size
    guesses: list[Array]  # other sizes at which to start, in those units
    resting: Array  # the entries of a stable controller that does nothing
    places: tuple[Array, Array]  # the row and the column to which each gain belongs
    speed: float  # the typical size of the plant's poles
    is_pid: bool = False

    def entries(self, x: Array) -> Array:
        """From the gains, each in units of its scale."""
        return self.with_gains(x * self.scales)

    def with_gains(self, gains: Array) -> Array:
        return self.base + self.directions @ gains

    def chained(self, gradient: Array) -> Array:
        """From a gradient in the entries to one in the scaled gains."""
        return np.tensordot(gradient.reshape(self.base.shape), self.directions, 2) * self.scales

    def nearest(self, entries: Array) -> Array:
        """The scaled gains that these entries would have, if they fitted the structure."""
        return 0 * self.scales if self.is_pid else entries[self.places] / self.scales

    def start(self, number: int, rng: np.random.Generator) -> Array:
        """Start 0 does nothing. The others take turns with the guesses, and vary in size."""
        guess = self.guesses[number % len(self.guesses)]
        spread = _SPREADS[(number - 1) % len(_SPREADS)] if number else 0.0
        rows = rng.uniform(-_DECADES, _DECADES, len(self.base))
        columns = rng.uniform(-_DECADES, _DECADES, len(self.base.T))
        skew = 10 ** (rows[self.places[0]] + columns[self.places[1]]) if number % 2 == 0 else 1.0
        return self.nearest(self.resting) + spread * skew * guess * rng.standard_normal(len(guess))


def structure_for(
    plants: list[Plant], order: int, stated: Any, proper_for: list[Plant]
) -> Structure:
    """`proper_for` are the plants whose noise may not feed through to their errors."""
    y, u = plants[0].D22.shape
    speeds = _speeds(plants[0])
    if isinstance(stated, PID):
        if any(plant.D11.any() or (plant.D12.any() and plant.D21.any()) for plant in proper_for):
            raise ValueError("under a PID the H2 norm is infinite, because w feeds through to z")
        return _pid(plants[0], order, stated.filter, speeds)
    fixed = _fixed_entries(stated, (u + order, y + order))
    for plant in proper_for:
        direct = fixed[:u, :y]
        direct[np.isnan(direct) & np.outer(plant.D12.any(axis=0), plant.D21.any(axis=1))] = 0.0
        if np.any(plant.D11 + plant.D12 @ np.nan_to_num(direct) @ plant.D21):
            raise ValueError("the H2 norm is infinite, because w feeds through to z: make D11 zero")
    rows, columns = np.nonzero(np.isnan(fixed))
    if not len(rows):
        hint = "; for a finite H2 norm, noise may not feed through D, so raise the order"
        raise ValueError(f"no entry of the controller is free{hint * bool(proper_for)}")
    directions, resting = np.zeros((*fixed.shape, len(rows))), np.zeros(fixed.shape)
    directions[rows, columns, np.arange(len(rows))] = 1.0
    rates = speeds[0] * np.geomspace(0.5, 2, order)
    resting[u:, y:] = np.diag(np.exp(-rates) if plants[0].dt else -rates)
    sizes = [_natural_sizes(plants[0], order, speed)[rows, columns] for speed in speeds]
    base, places = np.nan_to_num(fixed), (rows, columns)
    return Structure(base, directions, order, *_scales(*sizes), resting, places, speeds[0])


def _speeds(plant: Plant) -> tuple[float, float]:
    """A typical rate of the loop from u to y, and a slow one.

    The poles of a weight are outside that loop, and may be faster by any factor.
    """
    y, u = plant.D22.shape
    loop = modes_of(plant, np.ones(u, dtype=bool), np.ones(y, dtype=bool)).movable
    poles = np.linalg.eigvals(plant.A if loop is None else loop[0])
    sizes = np.abs(poles - bool(plant.dt))
    if sizes.max() <= 1e-6:
        return 1.0, 0.1
    # However fast the rest are, the poles that must be moved are no integrators.
    is_unstable = (np.abs(poles) - 1 if plant.dt else poles.real) > _UNSTABLE * sizes.max()
    slowest = min(_SLOW * sizes.max(), sizes[is_unstable].max(initial=0.0) / 2 or np.inf)
    sizes = sizes[(sizes > slowest) & (sizes <= slowest / _SLOW * (1 + 1e-9))]
    return float(np.exp(np.log(sizes).mean())), sizes.min() / 10


def _pid(plant: Plant, order: int, cutoff: float, speeds: tuple[float, float]) -> Structure:
    """The states go with the controls or the measurements, whichever are fewer: any more
    integrators than that would be hidden from the loop.
    """
    (y, u), dt, size = plant.D22.shape, float(plant.dt), min(plant.D22.shape)
    if order not in (0, 2 * size):
        raise ValueError(f"this PID has order {2 * size}, not {order}; leave the order out")
    # Each term is direct + residues / (s - poles), or the same in z.
    lag = 1 / (1 + cutoff * dt)
    poles = (1.0, lag) if dt else (0.0, -cutoff)
    derivative = [cutoff * lag, 0, -((cutoff * lag) ** 2) * (dt or 1)]
    terms = np.array([[1, 0, 0], [dt, dt or 1, 0], derivative])
    base = np.zeros((u + 2 * size, y + 2 * size))
    base[u:, y:] = np.diag(np.repeat(poles, size))
    directions, units = np.zeros((*base.shape, 3, u, y)), np.eye(u * y).reshape(u, y, u, y)
    blocks = np.einsum("tb,ijkl->bijtkl", terms, units)
    directions[:u, :y] = blocks[0]
    if y <= u:
        base[u:, :y], directions[:u, y:] = np.vstack([np.eye(y)] * 2), np.hstack(blocks[1:])
    else:
        base[:u, y:], directions[u:, :y] = np.hstack([np.eye(u)] * 2), np.vstack(blocks[1:])
    sizes = (
        np.ravel([_natural_sizes(plant, 0, speed) * (speed / (dt or 1)) ** k for k in (0, 1, -1)])
        for speed in speeds
    )
    _, rows, columns = np.indices((3, u, y)).reshape(3, -1)
    flat, places = directions.reshape(*base.shape, -1), (rows, columns)
    return Structure(base, flat, 2 * size, *_scales(*sizes), base, places, speeds[0], is_pid=True)


def _scales(usual: Array, slower: Array) -> tuple[Array, list[Array]]:
    """The scales and the guesses. The user's own units are often a good guess too."""
    return usual, [1 / usual, 1 + 0 * usual, slower / usual]


def _fixed_entries(stated: Any, shape: tuple[int, int]) -> Array:
    if stated is None:
        return np.full(shape, np.nan)
    if hasattr(stated, "D"):
        A, B, C, D = (np.atleast_2d(getattr(stated, block)) for block in "ABCD")
        stated = np.block([[D, C], [B, A]]) if A.size else D
    entries = as_floats(stated, "structure")
    if entries.shape != shape and not (entries.ndim < 2 and entries.size == np.prod(shape)):
        raise ValueError(
            f"structure must have shape {shape}, that of [[D, C], [B, A]], not {entries.shape}"
        )
    if np.isinf(entries := entries.reshape(shape)).any():
        raise ValueError("structure contains inf; mark a free entry with NaN")
    return np.where(entries == 1, np.nan, 0.0) if np.isin(entries, (0, 1)).all() else entries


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
        controls = _inverse_rms(loop.T * measurements)
        measurements = _inverse_rms(loop * controls)
    balance = np.sqrt(np.median(measurements) / np.median(controls))
    states = np.full(order, np.sqrt(speed))
    rows, columns = np.append(controls * balance, states), np.append(measurements / balance, states)
    return np.outer(rows, columns)


def _inverse_rms(rows: Array) -> Array:
    return 1 / np.where(rows.any(axis=1), np.sqrt(np.mean(rows**2, axis=1)), 1)
