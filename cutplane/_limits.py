"""The size limits."""

import math

MAX_DIM = 6_000
MAX_SPARSE_DIM = 50_000
MAX_ROWS = 1_000_000
MAX_COORDINATES = 500_000
MAX_ENTRIES = 100_000_000
MAX_SQUARE = 15_000
MAX_OUTPUT_BYTES = 16 * 2**30


def check_size(rows: int, dim: int, entries: int | None = None) -> None:
    """Of a body as it is given; `entries` are those stored, and by default all."""
    if dim < 1:
        raise ValueError("a body needs at least one dimension")
    _check_limit(dim, MAX_COORDINATES, "coordinates")
    _check_limit(rows, MAX_ROWS, "rows")
    _check_limit(rows * dim if entries is None else entries, MAX_ENTRIES, "matrix entries")


def check_hull(rows: int, dim: int) -> None:
    """Of the dense matrices that describe a body within its affine hull."""
    _check_limit(dim, MAX_DIM, "dimensions")
    _check_limit(rows * dim, 2 * MAX_ENTRIES, "matrix entries within the affine hull")


def check_sparse_hull(dim: int) -> None:
    """Of a body that only the barrier walk needs to handle."""
    _check_limit(dim, MAX_SPARSE_DIM, "dimensions")


def check_square(side: int, what: str) -> None:
    """Of work that needs a dense matrix with this many rows and columns."""
    _check_limit(side, MAX_SQUARE, what)


def _check_limit(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(f"{size:,} {what} exceed the limit of {limit:,}")


def check_output(*shape: int) -> None:
    size = 8 * math.prod(shape)
    if size > MAX_OUTPUT_BYTES:
        raise ValueError(
            f"an array of shape {shape} needs {size / 2**30:,.0f} GiB of memory, over the limit "
            f"of {MAX_OUTPUT_BYTES // 2**30} GiB for one call; draw the samples in batches"
        )
