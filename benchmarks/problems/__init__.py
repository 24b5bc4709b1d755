"""Forty classical nonsmooth problems, with their standard starts.

`fstar` is exact where that is known, and otherwise the best value reached in float64. Colville1
and HS78 are unbounded below, and their `fstar` is the customary local minimum.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.problems import scalable, small
from benchmarks.problems.parts import Array, Function, largest_magnitude, sum_of_magnitudes
from goldstein.applications._named_problems import PROBLEMS as APPLICATIONS


@dataclass(frozen=True)
class Problem:
    start: ArrayLike
    fstar: float
    function: Function

    @property
    def x0(self) -> Array:
        return np.array(self.start, dtype=float)

    def __call__(self, x: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            value, gradient = self.function(x)
        return float(value), np.array(gradient, dtype=float)

    def gap(self, value: float) -> float:
        return abs(value - self.fstar) / (1 + abs(self.fstar))


def of_size(n: int) -> dict[str, Problem]:
    ones, alternating = np.ones(n), np.resize([-1.5, 2.0], n)
    return {
        "GenMaxq": Problem(scalable.maxq_start(n), 0, scalable.maxq),
        "ChainedLQ": Problem(-ones / 2, -(n - 1) * math.sqrt(2), scalable.sum_of_max(scalable.lq)),
        "ChainedCB3II": Problem(2 * ones, 2 * (n - 1), scalable.max_of_sum(scalable.cb3)),
        "ActiveFaces": Problem(ones, 0, scalable.active_faces),
        "ChainedCrescentI": Problem(alternating, 0, scalable.max_of_sum(scalable.crescent)),
    }


_APPLICATION_MINIMA = {
    "ChebExp_2": 0.085564075585973,
    "ChebExp_4": 0.0087522617361353,
    "ChebExp_6": 0.000714510205021,
    "ChebExp_8": 5.5769307020337e-05,
    "PseudoAbscissa_1": 1.6354716390657,
    "PseudoAbscissa_0.1": 0.49283139465799,
    "PseudoAbscissa_0.001": 0.10822104455514,
    "SpectralAbscissa": 0.0,
    "DistInstab_1": -0.44945026273692,
    "DistInstab_0.316": -0.023176011784189,
}
_EL_ATTAR = [2, 2, 7, 0, -2, 1]

PROBLEMS = {
    "Rosenbrock": Problem([-1.2, 1], 0, small.rosenbrock),
    "Crescent": Problem([-1.5, 2], 0, scalable.sum_of_max(scalable.crescent)),
    "CB2": Problem([1, -0.1], 1.9522244938707, small.cb2),
    "CB3": Problem([2, 2], 2, scalable.sum_of_max(scalable.cb3)),
    "DEM": Problem([1, 1], -3, small.dem),
    "LQ": Problem([-0.5, -0.5], -math.sqrt(2), scalable.sum_of_max(scalable.lq)),
    "Mifflin1": Problem([0.8, 0.6], -1, small.mifflin1),
    "Mifflin2": Problem([-1, -1], -1, scalable.chained_mifflin2),
    "RosenSuzuki": Problem(np.zeros(4), -44, small.rosen_suzuki),
    "Colville1": Problem([0, 0, 0, 0, 1], -32.348678965722, small.colville1),
    "HS78": Problem([-2, 1.5, 2, -1, -1], -2.9197004089636, small.hs78),
    "ElAttar": Problem(
        _EL_ATTAR, 0.55981306536072, lambda x: sum_of_magnitudes(*small.el_attar_residual(x))
    ),
    "EVD61": Problem(
        _EL_ATTAR, 0.034904926536382, lambda x: largest_magnitude(*small.el_attar_residual(x))
    ),
    "Maxquad": Problem(np.ones(10), -0.84140833459633, small.maxquad),
    "ShellDual": Problem(np.where(np.arange(15) == 6, 60, 1e-4), 32.348678965722, small.shell_dual),
    "Spiral": Problem([1.41831, -4.79462], 0, small.spiral),
    "Maxq": Problem(scalable.maxq_start(20), 0, scalable.maxq),
    "Maxl": Problem(scalable.maxq_start(20), 0, scalable.maxl),
    "Goffin": Problem(np.arange(1, 51) - 25.5, 0, scalable.goffin),
    "MXHILB": Problem(np.ones(50), 0, scalable.max_hilbert(50)),
    "ChainedMifflin2_50": Problem(-np.ones(50), -34.795181409547, scalable.chained_mifflin2),
    **{f"{name}_50": problem for name, problem in of_size(50).items()},
    **{f"ChebRosen1_{n}": Problem([-1] + [1] * (n - 1), 0, scalable.cheb_rosen1) for n in (3, 5)},
    **{f"ChebRosen2_{n}": Problem([-1] + [1] * (n - 1), 0, scalable.cheb_rosen2) for n in (3, 5)},
    **{
        name: Problem(APPLICATIONS[name]()[1], fstar, APPLICATIONS[name]()[0])
        for name, fstar in _APPLICATION_MINIMA.items()
    },
}
