"""What the two commands share: the flags that control their reports on standard error."""

import argparse
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from cutplane._support.jit import announcing_compilation


def add_verbose_flag(command: argparse.ArgumentParser, default: object = argparse.SUPPRESS) -> None:
    """Only the main parser has a default, so the flag may stand before or after the subcommand."""
    meaning = "report the phases on standard error; given twice, each step"
    command.add_argument("-v", "--verbose", action="count", default=default, help=meaning)


@contextmanager
def reporting(program: str, verbose: int) -> Iterator[None]:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter(f"{program}: %(message)s"))
    loggers = [logging.getLogger(name) for name in ("cutplane", "goldstein") if verbose]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO if verbose == 1 else logging.DEBUG)
    try:
        with announcing_compilation(lambda notice: print(f"{program}: {notice}", file=sys.stderr)):
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.removeHandler(handler)
            logger.setLevel(level)
