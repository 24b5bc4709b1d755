"""72 vectors of residuals: NIST's 26 regressions from both starts, and 20 of More and Wild's kind.

Every function takes complex x, so `Fit.jacobian` is exact. The data of NIST's Statistical Reference
Datasets are read from nist.npz, which is not included here.
"""

import csv
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import arange, cos, exp, pi, sin
from scipy import sparse
from scipy.spatial import cKDTree


class Fit(NamedTuple):
    residuals: Callable
    x0: np.ndarray
    certified: np.ndarray | None = None  # NIST's least-squares parameters and their standard errors

    def jacobian(self, x):
        return (
            1e100 * np.array([self.residuals(x + 1e-100j * axis).imag for axis in np.eye(len(x))]).T
        )

    def objective(self, power, noise=0.0):
        """The sum of |r|^power, with a relative error of up to `noise` that is fixed for each x."""

        def fun(x):
            x = np.asarray(x, float)
            with np.errstate(all="ignore"):
                value = (abs(self.residuals(x)) ** power).sum()
            return (
                value * (1 + noise * (zlib.crc32(x.tobytes()) / 2**31 - 1))
                if np.isfinite(value)
                else np.inf
            )

        return fun


def _peaks(b, x):
    return b[0] * exp(-b[1] * x) + sum(
        b[k] * exp(-(((x - b[k + 1]) / b[k + 2]) ** 2)) for k in (2, 5)
    )


def _rational(b, x):
    top, bottom = np.split(b, [len(b) // 2 + 1])
    return np.polyval(top[::-1], x) / (1 + x * np.polyval(bottom[::-1], x))


def _cycles(b, x):
    waves = (12, b[1], b[2]), b[3:6], b[6:9]
    return b[0] + sum(
        u * cos(2 * pi * x / period) + v * sin(2 * pi * x / period) for period, u, v in waves
    )


MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    **dict.fromkeys(["BoxBOD", "Misra1a"], lambda b, x: b[0] * (1 - exp(-b[1] * x))),
    **dict.fromkeys(["Chwirut1", "Chwirut2"], lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x)),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], _peaks),
    **dict.fromkeys(["Hahn1", "Kirby2", "Thurber"], _rational),
    **dict.fromkeys(
        ["Lanczos1", "Lanczos2", "Lanczos3"], lambda b, x: b[::2] @ exp(-np.outer(b[1::2], x))
    ),
    "MGH09": lambda b, x: b[0] * x * (x + b[1]) / (x * (x + b[2]) + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
}


def _nist(folder):
    files = np.load(Path(folder, "nist.npz"))
    for name, model in MODELS.items():
        (y, x), parameters = files[f"{name}.data"], files[f"{name}.parameters"]
        for k in (0, 1):
            yield (
                f"{name}_{k + 1}",
                Fit(
                    partial(lambda model, x, y, b: model(b, x) - y, model, x, y),
                    parameters[k],
                    parameters[2:],
                ),
            )


def _watson(x):
    powers = np.vander(arange(1, 30) / 29, len(x), increasing=True)
    return np.r_[
        powers[:, :-1] @ (arange(1, len(x)) * x[1:]) - (powers @ x) ** 2 - 1,
        x[0],
        x[1] - x[0] ** 2 - 1,
    ]


def _chebyquad(x):
    k = arange(1, len(x) + 1)
    return np.polynomial.chebyshev.chebvander(2 * x - 1, len(x)).mean(axis=0)[1:] + (
        k % 2 == 0
    ) / np.maximum(k**2 - 1, 1)


def _helix(x):
    turn = np.arctan(x[1] / x[0]) / (2 * pi) + 0.5 * (x[0].real < 0)
    return np.array([10 * (x[2] - 10 * turn), 10 * ((x[0] ** 2 + x[1] ** 2) ** 0.5 - 1), x[2]])


def _quartics(x):
    n = len(x) - 4
    return np.r_[3 - 4 * x[:n], sum((k + 1) * x[k : k + n] ** 2 for k in range(4)) + 5 * x[-1] ** 2]


