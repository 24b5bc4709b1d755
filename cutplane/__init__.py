"""Convex bodies, uniform sampling, and the centre-of-gravity cutting-plane method."""

from cutplane import _tags, plot  # noqa: F401
from cutplane._errors import EmptyError, MixingWarning, PrecisionError, UnboundedError
from cutplane._files.formats import read
from cutplane._files.ine import read_ine, write_ine
from cutplane._files.mps import read_mps
from cutplane._geometry.bodies import Ball, Body, Polytope
from cutplane._journals.journal import Journal
from cutplane._methods.answers import Cut
from cutplane._methods.center_of_gravity import CenterOfGravity
from cutplane._methods.convex import minimize
from cutplane._methods.feasibility import find_feasible
from cutplane._methods.minimizer import Minimizer
from cutplane._methods.quadratic import Quadratic
from cutplane._methods.results import FeasibilityResult, MinimizeResult, Status
from cutplane._sampling.diagnostics import Diagnostics, diagnose
from cutplane._sampling.moments import Moments, moments
from cutplane._sampling.samples import Sampler, sample, sample_chains
from cutplane._sampling.targets import Exponential, Gaussian, LogDensity, StudentT
from cutplane._sampling.volume import Volume, volume

__version__ = "0.3.0"

__all__ = [
    "Ball",
    "Body",
    "CenterOfGravity",
    "Cut",
    "Diagnostics",
    "EmptyError",
    "Exponential",
    "FeasibilityResult",
    "Gaussian",
    "Journal",
    "LogDensity",
    "MinimizeResult",
    "Minimizer",
    "MixingWarning",
    "Moments",
    "Polytope",
    "PrecisionError",
    "Quadratic",
    "Sampler",
    "Status",
    "StudentT",
    "UnboundedError",
    "Volume",
    "diagnose",
    "find_feasible",
    "minimize",
    "moments",
    "plot",
    "read",
    "read_ine",
    "read_mps",
    "sample",
    "sample_chains",
    "volume",
    "write_ine",
]

# Pickles then name these by their public place.
CenterOfGravity.__module__ = Minimizer.__module__ = Sampler.__module__ = __name__
