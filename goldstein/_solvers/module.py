"""Training a torch module."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cutplane._support.checks import Array
from goldstein._evaluation.autodiff import no_gradient
from goldstein._solvers.minimize import solve
from goldstein._solvers.options import Options, starting_point


def minimize_module(module: Any, loss: Callable[[], Any], **options: Any) -> OptimizeResult:
    """Minimise ``loss()`` over the parameters of a torch module, and leave them at the result.

    Parameters
    ----------
    module : torch.nn.Module
        Its parameters that require a gradient are the variables, flattened in order. A
        certificate needs them in float64: call ``module.double()``. In lower precision the run
        ends CONVERGED.
    loss : callable
        Returns the loss as a tensor with one element, the same each time for the same
        parameters: the full batch, and no dropout. It must not call ``backward()``.
    **options
        The keywords of `minimize`, except `jac` and `args`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize`, with x flat. If an exception ends the run, the parameters are restored.

    Examples
    --------
    >>> net = torch.nn.Linear(3, 1).double()  # doctest: +SKIP
    >>> goldstein.minimize_module(net, lambda: (net(X) - y).abs().mean())  # doctest: +SKIP
    """
    if not callable(getattr(module, "parameters", None)):
        raise TypeError(f"module must be a torch.nn.Module, not {type(module).__name__}")
    function = _Loss(module, loss)
    final = start = function.read(function.parameters)
    try:
        result = solve(
            function, True, (), starting_point(start, "x0"), Options(**options), function.rounds_x
        )
        final = result.x
    finally:
        function.write(final)
    return result


class _Loss:
    """x -> (loss, gradient), through the module's parameters."""

    def __init__(self, module: Any, loss: Callable[[], Any]) -> None:
        import torch

        self._torch, self._loss = torch, loss
        self.parameters = [part for part in module.parameters() if part.requires_grad]
        if not self.parameters:
            raise ValueError("the module has no parameter that requires a gradient")
        self.rounds_x = any(part.dtype != torch.float64 for part in self.parameters)

    def __call__(self, x: Array) -> tuple[float, Array]:
        self.write(x)
        with self._torch.enable_grad():
            value = self._loss()
            if not self._torch.is_tensor(value) or value.numel() != 1:
                raise ValueError("loss must return a tensor with one element")
            if not value.requires_grad:
                raise no_gradient("torch")
            parts = self._torch.autograd.grad(value, self.parameters, allow_unused=True)
        if all(part is None for part in parts):
            raise no_gradient("torch")
        pairs = zip(parts, self.parameters, strict=True)
        return value.item(), self.read([0 * own if part is None else part for part, own in pairs])

    def read(self, tensors: list[Any]) -> Array:
        return np.concatenate([part.detach().cpu().double().numpy().ravel() for part in tensors])

    def write(self, x: Array) -> None:
        pieces = self._torch.from_numpy(x.copy()).split([part.numel() for part in self.parameters])
        with self._torch.no_grad():
            for part, piece in zip(self.parameters, pieces, strict=True):
                part.copy_(piece.reshape(part.shape))
