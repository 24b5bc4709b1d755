"""The modes of a plant that no feedback can move."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cutplane._support.checks import EPS, Array
from goldstein.applications._plants import Plant
from goldstein.applications._stability import is_stable

# A coupling under this share of its terms is rounding error.
_UNCOUPLED = 100 * EPS


class Modes(NamedTuple):
    movable: tuple[Array, Array, Array, Array] | None  # a realisation from u to y of the rest
    unreached: Array  # the state matrix of those that u does not excite
    unseen: Array  # and of those that y does not show

    def obstacle(self, plant: Plant) -> str:
        """Why no controller can be stabilising; or nothing."""
        size = np.abs(lapack.dgebal(plant.A, scale=1, permute=0)[0]).max()
        for matrix, cause in (
            (self.unreached, "u does not reach it, so the plant is not stabilisable"),
            (self.unseen, "y does not observe it, so the plant is not detectable"),
        ):
            poles = np.linalg.eigvals(matrix)
            depths = 1 - np.abs(poles) if plant.dt else -poles.real
            if len(poles) and (
                depths.min() <= 1e-11 * size or not is_stable(matrix, poles, bool(plant.dt))
            ):
                pole, edge = poles[depths.argmin()], "0.9999" if plant.dt else "-1e-4"
                pole = np.round(pole / (size or 1.0), 9) * size + 0.0
                remedy = "Add a sensor or an actuator for it."
                if abs(depths.min()) <= 1e-4 * size:
                    remedy = (
                        "If it belongs to a weight, such as an integrator, move the weight's pole "
                        f"just inside the stable region, say to {edge}. Otherwise add a sensor or "
                        "an actuator."
                    )
                where = f"{pole:.4g}" if pole.imag else f"{pole.real:.4g}"
                return f"No feedback can move the mode at {where}: {cause}. {remedy}"
        return ""


def modes_of(plant: Plant, controls: Array, measurements: Array) -> Modes:
    """The masks tell which controls and measurements the controller uses."""
    scales = lapack.dgebal(plant.A, scale=1, permute=0)[3]
    A = plant.A * scales / scales[:, None]
    B, C = plant.B / scales[:, None] * controls, plant.C * scales * measurements[:, None]
    reached, unreached = _reachable(A, B)
    A, B, C = reached.T @ A @ reached, reached.T @ B, _product(C, reached)
    seen, unseen = _reachable(A.T, C.T)
    if len(plant.A) == seen.shape[1]:
        A, B, C = plant.A, plant.B, plant.C
    else:
        A, B, C = seen.T @ A @ seen, seen.T @ B, C @ seen
    return Modes((A, B, C, plant.D22) if len(A) else None, unreached, unseen)


def _reachable(A: Array, B: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the states that B excites, and the state matrix of the others.

    Zeros in the matrices are exact, so they are followed first. Then comes the staircase form.
    """
    linked = B.any(axis=1)
    for _ in range(len(A)):
        linked = linked | A[:, linked].any(axis=1)
    rest, found, block = np.eye(len(A))[:, linked], [np.empty((len(A), 0))], B[:, B.any(axis=0)]
    block, floor = block / np.linalg.norm(block, axis=0), _UNCOUPLED * len(A)
    while rest.size and block.size:
        turn, strengths, _ = np.linalg.svd(rest.T @ block)
        rank = np.count_nonzero(strengths > floor)
        found.append(rest @ turn[:, :rank])
        rest, block = rest @ turn[:, rank:], A @ found[-1]
        floor = _UNCOUPLED * len(A) * np.abs(A).max()
    others = np.hstack([rest, np.eye(len(A))[:, ~linked]])
    basis = np.hstack(found) if rest.size else np.eye(len(A))[:, linked]
    return basis, others.T @ A @ others


def _product(left: Array, right: Array) -> Array:
    """Without the entries that are only rounding error."""
    product = left @ right
    return product * (np.abs(product) > _UNCOUPLED * np.abs(left).max(axis=1, keepdims=True))
