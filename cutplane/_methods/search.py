"""Where a driver looks: the body, less what cuts have excluded, within a box if it is unbounded."""

from contextlib import suppress

import numpy as np

from cutplane._errors import EmptyError, PrecisionError
from cutplane._geometry.bodies import Body, survey_of
from cutplane._geometry.constraints import FLAT, Constraints
from cutplane._geometry.matrices import row_lengths
from cutplane._methods.center_of_gravity import CenterOfGravity
from cutplane._methods.domain import Box, Domain, frame_of, is_exact
from cutplane._methods.frame_bound import FrameBound, FrameModel
from cutplane._methods.inexactness import Inexactness
from cutplane._methods.master import proves_infeasible
from cutplane._methods.planes import Planes
from cutplane._methods.results import Status
from cutplane._support.checks import EPS, Array

_SWEEPS = 4
# Walkers a dimension. In the first few d calls cuts are deep, and a rough centroid loses nothing;
# a run that goes on is cutting through its queries, where accuracy saves calls.
_EARLY_CALLS, _EARLY_WALKERS, _LATER_WALKERS = 3, 1, 10
# The region presses on the box if it is within this share of the half side from a face.
_PRESSED = 0.1
# Unit normals whose sum is this short are opposite.
_OPPOSITE = 1e-13
# A query carries the rounding errors of larger points, but is excused only this many times its own.
_INHERITED = 1e4
# Points on an equality are offered this many times to an oracle that insists on the last digit.
_OFFERS = 100


