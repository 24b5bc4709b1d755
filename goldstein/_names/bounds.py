"""Bounds on named parameters, as pairs (low, high) for the flat vector."""

import numbers
import sys
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from cutplane._support.checks import Array, with_infinity
from goldstein._names.containers import branch_of
from goldstein._names.tree import Names, spread

_SIDES = -np.inf, np.inf


def flat_bounds(names: Names, bounds: Any) -> Any:
    """One pair may stand for a whole branch. Parameters that are left out have no bounds."""
    is_in_order = names.kind == "series" and not hasattr(bounds, "keys")
    if bounds is None or (is_in_order and not _is_pair_of_trees(names, bounds)):
        return bounds
    return Bounds(*_ends(names, bounds, "bounds"))


def _ends(names: Names, given: Any, where: str) -> Array:
    """The lower ends in one row, and the upper ones in another."""
    if not names.size:
        return np.empty((2, 0))
    if hasattr(given, "columns") and names.kind != "array":
        given = _pairs_by_label(given, where)
    if _is_pair_of_trees(names, given):
        sides = zip(given, _SIDES, strict=True)
        return np.array([_side(names, tree, far, where) for tree, far in sides])
    if names.kind == "array" or _is_one_pair(names, given):
        sides = zip(_low_and_high(names, given, where), _SIDES, strict=True)
        return np.array([_limits(names, end, far, where) for end, far in sides])
    return np.hstack([_ends(*each) for each in names.branches(given, where, optional=True)])


def _pairs_by_label(frame: Any, where: str) -> Any:
    """From a DataFrame with a row for each name."""
    ends = frame[["lb", "ub"]] if {"lb", "ub"} <= set(frame.columns) else frame
    if ends.shape[1] != 2:
        raise ValueError(f"{where} must have two columns, low and high, or have lb and ub")
    return sys.modules["pandas"].Series(list(map(tuple, ends.to_numpy())), frame.index)


def _low_and_high(leaf: Names, given: Any, where: str) -> tuple[Any, Any]:
    if given is None or hasattr(given, "lb"):
        return getattr(given, "lb", None), getattr(given, "ub", None)
    if (pairs := _listed_pairs(given)) is not None:
        if len(pairs) not in (1, leaf.size):
            raise ValueError(f"{where} has {len(pairs)} pairs (low, high), not {leaf.size}")
        ends = np.array(pairs, dtype=object).T
        given = ends if len(pairs) == 1 else ends.reshape(2, *leaf.shape)
    if not hasattr(given, "__len__") or len(given) != 2:
        raise ValueError(f"{where} must be a pair (low, high), or a list of such tuples")
    low, high = given
    return low, high


def _listed_pairs(given: Any) -> list[tuple[Any, Any]] | None:
    """SciPy's form: a list of tuples. For a matrix it may be a list of such lists."""
    if not isinstance(given, list) or not given:
        return None
    if all(isinstance(part, tuple) and _are_two_numbers(part) for part in given):
        return given
    rows = [_listed_pairs(part) for part in given]
    return None if None in rows else [pair for row in rows for pair in row or ()]


def _side(names: Names, tree: Any, far: float, where: str) -> Array:
    parts = names.paired(tree, where, _is_end, optional=True)
    return np.concatenate([_limits(part, end, far, at) for part, end, at in parts])


def _limits(branch: Names, end: Any, far: float, where: str) -> Array:
    return spread(branch, with_infinity(branch.in_order(end, where), far), where)


def _is_pair_of_trees(names: Names, given: Any) -> bool:
    """Whether it is (low, high), each with the parameters' own names."""
    if type(given) not in (list, tuple) or len(given) != 2:
        return False
    if names.kind == "fields":
        return any(_has_fields(names, end) for end in given)
    return names.kind in ("dict", "series") and any(hasattr(end, "keys") for end in given)


def _is_one_pair(names: Names, given: Any) -> bool:
    has_ends = hasattr(given, "lb") and not hasattr(given, "iloc")
    if given is None or (has_ends and not _has_fields(names, given)):
        return True
    return _are_two_numbers(given) and not _has_fields(names, given)


def _has_fields(names: Names, given: Any) -> bool:
    branch = branch_of(given)
    return branch is not None and branch.kind == "fields" and set(branch.keys) == set(names.keys)


def _are_two_numbers(given: Any) -> bool:
    return isinstance(given, list | tuple) and len(given) == 2 and all(map(_is_end, given))


def _is_end(value: Any) -> bool:
    return value is None or isinstance(value, numbers.Real)
