"""The problems that `goldstein solve NAME` knows."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cutplane._support.checks import Array
from goldstein import applications

Problem = tuple[Callable[[Array], tuple[float, Array]], Array]


def _rosenbrock(x: Array) -> tuple[float, Array]:
    residual = x[1] - x[0] ** 2
    side = 8 * np.sign(residual)
    return (1 - x[0]) ** 2 + side * residual, np.array([2 * (x[0] - 1 - side * x[0]), side])


def _exponential_fit(size: int) -> Problem:
    return applications.ExponentialSumFit(np.reciprocal, (1, 10)), np.zeros(size)


def _companion_family(shift: float = 0.0) -> applications.AffineFamily:
    """Burke, Lewis and Overton's: ones above the diagonal, and first column (-x1, x1, .., x4)."""
    directions = np.zeros((4, 5, 5))
    directions[:, :, 0] = np.eye(4, 5, k=1)
    directions[0, 0, 0] = -1
    return applications.AffineFamily(np.eye(5, k=1) - shift * np.eye(5), directions)


def _abscissa(level: float | None) -> Problem:
    family, start = _companion_family(), np.array([0.3, -0.5, 0.4, -0.2])
    if level is None:
        return applications.spectral_abscissa(family), start
    return applications.pseudospectral_abscissa(family, level), start


def _distance(shift: float) -> Problem:
    return applications.negative_distance_to_instability(_companion_family(shift)), np.zeros(4)


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "NonsmoothRosenbrock": lambda: (_rosenbrock, np.array([-1.2, 1.0])),
    **{f"ChebExp_{size}": partial(_exponential_fit, size) for size in (2, 4, 6, 8)},
    "SpectralAbscissa": partial(_abscissa, None),
    **{f"PseudoAbscissa_{level:g}": partial(_abscissa, level) for level in (1, 0.1, 0.001)},
    **{f"DistInstab_{shift:.3g}": partial(_distance, shift) for shift in (1, 0.1**0.5)},
}
