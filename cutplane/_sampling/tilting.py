"""Separation of variables (Genz, 1992), with the minimax tilt of Botev (arXiv 1603.04166).

The variables are drawn in turn, each from a shifted normal law within the limits that the earlier
ones leave it. Any shifts give an unbiased estimate; these make the largest weight least.
"""

import math

import numpy as np
from scipy import optimize, special
from scipy.linalg import qr

from cutplane._geometry.matrices import row_lengths
from cutplane._sampling.intervals import Intervals
from cutplane._sampling.minimax_tilt import Tilt, minimax_tilt
from cutplane._sampling.quadrature import quasi_random_rate
from cutplane._sampling.slabs import Slabs
from cutplane._support.checks import EPS, Array

# A row with a smaller deviation than this, given the earlier ones, is only checked, not steered.
_DEPENDENT = 1e-7
# The pull of the earlier variables is found for this many at once, by one product of matrices.
_BLOCK = 32


class Tilted:
    """Weights whose mean is the probability of the slabs.

    A Student's t variable is a normal one divided by a random radius, which scales the limits.
    """

    is_complement = False

    def __init__(self, slabs: Slabs, df: float) -> None:
        self._df, self.dim = df, len(slabs.lower) + (df < np.inf)
        self.width, self.rate = self.dim, quasi_random_rate(self.dim)
        self.cost = 1.5 * (df < np.inf) + 0.2 * self.dim + 1e-4 * self.dim**2
        distance = float(np.maximum(slabs.lower, -slabs.upper).max(initial=0.0))
        self._radius = 1 / math.hypot(1, distance / math.sqrt(df))
        order, centres = _order(slabs, self._radius)
        self._slabs, self._rank = _triangular(slabs.at(order))
        self._first_centres = centres[: self._rank] / self._radius
        if df < np.inf:
            start = math.log(self._radius)
            best = optimize.minimize_scalar(
                self._cost, (start - 0.1, start), options={"xtol": 1e-3}
            )
            self._radius = math.exp(best.x)
        self._shifts = np.zeros(len(slabs.lower))
        self._shifts[: self._rank] = self._tilt(self._radius).shifts

    def log_weights(self, shares: Array) -> Array:
        """For points of the unit cube, as columns."""
        (rows, lower, upper, widths), count = self._slabs, shares.shape[1]
        radii: Array | float = 1.0
        logs, z = np.zeros(count), np.empty((len(rows), count))
        if self._df < np.inf:  # the first coordinate draws the radius
            radii, logs = self._radii(shares[0])
            shares = shares[1:]
        for start in range(0, len(rows), _BLOCK):
            pulls = rows[start : start + _BLOCK, :start] @ z[:start]
            for k, pull in enumerate(pulls, start):
                shift = self._shifts[k]
                centre = pull + rows[k, start:k] @ z[start:k] + shift
                room = Intervals(
                    radii * lower[k] - centre, radii * upper[k] - centre, radii * widths[k]
                )
                z[k] = shift + room.quantiles(shares[k])
                logs += room.log_mass + shift * (shift / 2 - z[k])
        return logs

    def unseen(self, points: int, mean: float) -> float:
        """Only a row that nearly depends on the earlier ones can hide an event from many points."""
        sharpness = float(row_lengths(self._slabs.rows).max())
        return min(1.0, sharpness**2 / math.sqrt(points))

    def _tilt(self, radius: float) -> Tilt:
        rows, *limits = self._slabs.at(np.arange(self._rank))
        steered = Slabs(rows[:, : self._rank], *(radius * each for each in limits))
        return minimax_tilt(steered, radius * self._first_centres)

    def _cost(self, log_radius: float) -> float:
        """Least at the radius that contributes most to the probability."""
        radius = math.exp(min(log_radius, 50.0))
        return self._df * (radius**2 / 2 - log_radius) - self._tilt(radius).log_bound

    def _radii(self, shares: Array) -> tuple[Array, Array]:
        """From a gamma law about the best radius, which keeps the weights bounded for any df."""
        df = self._df
        ratios = np.maximum(special.gammaincinv(df, shares) / df, 1e-100)
        radii = self._radius * ratios
        constant = df * math.log(self._radius / math.sqrt(2 * df)) + math.log(2)
        constant += special.gammaln(df) - special.gammaln(df / 2)
        return radii, constant + df * (ratios - radii**2 / 2)


def _order(slabs: Slabs, radius: float) -> tuple[Array, Array]:
    """Genz's: next comes the least likely slab, given the expected values of those before it.

    Also returns where those values put the centre of each slab's law, in its own deviations.
    """
    size, gram = len(slabs.lower), slabs.rows @ slabs.rows.T
    columns, variances, centres = np.zeros((size, size)), np.ones(size), np.zeros(size)
    lower, upper, widths = (radius * each for each in slabs[1:])
    order, is_waiting, own_centres = list[int](), np.ones(size, dtype=bool), np.zeros(size)
    while len(free := np.flatnonzero(is_waiting & (variances > 64 * EPS * size))):
        deviations = np.sqrt(variances[free])
        rooms = Intervals(
            *np.array([lower - centres, upper - centres, widths])[:, free] / deviations
        )
        least, done = int(rooms.log_mass.argmin()), len(order)
        row = free[least]
        own_centres[done] = centres[row] / deviations[least]
        columns[done] = (gram[row] - columns[:done, row] @ columns[:done]) / deviations[least]
        variances -= columns[done] ** 2
        centres += columns[done] * rooms.moments()[0][least]
        order.append(row)
        is_waiting[row] = False
    return np.append(order, np.flatnonzero(is_waiting)).astype(int), own_centres


def _triangular(slabs: Slabs) -> tuple[Slabs, int]:
    """Turned so that row k ends with a 1 in column k; and how many rows are independent."""
    size = len(slabs.lower)
    triangle = np.zeros((size, size))
    found = qr(slabs.rows.T, mode="r")[0][:size].T
    triangle[:, : found.shape[1]] = found * np.where(found.diagonal() < 0, -1.0, 1.0)
    # A dependent row gets a variable of its own that is too small to matter.
    deviations = np.maximum(triangle.diagonal(), EPS)
    np.fill_diagonal(triangle, deviations)
    rank = int(np.append(deviations > _DEPENDENT, False).argmin())
    return slabs._replace(rows=triangle).scaled(1 / deviations), rank
