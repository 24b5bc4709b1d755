"""HiGHS, used so that the user's own HiGHS is left as it was."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse

from cutplane._support.checks import Array

# The largest bound that we pass on. HiGHS takes 1e20 for infinity.
FAR = 1e15


def linear_program(cost: Array, A: Any, b: Array, lower: Any, upper: Any) -> Any:
    """Minimise cost . x over A x <= b and the bounds. It is not yet solved."""
    import highspy  # many runs need no linear program

    highs, A, model = highspy.Highs(), sparse.csc_array(A), highspy.HighsLp()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    model.num_row_, model.num_col_ = A.shape
    model.col_cost_ = cost
    model.col_lower_, model.col_upper_ = lower + 0 * cost, upper + 0 * cost
    model.row_lower_, model.row_upper_ = np.full(len(b), -np.inf), b
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = A.indptr, A.indices, A.data
    highs.passModel(model)
    return highs


def run(highs: Any, is_long: bool = False) -> str:
    """Solve, and return the status, such as "kOptimal". Ctrl-C stops a solve that `is_long`.

    HiGHS keeps a pool of workers for each thread that calls it. A thread of our own leaves the
    user's pool alone, even inside one of its callbacks, and leaves none behind to hang a fork.
    """
    highs.setOptionValue("threads", 1)
    highs.HandleUserInterrupt = is_long
    with ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(highs.run).result()
        except KeyboardInterrupt:
            highs.cancelSolve()
            raise
    return highs.getModelStatus().name
