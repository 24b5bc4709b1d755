"""The keywords of `minimize`, which the other solvers share. Each is used or refused."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from cutplane._support.checks import (
    Array,
    finite_array,
    not_negative,
    one_of,
    positive,
    whole_number,
)
from goldstein._evaluation.budget import Budget
from goldstein._evaluation.constraints import Constraints
from goldstein._paper.projection import Solver

MethodName: TypeAlias = Literal["auto", "cutting-plane", "ingd"]

MAX_CUTTING_PLANE_DIM = 300
# These choose or tune the paper's loops, which `fit` and `minimax` do not begin with.
OF_THE_PAPER = ("method", "schedule", "lipschitz", "weak_convexity", "projection")


@dataclass(frozen=True, kw_only=True)
class Options:
    bounds: Any = None
    constraints: Any = ()
    constraint_tol: float = 1e-8
    method: MethodName = "auto"
    delta: float | None = None
    eps: float | None = None
    rtol: float | None = None
    x_scale: Any = None
    schedule: str = "shrinking"
    second_start: bool = False
    lipschitz: float | None = None
    weak_convexity: float | None = None
    projection: Solver | None = None
    max_evals: int | None = None
    max_time: float | None = None
    workers: Any = 1
    journal: Any = None
    callback: Callable[..., Any] | None = None
    progress: bool = False
    rng: Any = None

    @classmethod
    def of(cls, caller: str, given: Mapping[str, Any], unused: Collection[str] = ()) -> "Options":
        """From the keywords that the user gave to the function named `caller`."""
        defaults = {field.name: field.default for field in fields(cls)}
        for name, value in given.items():
            if name not in defaults:
                raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}")
            if name in unused and value != defaults[name]:
                raise ValueError(
                    f"{caller}() does not use {name}={value!r}. Leave it out, or give the "
                    "objective to minimize() as one function"
                )
        return cls(**given)

    def __post_init__(self) -> None:
        if isinstance(self.constraints, Iterator):  # they are read more than once
            object.__setattr__(self, "constraints", list(self.constraints))
        positive(self.constraint_tol, "constraint_tol")
        one_of(self.method, "method", get_args(MethodName))
        one_of(self.schedule, "schedule", ("shrinking", "fixed"))
        one_of(self.projection, "projection", (None, *get_args(Solver)))
        if self.lipschitz is not None:
            positive(self.lipschitz, "lipschitz")
        if self.weak_convexity is not None:
            not_negative(self.weak_convexity, "weak_convexity")
        if self.second_start and not (self.method == "auto" and self.is_shrinking):
            raise ValueError("second_start needs the default method and schedule")

    @property
    def is_shrinking(self) -> bool:
        """Whether the tolerances fall in stages, and good steps are doubled."""
        return self.schedule == "shrinking"

    def scales(self, dim: int) -> Array | None:
        return None if self.x_scale is None else variable_scales(self.x_scale, dim)

    def budget(self, dim: int) -> Budget:
        evals = 100_000 + 100 * dim if self.max_evals is None else self.max_evals
        is_endless = self.max_time in (None, math.inf)
        seconds = math.inf if is_endless else not_negative(self.max_time, "max_time")
        return Budget(whole_number(evals, "max_evals"), seconds)

    def check_against(self, constraints: Constraints) -> None:
        if self.method == "ingd" and not constraints.absent:
            raise ValueError('method="ingd" takes no bounds or constraints; use method="auto"')
        if self.projection is not None and not constraints.absent:
            raise ValueError("projection cannot be chosen under bounds or constraints")
        if self.method != "cutting-plane":
            return
        if (dim := len(constraints.lower)) > MAX_CUTTING_PLANE_DIM:
            raise ValueError(
                f'method="cutting-plane" has a limit of {MAX_CUTTING_PLANE_DIM} variables, not '
                f'{dim}; use method="auto"'
            )
        if len(equalities := np.flatnonzero(constraints.low == constraints.high)):
            raise ValueError(
                f'method="cutting-plane" takes no equalities: {constraints.name(equalities[0])} '
                'has one; use method="auto"'
            )


def starting_point(x: Any, name: str) -> Array:
    start = finite_array(x, name)
    if np.abs(start).max() > 1e100:
        raise ValueError("the starting point has an entry beyond the limit of 1e100; rescale it")
    return start


def variable_scales(given: Any, dim: int) -> Array:
    scales = finite_array(given, "x_scale")
    if scales.size not in (1, dim) or not 1e-100 <= scales.min() <= scales.max() <= 1e100:
        raise ValueError(f"x_scale must be one positive number (1e-100 to 1e100), or {dim} of them")
    return np.broadcast_to(scales.ravel(), dim).copy()
