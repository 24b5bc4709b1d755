"""A problem as the user stated it. Nothing in it depends on the start or on the method."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from goldstein._evaluation.constraints import Constraints
from goldstein._evaluation.differences import Differences
from goldstein._evaluation.objective import Objective
from goldstein._evaluation.point import Point
from goldstein._evaluation.replay import Replay
from goldstein._evaluation.tolerance import Tolerance


@dataclass(frozen=True)
class Problem:
    objective: Objective
    constraints: Constraints
    constraint_tol: float
    shape: tuple[int, ...]
    replay: Replay = field(default_factory=Replay)
    nan_advice: str = ""
    # Whether f works in less than double precision, which undoes the perturbations of its points.
    rounds_x: bool = False

    @property
    def lacks_gradient(self) -> bool:
        """Of f or of a constraint."""
        return self.objective.differences is not None or self.constraints.inexact

    @property
    def differences(self) -> list[Differences]:
        """Those that may straddle a kink: of f, unless it has residuals, and of the constraints."""
        own = None if self.objective.is_vector else self.objective.differences
        return ([] if own is None else [own]) + list(self.constraints.differences.values())

    def resolves(self, point: Point, tolerance: Tolerance) -> bool:
        """Whether any differences were taken within delta, and f's are good to eps."""
        errors = self.objective.gradient_errors(point) + 0 * point.x
        if np.linalg.norm(tolerance.scaled(errors)) > tolerance.eps:
            return False
        radii = tolerance.scaled(np.full(len(point.x), tolerance.delta))
        return all((each.steps < radii).all() for each in self.differences)


def with_present_error_state() -> Callable[..., Any]:
    """Calls a function under NumPy's present settings, which the solver will go on to silence."""
    return np.errstate(**np.geterr())(operator.call)