class Search:
    """A `CenterOfGravity`, rebuilt whenever the box must grow or the cuts show an equality."""

    def __init__(
        self, domain: Domain, box: Box, cuts: list[Planes], rng: np.random.Generator
    ) -> None:
        self._domain, self.box, self._rng, self._cuts, self._refusals = domain, box, rng, cuts, 0
        self._stated = survey_of(domain.body).body.densified()
        self.frame = frame_of(domain.near).densified()
        # Whether the frame is the stated body's, with no guess at an equality. Proofs need that.
        self.is_exact = domain.near is domain.body and is_exact(domain.body, self.frame)
        self._movable = self.frame.basis.any(axis=1)
        self._offer: Array | None = None
        self._sizes = np.abs(box.centre)  # of the points that the equalities were learnt at
        body = domain.body
        if box.open.any():
            body = self._within(np.empty((0, body.dim)), np.empty(0), box)
        self.region = CenterOfGravity(body, sweeps=_SWEEPS, rng=self._rng)

    def query(self, calls: int) -> Array:
        offer, self._offer = self._offer, None
        if offer is not None:
            return offer
        self._refusals = 0
        early = calls < _EARLY_CALLS * self.frame.dim
        self.region.walkers = (_EARLY_WALKERS if early else _LATER_WALKERS) * self.frame.dim
        return self.region.query()

    def bound(
        self, objective: Planes, tangents: int = 3, level: float = np.inf, slack: float = 0.0
    ) -> FrameBound:
        model = FrameModel(
            objective, self._cuts, self.frame, self.region.centroid, self.region.axes
        )
        return model.bound(tangents, level, slack)

    def inside(self, x: Array) -> Array | None:
        """x, or a point just short of it, that obeys the body to the last digit."""
        body, query = self.frame.body, self.region.query()
        excess, room = body.A @ x - body.b, body.b - body.A @ query
        if np.any(beyond := excess > 0):
            x = x + 2 * (excess[beyond] / (excess + room)[beyond]).max() * (query - x)
        if body.sphere is not None and np.linalg.norm(x - body.sphere.center) > body.sphere.radius:
            return None
        is_within = np.all((self._domain.lower <= x) & (x <= self._domain.upper) | ~self.box.open)
        return x if is_within and np.all(body.A @ x <= body.b) else None

    def is_rounding(self, value: float, slope: Array, x: Array) -> bool:
        """Whether a violation is only that of an equality, which the search already obeys."""
        if not self._is_constant(slope):
            return False
        inherited = np.minimum(self._sizes + self.frame.spread, _INHERITED * max(abs(x).max(), 1))
        sizes = np.abs(x) + inherited
        return bool(value <= 4 * FLAT * EPS * np.abs(slope) @ sizes)

    def exclude(self, cuts: Planes, value: float, slope: Array, x: Array) -> Status | None:
        """Keep value + slope . (y - x) <= 0, or say why that cannot be done."""
        if value == np.inf or not slope.any():
            return Status.INFEASIBLE
        if self.is_rounding(value, slope, x):
            self._refusals, self._offer = self._refusals + 1, self._nudged(value, slope, x)
            return Status.PRECISION_LIMIT if self._refusals > _OFFERS else None
        if self._is_equality(value, slope, x):
            self._sizes = np.maximum(self._sizes, np.abs(x))
            return None
        depth = max(value - float(cuts.inexactness.of(value)), 0.0)
        try:
            offset = -np.inf if self._is_constant(slope) else float(slope @ x) - depth
            self.region._cut(slope, offset)
        except (EmptyError, PrecisionError):
            if self._is_infeasible(cuts, value, slope, x):
                return Status.INFEASIBLE
            cuts.add(value, slope, x)
            return None if self._finds_equalities() else Status.PRECISION_LIMIT
        cuts.add(value, slope, x)
        return None

    def presses(self, best: Array | None = None) -> bool:
        """Whether the box, and not the problem, is what holds the search."""
        box = self.box
        room = box.half - np.abs(self.region.centroid - box.centre)
        pressed = room + 3 * row_lengths(self.region.axes) < _PRESSED * box.half
        if best is not None:
            pressed |= np.abs(best - box.centre) > box.half
        return bool(np.any(pressed & box.open))

    def narrow(self, objective: Planes | None = None, level: float = np.inf) -> None:
        """Start afresh within the cuts, where the objective's planes are under `level`."""
        rows, offsets = self._rows_of_cuts()
        if objective is not None and len(objective):
            rows = np.vstack([rows, objective.slopes])
            offsets = np.append(offsets, level - objective.at(0 * self.box.centre))
        self._restart(self._within(rows, offsets, self.box))

    def grow(self, objective: Planes | None = None, level: float = np.inf) -> bool:
        """The same, in a larger box."""
        while self.box.can_grow:
            self.box = self.box.grown()
            with suppress(EmptyError):
                try:
                    self.narrow(objective, level)
                except PrecisionError:
                    return False
                return True
        return False

    def _is_infeasible(self, cuts: Planes, value: float, slope: Array, x: Array) -> bool:
        last = Planes(len(x), Inexactness(float(cuts.inexactness.of(value))))
        last.add(value, slope, x)
        if self.is_exact and self.bound(last, tangents=50).value > 0:
            return True
        return proves_infeasible(self._domain, [*self._cuts, last], x, self.box)

    def _is_constant(self, slope: Array) -> bool:
        return bool(len(self.frame.body.b_eq) and self.frame.is_constant(slope[None])[0])

    def _nudged(self, value: float, slope: Array, x: Array) -> Array:
        """A neighbour of x in the last digits, on which the oracle may find the equality exact."""
        digits = self._movable * np.spacing(np.abs(x))
        moved = x + digits * self._rng.integers(-2, 3, len(x))
        excess = value + slope @ (moved - x) + self._rng.random() * np.abs(slope) @ digits / 2
        shares = self._movable * slope * np.maximum(x**2, 1e-300) * self._rng.random(len(x))
        inside = self.inside(moved - shares * (excess / (shares @ slope or np.inf)))
        return self.region.query() if inside is None else inside

    def _restart(self, body: Body) -> None:
        if body.affine_dim < self.frame.dim:
            raise PrecisionError("the region is too thin for its box")
        self.region = CenterOfGravity(body, sweeps=_SWEEPS, rng=self._rng)

    def _is_equality(self, value: float, slope: Array, x: Array) -> bool:
        """If an earlier cut is the exact opposite of this one, go on within the two."""
        length = np.linalg.norm(slope)
        for cuts in self._cuts:
            lengths = row_lengths(cuts.slopes)
            facing = row_lengths(cuts.slopes / lengths[:, None] + slope / length) < _OPPOSITE
            if facing.any():
                widths = cuts.at(x) / lengths + value / length
                sizes = cuts.magnitudes(x) / lengths + abs(value) / length
                if np.any(facing & (np.abs(widths) <= 8 * EPS * sizes)):
                    return self._restrict(
                        slope[None] / length, np.array([slope @ x - value]) / length
                    )
        return False

    def _finds_equalities(self) -> bool:
        """Several cuts together may leave no volume, which the presolve can tell."""
        with suppress(EmptyError, PrecisionError):
            hull = survey_of(self._within(*self._rows_of_cuts(), None)).hull()
            if hull.dim < self.frame.dim:
                body, rows = hull.piece.body.densified(), hull.piece.solutions.rows
                points = np.vstack([self._sizes, *(cuts.points for cuts in self._cuts)])
                self._sizes = np.abs(points).max(axis=0)
                return self._restrict(body.A_eq[rows], body.b_eq[rows])
        return False

    def _restrict(self, A_eq: Array, b_eq: Array) -> bool:
        stated, frame = self._stated, self.frame
        A_eq, b_eq = np.vstack([stated.A_eq, A_eq]), np.append(stated.b_eq, b_eq)
        self._stated = Constraints(stated.A, stated.b, A_eq, b_eq, stated.sphere)
        self.is_exact = False
        try:
            self.frame = frame_of(self._within(A_eq[:0], b_eq[:0], None)).densified()
            with suppress(EmptyError):
                self.narrow()
                return True
        except (EmptyError, PrecisionError):
            pass
        else:
            if self.grow():
                return True
        self._stated, self.frame = stated, frame
        return False

    def _rows_of_cuts(self) -> tuple[Array, Array]:
        rows = np.vstack([cuts.slopes for cuts in self._cuts])
        offsets = np.concatenate(
            [cuts.errors - cuts.at(0 * self.box.centre) for cuts in self._cuts]
        )
        varying = ~self.frame.is_constant(rows)
        return rows[varying], offsets[varying]

    def _within(self, rows: Array, offsets: Array, box: Box | None) -> Body:
        stated = self._stated
        A, b = stated.A, stated.b
        if box is not None and box.open.any():
            faces = np.eye(stated.dim)[box.open]
            limits = (box.centre + box.half)[box.open], (box.half - box.centre)[box.open]
            rows, offsets = np.vstack([rows, faces, -faces]), np.concatenate([offsets, *limits])
        elif box is None:
            near = survey_of(self._domain.near).body.densified()
            A, b = near.A, near.b
        return Body(
            np.vstack([A, rows]), np.append(b, offsets), stated.A_eq, stated.b_eq, stated.sphere
        )
