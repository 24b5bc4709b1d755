"""Chebyshev approximation by sums of exponentials."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cutplane._support.checks import Array, as_floats, finite_array, whole_number

_ZOOMS = 8
_STENCIL = np.linspace(0.0, 1.0, 17)


class ExponentialSumFit:
    """(a1, b1, a2, b2, ...) -> the largest |target(s) - sum_j a_j exp(-b_j s)| on `interval`.

    Parameters
    ----------
    target : callable
        Maps an array of s to an array of values.
    interval : (float, float)
    grid : int, optional
        Peaks of the error are found on this many Chebyshev points and then refined, so the grid
        need only separate them.

    Examples
    --------
    >>> fit = applications.ExponentialSumFit(lambda s: 1 / s, (1, 10))
    >>> round(goldstein.minimize(fit, np.zeros(2), jac=True, rng=0).fun, 4)
    0.0856
    """

    def __init__(
        self, target: Callable[[Array], Any], interval: tuple[float, float], *, grid: int = 400
    ) -> None:
        ends = finite_array(interval, "interval")
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise ValueError(f"interval must be (low, high) with low < high, not {interval!r}")
        shares = (1 - np.cos(np.linspace(0, np.pi, max(whole_number(grid, "grid"), 3)))) / 2
        self._target, self._grid = target, np.clip(ends[0] + shares * (ends[1] - ends[0]), *ends)
        self._heights = finite_array(self._target_at(self._grid), "the target on the interval")

    def __call__(self, x: ArrayLike) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            errors = np.abs(self._heights - self.approximation(x, self._grid))
            if not np.isfinite(errors).all():
                return math.inf, np.full(np.shape(x), np.nan)
            s, error = self._highest_peak(x, errors)
            weights, rates = _terms(x)
            decays = math.copysign(1.0, error) * np.exp(-rates * s)
            return abs(error), np.column_stack([-decays, weights * s * decays]).reshape(np.shape(x))

    @staticmethod
    def approximation(x: ArrayLike, s: ArrayLike) -> Array:
        """The sum of exponentials with parameters `x`, at the points `s`."""
        weights, rates = _terms(x)
        return np.exp(-np.multiply.outer(np.asarray(s, dtype=float), rates)) @ weights

    def _highest_peak(self, x: ArrayLike, errors: Array) -> tuple[float, float]:
        """Zoom in on all the high peaks at once. It needs no derivative of the target."""
        rising, falling = np.diff(errors, prepend=-1.0) > 0, np.diff(errors, append=-1.0) <= 0
        peaks = np.flatnonzero(rising & falling & (errors >= errors.max() / 2))
        low = self._grid[np.maximum(peaks - 1, 0)]
        high = self._grid[np.minimum(peaks + 1, len(errors) - 1)]
        rows = np.arange(len(peaks))
        for _ in range(_ZOOMS):
            s = np.minimum(low[:, None] + (high - low)[:, None] * _STENCIL, high[:, None])
            signed = self._target_at(s) - self.approximation(x, s)
            top = np.abs(signed).argmax(axis=1)
            low = s[rows, np.maximum(top - 1, 0)]
            high = s[rows, np.minimum(top + 1, len(_STENCIL) - 1)]
        best = np.abs(signed).argmax()
        return float(s.flat[best]), float(signed.flat[best])

    def _target_at(self, s: Array) -> Array:
        values = as_floats(self._target(s.flatten()), "the target")
        if values.shape not in ((), (s.size,)):
            raise ValueError(f"target must return one value for each s, not shape {values.shape}")
        return np.broadcast_to(values, s.size).reshape(s.shape)


def _terms(x: ArrayLike) -> tuple[Array, Array]:
    flat = as_floats(x, "x").ravel()
    if len(flat) % 2:
        raise ValueError(f"x must hold pairs (a, b), but has the odd length {len(flat)}")
    return flat[0::2], flat[1::2]
