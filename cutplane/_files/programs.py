"""What the LP and MPS formats share."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutplane._geometry.bodies import Polytope
from cutplane._geometry.inputs import split_rows
from cutplane._support.checks import Array

RELAXED = "integer variables are relaxed in the body; only `minimize` obeys its integrality"
# As in CPLEX, Gurobi and HiGHS, a limit this large means none.
_INFINITE = 1e20


class Rows(NamedTuple):
    """low <= matrix x <= high."""

    names: Sequence[str]
    matrix: sparse.csr_array
    low: Array
    high: Array


def as_limit(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= _INFINITE else value


def feasible_set(
    names: list[str], lower: Array, upper: Array, rows: Rows, integers: set[int]
) -> Polytope:
    _, matrix, low, high = rows
    body = Polytope.from_bounds(lower, upper, names=names, **split_rows(matrix, low, high))
    is_open = (low != high) | np.isinf(low)
    for has_limit in (high < np.inf, low > -np.inf):
        body._row_names += tuple(compress(rows.names, has_limit & is_open))
    if integers:
        body._integrality = np.isin(np.arange(len(names)), list(integers)).astype(int)
    return body
