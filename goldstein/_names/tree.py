"""Trees of named parameters, and the flat vectors behind them."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds

from cutplane._support.checks import Array, as_floats
from cutplane._support.labels import Axis, framed, labels_of, mismatch, respelled
from goldstein._evaluation.derivatives import checked_gradient
from goldstein._names.containers import branch_of, plain_container

_BRANCHES = ("dict", "list", "tuple", "series", "fields", "none")


@dataclass(frozen=True)
class Names:
    """A tree whose leaves are arrays. They follow each other in the flat vector."""

    kind: str
    keys: tuple[Any, ...] = ()
    children: tuple[Names, ...] = ()
    shape: tuple[int, ...] = ()  # of an array
    # A Series' index, a DataFrame's labels, or what makes the user's own container from its parts.
    # Files do not hold it.
    form: Any = field(default=None, compare=False)
    levels: tuple[Any, ...] = ()  # the names of that index, if it has any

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
        if self.kind != "series" and self.form is not None:
            return self.form(parts)
        return plain_container(self.kind, self.keys, parts)

    def flat(self, tree: Any, what: str) -> Array:
        """Of a point or a gradient."""
        if self.kind == "series" and hasattr(tree, "index") and self._index.equals(tree.index):
            return as_floats(tree, what).ravel()

        def entries(leaf: Names, value: Any, where: str) -> Array:
            value = leaf.in_order(value, where)
            try:
                return checked_gradient(value, leaf.shape)
            except ValueError as error:
                cause = f"have shape {leaf.shape}" if "shape" in str(error) else "be numeric"
                raise ValueError(f"{where} must {cause}") from None

        return np.concatenate([entries(*each) for each in self.paired(tree, what)])

    def jacobian(self, tree: Any, what: str) -> Any:
        """From a tree whose leaves have a first axis for the rows; or a DataFrame, by columns."""
        if self.kind == "series":
            tree = framed(tree, what, Axis(self.labels(), "x0"))
        if self.kind == "series" and not hasattr(tree, "keys"):
            return tree
        if hasattr(tree, "columns") and self.size == len(self.keys):
            # It stays a DataFrame, since its rows may have labels too.
            places = sys.modules["pandas"].Series(range(tree.shape[1]), tree.columns)
            return tree.iloc[:, self.flat(places, what).astype(int)]
        blocks = []
        for leaf, value, where in self.paired(tree, what):
            if not leaf.size:
                continue
            block = as_floats(value.toarray() if sparse.issparse(value) else value, where)
            if block.shape[block.ndim - len(leaf.shape) :] != leaf.shape and leaf.size > 1:
                raise ValueError(f"{where} must have a shape that ends in {leaf.shape}")
            blocks.append(block.reshape(-1, leaf.size))
        if len({len(block) for block in blocks}) > 1:
            raise ValueError(f"the parts of {what} have different numbers of rows")
        return np.hstack(blocks)

    def in_order(self, value: Any, where: str) -> Any:
        """For a leaf that was a DataFrame: a value with labels, matched to its own."""
        if self.kind != "array" or self.form is None:
            return value
        rows, columns = (Axis(labels, "x0") for labels in self.form)
        value = columns.aligned(value, where)
        return rows.aligned(value, where, 0) if hasattr(value, "columns") else value

    def scales(self, tree: Any, what: str) -> Array:
        """One number may stand for a whole branch."""
        parts = self.paired(tree, what, lambda value: isinstance(value, numbers.Real))
        return np.concatenate([spread(*each) for each in parts])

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
        content = {self.kind: [[_json_key(key), child.to_json()] for key, child in pairs]}
        return content | ({"levels": list(self.levels)} if self.levels else {})

    @property
    def file_version(self) -> int:
        """The first version of the certificate's format that can hold it."""
        own = 4 if self.levels or self.kind in ("fields", "none") else 3
        return max([own, *(child.file_version for child in self.children)])

    @classmethod
    def from_json(cls, content: Any) -> Names:
        try:
            levels = tuple(content.get("levels", ()))
            [(kind, parts)] = (item for item in content.items() if item[0] != "levels")
            if kind == "array" and all(type(size) is int and size >= 0 for size in parts):
                return cls(kind, shape=tuple(parts))
            keys = tuple(tuple(key) if isinstance(key, list) else key for key, _ in parts)
            if kind in _BRANCHES and len(set(keys)) == len(keys):
                children = tuple(cls.from_json(child) for _, child in parts)
                return cls(kind, keys, children, levels=levels)
        except (AttributeError, TypeError, ValueError):
            pass
        raise ValueError("names is not a tree of names and shapes")

    @cached_property
    def _index(self) -> Any:
        import pandas

        if self.form is not None:
            return self.form
        index = pandas.Index(list(self.keys))
        return index.set_names(self.levels) if self.levels else index

    def __reduce__(self) -> tuple[Any, ...]:
        return Names, (self.kind, self.keys, self.children, self.shape, self.form, self.levels)

    def paired(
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
        for child, part, at in self.branches(tree, where, optional):
            yield from child.paired(part, at, is_whole, optional)

    def branches(self, tree: Any, where: str, optional: bool) -> Iterator[tuple[Names, Any, str]]:
        """Likewise, for the children alone."""
        given = {} if self.kind == "none" else self._by_key(tree, where)
        if unknown := given.keys() - set(self.keys):
            raise ValueError(f"{where} has the unknown name {min(unknown, key=str)!r}")
        for key, child in zip(self.keys, self.children, strict=True):
            if key not in given and not optional and child.kind != "none":
                raise ValueError(f"{where} lacks the name {key!r}")
            yield child, given.get(key), f"{where}[{key!r}]"

    def _by_key(self, tree: Any, where: str) -> dict[Any, Any]:
        branch = branch_of(tree)
        if hasattr(tree, "keys") and not _is_numbered(tree, self):
            keys, parts = [key for key, _ in tree.items()], [part for _, part in tree.items()]
            if hasattr(tree, "iloc"):
                keys = _matched(keys, self.keys, where)
            if len(set(keys)) != len(keys):
                raise ValueError(f"{where} has a name twice")
            return dict(zip(keys, parts, strict=True))
        if branch and branch.kind == "fields" and self.kind not in ("list", "tuple"):
            return dict(zip(branch.keys, branch.parts, strict=True))
        if self.kind == "dict":
            raise ValueError(f"{where} must be a dict, with the names {list(self.keys)}")
        entries = tree if branch is None else branch.parts
        if not hasattr(entries, "__len__") or len(entries) != len(self.keys):
            raise ValueError(f"{where} must have {len(self.keys)} entries")
        return dict(zip(self.keys, entries, strict=True))  # such as an array made from a Series


def _matched(labels: list[Any], keys: tuple[Any, ...], where: str) -> list[Any]:
    """As in cutplane, the label 1 and the label "1" are the same."""
    by_text = {str(key): key for key in keys}
    texts = respelled(map(str, labels), by_text)
    if by_text.keys().isdisjoint(texts) and labels:
        raise mismatch(labels, keys, where, "x0")
    known, pairs = set(keys), zip(labels, texts, strict=True)
    return [label if label in known else by_text.get(text, label) for label, text in pairs]


def matched_to_a_frame(frame: Any, given: Any, where: str) -> Any:
    """A DataFrame as x0 is one array. A labelled value for it, or a pair, is put in its order."""
    if isinstance(given, list | tuple) and any(map(labels_of, given)) and len(given) == 2:
        low, high = (_tree(frame).in_order(end, where) for end in given)
        return Bounds(low, high)
    return _tree(frame).in_order(given, where) if where == "x_scale" else given


def names_of(x: Any) -> Names | None:
    """None for an array, lists that make one array, or a Series with the default index."""
    if _is_labelled(x):
        return _tree(x)
    if type(x) in (list, tuple):
        return _tree(x) if _shape_as_one_array(x) is None and _holds_arrays(x) else None
    return _tree(x) if x is not None and branch_of(x) else None


def _tree(x: Any) -> Names:
    if _is_labelled(x):
        index = x.index
        if not index.is_unique:
            raise ValueError(f"the name {index[index.duplicated()][0]!r} is there twice")
        levels = tuple(index.names) if any(name is not None for name in index.names) else ()
        leaves = (Names("array"),) * len(x)
        return Names("series", tuple(index.tolist()), leaves, form=index, levels=levels)
    if hasattr(x, "columns"):
        return Names("array", shape=x.shape, form=(labels_of(x, 0), labels_of(x)))
    if (branch := branch_of(x)) is None or _is_plain(x):
        return Names("array", shape=tuple(np.shape(x)))
    return Names(branch.kind, branch.keys, tuple(map(_tree, branch.parts)), form=branch.form)


def _is_labelled(x: Any) -> bool:
    is_series = hasattr(x, "iloc") and x.ndim == 1
    return is_series and x.index.tolist() != list(range(len(x)))


def _is_numbered(tree: Any, names: Names) -> bool:
    """A Series with no labels of its own, where some are expected."""
    is_plain_series = hasattr(tree, "iloc") and tree.ndim == 1 and not _is_labelled(tree)
    return is_plain_series and names.kind != "dict" and set(names.keys) != set(range(len(tree)))


def _is_plain(x: Any) -> bool:
    """Numbers in lists make one array. Arrays in lists, as in a layer's (W, b), stay apart."""
    if type(x) in (list, tuple):
        return all(map(_is_plain, x)) and len({np.shape(part) for part in x}) < 2
    return isinstance(x, numbers.Real)


def _shape_as_one_array(x: Any) -> tuple[int, ...] | None:
    """Of arrays in nested lists; or None, if they make no array."""
    if type(x) not in (list, tuple):
        return None if _is_labelled(x) or branch_of(x) else tuple(np.shape(x))
    shapes = {() if isinstance(part, float) else _shape_as_one_array(part) for part in x}
    inner = next(iter(shapes), ())
    return None if inner is None or len(shapes) > 1 else (len(x), *inner)


def _holds_arrays(x: Any) -> bool:
    """Lists of bare numbers that make no array are a mistake, and no tree."""
    if type(x) in (list, tuple):
        return any(map(_holds_arrays, x))
    return x is not None and not np.isscalar(x)


def spread(branch: Names, value: Any, where: str) -> Array:
    values = as_floats(branch.in_order(value, where), where)
    shape = branch.shape if branch.kind == "array" else (branch.size,)
    if values.size == 1:
        return np.full(branch.size, values.item())
    if branch.kind in ("dict", "fields"):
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
