"""Implicit filtering (Kelley, 2011) with Newton steps: a search by values, from coarse to fine."""

import math

import numpy as np

from cutplane._support.checks import EPS
from goldstein._by_values.landscape import Landscape
from goldstein._by_values.stencil import MOST_VARIABLES, UPHILL, Stencil
from goldstein._run import polishing
from goldstein._run.candidate import Candidate, Start
from goldstein._run.context import Context
from goldstein._run.stall import Stall

# The first level is this share of f, or this many times the noise.
_COARSEST, _COARSEST_IN_NOISE = 0.1, 300.0
# The last is this share of f, which is smaller under noise; or this many times the noise.
FINEST, _FINEST_IF_NOISY, FINEST_IN_NOISE = 1e-5, 1e-10, 8.0
# The search also ends once no axis is this many units long; or this many, if f is on its way to 0.
_NARROWEST, _NARROWEST_AT_ZERO = 1e-14, 1e-9
# The level falls by this factor once a stencil has gained little.
_SHRINKAGE = 4.0
# But a valley, whose curvature is below this share of the axes', gets a few more stencils first.
_VALLEY, _MORE_STENCILS = 0.2, 2
# In units of the variables: an axis at first, and the distance at which a bound is tried.
FIRST_AXIS, _REACH = 0.02, 1e-2


def by_values(context: Context, start: Start) -> Candidate:
    evaluator, merit, point = context.evaluator, context.merit, start.point
    if not (merit.has_units and evaluator.is_feasible(evaluator.best)):
        return Candidate(evaluator.best, Stall.INCONCLUSIVE)
    while True:
        landscape = Landscape(context, point)
        axes = FIRST_AXIS * landscape.directions if start.axes is None else start.axes
        stencil = Stencil(landscape, point, axes)
        level = _refine(context, landscape, stencil, _SHRINKAGE**2 * start.resolution or math.inf)
        polishing.onto_rows(evaluator, merit.units.sizes, landscape.lowest)
        point = evaluator.best
        # A feasible point that is much higher shows that the penalty let the search stray.
        if merit(point) <= merit(landscape.lowest) + 2 * level:
            break
        if not merit.penalty.increase():
            return Candidate(point, Stall.INCONCLUSIVE)
    if len(stencil.axes) > MOST_VARIABLES:
        return Candidate(point, Stall.INCONCLUSIVE)
    point = polishing.onto_bounds(evaluator, merit, point, _REACH * merit.units.sizes) or point
    return Candidate(point, resolution=level, axes=stencil.axes)


def _refine(context: Context, landscape: Landscape, stencil: Stencil, level: float) -> float:
    """Go down through the levels, from this one at most. Returns the last."""
    evaluator, merit, count = context.evaluator, context.merit, len(stencil.axes)
    with_cross_terms = count <= MOST_VARIABLES and context.settings.fit_cross_terms
    top = merit(stencil.centre) + merit.size(stencil.centre)

    def size_of_f() -> float:
        """A constant in f must not count, so this is no more than f has fallen."""
        return min(abs(landscape.lowest.value), top - merit(landscape.lowest))

    evaluator.measure_noise(stencil.centre)
    has_jumps, tries = evaluator.finds_jumps(stencil.centre), 0
    size = size_of_f() or merit.size(stencil.centre)
    while count:
        level = min(level, max(_COARSEST * size, _COARSEST_IN_NOISE * merit.noise))
        before, lowest = merit(stencil.centre), landscape.lowest
        least_curvature = stencil.newton_step(level, with_cross_terms)
        context.record(landscape.lowest)
        # Noise is measured on a line that begins far inside the stencil, whatever the units.
        reach = np.abs(stencil.axes).max(axis=0)
        evaluator.use_sizes(np.clip(merit.sizes_at(landscape.lowest.x), 10 * reach, 1e5 * reach))
        evaluator.measure_noise(landscape.lowest)
        size = max(size_of_f(), level / _COARSEST / _SHRINKAGE)  # its minimum may be 0
        tries += 1
        is_explored = least_curvature > _VALLEY or tries > _MORE_STENCILS
        gain = before - merit(stencil.centre)
        if gain > _SHRINKAGE**2 * level:  # the level was lowered too soon
            stencil.rescale(_SHRINKAGE)
            level, tries = _SHRINKAGE * level, 0
        if not is_explored or gain >= UPHILL * level:
            continue
        share = _FINEST_IF_NOISY if evaluator.is_noisy and not has_jumps else FINEST
        errors = merit.value_error(landscape.lowest) + EPS**2 * merit.size(landscape.lowest)
        finest = max(share * size_of_f(), FINEST_IN_NOISE * errors)
        is_zero = abs(landscape.lowest.value) <= FINEST * abs(context.record.history[0].fun)
        if level <= finest or stencil.width < (_NARROWEST_AT_ZERO if is_zero else _NARROWEST):
            return level
        is_ahead = landscape.lowest is lowest and not evaluator.is_noisy  # of this level, by far
        finer = max(level / _SHRINKAGE ** (1 + is_ahead), finest)
        stencil.rescale(finer / level)
        level, tries = finer, 0
    return FINEST * size
