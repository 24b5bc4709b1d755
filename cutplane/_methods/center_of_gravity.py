"""The perturbed centre-of-gravity iteration."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.bodies import Ball, Body, frame_of
from cutplane._geometry.constraints import FLAT, Constraints
from cutplane._geometry.frame import Frame, locate
from cutplane._geometry.inputs import checked_cut
from cutplane._geometry.matrices import row_lengths
from cutplane._plain_data import restored, saved
from cutplane._sampling.ensemble import in_unit_ball, resampled
from cutplane._sampling.lanes import LANES
from cutplane._sampling.moments import check_draws
from cutplane._sampling.region import Region
from cutplane._sampling.walks import CoordinateWalk
from cutplane._sampling.warm_up import warm_up
from cutplane._support.checks import EPS, Array, Seed, positive, scalar, vector, whole_number
from cutplane._support.labels import Axis

# A cut that would leave fewer of the samples is applied in stages.
_SURVIVORS = 0.06
_MAX_STAGES = 16  # together they still cost less than a fresh warm-up
# Walkers count as trapped once a draw is worth this many times less than it seemed at first.
_TRAPPED = 100.0
# One sweep in this many is random. Over-relaxing the others makes the centroid more accurate.
_PERIOD = 8
# In standard deviations. Log-concavity leaves under 0.5% of the volume beyond such a facet.
_NEGLIGIBLE = 4.5
# The share of the old covariance in the new one, which few samples would leave nearly singular.
_CAUTION = 0.1
# In standard deviations. A facet is at least 1 from the centroid, so one this close shows thinning.
_CLOSE = 0.5
_PAPERS_TOL = 0.25
# A region is far from the limit of float64 if it is this many rounding errors wide.
_RESOLVED = 1e6
# In standard deviations. The perturbation comes out of the tolerance too.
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

    Parameters
    ----------
    body : Body
        Bounded, and possibly flat.
    tol : float, optional
        How far a query may be from the true centroid, in standard deviations. Sampling goes on
        until its estimated error is well within that. With no `sweeps` either it is 1/4, which
        the bound of Davis et al. needs.
    sweeps : int, optional
        Hit-and-run sweeps after each cut; with a `tol`, the least number.
    perturbation : float, optional
        The largest distance from the estimated centroid to a query. By default, and at most, it
        is a hundredth of a standard deviation.
    rng : int or Generator, optional

    Examples
    --------
    >>> region = cutplane.CenterOfGravity(cutplane.Ball([0, 0], 9), rng=0)
    >>> for _ in range(60):
    ...     away = region.query() - [1, 2]
    ...     region.cut(away, away @ region.query())
    >>> region.centroid.round(3).tolist()
    [1.0, 2.0]
    """

    def __init__(
        self,
        body: Body,
        *,
        tol: float | None = None,
        sweeps: int | None = None,
        perturbation: float | None = None,
        rng: Seed = None,
    ) -> None:
        frame, self._rng = frame_of(body).densified(), np.random.default_rng(rng)
        self._sweeps = _PERIOD if sweeps is None else whole_number(sweeps, "sweeps", minimum=2)
        self._tol = positive(tol, "tol") if tol is not None else np.inf if sweeps else _PAPERS_TOL
        check_draws(np.sqrt(frame.dim) / self._tol, f"tol={self._tol:g}")
        self._frame, self._level, self._variables = frame, np.inf, Axis(body.names)
        self._perturbation = (
            None if perturbation is None else positive(perturbation, "perturbation")
        )
        self.walkers = 6 * frame.dim
        # Floats are dense at 0, where a region could otherwise shrink for thousands of cuts.
        self._floor = EPS**2 * np.abs(frame.basis).max(axis=1, initial=0.0)
        self._query: Array | None = None
        self._best: tuple[float, Array] | None = None  # of the planes so far
        rates = np.zeros(len(frame.body.b))
        if isinstance(body, Ball) and frame.dim:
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

    @property
    def walkers(self) -> int:
        """How many chains run after each cut: at first 6 d. Setting it trades accuracy for time."""
        return self._walkers

    @walkers.setter
    def walkers(self, number: int) -> None:
        self._walkers = LANES * max(2, -(-whole_number(number, "walkers", minimum=0) // LANES))

    @property
    def axes(self) -> Array:
        """A (d, k) square root of the covariance, k being the region's dimension.

        It keeps its digits in a region so thin that the covariance has lost them.
        """
        return self._state.basis.copy()

    def samples(self, n: int) -> Array:
        """List some of the uniform points that the estimates came from.

        Parameters
        ----------
        n : int
            The most to return, as rows.
        """
        _, _, origin, basis, pool = self._state
        return origin + pool[:: max(1, len(pool) // whole_number(n, "n"))][:n] @ basis.T

    def query(self) -> Array:
        """Pick a random point close to the centroid. It stays the same until the next cut."""
        if self._query is None:
            origin, basis = self._state.origin, self._state.basis
            shift = basis @ (
                min(_PERTURBATION, self._tol / 20) * in_unit_ball(1, basis.shape[1], self._rng)[0]
            )
            if self._perturbation is not None and basis.size:
                shift *= min(1.0, self._perturbation / (_PERTURBATION * np.linalg.norm(basis)))
            self._query = origin + shift
        return self._query.copy()

    def cut(self, normal: ArrayLike, offset: float) -> None:
        """Keep the part of the region where ``normal @ x <= offset``.

        Parameters
        ----------
        normal : array_like, shape (d,)
        offset : float
            The cut may be central, deep or shallow. If it leaves no volume, as the second of two
            opposite cuts does, the region goes on as the flat that is left.

        Raises
        ------
        EmptyError, PrecisionError
            If nothing would be left, or too little for float64. The region is then unchanged.
        """
        normal, offset = checked_cut(normal, offset, len(self._state.origin), self._variables)
        try:
            self._cut(normal, offset)
        except PrecisionError:
            width = np.linalg.norm(normal @ self._state.basis)
            if width < _RESOLVED * np.abs(normal) @ (_coordinate_error(self._state) + self._floor):
                raise
            self._flatten(normal, offset)

    def cut_to_level(self, x: ArrayLike, value: float, slope: ArrayLike, level: float) -> None:
        """Keep the part where an objective's plane, and all its earlier ones, are at most `level`.

        Once no point is seen to be lower than the best, the region is that point alone, and its
        `axes` are empty. A cut after that raises, as does a level that leaves nothing.

        Parameters
        ----------
        x, value, slope
            The plane ``value + slope @ (y - x)``.
        level : float
            Usually the best value so far. A level above an earlier one counts as that one.
        """
        dim, value = len(self._state.origin), scalar(value, "value")
        slope = vector(self._variables.aligned(slope, "slope"), "slope", dim)
        point = vector(self._variables.aligned(x, "x"), "x", dim)
        level = min(scalar(level, "level"), self._level)
        if self._best is not None and not self._state.basis.size:
            raise PrecisionError(_TOO_SMALL)
        is_level = not slope.any() or self._frame.is_constant(slope[None])[0]
        if self._best is None or value < self._best[0]:
            self._best = value, point
        try:
            if not is_level:
                self._cut_to_level(point, value, slope, level)
            elif value >= level:
                raise EmptyError("the plane leaves nothing of the region")
        except (EmptyError, PrecisionError):
            if level < self._best[0]:
                raise
            pool, self._query = np.empty((1, 0)), None
            self._state = self._state._replace(
                origin=self._best[1], basis=np.empty((dim, 0)), pool=pool
            )

    def __getstate__(self) -> dict[str, Any]:
        return saved(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        later_fields = {"_variables": Axis(), "_best": None}
        vars(self).update(later_fields | (restored(state) if "version" in state else state))

    def _cut(self, normal: Array, offset: float) -> None:
        if offset == -np.inf:
            raise EmptyError("the cut leaves nothing of the region")
        self._restrict(normal[None], np.array([offset]))

    def _cut_to_level(self, x: Array, value: float, slope: Array, level: float) -> None:
        level = min(level, self._level)
        drop = self._level - level if self._level < np.inf else 0.0
        self._restrict(slope[None], np.array([slope @ x + (level - value)]), drop)
        self._level = level

    def _flatten(self, normal: Array, offset: float) -> None:
        state, length = self._state, np.linalg.norm(normal)
        A, b = np.vstack([state.body.A, normal / length]), np.append(state.body.b, offset / length)
        frame = locate(replace(state.body, A=A, b=b), guess=state.origin).densified()
        if frame.dim >= state.basis.shape[1]:
            raise PrecisionError(_TOO_SMALL)
        self._state, self._frame, self._query = self._started(frame, 0 * frame.body.b), frame, None

    def _restrict(self, normals: Array, offsets: Array, level_drop: float | None = None) -> None:
        """Add cuts. With a `level_drop` they bound an objective, whose older cuts move in too."""
        state, lengths = self._state, row_lengths(normals)
        with np.errstate(over="ignore"):
            rates = np.zeros(len(lengths)) if level_drop is None else np.minimum(1 / lengths, 1e300)
            normals, offsets = normals / lengths[:, None], np.clip(offsets / lengths, -1e300, 1e300)
            moved = state.body.b - (level_drop or 0.0) * state.rates
        useful = _crosses(state, self._frame, normals, offsets)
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
        frame = locate(body, guess=state.origin).densified()
        if frame.dim < state.basis.shape[1]:
            raise PrecisionError(_TOO_SMALL)
        return self._started(
            frame, state.rates if len(frame.body.b) == len(body.b) else 0 * frame.body.b
        )

    def _started(self, frame: Frame, rates: Array) -> _State:
        if not frame.dim:
            return _State(frame.body, rates, frame.origin, frame.basis, np.empty((1, 0)))
        trial = warm_up(Region.of(frame.body, frame.origin, frame.basis), self._rng)
        region = trial.ensemble.region
        state = _State(frame.body, rates, region.origin, region.basis, trial.pool)
        state = _whitened(state, np.column_stack([trial.pool, np.ones(len(trial.pool))]))
        return self._mixed(
            state, Region.of(frame.body, state.origin, state.basis), np.ones(len(state.pool))
        )

    def _mixed(self, state: _State, region: Region, survivors: Array) -> _State:
        walkers = state.pool[resampled(survivors.nonzero()[0], self._walkers, self._rng)]
        walk = CoordinateWalk(region.within(_NEGLIGIBLE), period=_PERIOD)
        trace = walk.run(walkers, self._sweeps, self._rng)
        samples = trace.reshape(-1, region.dim + 1)
        if self._tol == np.inf:
            return _whitened(state, samples, region)
        products, sums, runs = samples.T @ samples, trace.sum(axis=1), 1
        error = first_error = _error(products, sums)
        while (goal := runs * (error / (0.9 * self._tol)) ** 2) > runs:
            # It should fall as the root of the runs. If not, rounding has trapped the walkers.
            if error**2 * runs > _TRAPPED * first_error**2:
                raise PrecisionError(_TOO_SMALL)
            while runs < goal:
                trace, runs = walk.run(walkers, self._sweeps, self._rng), runs + 1
                samples = trace.reshape(-1, region.dim + 1)
                products, sums = products + samples.T @ samples, sums + trace.sum(axis=1)
            error = _error(products, sums)
        return _whitened(state, samples, region, products)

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


def _crosses(state: _State, frame: Frame, normals: Array, offsets: Array) -> Array:
    """Which of the cuts can remove something."""
    slack, widths = offsets - normals @ state.origin, row_lengths(normals @ state.basis)
    error = np.abs(normals) @ _coordinate_error(state)
    useful = slack < 2 * (state.basis.shape[1] + 2) * widths
    if len(state.body.b_eq):
        # A cut may be constant on a flat body, and then it keeps everything or nothing.
        constant, sizes = frame.is_constant(normals), np.abs(state.origin) + frame.spread
        if np.any(constant & (slack < -4 * FLAT * EPS * np.abs(normals) @ sizes)):
            raise EmptyError("the cut leaves nothing of the region")
        useful &= ~constant
    if np.any(useful & (widths <= error) & (slack > -FLAT * error)):
        raise PrecisionError(_TOO_SMALL)
    return useful


def _error(products: Array, sums: Array) -> float:
    """A high estimate of the mean's error in the covariance norm, from the walkers' own means."""
    moments, means = products / products[-1, -1], sums[:, :-1] / sums[:, -1:]
    mean = moments[-1, :-1]
    covariance = moments[:-1, :-1] - mean[:, None] * mean + 1e-12 * np.eye(len(mean))
    spread = (means - mean).T @ (means - mean) / len(means) ** 2
    typical = np.sqrt(max(np.linalg.solve(covariance, spread).trace(), 0.0))
    return float(typical * (1 + 1.5 / np.sqrt(len(mean))))


def _fitting_identity(region: Region, centre: Array) -> Array:
    """I, flattened against any facet that a deep cut has brought close to the centre."""
    slack, identity = region.b - region.A @ centre, np.eye(len(centre))
    if not np.any(close := slack < _CLOSE):
        return identity
    rows = region.A[close] / np.maximum(slack[close, None], 1e-6)
    return np.linalg.inv(identity + rows.T @ rows)


def _whitened(
    state: _State, samples: Array, region: Region | None = None, products: Array | None = None
) -> _State:
    """Recentre on the samples (y, 1), and rescale by their covariance.

    Given their `region`, that is shrunk toward the covariance before the cut.
    """
    products = samples.T @ samples if products is None else products
    products = products / products[-1, -1]
    mean = products[-1, :-1]
    covariance = products[:-1, :-1] - mean[:, None] * mean
    if region is not None:
        covariance += _CAUTION * (_fitting_identity(region, mean) - covariance)
    covariance.flat[:: len(mean) + 1] += 1e-9
    root = lapack.dpotrf(covariance, lower=1)[0]
    whiten = np.empty((len(mean) + 1, len(mean)))
    whiten[:-1] = lapack.dtrtri(root, lower=1)[0].T
    whiten[-1] = -mean @ whiten[:-1]
    origin, basis = state.origin + state.basis @ mean, state.basis @ root
    return _State(state.body, state.rates, origin, basis, samples @ whiten)
