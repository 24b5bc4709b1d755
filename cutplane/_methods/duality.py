"""Weak duality on the model: any nonnegative multipliers of its rows prove a lower bound.

A solver only proposes them. The proof reads the planes and the body as they were stated.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from cutplane._geometry.elimination import LOST
from cutplane._geometry.matrices import Matrix, exact_residual, row_lengths
from cutplane._methods.model import CUT, EQUALITY, INEQUALITY, TANGENT, Model
from cutplane._support.checks import EPS, Array

# Slopes that cancel to this share of their terms were meant to cancel exactly.
_CANCELLING = 1e-7
_REFINEMENTS = 3
_SPURIOUS = 1e-11
# A bound this many times beyond the point stands for none: the slopes' last digits would reach it.
_ENDLESS = 1e9


class Weights(NamedTuple):
    """The multipliers of the planes: shares[i] for component owners[i] of call calls[i]."""

    calls: Array
    owners: Array
    shares: Array


class Forces(NamedTuple):
    """The multipliers of the equalities, and shares[i] for the cut of number cuts[i]."""

    equalities: Array
    cuts: Array
    shares: Array


class Bound(NamedTuple):
    value: float = -np.inf
    loosening: float = 0.0  # what the oracles' errors have taken off the value
    weights: Weights | None = None
    pressures: Array | None = None  # the multipliers of the body's rows, at unit length
    rounding: float = 0.0  # what the rounding of the planes' values has taken off
    forces: Forces | None = None


def proved(
    model: Model, multipliers: Array, centre: Array, wanted: float, curvatures: Array | None = None
) -> Bound:
    """The bound that these multipliers give. More work goes into one that could reach `wanted`.

    With `curvatures` c, the function is at least those planes plus c . (x - centre)^2 / 2.
    """
    bound = _proved(model, multipliers, centre, wanted, curvatures)
    if model.domain.sphere is None:
        return bound
    # The sphere itself holds up more than its tangents do.
    untouched = _proved(model, multipliers * (model.owners != TANGENT), centre, np.inf, curvatures)
    return max(bound, untouched, key=lambda bound: bound.value)


def _proved(
    model: Model, multipliers: Array, centre: Array, wanted: float, curvatures: Array | None
) -> Bound:
    used = np.flatnonzero(multipliers > 0)
    table, rows, owners = model.table[used], model.rows[used], model.owners[used]
    planes = owners >= 0
    totals = np.bincount(owners[planes], multipliers[used][planes], model.components)
    if not np.all(totals > 0):
        return Bound()
    weights = multipliers[used] / np.append(totals, totals.mean())[np.maximum(owners, -1)]
    values, sizes = table["offset"] + rows @ centre, table["size"] + abs(rows) @ np.abs(centre)
    rounding, errors = 4 * EPS * np.sqrt(len(centre) + len(used)), model.errors(used)
    slope, terms = weights @ rows, weights @ abs(rows)
    least_with = partial(_least_over_body, model, centre, terms, curvatures)
    least, loose = least_with(slope, rounding * terms), np.abs(slope) <= _CANCELLING * terms
    hoped, needed = least_with(np.where(loose, 0.0, slope), 0 * terms), wanted - weights @ values
    # A wide body magnifies the last digits of the multipliers, so carry more of them. The smallest
    # multipliers may be needed for that, or may be the solver's rounding errors.
    for start in (weights, np.where(planes & (weights < _SPURIOUS), 0.0, weights)):
        if least < needed <= hoped:
            finer, residual, error = _refined(rows, owners, start, loose, model.components)
            if (higher := least_with(residual, error)) > least:
                weights, slope, least = finer, residual, higher
    allowance, loosening = float(rounding * weights @ sizes), float(weights @ errors)
    value = float(weights @ values + least - allowance - loosening)
    if not value > -np.inf:
        return Bound()
    shares = Weights(table["number"][planes], owners[planes], weights[planes])
    pressures = _pressures(model, table, weights * row_lengths(rows), slope)
    return Bound(value, loosening, shares, pressures, allowance, _forces(model, used, weights))


def _least_over_body(
    model: Model, centre: Array, terms: Array, curvatures: Array | None, slope: Array, error: Array
) -> float:
    """A lower bound on s . (x - centre) over the body, for any s within `error` of `slope`.

    Toward an endless side, a slope that has no digit left beside its `terms` counts only as far
    again as the centre is from 0.
    """
    domain = model.domain
    ends = np.array([domain.lower - centre, domain.upper - centre])
    is_endless = np.abs(ends) > _ENDLESS * np.maximum(np.abs(centre), 1.0)
    is_lost = is_endless & (np.abs(slope) <= LOST * terms)
    ends = np.where(is_lost, np.sign(ends) * np.abs(centre), ends)
    with np.errstate(invalid="ignore", over="ignore"):
        corners = ends * (slope - np.sign(ends) * error)
    each = np.where(np.isnan(corners), -np.inf, corners).min(axis=0)
    if curvatures is not None:
        curved = curvatures > 0
        vertices = -((np.abs(slope) + error)[curved] ** 2) / (2 * curvatures[curved])
        each[curved] = np.maximum(each[curved], vertices)
    least = float(each.sum())
    least -= 4 * EPS * abs(least)
    if domain.sphere is None:
        return least
    offset, radius = domain.sphere.center - centre, domain.sphere.radius
    support = slope @ offset - radius * np.linalg.norm(slope) - error @ (np.abs(offset) + radius)
    return max(least, float(support))


def _refined(
    rows: Matrix, owners: Array, weights: Array, loose: Array, components: int
) -> tuple[Array, Array, Array]:
    """Weights whose slopes cancel in the `loose` columns far beyond float64, and that slope.

    They are held as a sum of several vectors, whose residual is computed exactly. Last comes the
    slope's error.
    """
    planes, dim = np.flatnonzero(owners >= 0), rows.shape[1]
    sums = sparse.csr_array((1.0 + 0 * planes, (planes, owners[planes])), (len(owners), components))
    system = sparse.csr_array(sparse.hstack([sparse.csr_array(rows), sums]).T)
    targets = np.append(np.zeros(dim), np.ones(components))
    terms = abs(system) @ weights
    solved = np.flatnonzero(np.append(loose, targets[dim:] > 0) & (terms > 0))
    # In shares of each weight, so that small ones stay positive.
    matrix = system[solved].toarray() * weights / terms[solved, None]
    parts, residual = [weights], exact_residual(system, [weights], targets)
    for _ in range(_REFINEMENTS):
        shares = linalg.lstsq(
            matrix, -residual[solved] / terms[solved], 1e-13, lapack_driver="gelsy"
        )[0]
        if np.any(stray := shares < -0.5):
            parts, matrix[:, stray] = [part * ~stray for part in parts], 0.0
        parts.append(weights * shares * (parts[0] > 0))
        residual = exact_residual(system, parts, targets)
    total, slope = np.sum(parts, axis=0), residual[:dim]
    if np.any(total < 0) or np.abs(residual[dim:]).max() > EPS:
        return weights, slope, np.full(dim, np.inf)
    return total, slope, 2 * np.abs(residual[dim:]).max() * terms[:dim] + EPS * np.abs(slope)


def _pressures(model: Model, table: Array, forces: Array, slope: Array) -> Array:
    domain, stated = model.domain, table["owner"] == INEQUALITY
    pressures = np.zeros(domain.inequalities + 1)  # the last is for bounds that are no row
    pressures[table["number"][stated]] = forces[stated]
    pressures[domain.bound_rows] = np.maximum([slope, -slope], 0.0)
    return pressures[:-1]


def _forces(model: Model, used: Array, weights: Array) -> Forces:
    of_rows = np.bincount(used, weights, len(model.table))
    at_most, at_least = np.split(of_rows[model.owners == EQUALITY], 2)
    is_cut = model.owners[used] == CUT
    return Forces(at_most - at_least, model.table["number"][used[is_cut]], weights[is_cut])
