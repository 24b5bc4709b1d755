"""What is known at one point."""

import math
from dataclasses import dataclass
from typing import Any

from cutplane._support.checks import Array

# No one store of points or gradients holds more floats than this (40 MB).
STORE_FLOATS = 5_000_000


@dataclass(slots=True, eq=False)
class Point:
    """An evaluated point. `value` is inf where f or a constraint is not finite."""

    x: Array
    value: float
    perturbed: bool  # only then may its gradient enter a certificate
    gradient: Any = None  # with zeros for the fixed variables, as in `jacobian`
    steepness: float = math.nan  # the gradient's length
    rows: Any = None  # the constraints' values
    excess: Any = None  # of each row over its limits
    jacobian: Any = None
    violation: float = 0.0
    fixed_derivatives: Any = None  # of f and of each row in the fixed variables
