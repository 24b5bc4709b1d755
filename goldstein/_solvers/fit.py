"""`fit`: robust, quantile and penalised fits of nonlinear models."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cutplane._support.checks import finite_array
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._fitting.criteria import SumOfLosses
from goldstein._fitting.losses import LossName, loss_for
from goldstein._fitting.readings import Readings
from goldstein._run.call import Vector
from goldstein._run.options import OF_THE_PAPER, Options, starting_point
from goldstein._solvers.minimize import run
from goldstein._solvers.naming import takes_names


@takes_names("the Jacobian")
def fit(
    residuals: Function,
    x0: Any,
    args: Any = (),
    *,
    jac: Jac = None,
    sigma: Any = None,
    loss: LossName | None = None,
    quantile: float | None = None,
    scale: float | None = None,
    l1: Any = 0,
    **options: Any,
) -> OptimizeResult:
    """Fit a model by minimising ``sum(rho(r)) + sum(l1 * abs(x))``, for its residuals r.

    Parameters
    ----------
    residuals : callable
        ``residuals(x, *args)`` returns the vector r, each entry of which is smooth in x. For a
        quantile it must be observed minus predicted. Masked entries are left out.
    x0, args
        As in `minimize`.
    jac : True, callable, "torch", "jax", "2-point" or "3-point", optional
        The Jacobian, as in `minimax`. By default the residuals are interpolated.
    sigma : float or array_like, optional
        The standard deviation of each datum, by which its residual is divided.
    loss : {"absolute", "quantile", "huber", "squared"}, optional
        rho(r) is ``abs(r)``; ``max(q r, (q - 1) r)``; ``scipy.special.huber(scale, r)``; or
        ``r**2 / 2``. It is "absolute", unless `quantile` or `scale` is given.
    quantile : float, optional
        The q of the quantile loss, strictly between 0 and 1; by default 0.5.
    scale : float, optional
        The size of residual at which Huber's loss turns from squared to absolute; by default 1.
    l1 : float or array_like
        The penalty: one number, or one for each variable. Those that it removes are exactly 0.
    **options
        The keywords of `minimize`, such as `bounds` and `constraints`. Those that choose or tune
        the paper's loops, such as `method`, are refused.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize` on the whole objective, to which its certificate refers. Also:

        ``residuals``
            The vector at x, divided by `sigma`.
        ``active``
            The indices of the residuals that sit at the loss's kink, where the fit is exact.

    Examples
    --------
    >>> import numpy as np, goldstein
    >>> t, y = np.arange(5.0), np.array([1, 3, 5, 70, 9])
    >>> line = goldstein.fit(lambda c: y - c[0] - c[1] * t, [0, 0], rng=0)
    >>> line.x.round(6).tolist(), line.active.tolist()
    ([1.0, 2.0], [0, 1, 2, 4])
    """
    start, weights = starting_point(x0, "x0"), finite_array(l1, "l1")
    if weights.size not in (1, start.size) or weights.min() < 0:
        raise ValueError(f"l1 must be one number of at least 0, or {start.size} of them")
    criterion = SumOfLosses(loss_for(loss, quantile, scale), weights.ravel() + np.zeros(start.size))
    checked = Options.of("fit", options, unused=OF_THE_PAPER)
    identity, vector = {"solver": "goldstein.fit", "x0": start}, Vector(Readings(sigma), criterion)
    return run(residuals, jac, args, start, checked, identity=identity, vector=vector)
