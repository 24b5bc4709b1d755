"""Pictures of bodies. They need matplotlib: install the `plot` extra."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cutplane._geometry.bodies import Body, Polytope, frame_of
from cutplane._geometry.inputs import checked_cut, checked_names
from cutplane._methods.results import MinimizeResult
from cutplane._sampling.diagnostics import MIXED, diagnose
from cutplane._sampling.moments import moments
from cutplane._sampling.samples import sample
from cutplane._support.checks import Array, Seed, real_array
from cutplane._support.labels import Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["body", "convergence", "marginals"]

_ANGLES = np.linspace(0, 2 * np.pi, 361)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def body(
    body: Body,
    cuts: Iterable[tuple[ArrayLike, float]] = (),
    *,
    samples: int = 400,
    ax: Axes | None = None,
    rng: Seed = None,
) -> Axes:
    """Draw a 2-D body, and what cuts leave of it: samples, centroid and one-sigma ellipse.

    Parameters
    ----------
    body : Body
    cuts : iterable of (normal, offset), optional
    samples : int, optional
    ax : matplotlib Axes, optional
    rng : int or Generator, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> ax = cutplane.plot.body(cutplane.Ball([0, 0], 1), [([1, 1], 0.3)], rng=0)
    """
    if frame_of(body).dim != 2 or body.dim != 2:
        raise ValueError(f"only a 2-D body with an interior can be drawn, not {body!r}")
    ax = ax or _new_axes()
    generator, region = np.random.default_rng(rng), body
    ax.fill(*_outline(body).T, facecolor="0.95", edgecolor="0.6")
    ax.autoscale_view()
    ax.set_autoscale_on(False)
    variables = Axis(body.names)
    for index, cut in enumerate(cuts):
        normal, offset = checked_cut(*cut, 2, variables)
        region, foot = region.cut(normal, offset), normal * offset / (normal @ normal)
        along, label = foot + np.array([-normal[1], normal[0]]), None if index else "cuts"
        ax.axline(tuple(foot), tuple(along), color="C3", linewidth=0.8, linestyle="--", label=label)
    ax.fill(*_outline(region).T, facecolor="#dbe9f6", edgecolor="C0")
    ax.plot(
        *sample(region, samples, rng=generator).T, ".", color="C0", markersize=2, label="samples"
    )
    estimate = moments(region, rng=generator)
    variances, axes = np.linalg.eigh(estimate.covariance)
    ellipse = estimate.centroid + (_CIRCLE * np.sqrt(np.abs(variances))) @ axes.T
    ax.plot(*ellipse.T, color="C1", label="covariance")
    ax.plot(*estimate.centroid, "P", color="black", label="centroid")
    ax.legend(loc="best", fontsize="small")
    return ax


def convergence(result: MinimizeResult, *, ax: Axes | None = None) -> Axes:
    """Draw the best value and the lower bound against calls.

    Parameters
    ----------
    result : MinimizeResult
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> result = cutplane.minimize(lambda x: (x @ x, 2 * x), cutplane.Ball([1, 2], 5), rng=0)
    >>> ax = cutplane.plot.convergence(result)
    """
    history = np.where(np.isfinite(result.history), result.history, np.nan)
    if np.isnan(history).all():
        raise ValueError("the result holds no history of finite values")
    ax = ax or _new_axes()
    for series, label in zip(history.T, ("best value", "lower bound"), strict=True):
        ax.step(np.arange(1, len(series) + 1), series, where="post", label=label)
    # Early bounds can be far lower than anything of interest.
    fall = np.nanmax(history) - result.fun
    if fall > 0:
        ax.set_ylim(
            max(np.nanmin(history), result.fun - fall) - fall / 20, result.fun + 1.05 * fall
        )
    ax.set(xlabel="calls", ylabel="objective")
    ax.legend()
    return ax


def marginals(
    chains: ArrayLike,
    coordinates: Sequence[int] | None = None,
    *,
    names: Sequence[str] | None = None,
) -> Figure:
    """Draw histograms and traces of a run, with each coordinate's R-hat and effective size.

    Parameters
    ----------
    chains : array_like, shape (chains, draws, d) or (n, d)
        From `sample_chains`, or from `sample`.
    coordinates : sequence of int, optional
        By default, the six with the largest R-hat.
    names : sequence of str, optional
        Of all d coordinates, such as ``body.names``.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> chains = cutplane.sample_chains(cutplane.Ball([0, 0], 1), 100, rng=0)
    >>> figure = cutplane.plot.marginals(chains)
    """
    import matplotlib.pyplot as plt

    variables = Axis(checked_names(names, None), "names")
    draws = real_array(variables.aligned(chains, "chains"), "chains")
    if draws.ndim == 2:
        draws = draws[: len(draws) // 4 * 4].reshape(4, len(draws) // 4, draws.shape[1])
    report = diagnose(draws)
    names = checked_names(variables.names, draws.shape[2])
    shown = sorted(np.argsort(-report.rhat)[:6]) if coordinates is None else coordinates
    size = 9, 0.6 + 1.5 * len(shown)
    figure, axes = plt.subplots(len(shown), 2, figsize=size, squeeze=False, layout="constrained")
    for j, (left, right) in zip(shown, axes, strict=True):
        values = draws[:, :, j].ravel()
        left.hist(values, bins=40 if np.ptp(values) > 1e-12 * np.abs(values).max() else 1)
        left.set_title(f"x[{j}]" if names is None else names[j], loc="left", parse_math=False)
        left.set_yticks([])
        right.plot(draws[:4, :, j].T, linewidth=0.6)
        colour = "black" if report.rhat[j] < MIXED else "C3"
        right.set_title(
            f"R-hat {report.rhat[j]:.3f}, ESS {report.ess[j]:,.0f}", loc="left", color=colour
        )
    axes[-1, 1].set_xlabel("draw")
    return figure


def _new_axes() -> Axes:
    import matplotlib.pyplot as plt

    return plt.subplots()[1]


def _outline(body: Body) -> Array:
    frame = frame_of(body)
    A, b, sphere = frame.body.A, frame.body.b, frame.body.sphere
    if sphere is not None:
        A = np.vstack([A, _CIRCLE[1:]])
        b = np.append(b, _CIRCLE[1:] @ sphere.center + sphere.radius)
    corners = Polytope(A, b).vertices()
    return corners[np.argsort(np.arctan2(*(corners - corners.mean(axis=0)).T))]
