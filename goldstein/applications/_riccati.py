"""An LQG controller as a start: it stabilises the loop at once, where the order allows one."""

import numpy as np
from scipy import linalg

from cutplane._support.checks import Array
from goldstein.applications._plants import Controller
from goldstein.applications._structure import Structure


def lqg_controller(
    loop: tuple[Array, Array, Array, Array], dt: float, shape: Structure, effort: float
) -> Controller | None:
    """For a minimal realisation from u to y, weighted by the natural sizes of the gains.

    It acts `effort` times as hard as those sizes suggest. None if a Riccati equation fails.
    """
    A, B, C, D = loop
    y, u = D.shape
    sizes = shape.with_gains(shape.scales)
    controls, measurements = effort * sizes[:u, y], sizes[u, :y] / shape.speed
    driven, seen = B * controls, measurements[:, None] * C
    solve = linalg.solve_discrete_are if dt else linalg.solve_continuous_are
    try:
        X = solve(A, driven, seen.T @ seen, np.eye(u))
        Y = solve(A.T, seen.T, driven @ driven.T, np.eye(y))
        # In balanced states X equals Y, so the plant's own coordinates play no part.
        root = np.linalg.cholesky(Y)
        squares, turn = np.linalg.eigh(root.T @ X @ root)
        basis = root @ turn / np.abs(squares) ** 0.25
        K, L = driven.T @ X, Y @ seen.T
        if dt:
            K = np.linalg.solve(np.eye(u) + K @ driven, K @ A)
            L = A @ L @ np.linalg.inv(np.eye(y) + seen @ L)
        K, L = controls[:, None] * K, L * measurements
        dynamics = np.linalg.solve(basis, (A - B @ K - L @ (C - D @ K)) @ basis)
        inputs, outputs = np.linalg.solve(basis, L), -K @ basis
    except (np.linalg.LinAlgError, ValueError):
        return None
    ratio = np.sqrt(
        np.linalg.norm(outputs.T / sizes[:u, y]) / np.linalg.norm(inputs / sizes[u, :y])
    )
    if not (np.isfinite(dynamics).all() and 0 < ratio < np.inf):
        return None
    return Controller(dynamics, inputs * ratio, outputs / ratio, np.zeros((u, y)))
