"""Problems in thousands of variables. Each family gives (function, start, bounds) for a size."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds

from benchmarks.problems.parts import Array, Function

Instance = tuple[Function, Array, Any]


def features(rows: int, columns: int, rng: np.random.Generator, per_row: int = 30) -> Any:
    """Sparse normal rows of about unit length."""
    places = np.arange(rows).repeat(per_row), rng.integers(columns, size=rows * per_row)
    values = rng.standard_normal(rows * per_row) / np.sqrt(per_row)
    return sparse.csr_array((values, places), shape=(rows, columns))


def _differences(count: int) -> Any:
    return sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)


def denoising(size: int, rng: np.random.Generator) -> Instance:
    """The Rudin-Osher-Fatemi model of a noisy disc, with anisotropic total variation."""
    side = round(np.sqrt(size))
    across, down = (np.indices((side, side)).reshape(2, -1) * 2 / (side - 1) - 1)[::-1]
    image = (across**2 + down**2 < 0.4) + (across > 0.3) / 2 + rng.normal(0, 0.2, side**2)
    step, same = _differences(side), sparse.eye_array(side)
    edges = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)], format="csr") / 10

    def fun(x: Array) -> tuple[float, Array]:
        jumps, misfit = edges @ x, x - image
        return misfit @ misfit / 2 + np.abs(jumps).sum(), misfit + np.sign(jumps) @ edges

    return fun, image, None


def hinge(size: int, rng: np.random.Generator) -> Instance:
    """A support-vector machine with twice as many examples as features."""
    examples = features(2 * size, size, rng)
    labels = np.sign(examples @ rng.standard_normal(size) + rng.normal(0, 0.3, 2 * size))

    def fun(x: Array) -> tuple[float, Array]:
        losses = np.maximum(1 - labels * (examples @ x), 0)
        return losses.sum() + x @ x / 20, x / 10 - (labels * np.sign(losses)) @ examples

    return fun, np.zeros(size), None


def nonnegative_deviations(size: int, rng: np.random.Generator) -> Instance:
    """Least absolute deviations, where about half of the bounds x >= 0 hold at the answer."""
    design = features(3 * size, size, rng)
    data = design @ np.maximum(rng.standard_normal(size), 0) + rng.laplace(0, 0.1, 3 * size)

    def fun(x: Array) -> tuple[float, Array]:
        residuals = design @ x - data
        return np.abs(residuals).sum(), np.sign(residuals) @ design

    return fun, np.full(size, 0.5), Bounds(0, np.inf)


def relu_network(size: int, rng: np.random.Generator) -> Instance:
    """A hidden layer on 50 inputs learns one of 5 units, in the 1-norm."""
    inputs, units = rng.normal(0, 50**-0.5, (1000, 50)), size // 51
    outputs = np.maximum(inputs @ rng.standard_normal((50, 5)), 0) @ rng.standard_normal(5)

    def fun(x: Array) -> tuple[float, Array]:
        layers = x.reshape(51, units)
        hidden = np.maximum(inputs @ layers[1:], 0)
        signs = np.sign(errors := hidden @ layers[0] - outputs)
        back = np.vstack([signs @ hidden, inputs.T * signs @ np.sign(hidden) * layers[0]])
        return np.abs(errors).sum() + x @ x / 20, back.ravel() + x / 10

    return fun, rng.normal(0, 0.2, 51 * units), None


def robust_factorisation(size: int, rng: np.random.Generator) -> Instance:
    """Two factors of rank 5, for a matrix with gross errors in a tenth of its entries."""
    shape = (size // 10,) * 2
    truth = rng.standard_normal((2, shape[0], 5))
    seen = truth[0] @ truth[1].T + rng.normal(0, 10, shape) * (rng.random(shape) < 0.1)

    def fun(x: Array) -> tuple[float, Array]:
        left, right = x.reshape(truth.shape)
        signs = np.sign(errors := left @ right.T - seen)
        return np.abs(errors).sum(), np.append(signs @ right, signs.T @ left)

    return fun, rng.normal(0, 0.3, truth.size), None


def chained_kinks(size: int, rng: np.random.Generator) -> Instance:
    """Chained LQ (Haarala, 2004), from a random start."""

    def fun(x: Array) -> tuple[float, Array]:
        excess = np.maximum(x[:-1] ** 2 + x[1:] ** 2 - 1, 0)
        terms, outside = (np.convolve(each, [1, 1]) for each in (1 + 0 * excess, np.sign(excess)))
        return excess.sum() - terms @ x, 2 * outside * x - terms

    return fun, rng.normal(-0.5, 0.3, size), None


FAMILIES: list[Callable[[int, np.random.Generator], Instance]] = [
    denoising,
    hinge,
    nonnegative_deviations,
    relu_network,
    robust_factorisation,
    chained_kinks,
]
