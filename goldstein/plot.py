"""Pictures of a run. They need matplotlib: install the `plot` extra."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from goldstein._certificate.claim import Certificate
from goldstein._evaluation.derivatives import Function
from goldstein.applications._recheck import before_and_after

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["closed_loop", "convergence", "hull", "path"]

_CORNERS: dict[Any, tuple[int, int]] = {
    "upper left": (-1, 1),
    "upper right": (1, 1),
    "lower left": (-1, -1),
    "lower right": (1, -1),
}


def closed_loop(plant: Any, after: Any, before: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw the largest singular value from w to z against frequency, before and after a design.

    Parameters
    ----------
    plant : Plant or python-control system
    after : Design, Controller, python-control system or array_like
        An array is a static gain.
    before : optional
        Likewise; by default no feedback. An unstable loop is dashed.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> plant = applications.Plant([[0, 1], [-1, -0.1]], [0, 1], [0, 1], [1, 0], [0, 1])
    >>> ax = goldstein.plot.closed_loop(plant, [[-1.0]])
    """
    grid, curves, stabilities = before_and_after(plant, before, after)
    ax = _axes(ax)
    for label, values, stable in zip(("before", "after"), curves, stabilities, strict=True):
        ax.loglog(grid, values, "-" if stable else "--", label=label + " (unstable)" * (not stable))
    ax.set(xlabel="frequency, rad/s", ylabel="largest singular value")
    ax.legend()
    return ax


def convergence(
    result: OptimizeResult,
    *,
    fstar: float | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw f - fstar against the number of evaluations.

    Parameters
    ----------
    result : OptimizeResult
    fstar : float, optional
        By default, the final value.
    label : str, optional
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> fun = lambda x: (np.abs(x).sum(), np.sign(x))
    >>> result = goldstein.minimize(fun, [1, 2], jac=True, rng=0)
    >>> ax = goldstein.plot.convergence(result, fstar=0)
    """
    ax = _axes(ax)
    calls, values = np.array([(step.nfev, step.fun) for step in result.history]).reshape(-1, 2).T
    gaps = values - (result.fun if fstar is None else fstar)
    ax.step(calls[gaps > 0], gaps[gaps > 0], where="post", label=label)
    ax.set(xlabel="evaluations", ylabel="f - final f" if fstar is None else "f - f*")
    if np.any(gaps > 0):
        ax.set_yscale("log")
    if label is not None:
        ax.legend()
    return ax


def path(result: OptimizeResult, fun: Function | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the iterates of a 2-D run, its certificate's ball and points, and the contours of `fun`.

    The gradient hull is drawn in an inset.

    Parameters
    ----------
    result : OptimizeResult
    fun : callable, optional
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> fun = lambda x: (np.abs(x).sum(), np.sign(x))
    >>> result = goldstein.minimize(fun, [1, 2], jac=True, rng=0)
    >>> ax = goldstein.plot.path(result, fun)
    """
    from matplotlib.patches import Circle

    _check_planar(result.x)
    ax, certificate = _axes(ax), result.certificate
    iterates = np.array([*(step.x for step in result.history), result.x]).reshape(-1, 2)
    ax.plot(*iterates.T, ".-", color="C0", linewidth=1, markersize=4, label="iterates")
    ax.plot(*result.x.ravel(), "*", color="black", markersize=8, label="x")
    points = iterates[-1:] if certificate is None else certificate.points.reshape(-1, 2)
    if certificate is not None:
        ball = Circle(certificate.x.ravel(), certificate.delta, color="C1", alpha=0.25)
        ax.add_patch(ball).set_label("delta-ball")
        ax.plot(*points.T, "o", color="C3", markersize=3, label="certificate")
    centre, half = ax.dataLim.get_points().mean(axis=0), 0.62 * float(max(ax.dataLim.size)) or 1.0
    ax.set(xlim=(centre[0] - half, centre[0] + half), ylim=(centre[1] - half, centre[1] + half))
    ax.set_aspect("equal")
    # The inset and the legend take the two corners that are farthest from the path.
    shown = (np.vstack([iterates, points]) - centre) / half
    emptiest = sorted(_CORNERS, key=lambda at: -np.linalg.norm(shown - _CORNERS[at], axis=1).min())
    if certificate is not None:
        left, bottom = 0.38 + 0.35 * np.array(_CORNERS[emptiest[0]])
        inset = hull(certificate, ax=ax.inset_axes((left, bottom, 0.24, 0.2)))
        inset.set(xticks=[], yticks=[], xlabel="", ylabel="")
        inset.set_title("gradient hull", fontsize="small", pad=2)
    if fun is not None:
        grid = np.stack(np.meshgrid(*np.linspace(centre - half, centre + half, 120).T))
        values = np.apply_along_axis(lambda x: _value(fun(x.reshape(result.x.shape))), 0, grid)
        levels = np.quantile(values[np.isfinite(values)], np.linspace(0.1, 0.97, 12) ** 2)
        style: Any = {"colors": "0.75", "linewidths": 0.6, "linestyles": "solid", "zorder": 0}
        ax.contour(*grid, values, levels=np.unique(levels), **style)
    ax.legend(loc=emptiest[1], fontsize="small")
    return ax


def hull(certificate: Certificate, *, ax: Axes | None = None) -> Axes:
    """Draw the gradients of a 2-D certificate, their hull, and their weighted average.

    Parameters
    ----------
    certificate : Certificate
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> fun = lambda x: (np.abs(x).sum(), np.sign(x))
    >>> result = goldstein.minimize(fun, [1, 2], jac=True, rng=0)
    >>> ax = goldstein.plot.hull(result.certificate)
    """
    _check_planar(certificate.x)
    ax, gradients = _axes(ax), certificate.gradients.reshape(-1, 2)
    ax.fill(*gradients.T, facecolor="#f8d9d9", edgecolor="C3")
    ax.plot(*gradients.T, "o", color="C3", markersize=3)
    ax.plot(0, 0, "+", color="black", markersize=10)
    ax.plot(*certificate.weights @ gradients, ".", color="C0")
    ax.margins(0.15)
    ax.set(xlabel="df/dx1", ylabel="df/dx2")
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots()[1]


def _check_planar(x: np.ndarray) -> None:
    if x.size != 2:
        raise ValueError(f"only a problem in 2 variables can be drawn, not one in {x.size}")


def _value(answer: object) -> float:
    return np.asarray(answer[0] if isinstance(answer, tuple | list) else answer, dtype=float).item()
