"""The containers that parameters come in: how to take one apart, and make it again."""

import sys
from collections import OrderedDict, defaultdict, namedtuple
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple


class Branch(NamedTuple):
    kind: str
    keys: tuple[Any, ...]
    parts: Sequence[Any]
    form: Callable[[list[Any]], Any] | None = None  # unless a plain container will do


def branch_of(x: Any) -> Branch | None:
    """None for a leaf."""
    if x is None:
        return Branch("none", (), ())
    if type(x) in (list, tuple):
        return Branch(type(x).__name__, tuple(range(len(x))), x)
    if isinstance(x, tuple) and hasattr(x, "_fields"):
        return Branch("fields", x._fields, x, partial(_named_tuple, type(x)))
    if isinstance(x, OrderedDict | defaultdict):
        make: Any = type(x)
        make = partial(make, x.default_factory) if isinstance(x, defaultdict) else make
        return Branch("dict", tuple(x), list(x.values()), partial(_mapping, make, tuple(x)))
    if type(x) is not dict and (registered := _known_to_jax(x)) is not None:
        return registered
    return Branch("dict", tuple(x), list(x.values())) if isinstance(x, Mapping) else None


def plain_container(kind: str, keys: tuple[Any, ...], parts: list[Any]) -> Any:
    if kind == "none":
        return None
    if kind == "fields":
        return _fields_class(keys)(*parts)
    if kind in ("list", "tuple"):
        return parts if kind == "list" else tuple(parts)
    return dict(zip(keys, parts, strict=True))


def _known_to_jax(x: Any) -> Branch | None:
    """Such as a registered dataclass. Only JAX has that register, and only if it is loaded."""
    if "jax" not in sys.modules or hasattr(x, "shape") or isinstance(x, int | float):
        return None
    pairs, shape = sys.modules["jax"].tree_util.tree_flatten_with_path(x, lambda y: y is not x)
    if len(pairs) == 1 and not pairs[0][0]:
        return None
    steps, parts = [path[0] for path, _ in pairs], [part for _, part in pairs]
    form = partial(_jax_node, shape)
    if all(hasattr(step, "name") for step in steps):
        return Branch("fields", tuple(step.name for step in steps), parts, form)
    if isinstance(x, Mapping) and all(hasattr(step, "key") for step in steps):
        return Branch("dict", tuple(step.key for step in steps), parts, form)
    return Branch("tuple", tuple(range(len(parts))), parts, form)


@cache
def _fields_class(keys: tuple[str, ...]) -> Any:
    return namedtuple("Parameters", keys, rename=True)  # type: ignore[misc]


# Pickles of certificates name these three functions.
def _named_tuple(kind: Any, parts: list[Any]) -> Any:
    return kind._make(parts)


def _mapping(make: Any, keys: tuple[Any, ...], parts: list[Any]) -> Any:
    return make(zip(keys, parts, strict=True))


def _jax_node(shape: Any, parts: list[Any]) -> Any:
    return shape.unflatten(parts)
