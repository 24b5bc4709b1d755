"""A simulator that has crashed may return zeros or huge numbers, which could certify any point.

It may also do so all over a region. Its edge then looks like a kink, to values and to gradients
alike, though f may still fall along it.
"""

import math

import numpy as np

from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.failures import DECISIVE_LEAD
from goldstein._evaluation.point import Point
from goldstein._evaluation.tolerance import Tolerance
from goldstein._hull.hull import Hull
from goldstein._paper.vectors import norm
from goldstein._run.context import Context

# A cliff is this many times as high as the whole descent. With gradients this share of that is
# enough, on top of this many times what they explain.
_DESCENTS, _WITH_GRADIENTS, _UNEXPLAINED = 3.0, 0.01, 100.0
# A gradient is suspect at this many times the usual length: in a hull, or among this many others.
_OUTLYING, _RECENT = 30.0, 30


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


def rests_on_a_crash(context: Context, point: Point, hull: Hull) -> bool:
    """Whether the point or a sample was an isolated failure. If so it is forgotten."""
    blanks = [each for each in _weights(hull) if each.steepness == 0]
    if blanks and context.evaluator.leaves_a_dip():
        return True
    suspects = [*beyond_a_cliff(context, point, hull)[:1], *blanks, *_far_steepest(context, hull)]
    return any(_is_dropped(context.evaluator, each, hull.tolerance) for each in suspects)


def _weights(hull: Hull) -> dict[Point, float]:
    terms = zip(*hull.support(), strict=True)
    return {each: weight for each, weight in terms if isinstance(each, Point)}


def _far_steepest(context: Context, hull: Hull) -> list[Point]:
    """The sample, if any, whose gradient is so long that it can cancel any others."""

    def length(point: Point) -> float:
        return norm(hull.tolerance.scaled(point.gradient))

    shares = {each: weight * length(each) for each, weight in _weights(hull).items()}
    needed = [each for each, share in shares.items() if share > hull.tolerance.eps]
    # Two failures may cancel each other, so the recent gradients are asked too.
    recent = context.evaluator.points_with_gradients()[-_RECENT:]
    if not (needed and recent):
        return []
    usual = min(sum(shares.values()), float(np.median(list(map(length, recent)))))
    steepest = max(needed, key=length)
    return [steepest] if length(steepest) > _OUTLYING * usual else []


def _is_dropped(evaluator: Evaluator, sample: Point, tolerance: Tolerance) -> bool:
    """It is if any of its neighbours has a far lower value, or quite another gradient."""
    failures, gradient = evaluator.failures, sample.gradient
    allowed = max(tolerance.eps, norm(tolerance.scaled(gradient)) / 2)
    for _ in range(DECISIVE_LEAD):
        step = failures.neighbour(sample.x) - sample.x
        # A step uphill stays on the same piece of a maximum.
        other = evaluator.at(sample.x + np.where(gradient == 0, step, np.copysign(step, gradient)))
        if evaluator.gradient(other) is None:
            continue
        is_too_high = sample.value - other.value > failures.explained_rise(other, sample)
        if is_too_high or norm(tolerance.scaled(other.gradient - gradient)) > allowed:
            evaluator.store.discard(sample.value)
            sample.steepness = math.inf
            return True
    return False
