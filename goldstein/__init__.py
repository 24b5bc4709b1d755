"""Minimise nonsmooth, nonconvex Lipschitz functions, with a certificate of stationarity."""

from goldstein import applications, plot
from goldstein._bounds import evaluation_bounds
from goldstein._certificate import Certificate
from goldstein._gradient_check import check_gradient
from goldstein._min_norm import min_norm_point
from goldstein._solvers.minimize import CertificationError, Descent, certify, minimize
from goldstein._solvers.multistart import multistart
from goldstein._solvers.scipy_method import scipy_method
from goldstein._solvers.stochastic import minimize_stochastic
from goldstein._status import Status

__all__ = [
    "Certificate",
    "CertificationError",
    "Descent",
    "Status",
    "applications",
    "certify",
    "check_gradient",
    "evaluation_bounds",
    "min_norm_point",
    "minimize",
    "minimize_stochastic",
    "multistart",
    "plot",
    "scipy_method",
]
