"""Values and Jacobians by torch."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from cutplane._support.checks import Array
from goldstein._autodiff.checks import agrees_with_backward, check_precision, is_tall, no_gradient

# One batched backward pass holds at most this many entries of its seeds and results.
_BATCH_FLOATS = 2**22


def by_torch(fun: Callable[..., Any]) -> Callable[..., tuple[Array, Array]]:
    import torch

    def both(x: Array, *args: Any) -> tuple[Array, Array]:
        with torch.enable_grad():
            leaf = torch.tensor(x, dtype=torch.float64, requires_grad=True)
            values = as_vector(fun(leaf.clone(), *args))
            check_precision(values.dtype, "torch")
            rows = jacobian(values, [leaf])
        return values.detach().cpu().numpy(), rows.reshape(-1, *x.shape)

    return both


def as_vector(values: Any) -> Any:
    import torch

    if isinstance(values, list | tuple) and all(map(torch.is_tensor, values)):
        values = torch.cat([part.reshape(-1) for part in values])
    if not isinstance(values, torch.Tensor):
        raise ValueError('with jac="torch", fun must return a tensor with one element')
    return values.reshape(-1)


def jacobian(values: Any, leaves: list[Any]) -> Array:
    """With a column for each entry of the leaves, in order."""
    import torch

    if not values.requires_grad:
        raise no_gradient("torch")
    if len(leaves) == 1 and is_tall(len(values), leaves[0].numel()):
        with suppress(RuntimeError, TypeError, ValueError):
            seeds = torch.zeros_like(values, requires_grad=True)
            (pulled,) = torch.autograd.grad(values, leaves, seeds, create_graph=True)
            matrix = _by_rows(pulled.reshape(-1), [seeds]).T
            if agrees_with_backward(matrix, partial(_product, values, leaves)):
                return matrix
    return _by_rows(values, leaves)


def _by_rows(values: Any, leaves: list[Any]) -> Array:
    count = len(values)
    batch = max(_BATCH_FLOATS // (count + sum(leaf.numel() for leaf in leaves)), 1)
    blocks = []
    for first in range(0, count, batch):
        seeds = np.eye(min(batch, count - first), count, first)
        blocks.append(_products(values, leaves, seeds))
    return np.vstack(blocks)


def _products(values: Any, leaves: list[Any], seeds: Array) -> Array:
    if len(seeds) > 1:
        # A few operations cannot be batched. Torch then warns that it loops, or it raises.
        with suppress(RuntimeError), warnings.catch_warnings(action="ignore"):
            return _product(values, leaves, seeds)
    return np.array([_product(values, leaves, seed) for seed in seeds])


def _product(values: Any, leaves: list[Any], seeds: Array) -> Array:
    import torch

    options = {"retain_graph": True, "allow_unused": True, "is_grads_batched": seeds.ndim > 1}
    parts = torch.autograd.grad(values, leaves, torch.from_numpy(seeds).to(values), **options)
    if all(part is None for part in parts):
        raise no_gradient("torch")
    blocks = []
    for part, leaf in zip(parts, leaves, strict=True):
        shape = *seeds.shape[:-1], leaf.numel()
        block = np.zeros(shape) if part is None else part.cpu().to_dense().double().numpy()
        blocks.append(block.reshape(shape))
    return np.concatenate(blocks, axis=-1)
