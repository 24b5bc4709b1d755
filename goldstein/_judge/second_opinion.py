"""The test by values: does f rise in every direction from the answer?

A stencil is turned at random, again and again, and its axes are fitted to one level of f. Along a
valley they go on growing, however narrow or oblique it is, until its slope shows. So the answer
stands only once they have stopped growing.
"""

from typing import NamedTuple

import numpy as np

from cutplane._support.checks import EPS, Array
from goldstein._by_values.landscape import Landscape
from goldstein._by_values.stencil import Stencil
from goldstein._evaluation.jacobians import Matrix
from goldstein._evaluation.point import Point
from goldstein._judge.crashes import cliff_height
from goldstein._run.context import Context

# A round has this many turns for each axis, and this many more.
_TURNS_AN_AXIS, _MORE_TURNS = 2, 6
# It is calm unless a direction outgrows every earlier stencil by this factor. With many axes,
# chance alone stretches them more.
_GROWTH, _GROWTH_AN_AXIS = 2.0, 0.03
# The answer stands after this many calm rounds in a row.
_CALM_ROUNDS = 2
# In levels: a gain that is real, and how far the centre may stray above the answer.
_REAL_GAIN, _STRAY = 1.5, 0.5
# A cliff is at least this many levels high. A round meets it this often, which spikes seldom do.
_CLIFF, _MEETINGS = 1e3, 4
# A level below this share of f may be reached by rounding x.
_ROUNDING = 1e-9


class Opinion(NamedTuple):
    lower: Point | None
    axes: Array
    # Whether f is NaN, inf or beyond a cliff within the stencils of the last round.
    is_at_a_wall: bool = False
    # Whether f rises by the level at the very next floats. Then no slope has been seen at all.
    has_collapsed: bool = False


def second_opinion(
    context: Context, answer: Point, level: float, axes: Array | None, gradients: Matrix | None
) -> Opinion:
    """It begins with the `axes`, or else with those that the `gradients` suggest, if any."""
    merit, landscape = context.merit, Landscape(context, answer)
    if axes is None:
        axes = _first_axes(landscape.directions, gradients, level, merit.size(answer))
    stencil, value = Stencil(landscape, answer, axes), merit(answer)
    sizes, earlier, calm_rounds = landscape.sizes(answer), [axes], 0
    cliff = max(cliff_height(context, answer), _CLIFF * level)
    heights = np.zeros(0)
    while len(axes) and calm_rounds < _CALM_ROUNDS:
        stencil.reopen(level)
        heights = np.zeros(0)
        for _ in range(_TURNS_AN_AXIS * len(axes) + _MORE_TURNS):
            changes = stencil.random_step(level, value + _STRAY * level, context.rng)
            heights = np.append(heights, changes)
            if merit(landscape.lowest) < value - _REAL_GAIN * level:
                return Opinion(landscape.lowest, stencil.axes)
        growth = min(_stretch(each / sizes, stencil.axes / sizes) for each in earlier)
        calm_rounds = calm_rounds + 1 if growth < _GROWTH + _GROWTH_AN_AXIS * len(axes) else 0
        earlier.append(stencil.axes)
    is_at_a_wall = np.isinf(heights).any() or np.count_nonzero(heights > cliff) >= _MEETINGS
    is_coarse = level > _ROUNDING * max(abs(context.first_value), abs(answer.value))
    has_collapsed = is_coarse and len(axes) > 0 and stencil.width < EPS
    return Opinion(None, stencil.axes, bool(is_at_a_wall), has_collapsed)


def _first_axes(directions: Array, gradients: Matrix | None, level: float, size: float) -> Array:
    if gradients is None or not len(directions):
        return (level / size) ** 0.7 * directions
    slopes = np.vstack([gradients @ directions.T, level * np.eye(len(directions))])
    _, values, turn = np.linalg.svd(slopes, full_matrices=False)
    return (level / values)[:, None] * turn @ directions


def _stretch(before: Array, after: Array) -> float:
    """The most by which any direction has grown from one set of axes to another."""
    return float(np.linalg.norm(after @ np.linalg.pinv(before), 2))
