"""`uncertainty`: the error bars of a fit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import OptimizeResult

from cutplane._support.checks import Array, Seed, scalar
from goldstein._evaluation.constraints import check_dense
from goldstein._fitting.covariance import Linearisation, covariance_of
from goldstein._names.tree import Names, names_of


@dataclass(frozen=True, repr=False, eq=False)
class Uncertainty:
    stderr: Any
    low: Any
    high: Any
    covariance: Array
    _table: str = field(kw_only=True)

    def __repr__(self) -> str:
        return self._table


def uncertainty(
    result: OptimizeResult, level: float = 0.95, absolute_sigma: bool = False, rng: Seed = None
) -> Uncertainty:
    """Estimate the standard errors of a fit's parameters, with no further call of the model.

    They are those of the model linearised at the answer, for independent errors in the data.

    Parameters
    ----------
    result : scipy.optimize.OptimizeResult
        A success from `fit`.
    level : float
        The confidence of the intervals.
    absolute_sigma : bool
        As in `scipy.optimize.curve_fit`. If True, the errors are normal, and `sigma` is their
        standard deviation. By default their size is estimated from the residuals.
    rng : int or numpy.random.Generator, optional
        For the refits that every loss but "squared" needs.

    Returns
    -------
    object
        It prints as a table.

        ``stderr``, ``low``, ``high``
            The standard errors and the ends of the intervals, in the form of `x0`. A parameter
            that the data do not determine has inf. One that a bound or `l1` holds has NaN.
        ``covariance``
            A matrix over the flat parameters.

    Examples
    --------
    >>> import numpy as np, goldstein
    >>> t, y = np.arange(5.0), np.array([1.1, 2.9, 5.2, 6.8, 9.1])
    >>> line = goldstein.fit(lambda c: y - c["a"] - c["b"] * t, {"a": 0, "b": 0}, loss="squared")
    >>> print(goldstein.uncertainty(line))
    parameter  value  standard error  95% from     to
    a          1.040           0.146    0.5744  1.506
    b          1.990          0.0597     1.800  2.180
    """
    if not 0 < (level := scalar(level, "level")) < 1:
        raise ValueError(f"level must lie strictly between 0 and 1, such as 0.95, not {level}")
    fit = _linearisation_of(result)
    check_dense(max(len(fit.residuals), len(fit.x)), len(fit.x), "residuals")
    covariance, freedom = covariance_of(fit, bool(absolute_sigma), np.random.default_rng(rng))
    stderr = np.sqrt(np.diag(covariance).clip(0))
    margin = stats.t.ppf((1 + level) / 2, freedom) * stderr
    names = names_of(result.x) or Names("array", shape=np.shape(result.x))
    labels = names.labels("x" if names.kind in ("array", "list", "tuple") else "")
    return Uncertainty(
        names.named(stderr),
        names.named(fit.x - margin),
        names.named(fit.x + margin),
        covariance,
        _table=_table(labels, fit, stderr, margin, level),
    )


def _linearisation_of(result: OptimizeResult) -> Linearisation:
    if not isinstance(result, OptimizeResult) or "residuals" not in result or "weights" in result:
        raise ValueError("uncertainty() takes the result of goldstein.fit, and this is not one")
    if not result.success:
        raise ValueError(
            f"the fit was no success, but ended with {result.status.name}, so x may not be the "
            "estimate. Run it again from result.x, with a larger budget"
        )
    if "_linearisation" not in result:
        raise ValueError("this result holds no Jacobian. Run the fit again from result.x")
    return Linearisation(**result["_linearisation"])


def _table(
    labels: list[str], fit: Linearisation, stderr: Array, margin: Array, level: float
) -> str:
    notes = np.select(
        [fit.is_at_bound, fit.is_removed, stderr == np.inf],
        ["held by a bound", "held at 0 by l1", "not determined by the data"],
        "",
    )
    rows = [["parameter", "value", "standard error", f"{100 * level:g}% from", "to"]]
    for label, value, error, half in zip(labels, fit.x, stderr, margin, strict=True):
        # Enough digits to show the interval, however large the value is beside it.
        digits = 6
        if 0 < half < np.inf:
            digits = int(np.clip(3 + np.log10(1 + abs(value) / half), 4, 16))
        low, high = (f"{end:#.{digits}g}" for end in (value - half, value + half))
        rows.append([label, f"{value:#.{digits}g}", f"{error:#.3g}", low, high])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for (label, *numbers), note in zip(rows, ["", *notes], strict=True):
        cells = map(str.rjust, numbers, widths[1:])
        lines.append("  ".join([label.ljust(widths[0]), *cells, note]).rstrip())
    return "\n".join(lines)
