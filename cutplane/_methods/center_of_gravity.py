"""The perturbed centre-of-gravity iteration."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from cutplane._checks import EPS, Array, Seed, count, positive
from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.bodies import Ball, Body, frame_of
from cutplane._geometry.constraints import FLAT, Constraints
from cutplane._geometry.frame import Frame, locate
from cutplane._geometry.inputs import checked_cut
from cutplane._geometry.matrices import row_lengths
from cutplane._sampling.ensemble import in_unit_ball, resampled
from cutplane._sampling.lanes import LANES
from cutplane._sampling.region import Region
from cutplane._sampling.walks import CoordinateWalk
from cutplane._sampling.warm_up import warm_up

# A cut that would leave fewer of the samples is applied in stages.
_SURVIVORS = 0.15
_MAX_STAGES = 6
# One sweep in this many is random. Over-relaxing the others makes the centroid more accurate.
_PERIOD = 8
# In standard deviations. Log-concavity leaves under 0.5% of the volume beyond such a facet.
_NEGLIGIBLE = 4.5
# Sampling error and the perturbation share a budget of 1/4 in the covariance norm.
_PERTURBATION = 0.01
_TOO_SMALL = "the region has become too small or too thin to resolve in float64"


class _State(NamedTuple):
    """A region, with uniform samples origin + basis y that have mean 0 and covariance near I."""

    body: Constraints
    rates: Array  # how far each row moves in when the level of the objective falls by 1
    origin: Array
    basis: Array
    pool: Array


class CenterOfGravity:
    """A search region that shrinks by cuts: ask `query` where to look, then `cut` there.

    A cut through the query removes about 1/e of the volume or more, whatever its direction.

    sweeps: hit-and-run sweeps after each cut. The centroid's error falls as their square root.
    perturbation: the largest distance from the estimated centroid to a query. By default, and at
        most, it is a hundredth of a standard deviation.
    """

    def __init__(
        self, body: Body, *, sweeps: int = 8, perturbation: float | None = None, rng: Seed = None
    ) -> None:
        frame = frame_of(body)
        frame = replace(frame, body=frame.body.densified())
        self._rng, self._sweeps = np.random.default_rng(rng), count(sweeps, "sweeps", minimum=2)
        self._perturbation = (
            None if perturbation is None else positive(perturbation, "perturbation")
        )
        self._walkers = LANES * max(2, -(-6 * frame.dim // LANES))
        # Floats are dense at 0, where a region could otherwise shrink for thousands of cuts.
        self._floor = EPS**2 * np.abs(frame.basis).max(axis=1, initial=0.0)
        self._query: Array | None = None
        rates = np.zeros(len(frame.body.b))
        if frame.dim == 0:
            self._state = _State(frame.body, rates, frame.origin, frame.basis, np.empty((1, 0)))
        elif isinstance(body, Ball):
            scale = np.sqrt(body.dim + 2)
            pool = scale * in_unit_ball(self._walkers * self._sweeps, body.dim, self._rng)
            self._state = _State(
                frame.body, rates, body.center, body.radius / scale * np.eye(body.dim), pool
            )
        else:
            self._state = self._started(frame, rates)

    @property
    def centroid(self) -> Array:
        """The estimated centroid of the region."""
        return self._state.origin.copy()

    @property
    def covariance(self) -> Array:
        """The estimated covariance of the region."""
        return self._state.basis @ self._state.basis.T

    def query(self) -> Array:
        """A random point close to the centroid. It stays the same until the next cut."""
        if self._query is None:
            origin, basis = self._state.origin, self._state.basis
            shift = basis @ (_PERTURBATION * in_unit_ball(1, basis.shape[1], self._rng)[0])
            if self._perturbation is not None and basis.size:
                shift *= min(1.0, self._perturbation / (_PERTURBATION * np.linalg.norm(basis)))
            self._query = origin + shift
        return self._query.copy()

    def cut(self, normal: ArrayLike, offset: float) -> None:
        """Keep the part of the region where normal . x <= offset: a central, deep or shallow cut.

        Raises EmptyError if nothing would be left, and PrecisionError if too little to resolve in
        float64. The region is then unchanged.
        """
        normal, offset = checked_cut(normal, offset, len(self._state.origin))
        if offset == -np.inf:
            raise EmptyError("the cut leaves nothing of the region")
        self._restrict(normal[None], np.array([offset]))

    def _restrict(self, normals: Array, offsets: Array, level_drop: float | None = None) -> None:
        """Add cuts. With a `level_drop` they bound an objective, whose older cuts move in too."""
        state, lengths = self._state, row_lengths(normals)
        with np.errstate(over="ignore"):
            rates = np.zeros(len(lengths)) if level_drop is None else np.minimum(1 / lengths, 1e300)
            normals, offsets = normals / lengths[:, None], np.clip(offsets / lengths, -1e300, 1e300)
            moved = state.body.b - (level_drop or 0.0) * state.rates
        useful = _crosses(state, normals, offsets)
        body = replace(
            state.body,
            A=np.vstack([state.body.A, normals[useful]]),
            b=np.append(moved, offsets[useful]),
        )
        if useful.any() or (level_drop and state.basis.size):
            state = state._replace(rates=np.append(state.rates, rates[useful]))
            self._state = self._resolved(self._shrunk(state, body))
        self._query = None

    def _shrunk(self, state: _State, body: Constraints) -> _State:
        """Carry the samples into `body`, which has the state's rows, moved in, and new ones."""
        for _ in range(_MAX_STAGES):
            region = Region.of(body, state.origin, state.basis)
            moved = np.ones(len(body.b), dtype=bool)
            moved[: len(state.body.b)] = body.b[: len(state.body.b)] != state.body.b
            excess = region.A[moved] @ state.pool.T - region.b[moved, None]
            worst = excess.max(axis=0, initial=-np.inf)
            if np.count_nonzero(worst <= 0) >= _SURVIVORS * len(worst):
                return self._mixed(state._replace(body=body), region, worst <= 0)
            relief = float(np.quantile(worst, _SURVIVORS))
            if relief > _NEGLIGIBLE:
                break
            # Loosen the moved rows just enough to keep some samples.
            widths = np.linalg.norm(body.A @ state.basis, axis=1)
            stage = state._replace(body=replace(body, b=body.b + relief * moved * widths))
            region = replace(region, b=region.b + relief * moved)
            state = self._mixed(stage, region, worst <= relief)
        frame = locate(body, guess=state.origin)
        if frame.dim < state.basis.shape[1]:
            raise PrecisionError(_TOO_SMALL)
        return self._started(
            frame, state.rates if len(frame.body.b) == len(body.b) else 0 * frame.body.b
        )

    def _started(self, frame: Frame, rates: Array) -> _State:
        trial = warm_up(Region.of(frame.body, frame.origin, frame.basis), self._rng)
        region = trial.ensemble.region
        state = _State(frame.body, rates, region.origin, region.basis, trial.pool)
        state = _whitened(
            state, np.column_stack([trial.pool, np.ones(len(trial.pool))]), caution=0.0
        )
        return self._mixed(
            state, Region.of(frame.body, state.origin, state.basis), np.ones(len(state.pool))
        )

    def _mixed(self, state: _State, region: Region, survivors: Array) -> _State:
        walkers = state.pool[resampled(survivors.nonzero()[0], self._walkers, self._rng)]
        walk = CoordinateWalk(region.within(_NEGLIGIBLE), period=_PERIOD)
        trace = walk.run(walkers, self._sweeps, self._rng)
        return _whitened(state, trace.reshape(-1, region.dim + 1), caution=0.1)

    def _resolved(self, state: _State) -> _State:
        """The state less its redundant rows, once it is known that float64 can resolve it."""
        body, origin, basis = state.body, state.origin, state.basis
        slack, error = body.b - body.A @ origin, _coordinate_error(state) + self._floor
        resolved = np.all(slack > 2 * np.abs(body.A) @ error)
        if body.sphere is not None:
            center, radius = body.sphere
            resolved &= radius - np.linalg.norm(origin - center) > 2 * (EPS * radius + error.max())
        if not resolved:
            raise PrecisionError(_TOO_SMALL)
        # A convex body lies within sqrt(d (d + 2)) < d + 1 standard deviations of its centroid.
        near = slack < 2 * (basis.shape[1] + 2) * row_lengths(body.A @ basis)
        if near.all():
            return state
        return state._replace(
            body=replace(body, A=body.A[near], b=body.b[near]), rates=state.rates[near]
        )


