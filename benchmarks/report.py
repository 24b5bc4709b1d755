"""What the benchmarks share: tables, timing and figures."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.problems.parts import Array, Function

FIGURES = Path(__file__).resolve().parents[1] / "docs" / "figures"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[Sequence[Any]]:
    """Print Markdown, a row at a time, and return the rows."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    done = []
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)
        done.append(row)
    return done


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if not np.isfinite(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def timed(
    work: Callable[[], Any], clock: Callable[[], float] = time.perf_counter
) -> tuple[Any, float]:
    start = clock()
    return work(), clock() - start


def cpu_timed(work: Callable[[], Any]) -> tuple[Any, float]:
    return timed(work, time.process_time)


def save_figure(figure: Any, name: str) -> None:
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / name, dpi=100, bbox_inches="tight", metadata={"Software": None})


class OutOfCalls(Exception):
    """Ends a solver that has no budget of its own."""


class Counted:
    """A function that keeps its values and its own time. A repeat of the last point is free."""

    def __init__(self, function: Function, budget: float = np.inf, seconds: float = np.inf) -> None:
        self._function, self._budget, self._last = function, budget, b""
        self.values: list[float] = []
        self.seconds, self._deadline = 0.0, time.perf_counter() + seconds

    def __call__(self, x: Array) -> tuple[float, Array]:
        start = time.perf_counter()
        if len(self.values) >= self._budget or start > self._deadline:
            raise OutOfCalls
        value, gradient = self._function(x)
        if x.tobytes() != self._last:
            self.values.append(value)
        self._last = x.tobytes()
        self.seconds += time.perf_counter() - start
        return value, gradient

    def calls_until(self, target: float, tolerance: float) -> float:
        hits = np.flatnonzero(np.abs(np.array(self.values) - target) <= tolerance)
        return float(hits[0] + 1) if len(hits) else np.inf
