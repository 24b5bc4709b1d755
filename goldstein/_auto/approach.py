"""Whether a run is nearing the feasible set quickly enough."""

import math

import numpy as np

from goldstein._evaluation.evaluator import Evaluator
from goldstein._evaluation.point import Point
from goldstein._run.merit import Merit

# The violation should halve within this many gradients, at first.
_HALVING = 15
# Steps that end within this share of their length from that set run along it, and do not count.
_ALONG = 0.1


class Approach:
    def __init__(self, evaluator: Evaluator, merit: Merit) -> None:
        self._evaluator, self._merit = evaluator, merit
        self._patience = _HALVING
        self._violation = math.inf  # when it last halved
        self._since = 0.0  # the count of gradients at that time

    def is_slow(self, before: Point, point: Point) -> bool:
        """After a step. It is true at most once for each approach, as the remedy need not help."""
        if point.rows is None:
            return False
        evaluator, merit, best = self._evaluator, self._merit, self._evaluator.best
        gradients = evaluator.budget.njev
        if not evaluator.is_feasible(best):
            if best.violation < self._violation / 2:
                self._violation, self._since = best.violation, gradients
        elif merit(point) < merit(best) + merit.penalty.f_slope:
            self._since = gradients  # it has not strayed under a weak penalty
            return False
        length = np.linalg.norm((point.x - before.x) / merit.units.sizes)
        self._since += merit.penalty.depth(point) < _ALONG * length
        if gradients <= self._since + self._patience:
            return False
        self._violation, self._since = 0.0, math.inf
        # A row with many pieces shows one to each gradient, and a restart forgets them all.
        self._patience = 2 * self._patience + evaluator.dim
        return True
