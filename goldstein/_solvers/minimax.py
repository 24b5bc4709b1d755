"""`minimax`: the largest of many smooth functions."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from goldstein._evaluation.derivatives import Function, Jac
from goldstein._fitting.criteria import Largest
from goldstein._fitting.readings import Readings
from goldstein._run.call import Vector
from goldstein._run.options import OF_THE_PAPER, Options, starting_point
from goldstein._solvers.minimize import run
from goldstein._solvers.naming import takes_names


@takes_names("the Jacobian")
def minimax(
    fun: Function,
    x0: Any,
    args: Any = (),
    *,
    jac: Jac = None,
    absolute: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Minimise the largest entry of a vector of smooth functions, such as a fit's residuals.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns the vector. Masked entries are left out.
    x0, args
        As in `minimize`.
    jac : True, callable, "torch", "jax", "2-point" or "3-point", optional
        The Jacobian, dense or sparse, with a row for each entry. True if `fun` returns it too.
        By default the entries are interpolated.
    absolute : bool
        Minimise the largest absolute value.
    **options
        The keywords of `minimize`, such as `bounds` and `constraints`, as in `fit`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize` on the maximum, to which its certificate refers. Also:

        ``residuals``
            The vector at x.
        ``active``, ``weights``
            The indices of the entries that hold the maximum up, and their weights, which sum to 1.

    Examples
    --------
    >>> import numpy as np, goldstein
    >>> t = np.linspace(0, 1, 101)
    >>> errors, basis = lambda c: c[0] * t + c[1] - t**2, np.vander(t, 2)
    >>> line = goldstein.minimax(errors, [0, 0], jac=lambda c: basis, absolute=True, rng=0)
    >>> round(line.fun, 6), line.active.tolist(), line.weights.round(3).tolist()
    (0.125, [0, 50, 100], [0.25, 0.5, 0.25])
    """
    start, checked = starting_point(x0, "x0"), Options.of("minimax", options, unused=OF_THE_PAPER)
    identity = {"solver": "goldstein.minimax", "x0": start, "absolute": bool(absolute)}
    vector = Vector(Readings(), Largest(bool(absolute), np.zeros(start.size)))
    return run(fun, jac, args, start, checked, identity=identity, vector=vector)
