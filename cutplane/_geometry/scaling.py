"""Guesses about sparse rows. They steer the presolve, and no verdict rests on them."""

import numpy as np

from cutplane._geometry.matrices import Matrix, entry_rows, row_lengths
from cutplane._support.checks import Array

_BALANCING_SWEEPS = 40
_PROPAGATION_SWEEPS = 8
# Logarithms of the entries of parallel rows differ by a constant, to within this.
_PARALLEL = 2e-14


def column_scales(A: Matrix) -> Array:
    """Factors that, with others for the rows, bring the entries near 1 in geometric mean."""
    rows, logs = entry_rows(A), np.log(np.abs(A.data))
    in_row = np.maximum(np.diff(A.indptr), 1)
    in_column = np.maximum(np.bincount(A.indices, minlength=A.shape[1]), 1)
    scales = np.zeros(A.shape[1])
    for _ in range(_BALANCING_SWEEPS):
        means = np.bincount(rows, logs + scales[A.indices], A.shape[0]) / in_row
        before, scales = scales, np.bincount(A.indices, means[rows] - logs, A.shape[1]) / in_column
        if np.abs(scales - before).max(initial=0.0) < 0.01:
            break
    return np.exp(np.clip(scales, -200, 200))


def implied_sizes(A: Matrix, b: Array) -> Array:
    """How large each variable can be under A x <= b, by interval arithmetic; inf if unknown."""
    rows, columns, rising = entry_rows(A), A.indices, A.data > 0
    lower, upper = np.full(A.shape[1], -np.inf), np.full(A.shape[1], np.inf)
    with np.errstate(all="ignore"):
        for _ in range(_PROPAGATION_SWEEPS):
            least = A.data * np.where(rising, lower[columns], upper[columns])
            is_open = ~np.isfinite(least)
            least[is_open] = 0.0
            others_open = np.bincount(rows, is_open, len(b))[rows] > is_open
            # The margin stands for what a huge term has swallowed.
            margin = 1e-15 * np.bincount(rows, np.abs(least), len(b)) * (np.diff(A.indptr) > 1)
            limits = ((b + margin - np.bincount(rows, least, len(b)))[rows] + least) / A.data
            np.fmin.at(upper, columns[rising & ~others_open], limits[rising & ~others_open])
            np.fmax.at(lower, columns[~rising & ~others_open], limits[~rising & ~others_open])
    return np.maximum(np.abs(lower), np.abs(upper))


def tightest_rows(A: Matrix, slack: Array) -> Array:
    """One row of each set of parallel ones: the nearest."""
    if not len(slack):
        return np.arange(0)
    rng, rows = np.random.default_rng(0), entry_rows(A)
    # Sums of random whole numbers tell the patterns of signs apart.
    codes = rng.integers(2**38, size=(2, A.shape[1]))[(A.data > 0).astype(int), A.indices]
    patterns, lengths = np.bincount(rows, codes, len(slack)), row_lengths(A)
    logs = np.log(np.abs(A.data) / lengths[rows]) * rng.uniform(-1, 1, A.shape[1])[A.indices]
    shapes = np.bincount(rows, logs, len(slack))
    order = np.lexsort((shapes, patterns))
    is_new = (np.diff(patterns[order]) != 0) | (np.diff(shapes[order]) > _PARALLEL)
    groups = np.cumsum(np.append(True, is_new))
    ranked = np.lexsort(((slack / lengths)[order], groups))
    return np.sort(order[ranked][np.append(True, is_new)])
