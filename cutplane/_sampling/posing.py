"""A body and a target together: their support, and where their chains begin."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from cutplane._errors import EmptyError, UnboundedError
from cutplane._geometry.affine_hull import Hull
from cutplane._geometry.bodies import Body, Polytope, survey_of
from cutplane._geometry.centering import Potential
from cutplane._geometry.constraints import FLAT, Constraints, pivot_rows
from cutplane._geometry.elimination import LOST
from cutplane._geometry.frame import local_frame
from cutplane._geometry.matrices import Matrix, compact, dense, row_counts, row_lengths, scaled
from cutplane._geometry.survey import Survey
from cutplane._sampling.region import Ellipsoid, Region
from cutplane._sampling.targets import (
    Exponential,
    Gaussian,
    LogDensity,
    StudentT,
    Target,
    in_order,
    measured,
    whitening,
)
from cutplane._support.checks import EPS, Array
from cutplane._support.progress import progress_bar

# A relation that a covariance implies is one of the body's own, if it is within this angle of it.
_SAME_RELATION = 1e-5


@dataclass(frozen=True)
class Posed:
    survey: Survey  # of the body, confined to the target's subspace
    potential: Potential | None = None
    density: LogDensity | None = None
    is_normal: bool = False  # the target is a Gaussian law of x itself

    def integrable_hull(self, progress: bool) -> Hull:
        hull, potential = self.survey.hull(progress), self.potential
        if potential is None:
            if self.density is None and not hull.is_bounded():
                raise UnboundedError("the body is unbounded; add bounds on its variables")
        elif not self.is_normal and not hull.is_bounded(potential.slope, potential.root):
            change = (
                "of @ x does not change" if potential.root.shape[0] else "rate . x does not grow"
            )
            raise UnboundedError(
                f"the target is not integrable: the body holds a ray on which {change}"
            )
        return hull

    def start_in(self, region: Region) -> Array | None:
        """The user's start, in the region's coordinates."""
        if self.density is None or self.density.start is None:
            return None
        lengths = np.maximum(row_lengths(region.basis), 1e-300)
        offset = (self.density.start - region.origin) / lengths
        return np.linalg.lstsq(region.basis / lengths[:, None], offset, rcond=None)[0]


def posed(body: Body, target: Target | None) -> Posed:
    survey = survey_of(body)
    if target is None:
        return Posed(survey)
    if isinstance(target, LogDensity):
        if target.start is not None:
            start = in_order(target.start, target._labels, body, "the target's start")
            if not body.contains(start, tol=1e-9 * np.abs(start).max()):
                raise ValueError("the target's start is not in the body")
            target = LogDensity(target.function, start=start)
        return Posed(survey, density=target)
    if isinstance(target, Exponential):
        rate = in_order(target.rate, target._labels, body, "the target's rate")
        return Posed(survey, Potential(np.empty((0, body.dim)), np.empty(0), rate))
    if isinstance(target, StudentT):
        raise TypeError("a StudentT is only for `volume`; to sample it, write it as a LogDensity")
    if not isinstance(target, Gaussian):
        raise TypeError(
            f"target must be a Gaussian, an Exponential or a LogDensity, "
            f"not {type(target).__name__}"
        )
    M, mean = measured(target, body), target.mean
    root, null, exact, _ = whitening(target.covariance)
    if exact.any():
        body = _confined(body, M[exact], mean[exact])
    if len(null):
        null = _new_relations(survey_of(body).hull(), M, target, null)
        body = _confined(body, null @ M, null @ mean) if len(null) else body
    potential = Potential(compact(compact(root) @ M), root @ mean, np.zeros(body.dim))
    return Posed(survey_of(body), potential, is_normal=target.of is None)


def starting_region(problem: Posed, progress: bool) -> Region:
    """In coordinates that suit the body and the target, as far as is known."""
    survey, potential = problem.survey, problem.potential
    if potential is not None:
        potential = potential._replace(root=dense(potential.root))
    if (potential is None and problem.density is None) or survey.body.sphere is not None:
        frame = survey.frame(progress)
    else:
        hull = problem.integrable_hull(progress)
        with progress_bar(progress, None, "step", "centring") as advance:
            frame = local_frame(hull, potential, advance)
    region = Region.of(frame.body, frame.origin, frame.basis)
    if problem.density is not None:
        return replace(region, log_density=_Inside(problem.density, frame.body))
    if potential is None:
        return region
    root, misfit = potential.root @ frame.basis, potential.root @ frame.origin - potential.shift
    slope = misfit @ root + potential.slope @ frame.basis
    return replace(region, energy=Ellipsoid(root.T @ root, slope, 0.0))


class _Inside:
    """A density that is 0 wherever rounding may have put a point on the boundary."""

    def __init__(self, density: LogDensity, body: Constraints) -> None:
        self._density, self._sphere, self._b = density, body.sphere, body.b
        self._A, shares = dense(body.A).T, EPS * np.minimum(2.0 * row_counts(body.A), FLAT)
        self._errors = np.abs(self._A) * shares

    def __call__(self, points: Array) -> Array:
        sphere = self._sphere
        inside = (points @ self._A + np.abs(points) @ self._errors < self._b).all(axis=1)
        if sphere is not None:
            distance = np.linalg.norm(points - sphere.center, axis=1)
            inside &= distance < sphere.radius * (1 - FLAT * EPS)
        if inside.all():
            return self._density(points)
        values = np.full(len(points), -np.inf)
        if inside.any():
            values[inside] = self._density(points[inside])
        return values


def _confined(body: Body, rows: Matrix, levels: Array) -> Body:
    confined = body.intersect(Polytope(np.empty((0, body.dim)), [], rows, levels))
    try:
        survey_of(confined).hull()
    except EmptyError:
        survey_of(body).hull()
        raise _disjoint() from None
    return confined


def _new_relations(hull: Hull, M: Matrix, target: Gaussian, null: Array) -> Array:
    """Those that the body does not imply. A copy of its equality, with errors, would cut it."""
    deviations = np.sqrt(
        np.where(target.covariance.diagonal() > 0, target.covariance.diagonal(), 1.0)
    )
    moves = scaled(M, 1 / deviations) @ hull.piece.solutions.basis
    sizes = scaled(abs(M), 1 / deviations) @ hull.piece.solutions.basis_sizes
    moves = sparse.csr_array(moves.multiply(abs(moves) > LOST * sizes)).toarray()
    moves = moves[:, moves.any(axis=0)]
    span = orth(moves / np.linalg.norm(moves, axis=0), 1e-11) if moves.size else moves
    relations = null * deviations
    turn, angles, _ = np.linalg.svd(relations @ span)
    count = np.count_nonzero(angles > _SAME_RELATION)
    misfit = (M @ hull.piece.point(hull.z) - target.mean) / deviations
    misfit -= span @ (span.T @ misfit)
    # The mean is taken to be rounded about as much as the covariance is seen to be.
    rounding = min(100 * angles[count:].max(initial=0.0) + 64 * EPS, _SAME_RELATION)
    allowed = 1e-3 + rounding * np.linalg.norm(target.mean / deviations)
    if np.linalg.norm(turn[:, count:].T @ relations @ misfit) > allowed:
        raise _disjoint()
    return null[pivot_rows(relations @ span)[:count]]


def _disjoint() -> EmptyError:
    return EmptyError(
        "the covariance is singular, and its subspace through the mean misses the body"
    )
