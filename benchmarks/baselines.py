"""Peers that run live. Each minimises `fun` until it converges or `fun` runs out of calls."""

import itertools
import warnings

import numpy as np
from scipy.linalg import blas
from scipy.optimize import minimize

from benchmarks.problems.parts import Array, Function
from goldstein import min_norm_point


def scipy_bfgs(fun: Function, x: Array, rng: np.random.Generator) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        minimize(fun, x, jac=True, method="BFGS")


def weak_wolfe_bfgs(fun: Function, x: Array, rng: np.random.Generator) -> None:
    """Lewis and Overton's method, with a dense inverse Hessian on BLAS."""
    inverse, (value, gradient) = np.eye(len(x), order="F"), fun(x)
    for iteration in itertools.count():
        direction = blas.dsymv(-1.0, inverse, gradient)
        slope, step, low, high = gradient @ direction, 1.0, 0.0, np.inf
        for _ in range(60 if slope < 0 else 0):
            trial = x + step * direction
            new_value, new_gradient = fun(trial)
            if not new_value < value + 1e-4 * step * slope:
                high = step
            elif new_gradient @ direction < 0.5 * slope:
                low = step
            else:
                break
            step = (low + high) / 2 if high < np.inf else 2 * step
        else:
            return
        s, y = trial - x, new_gradient - gradient
        if iteration == 0:
            inverse *= s @ y / (y @ y)
        image = blas.dsymv(1 / (s @ y), inverse, y)
        mixed = (1 + y @ image) / (2 * (s @ y)) * s - image
        inverse = blas.dsyr2(1.0, s, mixed, a=inverse, overwrite_a=True)
        x, value, gradient = trial, new_value, new_gradient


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
