"""The losses, in one form: rho(r) is the largest u r - curvature u^2 / 2 over low <= u <= high."""

import math
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from cutplane._support.checks import Array, one_of, positive, scalar

LossName: TypeAlias = Literal["absolute", "quantile", "huber", "squared"]


class Loss(NamedTuple):
    low: float
    high: float
    curvature: float  # 0 for a kink, and else 1

    def __call__(self, residuals: Array) -> float:
        slopes = self.slopes(residuals)
        return float(slopes @ (residuals - self.curvature / 2 * slopes))

    def slopes(self, residuals: Array) -> Array:
        if self.curvature:
            return residuals.clip(self.low, self.high)
        return np.where(residuals > 0, self.high, np.where(residuals < 0, self.low, 0.0))


def loss_for(name: LossName | None, quantile: float | None, scale: float | None) -> Loss:
    """A parameter alone chooses its loss, and is refused beside another."""
    parameters: dict[LossName, Any] = {"quantile": quantile, "huber": scale}
    implied = [loss for loss, value in parameters.items() if value is not None]
    name = one_of(name or (implied[0] if implied else "absolute"), "loss", get_args(LossName))
    for loss, keyword in (("quantile", "quantile"), ("huber", "scale")):
        if loss in implied and loss != name:
            raise ValueError(f'fit() uses {keyword}= only with loss="{loss}", and not "{name}"')
    if not 0 < (quantile := 0.5 if quantile is None else scalar(quantile, "quantile")) < 1:
        raise ValueError(f"quantile must lie strictly between 0 and 1, not {quantile}")
    scale = 1.0 if scale is None else positive(scale, "scale")
    return {
        "absolute": Loss(-1.0, 1.0, 0.0),
        "quantile": Loss(quantile - 1, quantile, 0.0),
        "huber": Loss(-scale, scale, 1.0),
        "squared": Loss(-math.inf, math.inf, 1.0),
    }[name]
