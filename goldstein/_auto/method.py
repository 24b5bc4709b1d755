"""Each named method is a choice of the same few ingredients."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from cutplane._support.checks import not_negative, one_of, positive
from goldstein import _paper as paper
from goldstein._auto.settings import Settings, current_settings
from goldstein._auto.shortest_element import shortest_element, shortest_then_centre
from goldstein._evaluation.constraints import Constraints
from goldstein._paper.projection import Solver

MethodName: TypeAlias = Literal["auto", "cutting-plane", "ingd"]

MAX_CUTTING_PLANE_DIM = 300
# Above this dimension "auto" does without the centre of gravity; see benchmarks/scaling.py.
CROSSOVER = 20


@dataclass(frozen=True, kw_only=True)
class Method:
    inner_loop: paper.InnerLoop
    projection: Solver | None  # None for the compiled active-set solver
    is_min_norm: bool = False  # whether it is Algorithm 1, which has a hull of its own
    is_accelerated: bool = False
    is_shrinking: bool = True  # whether tolerances fall in stages, and good steps are doubled
    lipschitz: float | None = None
    weak_convexity: float | None = None
    settings: Settings = field(default_factory=current_settings)

    @property
    def probes_plateaus(self) -> bool:
        """The paper's fixed loop stops at its first certificate."""
        return self.is_shrinking and self.settings.probe_plateaus


def method_for(
    name: MethodName,
    constraints: Constraints,
    *,
    schedule: str = "shrinking",
    projection: Solver | None = None,
    lipschitz: float | None = None,
    weak_convexity: float | None = None,
) -> Method:
    one_of(name, "method", get_args(MethodName))
    one_of(projection, "projection", (None, *get_args(Solver)))
    dim = len(constraints.lower)
    shared: dict[str, Any] = {
        "is_shrinking": one_of(schedule, "schedule", ("shrinking", "fixed")) == "shrinking"
    }
    if lipschitz is not None:
        shared["lipschitz"] = positive(lipschitz, "lipschitz")
    if weak_convexity is not None:
        shared["weak_convexity"] = not_negative(weak_convexity, "weak_convexity")

    if name == "ingd":
        if not constraints.absent:
            raise ValueError('method="ingd" takes no bounds or constraints; use method="auto"')
        return Method(inner_loop=paper.min_norm, projection=projection, is_min_norm=True, **shared)
    if name == "cutting-plane":
        _check_cutting_plane(dim, constraints)
        return Method(inner_loop=paper.min_norm_cg, projection=projection or "cvxpy", **shared)
    shared |= {"projection": projection, "is_accelerated": True}
    inner_loop: Any = shortest_then_centre if dim <= CROSSOVER else shortest_element
    return Method(inner_loop=inner_loop, **shared)


def _check_cutting_plane(dim: int, constraints: Constraints) -> None:
    if dim > MAX_CUTTING_PLANE_DIM:
        raise ValueError(
            f'method="cutting-plane" has a limit of {MAX_CUTTING_PLANE_DIM} variables, not '
            f'{dim}; use method="auto"'
        )
    if len(equalities := np.flatnonzero(constraints.low == constraints.high)):
        raise ValueError(
            f'method="cutting-plane" takes no equalities: {constraints.name(equalities[0])} '
            'has one; use method="auto"'
        )
