"""Peers that run live. Each minimises `fun` until it converges or `fun` runs out of calls."""

import itertools
import warnings

import numpy as np
from scipy.optimize import minimize

from benchmarks.problems.parts import Array, Function
from goldstein import min_norm_point


def scipy_bfgs(fun: Function, x: Array, rng: np.random.Generator) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        minimize(fun, x, jac=True, method="BFGS")


def subgradient(fun: Function, x: Array, rng: np.random.Generator) -> None:
    """Normalised steps of length 1 / k."""
    for k in itertools.count(1):
        gradient = fun(x)[1]
        if not 0 < (length := np.linalg.norm(gradient)) < np.inf:
            return
        x = x - gradient / (k * length)


def gradient_sampling(fun: Function, x: Array, rng: np.random.Generator) -> None:
    """Burke, Lewis and Overton's method, with 2 d samples and radii from 0.1 to 1e-6."""
    dim, (value, gradient) = len(x), fun(x)
    for radius in 10.0 ** -np.arange(1, 7):
        for _ in range(100):
            normal = rng.standard_normal((2 * dim, dim + 2))
            nearby = x + radius * normal[:, :dim] / np.linalg.norm(normal, axis=1)[:, None]
            gradients = np.array([gradient, *(fun(point)[1] for point in nearby)])
            shortest = min_norm_point(
                gradients[np.isfinite(gradients).all(axis=1)], solver="nnls"
            ).point
            if (length := np.linalg.norm(shortest)) <= 1e-6:
                break
            for step in 0.5 ** np.arange(50):
                trial = x - step * shortest / length
                if (answer := fun(trial))[0] < value:
                    x, (value, gradient) = trial, answer
                    break
            else:
                break
