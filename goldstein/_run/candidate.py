"""What passes between a method and the judge."""

from dataclasses import dataclass
from typing import NamedTuple

from cutplane._support.checks import Array
from goldstein._evaluation.jacobians import Matrix
from goldstein._evaluation.point import Point
from goldstein._hull.hull import Hull
from goldstein._run.stall import Stall


class Start(NamedTuple):
    """Where a method begins."""

    point: Point
    is_restart: bool = False  # whether the judge has sent the run back
    axes: Array | None = None  # rows along which f is known to rise by about `resolution`
    resolution: float = 0.0
    extents: Array | float = 0.0  # distances that variables were seen to need


class ModelOptimum(NamedTuple):
    """The optimality conditions of a fit's linear model, which sees nothing left to gain."""

    subgradient: Array  # with the multipliers' terms, so it is near 0
    multipliers: Array
    bound_multipliers: Array


@dataclass(frozen=True)
class Candidate:
    """A point, and the evidence that it is stationary. With none, `stall` says why."""

    point: Point
    stall: Stall | None = None
    hull: Hull | None = None  # it reaches the goal's tolerance
    relative_hull: Hull | None = None  # it reaches a tolerance in the problem's own units
    model: ModelOptimum | None = None
    resolution: float = 0.0  # a search by values found no gain this large
    # What the method has learnt of the shape of f, for the judge's probes.
    axes: Array | None = None  # rows along which f rises by `resolution`
    jacobian: Matrix = None  # of the residuals, in the units of f's gradient
    slopes: Array | None = None  # the most that each variable is known to move f
    weights: Array | None = None  # of the residuals, in a fit's last model

    @property
    def has_evidence(self) -> bool:
        return self.resolution > 0 or (self.hull, self.relative_hull, self.model) != (None,) * 3
