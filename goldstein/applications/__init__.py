"""Objectives from approximation and control. Each returns (value, gradient): use jac=True."""

from goldstein.applications._chebyshev import ExponentialSumFit
from goldstein.applications._families import AffineFamily, OutputFeedback
from goldstein.applications._stability import (
    negative_distance_to_instability,
    pseudospectral_abscissa,
    spectral_abscissa,
)

__all__ = [
    "AffineFamily",
    "ExponentialSumFit",
    "OutputFeedback",
    "negative_distance_to_instability",
    "pseudospectral_abscissa",
    "spectral_abscissa",
]
