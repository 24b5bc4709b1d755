"""A simulator that has crashed may return zeros or huge numbers, which could certify any point.

It may also do so all over a region. Its edge then looks like a kink, to values and to gradients
alike, though f may still fall along it.
"""

import math

import numpy as np

from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.failures import DECISIVE_LEAD
from goldstein._evaluation.jacobians import row_norms
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.constrained import Normal
from goldstein._hull.hull import Hull
from goldstein._paper.vectors import norm
from goldstein._run.context import Context

# A cliff is this many times as high as the whole descent. With gradients this share of that is
# enough, on top of this many times what they explain.
_DESCENTS, _WITH_GRADIENTS, _UNEXPLAINED = 3.0, 0.01, 100.0
# A gradient is suspect at this many times the usual length: in a hull, or among this many others.
_OUTLYING, _RECENT = 30.0, 30
# A neighbour repeats a gradient to this share. Of at most this many, this lead against it decides.
_ALIKE, _VOTES, _LEAD_AGAINST = 0.1, 40, 3


def cliff_height(context: Context, point: Point) -> float:
    """Next to the point, a greater rise is no ordinary step of rounded output."""
    return max(_DESCENTS * abs(context.first_value - point.value), abs(point.value)) or math.inf


def beyond_a_cliff(context: Context, point: Point, hull: Hull) -> list[Point]:
    """Of the hull's samples."""
    samples = _weights(hull)
    steepest = max((each.steepness for each in samples), default=0.0)
    top = point.value + _WITH_GRADIENTS * cliff_height(context, point)
    return [
        each
        for each in samples
        if each.value > top + _UNEXPLAINED * steepest * np.linalg.norm(each.x - point.x)
    ]


def looks_like_a_dip(evaluator: Evaluator, point: Point) -> bool:
    """Whether it is further below the nearest other value than the slope there explains."""
    others = [each for each in evaluator.points_with_gradients() if each.value != point.value]
    if not others:
        return False
    nearest = min(others, key=lambda each: norm(each.x - point.x))
    # Differences from a dip are huge, so the point's own slope explains nothing.
    alone = Point(point.x, point.value, False)
    return nearest.value - point.value > evaluator.failures.explained_rise(nearest, alone)


def rests_on_a_crash(context: Context, point: Point, hull: Hull) -> bool:
    """Whether the point or a sample was an isolated failure. If so it is forgotten.

    Checks cost calls, so only odd samples get one unless the simulator is known to fail.
    """
    evaluator = context.evaluator
    is_unreliable = evaluator.failures.has_false_values or evaluator.constraints.is_unreliable
    blanks = [each for each in _weights(hull) if each.steepness == 0]
    if (blanks or is_unreliable) and evaluator.leaves_a_dip():
        return True
    if is_unreliable:
        of_rows = [each.point for each in hull.support()[0] if isinstance(each, Normal)]
        suspects = [*_weights(hull), *filter(None, of_rows)]
    else:
        cliffs = beyond_a_cliff(context, point, hull)
        suspects = blanks + cliffs[:1] + _with_odd_gradients(context, hull)
    return any(_is_dropped(evaluator, each, hull.tolerance) for each in dict.fromkeys(suspects))


def _weights(hull: Hull) -> dict[Point, float]:
    terms = zip(*hull.support(), strict=True)
    return {each: weight for each, weight in terms if isinstance(each, Point)}


def _with_odd_gradients(context: Context, hull: Hull) -> list[Point]:
    """Those that one code may fill, and any that is so long that it can cancel all others."""
    recent = context.evaluator.points_with_gradients()[-_RECENT:]
    if not recent:
        return []

    def length(point: Point) -> float:
        return norm(hull.tolerance.scaled(point.gradient))

    entries = np.median([np.abs(each.gradient) for each in recent], axis=0)
    filled = [each for each in _weights(hull) if len(entries) > 1 and np.ptp(each.gradient) == 0]
    odd = [each for each in filled if not np.allclose(np.abs(each.gradient), entries)]
    shares = {each: weight * length(each) for each, weight in _weights(hull).items()}
    needed = [each for each, share in shares.items() if share > hull.tolerance.eps]
    # Two failures may cancel each other, so the recent gradients are asked too.
    usual = min(sum(shares.values()), float(np.median(list(map(length, recent)))))
    if needed and length(steepest := max(needed, key=length)) > _OUTLYING * usual:
        odd.append(steepest)
    return odd


def _is_dropped(evaluator: Evaluator, sample: Point, tolerance: Tolerance) -> bool:
    """Its neighbours vote, since they may fail too."""
    gradient, lead = sample.gradient, 0
    for _ in range(_VOTES):
        step = evaluator.failures.neighbour(sample.x) - sample.x
        # A step uphill stays on the same piece of a maximum.
        other = evaluator.at(sample.x + np.where(gradient == 0, step, np.copysign(step, gradient)))
        if evaluator.gradient(other) is not None:
            lead += 1 if _is_repeated(evaluator, sample, other, tolerance) else -1
        if lead in (DECISIVE_LEAD, -_LEAD_AGAINST):
            break
    if lead < 0:
        evaluator.store.discard(sample.value)
        sample.steepness = math.inf
    return lead < 0


def _is_repeated(evaluator: Evaluator, sample: Point, other: Point, tolerance: Tolerance) -> bool:
    if sample.value - other.value > evaluator.failures.explained_rise(other, sample):
        return False
    allowed = max(tolerance.eps, _ALIKE * norm(tolerance.scaled(sample.gradient)))
    if norm(tolerance.scaled(other.gradient - sample.gradient)) > allowed:
        return False
    if sample.jacobian is None:
        return True
    scale = tolerance.scaled(np.ones(evaluator.dim))
    misses = row_norms(other.jacobian - sample.jacobian, scale)
    return bool(np.all(misses <= _ALIKE * row_norms(sample.jacobian, scale) + tolerance.eps))
