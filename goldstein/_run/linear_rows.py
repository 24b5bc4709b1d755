"""The nearest point within the bounds and linear rows, by a linear program."""

import math

import numpy as np
from scipy import sparse

from cutplane._support import highs
from cutplane._support.checks import Array
from goldstein._evaluation.constraints import Constraints


def onto_linear_rows(constraints: Constraints, x: Array, tol: float) -> Array | None:
    """A point near x that is within the bounds and linear rows; None if there is none."""
    matrix, linear = constraints.linear_matrix(), constraints.linear
    values = matrix @ x
    room = np.append(constraints.high[linear] - values, values - constraints.low[linear]) + tol
    if room.min(initial=0.0) >= 0:
        return x
    sides = sparse.vstack([matrix, -matrix], format="csr")[room < math.inf]
    room, columns = room[room < math.inf], np.ones(len(x))
    # HiGHS drops small entries and has absolute tolerances, so the entries are brought near 1.
    for _ in range(8):
        rows = _inverse_roots(sides, 1)
        sides, room = sparse.diags_array(rows) @ sides, room * rows
        factors = _inverse_roots(sides, 0)
        sides, columns = sides @ sparse.diags_array(factors), columns * factors
    columns, room = columns * -room.min(), room / -room.min()
    most = np.append(constraints.upper - x, x - constraints.lower) / np.tile(columns, 2)
    program = highs.linear_program(
        np.ones(len(most)), sparse.hstack([sides, -sides]), room, 0, most
    )
    if (status := highs.run(program)) != "kOptimal":
        return None if status == "kInfeasible" else x
    up, down = np.reshape(program.getSolution().col_value, (2, -1))
    return constraints.clip(x + columns * (up - down))


def _inverse_roots(matrix: sparse.csr_array, axis: int) -> Array:
    largest = abs(matrix).max(axis=axis).toarray().ravel()
    return np.where(largest > 0, largest, 1.0) ** -0.5
