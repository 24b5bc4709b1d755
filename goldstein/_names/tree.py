"""Parameters with names: nested dicts and pandas Series, and the flat vectors behind them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from cutplane._support.checks import Array, as_floats
from goldstein._evaluation.derivatives import checked_gradient

_KINDS = ("array", "dict", "list", "tuple", "series")


@dataclass(frozen=True)
class Names:
    """A tree whose leaves are arrays. They follow each other in the flat vector."""

    kind: str
    keys: tuple[Any, ...] = ()
    children: tuple[Names, ...] = ()
    shape: tuple[int, ...] = ()  # of an array

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape) if self.kind == "array" else sum(c.size for c in self.children)

    def named(self, flat: Any) -> Any:
        """The user's form of a vector, which may be a tensor. A Series of those is a dict."""
        if self.kind == "array":
            return flat.reshape(self.shape) if self.shape else flat[0]
        if self.kind == "series" and isinstance(flat, np.ndarray):
            import pandas

            return pandas.Series(flat, self._index)
        spans = pairwise(accumulate((child.size for child in self.children), initial=0))
        parts = [child.named(flat[a:b]) for child, (a, b) in zip(self.children, spans, strict=True)]
        if self.kind in ("list", "tuple"):
            return parts if self.kind == "list" else tuple(parts)
        return dict(zip(self.keys, parts, strict=True))

    def flat(self, tree: Any, what: str) -> Array:
        """Of a point or a gradient."""
        if self.kind == "series" and hasattr(tree, "index") and self._index.equals(tree.index):
            return as_floats(tree, what).ravel()

        def entries(leaf: Names, value: Any, where: str) -> Array:
            try:
                return checked_gradient(value, leaf.shape)
            except ValueError as error:
                cause = f"have shape {leaf.shape}" if "shape" in str(error) else "be numeric"
                raise ValueError(f"{where} must {cause}") from None

        return np.concatenate([entries(*each) for each in self._paired(tree, what)])

    def jacobian(self, tree: Any, what: str) -> Array:
        """From a tree whose leaves have a first axis for the rows; or a DataFrame, by columns."""
        if self.kind == "series" and not hasattr(tree, "keys"):
            return tree
        blocks = []
        for leaf, value, where in self._paired(tree, what):
            block = as_floats(value.toarray() if sparse.issparse(value) else value, where)
            if block.shape[block.ndim - len(leaf.shape) :] != leaf.shape and leaf.size > 1:
                raise ValueError(f"{where} must have a shape that ends in {leaf.shape}")
            blocks.append(block.reshape(-1, leaf.size))
        if len({len(block) for block in blocks}) > 1:
            raise ValueError(f"the parts of {what} have different numbers of rows")
        return np.hstack(blocks)

    def scales(self, tree: Any) -> Array:
        """One number may stand for a whole branch."""
        parts = self._paired(tree, "x_scale", lambda value: isinstance(value, numbers.Real))
        return np.concatenate([_spread(*each) for each in parts])

    def bounds(self, tree: Any) -> Array:
        """(low, high) pairs, one of which may stand for a whole branch. Those left out are open."""
        if hasattr(tree, "columns"):  # a DataFrame with a row for each name
            tree = dict(zip(tree.index, map(tuple, tree.to_numpy()), strict=True))
        ends = []
        for branch, pair, where in self._paired(tree, "bounds", _is_pair, optional=True):
            if pair is None or hasattr(pair, "lb"):
                pair = getattr(pair, "lb", None), getattr(pair, "ub", None)
            if not hasattr(pair, "__len__") or len(pair) != 2:
                raise ValueError(f"{where} must be a pair (low, high)")
            sides = zip(pair, (-np.inf, np.inf), strict=True)
            ends.append([_spread(branch, far if end is None else end, where) for end, far in sides])
        return np.hstack(ends).T

    def labels(self, prefix: str = "") -> list[str]:
        """One for each entry, as in `layer.w[0,1]`."""
        if self.kind == "array":
            places = (",".join(map(str, place)) for place in np.ndindex(self.shape))
            return [f"{prefix}[{place}]" if place else prefix for place in places]
        form = "{}[{}]" if self.kind in ("list", "tuple") else "{}.{}" if prefix else "{}{}"
        pairs = zip(self.keys, self.children, strict=True)
        return [label for key, child in pairs for label in child.labels(form.format(prefix, key))]

    def to_json(self) -> dict[str, Any]:
        if self.kind == "array":
            return {"array": list(self.shape)}
        pairs = zip(self.keys, self.children, strict=True)
        return {self.kind: [[_json_key(key), child.to_json()] for key, child in pairs]}

    @classmethod
    def from_json(cls, content: Any) -> Names:
        try:
            [(kind, parts)] = content.items()
            if kind == "array" and all(type(size) is int and size >= 0 for size in parts):
                return cls(kind, shape=tuple(parts))
            keys = tuple(tuple(key) if isinstance(key, list) else key for key, _ in parts)
            if kind in _KINDS[1:] and len(set(keys)) == len(keys):
                return cls(kind, keys, tuple(cls.from_json(child) for _, child in parts))
        except (AttributeError, TypeError, ValueError):
            pass
        raise ValueError("names is not a tree of names and shapes")

    @cached_property
    def _index(self) -> Any:
        import pandas

        return pandas.Index(list(self.keys))

    def __reduce__(self) -> tuple[Any, ...]:
        return Names, (self.kind, self.keys, self.children, self.shape)

    def _paired(
        self,
        tree: Any,
        where: str,
        is_whole: Callable[[Any], bool] = lambda _: False,
        optional: bool = False,
    ) -> Iterator[tuple[Names, Any, str]]:
        """Each leaf, or branch that is given whole, with its value and what to call it."""
        if self.kind == "array" or is_whole(tree):
            yield self, tree, where
            return
        if self.kind == "dict" and not hasattr(tree, "keys"):
            raise ValueError(f"{where} must be a dict, with the names {list(self.keys)}")
        if hasattr(tree, "keys") and not _is_numbered(tree, self):
            given = dict(tree.items())
            if len(given) != len(tree.keys()):
                raise ValueError(f"{where} has a name twice")
        elif hasattr(tree, "__len__") and len(tree) == len(self.keys):
            # An array that was computed from a Series is in its order.
            given = dict(zip(self.keys, tree, strict=True))
        else:
            raise ValueError(f"{where} must have {len(self.keys)} entries")
        if unknown := given.keys() - set(self.keys):
            raise ValueError(f"{where} has the unknown name {min(unknown, key=str)!r}")
        for key, child in zip(self.keys, self.children, strict=True):
            if key not in given and not optional:
                raise ValueError(f"{where} lacks the name {key!r}")
            yield from child._paired(given.get(key), f"{where}[{key!r}]", is_whole, optional)


