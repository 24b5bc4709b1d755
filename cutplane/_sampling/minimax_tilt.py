"""The shifts that make the largest weight in a separation of variables least."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, qr, solve_triangular

from cutplane._sampling.intervals import Intervals
from cutplane._sampling.slabs import Slabs
from cutplane._support.checks import Array

_NEWTON_STEPS, _INNER_STEPS, _HALVINGS = 200, 12, 20


class Tilt(NamedTuple):
    shifts: Array
    log_bound: float  # on the weights


def minimax_tilt(slabs: Slabs, centres: Array) -> Tilt:
    """Botev's saddle point, by damped Newton steps on a concave function of the tilted mean.

    That function is a barrier for the slabs. `centres` are those of the truncated laws at first.
    """
    rows, eye = slabs.rows, np.eye(len(slabs.rows))
    now = _trial(slabs, centres)
    for _ in range(_NEWTON_STEPS):
        # The curvature is factored by QR, since forming it would lose the nearly dependent rows.
        stack = np.vstack([np.sqrt(1 / now.variances - 1)[:, None] * rows, eye])
        gradient = now.means @ rows - now.point
        step = cho_solve((qr(stack, mode="r")[0][: len(rows)], False), gradient)
        if not gradient @ step > 1e-6:
            break
        heights, rises = now.centres + now.means, rows @ step
        room = np.abs(np.where(rises > 0, slabs.upper, slabs.lower) - heights) + 1e-300
        longest = 0.9 / max(0.9, float(np.max(np.abs(rises) / room)))
        for length in longest * 0.5 ** np.arange(_HALVINGS):
            trial = _trial(slabs, _centres_for(slabs, heights + length * rises, now.centres))
            if trial.log_bound > now.log_bound:
                break
        else:
            break
        now = trial
    return Tilt(now.point - now.means, now.log_bound)


class _Trial(NamedTuple):
    centres: Array
    means: Array  # of the truncated laws, from their centres
    variances: Array
    point: Array  # the mean of z
    log_bound: float


def _trial(slabs: Slabs, centres: Array) -> _Trial:
    rooms = _about(slabs, centres)
    means, variances = rooms.moments()
    point = solve_triangular(slabs.rows, centres + means, lower=True, check_finite=False)
    log_bound = rooms.log_mass.sum() + (means - point) @ (means + point) / 2
    return _Trial(centres, means, variances, point, float(log_bound))


def _centres_for(slabs: Slabs, heights: Array, centres: Array) -> Array:
    """Newton's method, for the truncated laws that have their means at these heights."""
    for _ in range(_INNER_STEPS):
        means, variances = _about(slabs, centres).moments()
        misses = heights - centres - means
        centres = centres + misses / variances
        if np.all(misses**2 < 1e-4 * variances):
            break
    return centres


def _about(slabs: Slabs, centres: Array) -> Intervals:
    return Intervals(slabs.lower - centres, slabs.upper - centres, slabs.widths)
