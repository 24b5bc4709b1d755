"""Minimise nonsmooth, nonconvex Lipschitz functions, with a certificate of stationarity."""

import cutplane
from goldstein import _moved, applications, plot  # noqa: F401
from goldstein._certificate.claim import Certificate
from goldstein._paper.bounds import evaluation_bounds
from goldstein._paper.projection import min_norm_point
from goldstein._solvers.certify import CertificationError, Descent, certify
from goldstein._solvers.fit import fit
from goldstein._solvers.gradient_check import check_gradient
from goldstein._solvers.minimax import minimax
from goldstein._solvers.minimize import minimize
from goldstein._solvers.module import minimize_module
from goldstein._solvers.multistart import multistart
from goldstein._solvers.scipy_method import scipy_method
from goldstein._solvers.stochastic import minimize_stochastic
from goldstein._solvers.uncertainty import uncertainty
from goldstein._status import Status

__version__ = cutplane.__version__

__all__ = [
    "Certificate",
    "CertificationError",
    "Descent",
    "Status",
    "applications",
    "certify",
    "check_gradient",
    "evaluation_bounds",
    "fit",
    "min_norm_point",
    "minimax",
    "minimize",
    "minimize_module",
    "minimize_stochastic",
    "multistart",
    "plot",
    "scipy_method",
    "uncertainty",
]
