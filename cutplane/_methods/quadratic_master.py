"""The master problem when some components are known quadratics, which it holds exactly."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutplane._errors import PrecisionError
from cutplane._geometry.matrices import rescaled
from cutplane._methods.master import Lowest
from cutplane._methods.model import CUT, EQUALITY, Model
from cutplane._methods.quadratic import Quadratic
from cutplane._support import quadratic_programs
from cutplane._support.checks import EPS, Array

# The program is solved at most this many times, for recalled planes and tangents of a sphere.
_PASSES = 6
# In units of the step. Anything farther off than this cannot matter, and would spoil the scaling.
_FAR = 1e9


class Damping(NamedTuple):
    weight: float = 0.0  # of half the squared step, in shares of the box's sides
    margin: float = 0.0  # by which the step keeps inside the cuts, likewise


def lowest_exactly(
    model: Model,
    known: dict[int, Quadratic],
    centre: Array,
    sides: tuple[Array, Array],
    gap: float,
    damping: Damping,
) -> Lowest:
    """As `master.lowest`. The tangents of the `known` components at the answer join the model."""
    dim, widths = len(centre), sides[1] - sides[0]
    heights, gradient = model.heights(centre), np.zeros(dim)
    for owner, quadratic in known.items():
        heights[owner], slope = quadratic(centre)
        gradient += slope
    hessian = sum(sparse.csr_array(each.hessian) for each in known.values())
    unknown = np.setdiff1d(np.arange(model.components), list(known))
    model.table["in_step"][model.excess(centre, heights) >= 0] = model.round
    for _ in range(_PASSES):
        busy = model.busy("in_step")
        chosen = busy[~np.isin(model.owners[busy], list(known))]
        steepness = model.steepness(busy, widths)
        zoom = float(np.clip(10 * gap / steepness, EPS, 1.0))
        axes, unit = zoom * np.where(widths > 0, widths, 1.0), zoom * steepness
        rows, room, lengths = model.local(chosen, model.excess(centre, heights), axes, unit)
        room -= (model.owners[chosen] == CUT) * damping.margin / zoom
        curvature = rescaled(hessian, axes, axes) + damping.weight * zoom**2 * sparse.eye_array(dim)
        cost = np.append((gradient + len(unknown) * model.shared) * axes / unit, 1.0 + 0 * unknown)
        ends = (np.array(sides) - centre) / axes
        rows = sparse.csr_array(rows)[:, np.append(np.arange(dim), dim + unknown)]
        solution, forces = _solved(curvature / unit, cost, rows, room, ends, model.owners[chosen])
        x, reached = np.clip(centre + axes * solution[:dim], *sides), np.full(len(heights), np.inf)
        reached[unknown] = heights[unknown] + unit * solution[dim:] + model.shared @ (x - centre)
        is_needed = forces > 1e-6 * forces.max(initial=0.0)
        model.table["in_step"][chosen[is_needed]] = model.round
        if not any(model.take_in_violated("in_step", busy, x, reached)):
            break
    multipliers = np.zeros(len(model.table))
    multipliers[chosen] = forces * unit / lengths
    if not damping.weight:
        add_tangents(model, known, x)
        multipliers = np.append(multipliers, np.ones(len(known)))
    reached = model.heights(x)
    reached[list(known)] = [each(x)[0] for each in known.values()]
    return Lowest(x, float(reached.sum()), multipliers)


def add_tangents(model: Model, known: dict[int, Quadratic], x: Array) -> None:
    """They cost no call."""
    values, slopes = zip(*(each(x) for each in known.values()), strict=True)
    model.add(np.array(values), np.array(slopes), x, np.array(list(known)))


def _solved(
    curvature: sparse.csr_array,
    cost: Array,
    rows: sparse.csr_array,
    room: Array,
    ends: Array,
    owners: Array,
) -> tuple[Array, Array]:
    """The solution, and the multipliers of the rows."""
    extra = len(cost) - curvature.shape[0]
    curvature = sparse.block_diag([curvature, sparse.csr_array((extra, extra))])
    ends = np.hstack([ends, np.outer([-np.inf, np.inf], np.ones(extra))])
    ends = np.where(np.abs(ends) < _FAR, ends, [[-np.inf], [np.inf]])
    equalities, opposites = np.split(np.flatnonzero(owners == EQUALITY), 2)
    rest = np.flatnonzero((owners != EQUALITY) & (room < _FAR))
    is_dense = curvature.nnz + rows.nnz > 0.2 * len(cost) * (len(cost) + len(room))
    result = quadratic_programs.solved(
        curvature.toarray() if is_dense else curvature,
        cost,
        equalities=(rows[equalities], room[equalities]),
        inequalities=(rows[rest], room[rest]),
        bounds=(ends[0], ends[1]),
        max_iter=80,
        eps_abs=1e-10,
        eps_duality_gap_abs=1e-10,
        eps_rel=1e-11,
        eps_duality_gap_rel=1e-11,
    )
    solution, forces = np.array(result.x), np.zeros(len(room))
    forces[rest], pulls = result.z_u, np.array(result.y)
    forces[equalities], forces[opposites] = pulls.clip(0), (-pulls).clip(0)
    if not (np.isfinite(solution).all() and np.isfinite(forces).all()):
        raise PrecisionError("a quadratic program failed")
    return solution, forces
