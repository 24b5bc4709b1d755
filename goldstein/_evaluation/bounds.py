"""Bounds and limits in SciPy's forms, as two flat vectors."""

import math
import reprlib
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from cutplane._support.checks import Array, as_floats, with_infinity
from cutplane._support.labels import Axis, labels_of


def bounds_for(bounds: Any, x: Array) -> tuple[Array, Array]:
    low: Any = -np.inf
    high: Any = np.inf
    if isinstance(bounds, Bounds):
        low, high = bounds.lb, bounds.ub
    elif isinstance(bounds, tuple | list) and len(bounds) == 2 and all(map(labels_of, bounds)):
        variables = Axis()
        low, high = variables.aligned(bounds[0], "low"), variables.aligned(bounds[1], "high")
    elif bounds is not None:
        pairs, dim = np.array(bounds, dtype=object), x.size
        if pairs.ndim < 2 or pairs.shape[-1] != 2 or pairs.size not in (2, 2 * dim):
            raise ValueError(
                f"bounds must be a Bounds, or {dim} pairs (low, high), not {reprlib.repr(bounds)}"
            )
        low, high = pairs[..., 0].ravel(), pairs[..., 1].ravel()
        if pairs.shape == (2, 2):
            _check_the_reading(pairs, x.ravel())
    return checked_limits(low, high, x.shape, "bounds")


def checked_limits(low: Any, high: Any, shape: tuple[int, ...], name: str) -> tuple[Array, Array]:
    def spread(given: Any) -> Array:
        ends = as_floats(given, f"the limits of {name}")
        if np.isnan(ends).any():
            raise ValueError(f"the limits of {name} contain NaN")
        try:
            return (ends if ends.size == math.prod(shape) else np.broadcast_to(ends, shape)).ravel()
        except ValueError:
            raise ValueError(f"the limits of {name} have shape {ends.shape}, not {shape}") from None

    low, high = spread(with_infinity(low, -np.inf)), spread(with_infinity(high, np.inf))
    if len(wrong := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))):
        k = wrong[0]
        raise ValueError(
            f"{name}: entry {k} has low > high or no finite value ({low[k]}, {high[k]})"
        )
    return low, high


def _check_the_reading(pairs: Array, x: Array) -> None:
    """In two variables, curve_fit's (lows, highs) has the shape of our two pairs (low, high)."""

    def holds_the_start(low: Array, high: Array) -> bool:
        return bool(np.all((low <= x) & (x <= high)))

    def in_words(low: Array, high: Array) -> str:
        return " and ".join(f"{low[i]} <= x[{i}] <= {high[i]}" for i in range(2))

    if None in pairs:  # which curve_fit does not take
        return
    ends = as_floats(pairs, "the limits of bounds")
    if np.all(ends[0] < ends[1]) and holds_the_start(*ends) and not holds_the_start(*ends.T):
        raise ValueError(
            f"bounds are read as pairs (low, high), so these mean {in_words(*pairs.T)}. But the "
            f"start fits only curve_fit's reading, {in_words(*pairs)}. Say which you mean with "
            "scipy.optimize.Bounds(lows, highs)"
        )
