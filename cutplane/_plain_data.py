"""The state of a run as plain data, so that a pickle names none of our private classes.

Each of our objects becomes a dict with a tag, and `_tags.py` says which class has that tag today.
So classes and modules can be renamed freely. A change to their fields needs a new `VERSION`, and a
step in `_migrations.py`.
"""

import copyreg
from typing import Any

import numpy as np
from scipy import sparse

# Version 1 is that of c5b7595, whose pickles hold the objects themselves.
VERSION = 3
_TAG = "cutplane object"
# `_tags.py` fills this in, since the modules that it imports need this one.
CLASSES: dict[str, type] = {}


def saved(fields: dict[str, Any]) -> dict[str, Any]:
    return {"version": VERSION, "fields": _Flattener().plain(fields)}


def restored(state: dict[str, Any]) -> dict[str, Any]:
    if state["version"] > VERSION:
        raise ValueError(f"this pickle has version {state['version']}; upgrade cutplane to open it")
    return _Builder().built(state["fields"])


class _Flattener:
    """Anything that is not ours, such as the user's function, is left for pickle to handle."""

    def __init__(self) -> None:
        self._tags = {kind: tag for tag, kind in CLASSES.items()}
        # What is shared stays shared. The original is held too, so that its id is not reused.
        self._done: dict[int, tuple[Any, Any]] = {}

    def plain(self, value: Any) -> Any:
        kind = type(value)
        if kind is tuple:
            return tuple(map(self.plain, value))
        if kind not in (list, dict) and kind not in self._tags:
            return value
        if id(value) not in self._done:
            self._done[id(value)] = value, self._flattened(value)
        return self._done[id(value)][1]

    def _flattened(self, value: Any) -> Any:
        if type(value) is list:
            return list(map(self.plain, value))
        if type(value) is dict:
            return {key: self.plain(each) for key, each in value.items()}
        arguments, fields = _taken_apart(value)
        parts = {"arguments": self.plain(arguments), "fields": self.plain(fields)}
        return {_TAG: self._tags[type(value)], **parts}


class _Builder:
    def __init__(self) -> None:
        self._done: dict[int, Any] = {}

    def built(self, value: Any) -> Any:
        if type(value) is tuple:
            return tuple(map(self.built, value))
        if type(value) not in (list, dict):
            return value
        if id(value) not in self._done:
            self._done[id(value)] = self._assembled(value)
        return self._done[id(value)]

    def _assembled(self, value: Any) -> Any:
        if type(value) is list:
            return list(map(self.built, value))
        if _TAG not in value:
            return {key: self.built(each) for key, each in value.items()}
        arguments, fields = self.built(value["arguments"]), self.built(value["fields"])
        return _put_together(CLASSES[value[_TAG]], arguments, fields)


def _taken_apart(value: Any) -> tuple[tuple[Any, ...] | None, dict[str, Any]]:
    """The arguments of its constructor, if that is to be called; and its other fields."""
    if sparse.issparse(value):
        return ((value.data, value.indices, value.indptr), value.shape), {}
    if isinstance(value, np.random.Generator):
        return None, dict(value.bit_generator.state)
    if isinstance(value, int):
        return (int(value),), {}
    if isinstance(value, tuple):
        return tuple(value), {}
    if type(value).__module__ == "cutplane":  # a run within a run, with which it shares parts
        return None, vars(value)
    constructor, arguments, fields = value.__reduce_ex__(2)[:3]
    is_bare = constructor is copyreg.__newobj__  # type: ignore[attr-defined]
    return None if is_bare else arguments, fields or {}


def _put_together(kind: Any, arguments: tuple[Any, ...] | None, fields: dict[str, Any]) -> Any:
    if kind is np.random.Generator:
        bits = getattr(np.random, fields["bit_generator"])()
        bits.state = fields
        return kind(bits)
    value = kind.__new__(kind) if arguments is None else kind(*arguments)
    if fields:
        vars(value).update(fields)
    return value