def _coordinate_error(state: _State) -> Array:
    return EPS * (np.abs(state.origin) + np.abs(state.basis).sum(axis=1))


def _crosses(state: _State, normals: Array, offsets: Array) -> Array:
    """Which of the cuts can remove something."""
    slack, widths = offsets - normals @ state.origin, row_lengths(normals @ state.basis)
    error = np.abs(normals) @ _coordinate_error(state)
    useful = slack < 2 * (state.basis.shape[1] + 2) * widths
    if len(state.body.b_eq):
        # A cut may be constant on a flat body, and then it keeps everything or nothing.
        constant = widths <= FLAT * EPS * np.linalg.norm(state.basis)
        if np.any(constant & (slack < -FLAT * _coordinate_error(state).sum())):
            raise EmptyError("the cut leaves nothing of the region")
        useful &= ~constant
    if np.any(useful & (widths <= error) & (slack > -FLAT * error)):
        raise PrecisionError(_TOO_SMALL)
    return useful


def _whitened(state: _State, samples: Array, caution: float) -> _State:
    """Recentre on the samples (y, 1), and rescale by their covariance shrunk toward I."""
    products = samples.T @ samples / len(samples)
    mean = products[-1, :-1]
    covariance = (1 - caution) * (products[:-1, :-1] - mean[:, None] * mean)
    covariance.flat[:: len(mean) + 1] += caution + 1e-9
    root = lapack.dpotrf(covariance, lower=1)[0]
    whiten = np.empty((len(mean) + 1, len(mean)))
    whiten[:-1] = lapack.dtrtri(root, lower=1)[0].T
    whiten[-1] = -mean @ whiten[:-1]
    origin, basis = state.origin + state.basis @ mean, state.basis @ root
    return _State(state.body, state.rates, origin, basis, samples @ whiten)
