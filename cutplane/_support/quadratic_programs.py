"""Convex quadratic programs, by PIQP."""

from typing import Any

import numpy as np
from scipy import sparse

from cutplane._support.checks import Array


def solved(
    hessian: Any,
    linear: Array,
    *,
    equalities: tuple[Any, Array] | None = None,
    inequalities: tuple[Any, Array] | None = None,
    bounds: tuple[Array, Array] | None = None,
    **settings: float,
) -> Any:
    """Minimise x' hessian x / 2 + linear' x. Returns PIQP's result, however the solve has ended.

    Rows are pairs (A, b). The solver is sparse if the `hessian` is.
    """
    import piqp  # many runs need none

    is_sparse = sparse.issparse(hessian)
    solver = piqp.SparseSolver() if is_sparse else piqp.DenseSolver()
    for name, value in settings.items():
        setattr(solver.settings, name, value)

    def stored(matrix: Any) -> Any:
        if is_sparse:
            return sparse.csc_matrix(matrix)
        return np.asfortranarray(matrix.toarray() if sparse.issparse(matrix) else matrix)

    A, b = (None, None) if equalities is None else (stored(equalities[0]), equalities[1])
    G, h = (None, None) if inequalities is None else (stored(inequalities[0]), inequalities[1])
    solver.setup(stored(hessian), linear, A, b, G, None, h, *(bounds or (None, None)))
    solver.solve()
    return solver.result
