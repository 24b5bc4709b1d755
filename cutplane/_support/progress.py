"""The optional progress bar."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from cutplane._support.jit import announcing_compilation


class Progress:
    """Counts on a tqdm bar. With none, it does nothing."""

    def __init__(self, bar: Any = None) -> None:
        self._bar, self.is_shown = bar, bar is not None

    def __call__(self, amount: int) -> None:
        if self.is_shown:
            self._bar.update(amount)

    def reach(self, done: int, remark: str = "") -> None:
        if self.is_shown:
            self._bar.set_postfix_str(remark, refresh=False)
            self._bar.update(max(done - self._bar.n, 0))


SILENT = Progress()


@contextmanager
def progress_bar(
    shown: bool, total: int | None, unit: str, label: str | None = None
) -> Iterator[Progress]:
    """A `label` names one of cutplane's phases, which is also logged."""
    if label is not None:
        logging.getLogger("cutplane").info("Phase: %s", label)
    if not shown:
        yield SILENT  # even a disabled tqdm would start a thread
        return
    from tqdm.auto import tqdm

    say = partial(tqdm.write, file=sys.stderr)
    with tqdm(total=total, unit=unit, desc=label) as bar, announcing_compilation(say):
        yield Progress(bar)
