"""How the hull and the accelerator's model take the constraints in. It is chosen once for a run."""

from collections.abc import Iterable

from cutplane._support.checks import Array
from goldstein._auto.accelerator.bundle import Bundle
from goldstein._auto.accelerator.constrained_bundle import ConstrainedBundle
from goldstein._auto.accelerator.metric import Metric
from goldstein._auto.accelerator.projected_bundle import ProjectedBundle
from goldstein._auto.method import Method
from goldstein._auto.penalty import Penalty
from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.constrained import ConstrainedHull
from goldstein._hull.hull import FactoredHull, Hull, SegmentHull
from goldstein._hull.projected import ProjectedHull


class Treatment:
    """With no constraints. The other two treatments derive from it."""

    def __init__(self, constraints: Constraints, penalty: Penalty, method: Method) -> None:
        self._constraints, self._penalty, self._method = constraints, penalty, method

    def hull(self, points: Iterable[Point], centre: Point, tolerance: Tolerance) -> Hull:
        hull = self._empty_hull(centre, tolerance)
        for point in points:
            hull.take(point)
        return hull

    def bundle(self, centre: Point, metric: Metric, sizes: Array) -> Bundle:
        return Bundle(centre, metric, sizes, self._method.settings)

    def _empty_hull(self, centre: Point, tolerance: Tolerance) -> Hull:
        dim, solver = len(centre.x), self._method.projection
        if self._method.is_min_norm:
            return SegmentHull(dim, tolerance, solver)
        return FactoredHull(dim, tolerance) if solver is None else Hull(dim, tolerance, solver)


class ByPlanes(Treatment):
    """Each bound or row that matters has a vector in the hull, and a plane in the model."""

    def bundle(self, centre: Point, metric: Metric, sizes: Array) -> Bundle:
        rows = self._constraints, self._penalty
        return ConstrainedBundle(*rows, centre, metric, sizes, self._method.settings)

    def _empty_hull(self, centre: Point, tolerance: Tolerance) -> Hull:
        slopes, weight = self._penalty.slopes, self._penalty.weight
        return ConstrainedHull(self._constraints, slopes, weight, centre, tolerance)


class ByProjection(Treatment):
    """There are too many for that, so gradients and steps are projected."""

    def bundle(self, centre: Point, metric: Metric, sizes: Array) -> Bundle:
        rows = self._constraints, self._penalty
        return ProjectedBundle(*rows, centre, metric, sizes, self._method.settings)

    def _empty_hull(self, centre: Point, tolerance: Tolerance) -> Hull:
        slopes, weight = self._penalty.slopes, self._penalty.weight
        return ProjectedHull(self._constraints, slopes, weight, centre, tolerance)


def treatment_for(constraints: Constraints, penalty: Penalty, method: Method) -> Treatment:
    if constraints.absent:
        return Treatment(constraints, penalty, method)
    return (ByProjection if constraints.projected else ByPlanes)(constraints, penalty, method)
