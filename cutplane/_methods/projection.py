"""The projection of a point on a level set of the model."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from cutplane._geometry.matrices import Matrix, dense, rescaled, row_lengths, side_by_side, stacked
from cutplane._geometry.programs import Solution, shortest_point
from cutplane._methods.model import CUT, EQUALITY, Model
from cutplane._support import quadratic_programs
from cutplane._support.checks import Array

# It is solved at most this many times, for tangents and for idle planes that it has risen above
# by `_MISSED` of the depth.
_PASSES, _MISSED = 3, 0.5
# No step is longer than this many times the one expected, so farther bounds are left out.
_REACH = 10.0
# An active-set method takes a step for each bound that it meets, and needs a dense metric.
_FEW_BOUNDS, _DENSE_DIM = 200, 3000
# Dense arithmetic is about this many times as quick as sparse.
_DENSE_SPEED = 20


class Projection(NamedTuple):
    x: Array
    multipliers: Array  # of all the model's rows


class _Program(NamedTuple):
    """Minimise |y| over rows (y, r) <= room, low <= y <= high and level . (y, r) <= -depth."""

    rows: Matrix
    room: Array
    low: Array
    high: Array
    level: Array
    depth: float
    owners: Array


def project(
    model: Model,
    centre: Array,
    sides: tuple[Array, Array],
    depth: float,
    stride: float,
    margin: float,
) -> Projection | None:
    """The point nearest `centre` where the model is `depth` lower, and `margin` inside the cuts.

    Lengths are in shares of the box's sides. None if there is no such point near `stride` away.
    With a depth of 0, only the cuts count.
    """
    dim, count, widths = len(centre), model.components, sides[1] - sides[0]
    heights, axes = model.heights(centre), stride * np.where(widths > 0, widths, 1.0)
    low, high = (np.array(sides) - centre) / axes
    model.table["in_step"][model.excess(centre, heights) >= 0] = model.round
    near_bounds = np.count_nonzero(np.minimum(-low, high) < 1e-3)
    is_easy = count <= 1 and near_bounds <= _FEW_BOUNDS and dim <= _DENSE_DIM
    solve = _by_least_squares if is_easy else _by_piqp
    for _ in range(_PASSES):
        chosen = model.busy("in_step") if depth else np.flatnonzero(model.owners < 0)
        owners, unit = model.owners[chosen], stride * model.steepness(chosen, widths)
        rows, room, lengths = model.local(
            chosen, model.excess(centre, heights), axes * (widths > 0), unit
        )
        level = np.append(count * model.shared * axes / unit, np.ones(count))
        room -= (owners == CUT) * margin / stride
        program = _Program(rows, room, low, high, level, depth / unit, owners)
        if (found := solve(program)) is None:
            return None
        x, forces = centre + axes * found.x[:dim], found.multipliers
        model.table["in_step"][chosen[forces > 1e-6 * forces.max(initial=0.0)]] = model.round
        reached = heights + unit * found.x[dim:] + model.shared @ (x - centre)
        violated = model.take_in_violated("in_step", chosen, x, reached)
        has_missed = depth and model.heights(x).sum() - reached.sum() > _MISSED * depth
        if not (violated.ball or has_missed):
            break
    multipliers = np.zeros(len(model.table))
    multipliers[chosen] = forces / lengths
    return Projection(x, multipliers)


def _by_least_squares(program: _Program) -> Solution | None:
    """With one component r is known, and an active-set method is the quicker by far."""
    rows, dim, is_plane = dense(program.rows), len(program.low), program.owners >= 0
    r = np.full(rows.shape[1] - dim, -program.depth)
    room = program.room - rows[:, dim:] @ r
    # A single plane a call says little, so curvature is read from the planes, as in Dikin's
    # ellipsoid about the centre. That metric and the Euclidean one count alike.
    barrier = rows[is_plane, :dim] / (program.room - rows[:, dim:] @ -r)[is_plane, None]
    metric = barrier.T @ barrier
    metric *= dim / max(metric.trace(), 1e-300)
    root = linalg.cholesky((metric + np.eye(dim)) / 2, lower=True)
    limits = np.append(program.high, -program.low)
    near = np.flatnonzero(limits < _REACH)
    faces = np.zeros((len(near), dim))
    faces[np.arange(len(near)), near % dim] = np.where(near < dim, 1.0, -1.0)
    A = linalg.solve_triangular(root, np.vstack([rows[:, :dim], faces]).T, lower=True).T
    # An equality's two rows would contradict each other in the last digit.
    b = np.append(room + 1e-10 * (program.owners == EQUALITY), limits[near])
    lengths = np.maximum(row_lengths(A), 1e-100)
    try:
        found = shortest_point(A / lengths[:, None], np.clip(b / lengths, -2 * _REACH, 2 * _REACH))
    except RuntimeError:  # out of iterations
        return None
    if found is None:
        return None
    y = linalg.solve_triangular(root, found.x, lower=True, trans="T")
    return Solution(np.append(y, r), (found.multipliers / lengths)[: len(room)])


def _by_piqp(program: _Program) -> Solution | None:
    """The last variable scales the demands down at a price, so that there is always a solution."""
    dim, size = len(program.low), program.rows.shape[1] + 1
    equalities = np.flatnonzero(program.owners == EQUALITY)
    equalities = equalities[: len(equalities) // 2]
    rest = np.flatnonzero(program.owners != EQUALITY)
    room = np.append(program.room, -program.depth)
    rows = side_by_side(
        stacked([program.rows, program.level[None]]), np.minimum(room, 0.0)[:, None]
    )
    rest = np.append(rest, len(room) - 1)
    curvature = sparse.diags_array(1.0 * (np.arange(size) < dim))
    A = rescaled(rows[equalities], columns=1.0 * (np.arange(size) < dim))
    ends = np.outer([-np.inf, np.inf], np.ones(size))
    ends[0, :dim] = np.where(program.low > -_REACH, program.low, -np.inf)
    ends[1, :dim] = np.where(program.high < _REACH, program.high, np.inf)
    ends[:, -1] = 0.0, 1.0
    result = quadratic_programs.solved(
        curvature if _suits_sparse(rows) else curvature.toarray(),
        np.append(np.zeros(size - 1), _REACH**3),
        equalities=(A, room[equalities]),
        inequalities=(rows[rest], np.minimum(room[rest], _REACH**3)),
        bounds=(ends[0], ends[1]),
        max_iter=60,
        eps_abs=1e-7,
        eps_duality_gap_abs=1e-7,
    )
    solution, forces = np.array(result.x), np.zeros(len(room))
    forces[rest] = result.z_u
    if not (np.isfinite(solution).all() and np.isfinite(forces).all() and solution[-1] < 0.5):
        return None
    return Solution(solution[:-1], forces[:-1])


def _suits_sparse(rows: Matrix) -> bool:
    """From the work of a factorisation that eliminates either the rows or the columns first."""
    (count, size), pattern = rows.shape, rows != 0
    in_rows, in_columns = pattern @ np.ones(size), np.ones(count) @ pattern
    work = min(in_rows @ in_rows + size**3 / 3, in_columns @ in_columns + count**3 / 3)
    is_thin = in_rows.sum() < 0.02 * count * size  # then the factor does not fill in either
    return bool(is_thin or _DENSE_SPEED * work < count * size**2 + size**3 / 3)