def names_of(x: Any) -> Names | None:
    """None for an array, a list of numbers or arrays, or a Series whose index only counts."""
    if isinstance(x, list | tuple):
        has_names = any(names_of(part) for part in x if not isinstance(part, float))
        return _tree(x) if has_names else None
    return _tree(x) if isinstance(x, Mapping) or _is_labelled(x) else None


def _tree(x: Any) -> Names:
    if _is_labelled(x):
        if not x.index.is_unique:
            raise ValueError(f"the name {x.index[x.index.duplicated()][0]!r} is there twice")
        return Names("series", tuple(x.index.tolist()), (Names("array"),) * len(x))
    if isinstance(x, Mapping):
        return Names("dict", tuple(x), tuple(map(_tree, x.values())))
    if isinstance(x, list | tuple) and not _is_plain(x):
        kind = "list" if isinstance(x, list) else "tuple"
        return Names(kind, tuple(range(len(x))), tuple(map(_tree, x)))
    return Names("array", shape=tuple(np.shape(x)))


def _is_labelled(x: Any) -> bool:
    is_series = hasattr(x, "iloc") and x.ndim == 1
    return is_series and x.index.tolist() != list(range(len(x)))


def _is_numbered(tree: Any, names: Names) -> bool:
    """A Series with no labels of its own, where some are expected."""
    is_plain_series = hasattr(tree, "iloc") and tree.ndim == 1 and not _is_labelled(tree)
    return is_plain_series and names.kind != "dict" and set(names.keys) != set(range(len(tree)))


def _is_plain(x: Any) -> bool:
    """Numbers in lists make one array. Arrays in lists, as in a layer's (W, b), stay apart."""
    if isinstance(x, list | tuple):
        return all(map(_is_plain, x)) and len({np.shape(part) for part in x}) < 2
    return isinstance(x, numbers.Real)


def _is_pair(value: Any) -> bool:
    if value is None or hasattr(value, "lb"):
        return True
    is_two = isinstance(value, list | tuple) and len(value) == 2
    return is_two and all(end is None or isinstance(end, numbers.Real) for end in value)


def _spread(branch: Names, value: Any, where: str) -> Array:
    values = as_floats(value, where)
    shape = branch.shape if branch.kind == "array" else (branch.size,)
    if values.size == 1:
        return np.full(branch.size, values.item())
    if branch.kind == "dict":
        raise ValueError(f"{where} must be given by name")
    try:
        return np.broadcast_to(values, shape).ravel()
    except ValueError:
        raise ValueError(f"{where} has shape {values.shape}, not {shape}") from None


def _json_key(key: Any) -> Any:
    parts = key if isinstance(key, tuple) else [key]
    if not all(isinstance(part, str | int | float) for part in parts):
        raise ValueError(f"the name {key!r} cannot be saved; use strings or numbers")
    return key
