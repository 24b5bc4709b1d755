"""Kelley's linear program: the least value of the model in a box."""

from typing import NamedTuple

import numpy as np

from cutplane._errors import PrecisionError
from cutplane._geometry.programs import Program
from cutplane._methods.domain import Box, Domain
from cutplane._methods.duality import proved
from cutplane._methods.model import BASIC, Model, Rows
from cutplane._methods.planes import Planes
from cutplane._support import highs
from cutplane._support.checks import EPS, Array

# The program is solved at most this many times in a round, for recalled planes and tangents.
_PASSES = 6


class Lowest(NamedTuple):
    x: Array
    value: float
    multipliers: Array  # of all the model's rows


def lowest(model: Model, centre: Array, sides: tuple[Array, Array], gap: float) -> Lowest:
    """Kelley's linear program, warm, and posed about `centre` so as to resolve `gap`."""
    (low, high), dim, count = sides, len(centre), model.components
    heights, widths = model.heights(centre), high - low
    is_needed = (model.table["code"] != BASIC) | (model.excess(centre, heights) >= 0)
    model.table["in_bound"][is_needed] = model.round
    for _ in range(_PASSES):
        chosen = model.busy("in_bound")
        steepness = model.steepness(chosen, widths)
        zoom = float(np.clip(1e3 * gap / steepness, EPS, 1.0))
        axes, unit = zoom * np.where(widths > 0, widths, 1.0), zoom * steepness
        local = model.local(chosen, model.excess(centre, heights), axes * (widths > 0), unit)
        cost = np.append(count * model.shared * axes / unit, np.ones(count))
        limits = np.clip((np.array([low, high]) - centre) / axes, -highs.FAR, highs.FAR)
        lower, upper = np.hstack([limits, np.outer([-np.inf, np.inf], np.ones(count))])
        program = Program(cost, local.matrix, np.minimum(local.room, 1e3 * highs.FAR), lower, upper)
        if model.column_codes is not None:
            program.start_from(model.column_codes, model.table["code"][chosen])
        solution, forces = program.solve()
        model.column_codes, model.table["code"][chosen] = program.basis
        step = axes * solution[:dim]
        x, reached = centre + step, heights + unit * solution[dim:] + model.shared @ step
        if not any(model.take_in_violated("in_bound", chosen, x, reached)):
            break
    multipliers = np.zeros(len(model.table))
    multipliers[chosen] = forces * unit / local.lengths
    return Lowest(x, float(reached.sum()), multipliers)


def deepest(domain: Domain, cuts: list[Planes], x: Array, box: Box) -> tuple[Model, Lowest]:
    """The model of the largest of the cuts, and its least value."""
    model, blocks = Model(domain), []
    for planes in cuts:
        for row in zip(planes.values - planes.errors, planes.slopes, planes.points, strict=True):
            # A power of two, so that nothing is rounded.
            factor = 2.0 ** -np.frexp(np.abs(row[1]).max())[1]
            blocks.append(Rows(np.array([factor * row[0]]), factor * row[1][None], row[2], 0))
    model.extend(blocks)
    return model, lowest(model, x, domain.sides(box), abs(float(model.heights(x)[0])))


def proves_infeasible(domain: Domain, cuts: list[Planes], x: Array, box: Box) -> bool:
    """Whether some cut is above 0 at every point of the body."""
    try:
        model, least = deepest(domain, cuts, x, box)
    except PrecisionError:
        return False
    return proved(model, least.multipliers, least.x, 0.0).value > 0
