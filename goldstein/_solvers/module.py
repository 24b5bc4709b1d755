"""Training a torch module."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, OptimizeResult

from cutplane._support.checks import Array, as_arguments, as_floats
from goldstein._autodiff.by_torch import as_vector, jacobian
from goldstein._autodiff.checks import Repeatable
from goldstein._evaluation.constraints import listed
from goldstein._evaluation.derivatives import Function
from goldstein._names.bounds import flat_bounds
from goldstein._names.tree import Names
from goldstein._run.options import Options, starting_point
from goldstein._solvers.minimize import run


def minimize_module(module: Any, loss: Callable[[], Any], **options: Any) -> OptimizeResult:
    """Minimise ``loss()`` over the parameters of a torch module, and leave them at the result.

    Parameters
    ----------
    module : torch.nn.Module
        Its parameters that require a gradient are the variables, flattened in order. A
        certificate needs them in float64: call ``module.double()``. In lower precision the run
        ends CONVERGED. Trial points leave no trace in its buffers. In training mode, BatchNorm's
        running statistics become those of the full batch at the result.
    loss : callable
        Returns the loss as a tensor with one element, the same each time for the same
        parameters: the full batch, and no dropout. Otherwise it is refused. It must not call
        ``backward()``.
    **options
        The keywords of `minimize`, except `jac` and `args`. `bounds` and `x_scale` may be dicts
        by the names in ``module.named_parameters()``. A constraint's function gets the flat x,
        and finds the module set to it. A tensor that it computes from the module is differentiated.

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
    weights = _Weights(module)
    final = start = starting_point(weights.read(), "x0")
    bounds, constraints = options.get("bounds"), listed(options.get("constraints", ()))
    if isinstance(bounds, Mapping):
        options["bounds"] = flat_bounds(weights.names, bounds)
    if isinstance(scales := options.get("x_scale"), Mapping):
        options["x_scale"] = weights.names.scales(scales, "x_scale")
    options["constraints"] = [_on_the_module(each, weights, start) for each in constraints]
    checked = Options.of("minimize_module", options)

    both = partial(weights.differentiate, partial(_checked_loss, loss))
    repeatable = Repeatable(both, is_double=not weights.rounds_x)

    def value_and_gradient(x: Array) -> tuple[float, Array]:
        values, rows = repeatable(x)
        return values.item(), rows[0]

    try:
        result = run(value_and_gradient, True, (), start, checked, rounds_x=weights.rounds_x)
        final = result.x
    finally:
        weights.write(final)
    _update_running_statistics(module, loss)
    return result


def _update_running_statistics(module: Any, loss: Callable[[], Any]) -> None:
    """So that the module computes the same in evaluation mode."""
    layers = [each for each in module.modules() if getattr(each, "track_running_stats", False)]
    if not (momenta := {layer: layer.momentum for layer in layers if layer.training}):
        return
    try:
        for layer in momenta:
            layer.momentum = 1.0
        loss()
    finally:
        for layer, momentum in momenta.items():
            layer.momentum = momentum


def _checked_loss(loss: Callable[[], Any]) -> Any:
    if getattr(value := loss(), "numel", int)() != 1:
        raise ValueError("loss must return a tensor with one element")
    return value


def _on_the_module(given: Any, weights: "_Weights", start: Array) -> Any:
    """A constraint whose functions see the module at their point."""
    is_dict = isinstance(given, Mapping)
    if not (is_dict or isinstance(given, NonlinearConstraint)):
        return given
    parts = dict(given) if is_dict else vars(given)
    fun, jac, args = parts.get("fun"), parts.get("jac"), parts.get("args", ())
    args = args if isinstance(args, list) else as_arguments(args)
    changes: dict[str, Any] = {
        key: weights.at_point(parts[key]) for key in ("fun", "jac") if callable(parts.get(key))
    }
    if (
        callable(fun)
        and jac in (None, "2-point")
        and _is_tracked(changes["fun"](start.copy(), *args))
    ):
        changes["fun"] = lambda x, *args: weights.differentiate(partial(fun, x, *args), x)
        changes["jac"] = True
    if is_dict:
        return parts | changes
    changed = copy.copy(given)
    vars(changed).update(changes)
    return changed


def _is_tracked(values: Any) -> bool:
    parts = values if isinstance(values, list | tuple) else [values]
    return any(getattr(part, "requires_grad", False) for part in parts)


class _Weights:
    """The module's parameters that require a gradient, as one flat vector."""

    def __init__(self, module: Any) -> None:
        import torch

        named = {name: part for name, part in module.named_parameters() if part.requires_grad}
        if not named:
            raise ValueError("the module has no parameter that requires a gradient")
        if complex_ones := [name for name, part in named.items() if part.is_complex()]:
            raise ValueError(
                f"the parameter {complex_ones[0]!r} is complex; hold its real and imaginary "
                "parts as real parameters, as torch.view_as_real does"
            )
        self._torch, self._parameters = torch, list(named.values())
        leaves = tuple(Names("array", shape=tuple(part.shape)) for part in self._parameters)
        self.names = Names("dict", tuple(named), leaves)
        self.rounds_x = any(part.dtype != torch.float64 for part in self._parameters)
        self._buffers = [
            (owner, name, buffer, buffer.detach().clone())
            for owner in module.modules()
            for name, buffer in owner.named_buffers(recurse=False)
        ]

    def differentiate(self, function: Callable[[], Any], x: Array) -> tuple[Array, Array]:
        """The values at x of a function of the module, and their Jacobian."""
        self.write(x)
        with self._torch.enable_grad():
            values = as_vector(function())
            return values.detach().cpu().double().numpy(), jacobian(values, self._parameters)

    def at_point(self, function: Function) -> Function:
        def with_weights(x: Any, *args: Any) -> Any:
            self.write(as_floats(x, "x"))
            with self._torch.enable_grad():
                return function(x, *args)

        return with_weights

    def read(self) -> Array:
        parts = [part.detach().cpu().double().numpy().ravel() for part in self._parameters]
        return np.concatenate(parts)

    def write(self, x: Array) -> None:
        """The buffers are put back too, or trial points would spoil any running statistics."""
        pieces = self._torch.from_numpy(x.copy()).split([part.numel() for part in self._parameters])
        with self._torch.no_grad():
            for part, piece in zip(self._parameters, pieces, strict=True):
                part.copy_(piece.reshape(part.shape))
            for owner, name, buffer, original in self._buffers:
                setattr(owner, name, buffer.copy_(original))
