"""From a hull to the tightest claim that it supports."""

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from cutplane._support.checks import EPS
from goldstein._certificate.claim import Certificate, for_each
from goldstein._certificate.evidence import Evidence
from goldstein._certificate.exact import exactly_convex, root_above
from goldstein._evaluation.point import Point
from goldstein._evaluation.problem import Problem
from goldstein._hull.constrained import Normal
from goldstein._hull.hull import Hull
from goldstein._paper.projection import min_norm_weights

# cvxpy would take longer over a larger final projection than the run did.
_CVXPY_ENTRIES = 10_000
# Where the problem is evaluated with other rounding, the certificate still has this much room.
_ROUNDINGS = 4


def evidence_from(problem: Problem, hull: Hull, centre: Point) -> Evidence:
    terms = list(zip(*hull.support(), strict=True))
    samples = [(source, weight) for source, weight in terms if isinstance(source, Point)]
    weights = exactly_convex(np.array([weight for _, weight in samples]))
    points = [point for (point, _), weight in zip(samples, weights, strict=True) if weight > 0]
    places = np.array([point.x for point in points])
    gradients = np.array([point.gradient for point in points])
    evidence = Evidence(centre.x, hull.tolerance.scale, places, gradients, weights[weights > 0])
    if problem.constraints.absent:
        return evidence
    bounds, by_point = np.zeros(len(centre.x)), defaultdict(list)
    for source, weight in terms:
        if isinstance(source, Normal) and source.point is None:
            bounds[source.number] += weight * source.factor
        elif isinstance(source, Normal) and source.point is not None:
            by_point[source.point].append((source.number, weight * source.factor))
    constraints = problem.constraints
    evidence = replace(
        evidence, constraints=constraints, values=centre.rows, bound_multipliers=bounds
    )
    if not by_point:
        return evidence
    rows = [np.array([row for row, _ in pairs]) for pairs in by_point.values()]
    normals = [point.jacobian[used] for point, used in zip(by_point, rows, strict=True)]
    places = np.array([point.x for point in by_point])
    return replace(
        evidence,
        rows=np.concatenate(rows),
        row_points=places if constraints.projected else places.repeat([*map(len, rows)], axis=0),
        normals=normals[0] if constraints.projected else np.vstack(normals),
        multipliers=np.array([each for pairs in by_point.values() for _, each in pairs]),
    )


def is_sound(problem: Problem, hull: Hull, centre: Point) -> bool:
    """Whether a certificate from this hull would have multipliers within their caps."""
    evidence = evidence_from(problem, hull, centre)
    return evidence.is_capped(_radius(evidence), hull.norm)


def certificate_from(
    problem: Problem, hull: Hull, centre: Point, f_scale: float = 1.0, polish: bool = False
) -> Certificate | None:
    """With `polish`, cvxpy projects onto the face that was found, and gives the weights."""
    evidence, eps = evidence_from(problem, hull, centre), hull.tolerance.eps / f_scale
    shape, is_free = problem.shape, problem.constraints.absent
    terms = float(
        np.linalg.norm(
            hull.tolerance.scaled(problem.objective.gradient_terms(centre) + 0 * centre.x)
        )
    )
    if polish and is_free and len(centre.x) < evidence.points.size <= _CVXPY_ENTRIES:
        gradients = hull.tolerance.scaled(evidence.gradients)
        used = (weights := exactly_convex(min_norm_weights(gradients, "cvxpy"))) > 0
        face = evidence.points[used], evidence.gradients[used], weights[used]
        polished = claim_from(Evidence(centre.x, evidence.scale, *face), shape, eps, f_scale, terms)
        if polished.norm <= max(eps, 2 * hull.norm / f_scale):
            return polished
    claim = claim_from(evidence, shape, eps, f_scale, terms)
    if is_free:
        return claim
    is_sound = claim.delta < math.inf and evidence.is_capped(claim.delta, claim.norm * f_scale)
    if not (is_sound and centre.violation <= problem.constraint_tol):
        return None
    return replace(claim, constraint_tol=problem.constraint_tol)


def claim_from(
    evidence: Evidence, shape: tuple[int, ...], eps: float, f_scale: float = 1.0, terms: float = 0.0
) -> Certificate:
    """`terms` is the size of those that have cancelled within a gradient."""
    norm = root_above(evidence.squared_norm() / Fraction(f_scale) ** 2)
    padded = norm + _ROUNDINGS * EPS * (evidence.size() + terms) / f_scale

    def shaped(flat: Any) -> Any:
        return None if flat is None else flat.reshape(*flat.shape[:-1], *shape).copy()

    return Certificate(
        *map(shaped, (evidence.x, evidence.points, evidence.gradients)),
        weights=evidence.weights,
        delta=_radius(evidence),
        norm=min(padded, eps) if norm <= eps else padded,
        x_scale=shaped(evidence.scale),
        f_scale=f_scale,
        bound_multipliers=shaped(evidence.bound_multipliers),
        rows=evidence.rows,
        row_points=for_each(shaped(evidence.row_points), evidence.rows),
        multipliers=evidence.multipliers,
    )  # type: ignore[misc]


def _radius(evidence: Evidence) -> float:
    size = np.abs(evidence.x if evidence.scale is None else evidence.x / evidence.scale).max()
    return float(max(evidence.radius(_ROUNDINGS), EPS * size, 1e-150)) * (1 + 1e-12)
