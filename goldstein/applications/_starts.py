"""The user's starting controllers, restated in a structure without changing what they do."""

from typing import Any

import numpy as np
from scipy.optimize import least_squares

from cutplane._support.checks import Array, finite_array
from goldstein.applications._plants import Controller, Plant, split
from goldstein.applications._structure import Structure

# Two controllers are the same if their responses agree to this share.
_SAME = 1e-8
_ATTEMPTS = 12


def variables_of(start: Any, shape: Structure, plant: Plant) -> Array:
    """The scaled gains of the controller `start`."""
    y, u = plant.D22.shape
    if (start := getattr(start, "controller", start)) is None:
        raise ValueError("a start is a Design that found no controller")
    is_system = hasattr(start, "D") or hasattr(start, "to_ss")
    if shape.is_pid and not is_system and finite_array(start, "each start").size == 3 * u * y:
        return finite_array(start, "each start").ravel() / shape.scales
    given = as_controller(start, plant, shape.order, "each start")
    guess = shape.nearest(entries := _padded(given, shape))
    if len(given.A) <= shape.order and np.allclose(shape.entries(guess), entries, 1e-14, 0):
        return guess
    return _fitted(given, shape, guess, plant.dt)


def as_controller(given: Any, plant: Plant, order: int, name: str) -> Controller:
    """From a realisation, a transfer function, or a matrix [[D, C], [B, A]]."""
    y, u = plant.D22.shape
    if hasattr(given, "to_ss") and not hasattr(given, "D"):
        try:
            given = given.to_ss()
        except Exception as error:  # python-control's own, for one that is improper
            raise ValueError(
                f"{name} needs a state-space form, and one has none: {error}"
            ) from None
    if not hasattr(given, "D"):
        entries = finite_array(given, name)
        if entries.ndim < 2 and entries.size in (u * y, (u + order) * (y + order)):
            entries = entries.reshape(u if entries.size == u * y else u + order, -1)
        if entries.ndim != 2 or not len(entries) - u == entries.shape[1] - y >= 0:
            raise ValueError(
                f"{name} must have shape {(u + order, y + order)}, that of [[D, C], [B, A]], "
                f"not {entries.shape}"
            )
        return split(entries, u, y)
    A, B, C, D = (np.atleast_2d(np.asarray(getattr(given, block), float)) for block in "ABCD")
    states = len(A) * bool(A.size)
    if D.size != u * y or (B.size, C.size) != (states * y, u * states):
        raise ValueError(f"{name} must have {y} inputs and {u} outputs")
    if states and (dt := getattr(given, "dt", None)) is not None:
        agrees = bool(dt) == bool(plant.dt) and True in (dt, plant.dt, dt == plant.dt)
        if not agrees:
            raise ValueError(f"{name} must have the plant's sampling time, {plant.dt}, not {dt}")
    A, B, C = A.reshape(states, states), B.reshape(states, y), C.reshape(u, states)
    return split(finite_array(np.block([[D.reshape(u, y), C], [B, A]]), name), u, y)


def _padded(given: Controller, shape: Structure) -> Array:
    """Missing states are stable, and are driven by y but do not yet act on u."""
    (u, y), entries = given.D.shape, shape.resting.copy()
    driven = shape.with_gains(shape.scales)
    entries[u:, :y] = driven[u:, :y]
    own = np.block([[given.D, given.C], [given.B, given.A]])[: len(entries), : entries.shape[1]]
    entries[: len(own), : own.shape[1]] = own
    return entries


def _fitted(given: Controller, shape: Structure, guess: Array, dt: float) -> Array:
    """Match the responses, at points to the unstable side of the poles of both."""
    u, y = given.D.shape
    poles = np.append(np.linalg.eigvals(given.A), np.linalg.eigvals(shape.entries(guess)[u:, y:]))
    sizes = np.abs(poles - bool(dt))
    sizes = sizes[sizes > 1e-9 * sizes.max(initial=0.0)] if sizes.any() else np.ones(1)
    count = 8 + 2 * len(poles)
    points = bool(dt) + np.geomspace(sizes.min() / 30, sizes.max() * 30, count) * np.exp(1.2j)

    def response(controller: Controller) -> Array:
        A, B, C, D = controller
        return C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B[None]) + D

    wanted = response(given)
    weights = np.abs(wanted).max(axis=(1, 2), keepdims=True) + 1e-300 + (not wanted.any())

    def misfit(x: Array) -> Array:
        return ((response(split(shape.entries(x), u, y)) - wanted) / weights).view(float).ravel()

    rng = np.random.default_rng(0)
    for attempt in range(_ATTEMPTS):
        x = shape.start(attempt, rng) if attempt else guess
        tight: dict[str, Any] = {"xtol": 1e-15, "ftol": 1e-12, "gtol": None, "max_nfev": 200}
        with np.errstate(all="ignore"):
            fit = least_squares(misfit, x, "3-point", x_scale="jac", **tight)
        if np.abs(fit.fun).max() < _SAME:
            return fit.x
    raise ValueError(
        f"a start could not be restated as the same controller of order {shape.order} with this "
        "structure; give one that fits, or leave `starts` out"
    )
