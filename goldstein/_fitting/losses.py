"""The losses, in one form: rho(r) is the largest u r - curvature u^2 / 2 over low <= u <= high."""

import math
from typing import Literal, NamedTuple, TypeAlias, get_args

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


def loss_for(name: LossName, quantile: float, scale: float) -> Loss:
    one_of(name, "loss", get_args(LossName))
    if not 0 < (quantile := scalar(quantile, "quantile")) < 1:
        raise ValueError(f"quantile must lie strictly between 0 and 1, not {quantile}")
    scale = positive(scale, "scale")
    return {
        "absolute": Loss(-1.0, 1.0, 0.0),
        "quantile": Loss(quantile - 1, quantile, 0.0),
        "huber": Loss(-scale, scale, 1.0),
        "squared": Loss(-math.inf, math.inf, 1.0),
    }[name]
