"""Controller design, and objectives from approximation and control for use with jac=True."""

from goldstein.applications._chebyshev import ExponentialSumFit
from goldstein.applications._design import Design, design
from goldstein.applications._families import AffineFamily, OutputFeedback
from goldstein.applications._norms import h2_norm, hinf_norm
from goldstein.applications._plants import Controller, Plant
from goldstein.applications._stability import (
    negative_distance_to_instability,
    pseudospectral_abscissa,
    spectral_abscissa,
)
from goldstein.applications._structure import PID

__all__ = [
    "PID",
    "AffineFamily",
    "Controller",
    "Design",
    "ExponentialSumFit",
    "OutputFeedback",
    "Plant",
    "design",
    "h2_norm",
    "hinf_norm",
    "negative_distance_to_instability",
    "pseudospectral_abscissa",
    "spectral_abscissa",
]
