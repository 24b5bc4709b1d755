"""The optional progress bar."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any


def progress_bar(shown: bool, total: int | None, unit: str) -> AbstractContextManager[Any]:
    """A context that gives a tqdm bar, or None."""
    if not shown:
        return nullcontext()
    from tqdm.auto import tqdm

    return tqdm(total=total, unit=unit)
