"""Arguments that carry pandas labels, put in one order along each of their axes."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from cutplane._support.checks import Array

Labels: TypeAlias = tuple[str, ...]

# A message names at most this many labels.
_LISTED = 6


def labels_of(value: Any, axis: int = -1) -> Labels | None:
    """Those of a Series or a DataFrame."""
    if not hasattr(value, "iloc"):
        return None
    return tuple(map(str, value.axes[axis].tolist()))


class Axis:
    """An axis over variables or rows. If it has no names, it takes those of its first argument."""

    def __init__(self, names: Sequence[str] | None = None, owner: str = "the body") -> None:
        self.names = None if names is None else tuple(names)
        self._labels, self._owner = self.names, owner  # the labels may be a default index

    def aligned(self, value: Any, what: str, axis: int = -1) -> Any:
        """`value`, with that axis in this one's order."""
        order = self.order(labels_of(value, axis), what)
        return value if order is None else value.take(order, axis=axis % value.ndim)

    def order(self, labels: Labels | None, what: str) -> Array | None:
        """Where each name stands among these labels; or None, if they are taken as they come."""
        names = self._labels
        if labels is None or labels == names:
            return None
        if names is not None and set(labels) == set(names):
            places = {label: place for place, label in enumerate(labels)}
            if not len(places) == len(labels) == len(names):
                raise ValueError(f"{what} cannot be matched to {self._owner}: a label is repeated")
            return np.array([places[name] for name in names])
        if self.names is None:
            self._labels, self._owner = labels, what
            self.names = None if _is_default(labels) else labels
        elif not _is_default(labels):
            self._check_unrelated(labels, self.names, what)
        return None

    def _check_unrelated(self, labels: Labels, names: Labels, what: str) -> None:
        if set(labels).isdisjoint(names):
            message = f"{what} shares no label with {self._owner}, so it is taken in order"
            warnings.warn(f"{message}. To silence this, pass a plain array", stacklevel=4)
            return
        odd = {"has the unknown": set(labels) - set(names), "lacks the": set(names) - set(labels)}
        faults = [f"{verb} labels {_listed(each)}" for verb, each in odd.items() if each]
        raise ValueError(f"{what} does not match {self._owner}: it {' and '.join(faults)}")


def shown(values: Array, names: Labels | None) -> str:
    """A vector on one line."""
    numbers = (f"{value:.6g}" for value in values)
    if names is None:
        return f"[{joined(numbers, len(values))}]"
    return joined(map("=".join, zip(names, numbers, strict=True)), len(values))


def joined(words: Iterable[str], count: int) -> str:
    """The first few of `count` words."""
    rest = f", and {count - _LISTED:,} more" if count > _LISTED else ""
    return ", ".join(islice(words, _LISTED)) + rest


def _listed(labels: set[str]) -> str:
    return joined(map(repr, sorted(labels)), len(labels))


def _is_default(labels: Labels) -> bool:
    """pandas' default index counts from 0. It matches a shuffle of itself, and names nothing."""
    return all(label == str(place) for place, label in enumerate(labels))


class AnswerAxes:
    """The axes of some functions' answers: the variables, and each function's own entries."""

    def __init__(self, names: Sequence[str] | None) -> None:
        self.variables = Axis(names)
        self.entries: dict[str, Axis] = {}

    def values(self, values: Any, name: str, what: str = "value") -> Any:
        """Anything with a first axis over the entries of the function of this name."""
        if not hasattr(values, "iloc"):
            return values
        return self.entries.setdefault(name, Axis()).aligned(values, f"the {what} of {name}", 0)

    def slopes(self, slopes: Any, name: str, what: str = "subgradient") -> Any:
        if not hasattr(slopes, "iloc"):
            return slopes
        if slopes.ndim == 2:
            slopes = self.values(slopes, name, what)
        return self.variables.aligned(slopes, f"the {what} of {name}")
