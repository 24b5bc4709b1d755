"""`minimize` as a custom method of `scipy.optimize.minimize`."""

import inspect
import math
import sys
import warnings
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from cutplane._support.checks import whole_number
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._run.results import as_scipy_callback
from goldstein._solvers.minimize import minimize
from goldstein._status import Status, Stop

_OPTIONS = set(inspect.signature(minimize).parameters) - {"fun", "x0", "args", "jac", "callback"}
_SCIPY_NAMES = {"maxfev": "max_evals", "maxfun": "max_evals", "disp": "progress"}


def scipy_method(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: Jac = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    **options: Any,
) -> OptimizeResult:
    """Pass this as `method=` to `scipy.optimize.minimize`, or within `basinhopping`.

    Parameters
    ----------
    fun, x0, args, bounds, constraints, callback
        As SciPy passes them.
    jac
        As in `minimize`. SciPy drops every string, so give one as
        ``options={"derivative": "torch"}``.
    hess, hessp
        Not used.
    tol : float, optional
        The default for both delta and eps.
    **options
        The keywords of `minimize`. SciPy's ``maxiter``, ``maxfev`` and ``disp`` also work.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `minimize`.

    Examples
    --------
    >>> import goldstein, scipy.optimize
    >>> method = goldstein.scipy_method
    >>> scipy.optimize.minimize(lambda x: abs(x[0] - 2), [0], method=method).x.round(4)
    array([2.])
    """
    jac = options.pop("derivative", None) if jac is None else jac
    if (most := options.pop("maxiter", None)) not in (None, math.inf):
        callback = _stopping_after(whole_number(most, "maxiter", minimum=0), callback)
        if most == 0:
            options["max_evals"] = 1
    if hess is not None or hessp is not None:
        warnings.warn("goldstein does not use hess or hessp", RuntimeWarning, stacklevel=3)
    options = {_SCIPY_NAMES.get(name, name): value for name, value in options.items()}
    if options.get("max_evals") == math.inf:
        options["max_evals"] = sys.maxsize
    if unknown := sorted(options.keys() - _OPTIONS):
        names, known_names = ", ".join(unknown), ", ".join(sorted(_OPTIONS))
        message = f"Unknown solver options: {names}. Known: {known_names}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    known = {name: value for name, value in options.items() if name in _OPTIONS}
    defaults = {} if tol is None or "rtol" in known else {"delta": tol, "eps": tol}
    if getattr(jac, "__self__", None) is fun and type(fun).__name__ == "MemoizeJac":
        # SciPy splits jac=True in two, remembering one point, so a late gradient would cost a call.
        fun, jac = vars(fun)["fun"], True
    problem = {"jac": jac, "bounds": bounds, "constraints": constraints, "callback": callback}
    return minimize(fun, x0, args, **{**problem, **defaults, **known})


def _stopping_after(steps: int, callback: Callable[..., Any] | None) -> Callable[..., None]:
    notify = as_scipy_callback(callback)

    def count(intermediate_result: OptimizeResult) -> None:
        if notify is not None:
            notify(intermediate_result)
        if intermediate_result.nit >= steps:
            raise Stop(Status.MAX_ITER)

    return count
