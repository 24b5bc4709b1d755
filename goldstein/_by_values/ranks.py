"""The first descent of a noisy function, by Nelder and Mead's simplex.

It goes by ranks, so it needs no estimate of the noise, and gains from its first few calls on.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from cutplane._support.checks import Array
from goldstein._by_values.filtering import by_values
from goldstein._by_values.landscape import Landscape
from goldstein._by_values.stencil import MOST_VARIABLES
from goldstein._evaluation.point import Point
from goldstein._run.candidate import Candidate, Start
from goldstein._run.context import Context
from goldstein._run.linear_rows import onto_linear_rows
from goldstein._run.stall import Stall

# The first simplex spans this share of each variable's unit.
_EDGE = 0.25
# The unit of a variable that starts at 0 is changed by this factor, up to this many times, until an
# edge changes f by over this many times the noise, and by under this many times f.
_FACTOR, _REFITS, _VISIBLE, _WILD = 10.0, 12, 30.0, 10.0
# It goes on while this many calls for each vertex lower f by this share.
_SPELL, _GAIN = 6, 0.05


def by_ranks(context: Context, start: Start) -> Candidate:
    """The stencil goes on from its answer. If f is clean, it leaves all to the next method."""
    evaluator, constraints, point = context.evaluator, context.problem.constraints, start.point
    is_suited = constraints.linear.all() and evaluator.dim <= MOST_VARIABLES
    if is_suited and context.settings.descend_by_ranks and evaluator.looks_rough(point):
        feasible = onto_linear_rows(constraints, point.x, context.problem.constraint_tol / 2)
        if feasible is not None and evaluator.is_feasible(inside := evaluator.at(feasible)):
            point = _descend(context, inside)
            return by_values(context, Start(point))
    return Candidate(point, Stall.INCONCLUSIVE)


def _descend(context: Context, start: Point) -> Point:
    evaluator, units = context.evaluator, _units(context, start)
    landscape = Landscape(context, start, units)
    edges, budget = _EDGE * landscape.directions, evaluator.budget
    spell_began, value_then = budget.nfev, start.value

    def after_each_step(_: Array) -> None:
        nonlocal spell_began, value_then
        context.record(lowest := landscape.lowest)
        if budget.nfev >= spell_began + _SPELL * (len(edges) + 1):
            size = min(abs(lowest.value), start.value - lowest.value)
            if not value_then - lowest.value > _GAIN * size:
                raise StopIteration
            spell_began, value_then = budget.nfev, lowest.value

    if len(edges):
        simplex = np.eye(len(edges) + 1, len(edges), -1)
        options = {
            "initial_simplex": simplex,
            "adaptive": len(edges) > 2,
            "xatol": 1e-9,
            "fatol": np.inf,
        }
        optimize.minimize(
            lambda z: landscape.at(start.x + z @ edges).value,
            simplex[0],
            method="Nelder-Mead",
            callback=after_each_step,
            options=options | {"maxfev": np.inf, "maxiter": np.inf},
        )
    lowest = landscape.lowest
    sizes = landscape.sizes(lowest)
    slopes = (abs(lowest.value) or abs(start.value) or 1.0) / sizes / np.sqrt(len(sizes))
    sloped = replace(lowest, gradient=slopes)
    if len(evaluator.constraints):
        sloped.jacobian = evaluator.constraints.jacobian(lowest.x)
    context.merit.guess(lowest, sloped, slopes, sizes)
    return lowest


def _units(context: Context, start: Point) -> Array:
    """A variable that starts at 0 has none, so f is asked."""
    evaluator, constraints = context.evaluator, context.problem.constraints
    if context.merit.x_scale is not None:
        return context.merit.x_scale
    units = np.where(start.x == 0, 1.0, np.abs(start.x))
    visible = _VISIBLE * float(evaluator.noise.scatter)
    wild = _WILD * max(abs(start.value), visible) or np.inf
    for i in np.flatnonzero((start.x == 0) & ~constraints.fixed).tolist():
        axis, factors = np.eye(1, len(units), i)[0], set()
        for _ in range(_REFITS):
            probed = evaluator.at(constraints.reflect(start.x + _EDGE * units[i] * axis))
            change = probed.value - start.value
            factor = 1 / _FACTOR if change > wild else _FACTOR if abs(change) <= visible else 1.0
            factors.add(factor)
            if (
                factor == 1
                or len(factors) > 1
                or units[i] * factor > constraints.upper[i] - constraints.lower[i] >= units[i]
            ):
                break
            units[i] *= factor
        else:
            units[i] = 1.0  # it has no effect, or none that a step can avoid
    return units
