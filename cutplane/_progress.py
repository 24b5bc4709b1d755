"""The optional progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Advance: TypeAlias = Callable[[int], object]


def silent(amount: int) -> None:
    """Stands in for a bar that nobody asked for."""


@contextmanager
def progress_bar(
    shown: bool, total: int | None, unit: str, label: str | None = None
) -> Iterator[Advance]:
    if not shown:
        yield silent  # even a disabled tqdm would start a thread
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=unit, desc=label) as bar:
        yield bar.update