_T, _U = arange(1, 11), arange(1, 21) / 5
_FAMILIES = {
    "linear": (lambda x: np.r_[x, np.zeros(45 - len(x))] - 2 * x.sum() / 45 - 1, [np.ones(9)]),
    "rosenbrock": (lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), [[-1.2, 1], [-12, 10]]),
    "helix": (_helix, [[-1, 0, 0], [-10, 0, 0]]),
    "powell": (
        lambda x: np.array(
            [
                x[0] + 10 * x[1],
                5**0.5 * (x[2] - x[3]),
                (x[1] - 2 * x[2]) ** 2,
                10**0.5 * (x[0] - x[3]) ** 2,
            ]
        ),
        [[3, -1, 0, 1]],
    ),
    "freudenstein": (
        lambda x: (
            x[0] + x[1] * np.array([(5 - x[1]) * x[1] - 2, (1 + x[1]) * x[1] - 14]) - [13, 29]
        ),
        [[0.5, -2]],
    ),
    "watson": (_watson, [np.full(6, 0.5), np.full(9, 0.5)]),
    "box": (
        lambda x: exp(-_T / 10 * x[0]) - exp(-_T / 10 * x[1]) - x[2] * (exp(-_T / 10) - exp(-_T)),
        [[0, 10, 20]],
    ),
    "jennrich": (lambda x: 2 + 2 * _T - exp(_T * x[0]) - exp(_T * x[1]), [[0.3, 0.4]]),
    "brown_dennis": (
        lambda x: (x[0] + _U * x[1] - exp(_U)) ** 2 + (x[2] + x[3] * sin(_U) - cos(_U)) ** 2,
        [[25, 5, -5, -1]],
    ),
    "chebyquad": (_chebyquad, [arange(1, n + 1) / (n + 1) for n in (6, 8, 10)]),
    "almost_linear": (
        lambda x: np.r_[x[:-1] + x.sum() - len(x) - 1, x.prod() - 1],
        [np.full(10, 0.5)],
    ),
    "quartics": (_quartics, [np.ones(8), np.ones(12)]),
    "cube": (
        lambda x: np.r_[x[0] - 1, 10 * (x[1:] - x[:-1] ** 3)],
        [np.full(5, 0.5), np.full(8, 0.5)],
    ),
}
CLASSICAL = {
    f"{name}_{k}": Fit(fun, np.array(x0, float))
    for name, (fun, starts) in _FAMILIES.items()
    for k, x0 in enumerate(starts, 1)
}


@cache
def fits(folder: str | Path) -> dict[str, Fit]:
    return dict(_nist(folder)) | CLASSICAL


@cache
def least_values(loss: str) -> dict[str, float]:
    """The least sum of squares, sum of absolute values, or maximum that any solver has found."""
    with open(Path(__file__).with_suffix(".csv")) as file:
        return {row["problem"]: float(row[loss]) for row in csv.DictReader(file)}


def survey_network(stations):
    """The residuals, sparse Jacobian and start of plane positions, from distances between them."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 1, (stations, 2))
    i, j = cKDTree(places).query_pairs(2.2 / stations**0.5, output_type="ndarray").T
    measured = np.linalg.norm(places[i] - places[j], axis=1) + rng.normal(0, 1e-3, len(i))
    measured[::20] += 0.05
    where = np.tile(np.arange(len(i)), 4), np.r_[2 * i, 2 * i + 1, 2 * j, 2 * j + 1]

    def legs(x):
        return x.reshape(-1, 2)[i] - x.reshape(-1, 2)[j]

    def jacobian(x):
        unit = (legs(x) / np.linalg.norm(legs(x), axis=1)[:, None]).T.ravel()
        return sparse.csr_array((np.r_[unit, -unit], where), shape=(len(i), len(x)))

    start = (places + rng.normal(0, 0.003, places.shape)).ravel()
    return lambda x: np.linalg.norm(legs(x), axis=1) - measured, jacobian, start
