"""Pictures of bodies. They need matplotlib: install the `plot` extra."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cutplane._checks import Array, Seed
from cutplane._geometry.bodies import Body, Polytope, frame_of
from cutplane._geometry.inputs import checked_cut
from cutplane._sampling.moments import moments
from cutplane._sampling.samples import sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["body"]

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
    """Draw a 2-D body and its `cuts`, given as (normal, offset) pairs.

    What they leave is drawn with samples, its centroid, and its one-sigma covariance ellipse.
    """
    if frame_of(body).dim != 2 or body.dim != 2:
        raise ValueError(f"only a 2-D body with an interior can be drawn, not {body!r}")
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots()[1]
    generator, region = np.random.default_rng(rng), body
    ax.fill(*_outline(body).T, facecolor="0.95", edgecolor="0.6")
    ax.autoscale_view()
    ax.set_autoscale_on(False)
    for index, cut in enumerate(cuts):
        normal, offset = checked_cut(*cut, 2)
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


def _outline(body: Body) -> Array:
    frame = frame_of(body)
    A, b, sphere = frame.body.A, frame.body.b, frame.body.sphere
    if sphere is not None:
        A, b = (
            np.vstack([A, _CIRCLE[1:]]),
            np.append(b, _CIRCLE[1:] @ sphere.center + sphere.radius),
        )
    corners = Polytope(A, b).vertices()
    return corners[np.argsort(np.arctan2(*(corners - corners.mean(axis=0)).T))]
