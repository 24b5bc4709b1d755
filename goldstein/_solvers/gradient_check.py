"""`check_gradient`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cutplane._support.checks import (
    Array,
    Seed,
    finite_array,
    positive,
    whole_number,
)
from goldstein._evaluation.consistency import error_near
from goldstein._evaluation.derivatives import Function, Jac
from goldstein._evaluation.evaluator import Evaluator
from goldstein._run.call import opened_call
from goldstein._run.options import Options
from goldstein._solvers.naming import takes_names


@dataclass(frozen=True)
class GradientCheck:
    """True if the gradient agreed with the values. `error` is the worst relative error, at `x`."""

    ok: bool
    error: float
    x: Array

    def __bool__(self) -> bool:
        return self.ok


@takes_names()
def check_gradient(
    fun: Function,
    x: Any,
    args: Any = (),
    *,
    jac: Jac = None,
    radius: float = 1e-3,
    samples: int = 20,
    rtol: float = 1e-4,
    rng: Seed = None,
) -> GradientCheck:
    """Test `jac` along random directions, at random points within about `radius` of x.

    Random points are off the kinks, even if x is on one. A difference may still straddle a kink,
    so each point is tried on both sides and at several step lengths, and its best agreement counts.
    Noise in the values is allowed for, up to that of single precision.

    Parameters
    ----------
    fun, args, jac
        As in `minimize`.
    x : array_like, dict or pandas.Series
        Where to test.
    radius : float
        How far from x the points lie.
    samples : int
        The number of points.
    rtol : float
        The relative error that passes.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    GradientCheck
        ``ok``, which is also its truth value; the worst relative ``error``; and the ``x`` where
        that was.

    Examples
    --------
    >>> import numpy as np, goldstein
    >>> bool(goldstein.check_gradient(lambda x: abs(x[0]), [0], jac=np.sign, rng=0))
    True
    """
    centre, radius = finite_array(x, "x"), positive(radius, "radius")
    rtol, errors = positive(rtol, "rtol"), []
    with opened_call(Options(rng=rng), centre.size, {}) as call:
        call.budget.lift()
        evaluator = Evaluator(call.problem(fun, jac, args, centre), centre, call.rng)
    if evaluator.is_differenced:
        raise ValueError(f"jac={jac!r} is not a gradient, so there is nothing to check")
    with np.errstate(all="ignore"):
        evaluator.with_gradient(evaluator.start())
        flat = evaluator.x0
        widths = np.maximum(radius, 1e-7 * np.abs(flat))
        for _ in range(whole_number(samples, "samples")):
            if (found := error_near(evaluator, flat, widths, rtol)) is not None:
                errors.append(found)
    if not errors:
        raise ValueError("fun or its gradient is NaN or inf all around x; try a smaller radius")
    error, where = max(errors, key=lambda pair: pair[0])
    return GradientCheck(error <= rtol, error, where.reshape(centre.shape))
