"""Train a ReLU network with one hidden layer on minibatches, by stochastic INGD."""

import numpy as np

import goldstein

rng = np.random.default_rng(0)
inputs = np.column_stack([rng.uniform(-1, 1, (1000, 2)), np.ones(1000)])
targets = np.abs(inputs[:, 0]) - np.maximum(inputs[:, 0] + inputs[:, 1], 0) + 0.3


def loss(parameters: np.ndarray, rows: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean absolute error. Each hidden unit has three input weights and an output weight."""
    hidden = np.maximum(inputs[rows] @ parameters[:3], 0)
    residuals = hidden @ parameters[3] - targets[rows]
    signs = np.sign(residuals) / len(rows)
    backward = np.outer(signs, parameters[3]) * (hidden > 0)
    return np.abs(residuals).mean(), np.vstack([inputs[rows].T @ backward, signs @ hidden])


def minibatch_gradient(parameters: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return loss(parameters, rng.integers(len(targets), size=32))[1]


start = 0.5 * rng.standard_normal((4, 16))
result = goldstein.minimize_stochastic(minibatch_gradient, start, steps=5000, rng=rng)
before, after = (loss(x, np.arange(len(targets)))[0] for x in (start, result.x))
print(f"mean absolute error: {before:.4f} before, {after:.4f} after")
