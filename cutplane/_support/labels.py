"""Arguments that carry pandas labels, put in one order along each of their axes."""

import sys
from collections import Counter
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


def respelled(labels: Iterable[Any], names: Iterable[Any]) -> list[Any]:
    """Each label, or the one name from which it differs only in letter case and outer spaces."""
    known = set(names)
    counts, by_fold = Counter(map(_folded, known)), {_folded(name): name for name in known}
    return [
        label if label in known or counts[_folded(label)] != 1 else by_fold[_folded(label)]
        for label in labels
    ]


def _folded(label: Any) -> Any:
    return label.strip().casefold() if isinstance(label, str) else label


def framed(value: Any, what: str, columns: "Axis | None" = None) -> Any:
    """A list of Series as a DataFrame, each matched to the `columns`. Anything else as it is."""
    if not isinstance(value, list | tuple) or not any(map(_is_series, value)):
        return value
    columns, index = columns or Axis(), [getattr(row, "name", None) for row in value]
    rows = [np.asarray(columns.aligned(row, f"a row of {what}")) for row in value]
    if len({row.shape for row in rows}) > 1:
        raise ValueError(f"the rows of {what} have different lengths")
    is_named = None not in index and len(set(index)) == len(index)
    return sys.modules["pandas"].DataFrame(rows, index if is_named else None, columns._labels)


def _is_series(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 1


class Axis:
    """An axis over variables or rows. If it has no names, it takes those of its first argument."""

    def __init__(self, names: Sequence[str] | None = None, owner: str = "the body") -> None:
        self.names = None if names is None else tuple(names)
        self._labels, self._owner = self.names, owner  # the labels may be a default index

    def aligned(self, value: Any, what: str, axis: int = -1) -> Any:
        """`value`, with that axis in this one's order."""
        value = framed(value, what, self if axis == -1 else None)
        order = self.order(labels_of(value, axis), what)
        return value if order is None else value.take(order, axis=axis % value.ndim)

    def order(self, labels: Labels | None, what: str) -> Array | None:
        """Where each name stands among these labels; or None, if they are taken as they come."""
        names = self._labels
        if labels is None or labels == names:
            return None
        labels = tuple(respelled(labels, names or ()))
        if names is not None and set(labels) == set(names):
            places = {label: place for place, label in enumerate(labels)}
            if not len(places) == len(labels) == len(names):
                raise ValueError(f"{what} cannot be matched to {self._owner}: a label is repeated")
            return np.array([places[name] for name in names])
        if self.names is None:
            self._labels, self._owner = labels, what
            self.names = None if _is_default(labels) else labels
        elif not _is_default(labels):
            raise mismatch(labels, self.names, what, self._owner)
        return None


def mismatch(labels: Iterable[Any], names: Iterable[Any], what: str, owner: str) -> ValueError:
    given, known = set(labels), set(names)
    if given.isdisjoint(known):
        return ValueError(
            f"{what} shares no label with {owner}: it has {_listed(given)}, and not "
            f"{_listed(known)}. Rename them, or to take it in order, pass its .to_numpy()"
        )
    odd = {"has the unknown": given - known, "lacks the": known - given}
    faults = [f"{verb} labels {_listed(each)}" for verb, each in odd.items() if each]
    return ValueError(f"{what} does not match {owner}: it {' and '.join(faults)}")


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


def _listed(labels: set[Any]) -> str:
    return joined(map(repr, sorted(labels, key=str)), len(labels))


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
        slopes = framed(slopes, f"the {what} of {name}", self.variables)
        if not hasattr(slopes, "iloc"):
            return slopes
        if slopes.ndim == 2:
            slopes = self.values(slopes, name, what)
        return self.variables.aligned(slopes, f"the {what} of {name}")
