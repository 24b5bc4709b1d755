"""The volume of a body, or its probability."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln

from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.bodies import Ball, Body, survey_of
from cutplane._sampling.choice import checked_workers
from cutplane._sampling.cooling import log_integral
from cutplane._sampling.posing import posed, starting_region
from cutplane._sampling.probability import direct_probability, law_of_x
from cutplane._sampling.region import Region
from cutplane._sampling.targets import Gaussian, StudentT
from cutplane._support.checks import Seed, positive


@dataclass(frozen=True)
class Volume:
    """An estimate of a volume, or of a probability.

    Attributes
    ----------
    value : float
        It may overflow or underflow.
    log_value : float
        Near a probability of 1, ``-expm1(log_value)`` is the complement to full precision.
    rel_error : float
        Three standard errors.
    dim : int
        The dimension in which the volume is measured: that of the body's affine hull.
    """

    value: float
    log_value: float
    rel_error: float
    dim: int


def volume(
    body: Body,
    *,
    target: Gaussian | StudentT | None = None,
    rtol: float = 0.05,
    workers: Any = 1,
    progress: bool = False,
    rng: Seed = None,
) -> Volume:
    """Estimate the volume of `body`, within its affine hull; or its probability.

    Parameters
    ----------
    body : Body
    target : Gaussian or StudentT, optional
        Estimate the probability of the body under this law of all its coordinates. The body may
        then be unbounded, and far out in the tail.
    rtol : float, optional
        The relative error to reach. For a probability near 1, it is that of the complement.
    workers, progress, rng : optional
        As in `Sampler`.

    Returns
    -------
    Volume

    Examples
    --------
    >>> round(cutplane.volume(cutplane.Polytope.box([0, 0], [2, 3]), rng=0).value)
    6
    >>> half, normal = cutplane.Polytope.box([0], np.inf), cutplane.Gaussian([0], [[1]])
    >>> round(cutplane.volume(half, target=normal, rng=0).value, 1)
    0.5
    """
    rtol, workers, survey = positive(rtol, "rtol"), checked_workers(workers), survey_of(body)
    rng = np.random.default_rng(rng)
    integrate = partial(log_integral, rtol=rtol, workers=workers, progress=progress, rng=rng)
    if target is not None:
        normal, df = _normal_part(target)
        mean, law = law_of_x(body, normal)
        if (found := direct_probability(body, mean, law, df, rtol, progress, rng)) is not None:
            dim = law.factor.shape[1] if found.log_value > -np.inf else body.affine_dim
            return _volume(min(found.log_value, 0.0), found.rel_error, dim)
        if df < np.inf:
            raise PrecisionError(
                "too few draws of this StudentT fall in the body. A probability below about 1e-4 "
                "needs a box, or a polytope with no more two-sided rows than dimensions"
            )
        return _by_walking(body, normal, integrate, progress)
    frame = survey.frame(progress)
    frame = frame if survey.sliver is None else survey.sliver.frame
    if frame.dim == 0:
        return _volume(0.0, 0.0, 0)
    if isinstance(body, Ball):
        log_unit = body.dim / 2 * math.log(math.pi) - gammaln(body.dim / 2 + 1)
        return _volume(log_unit + body.dim * math.log(body.radius), 0.0, body.dim)
    return _volume(*integrate(Region.of(frame.body, frame.origin, frame.basis)), frame.dim)


def _normal_part(target: Gaussian | StudentT) -> tuple[Gaussian, float]:
    """And the degrees of freedom."""
    if isinstance(target, StudentT):
        return target._normal, target.df
    if not isinstance(target, Gaussian):
        raise TypeError(f"target must be a Gaussian or a StudentT, not {type(target).__name__}")
    return target, np.inf


def _by_walking(
    body: Body, target: Gaussian, integrate: Callable[..., Any], progress: bool
) -> Volume:
    try:
        problem = posed(body, target)
    except EmptyError:
        return _volume(-np.inf, 0.0, body.affine_dim)  # which raises if the body itself is empty
    region = starting_region(problem, progress)
    assert problem.potential is not None
    root, shift, _ = problem.potential
    if region.dim < len(shift) or not region.dim:
        return _volume(-np.inf if len(shift) else 0.0, 0.0, region.dim)
    # Measured in the coordinates in which the target is standard.
    white = replace(region, origin=root @ region.origin - shift, basis=root @ region.basis)
    log_value, error = integrate(white)
    log_value -= (white.origin @ white.origin + region.dim * math.log(2 * math.pi)) / 2
    return _volume(min(log_value, 0.0), error, region.dim)


def _volume(log_value: float, rel_error: float, dim: int) -> Volume:
    with np.errstate(over="ignore", under="ignore"):
        return Volume(float(np.exp(log_value)), float(log_value), rel_error, dim)
