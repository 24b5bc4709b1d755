"""The smooth pieces of a maximum: one door to the user's vector and its Jacobian."""

import math
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cutplane._support.checks import Array, as_arguments, as_floats
from goldstein._evaluation.constraints import Constraints, checked_jacobian
from goldstein._evaluation.derivatives import Function, Jac, resolve, split_pair
from goldstein._evaluation.differences import Differences
from goldstein._evaluation.jacobians import Matrix, dense_row
from goldstein._evaluation.replay import Replay
from goldstein._status import Status, Stop

# Points whose answers are kept.
_KEPT = 64
# A Jacobian by differences serves the points within this many of its steps.
_NEAR = 10


@dataclass
class _Answer:
    entries: Array
    jacobian: Matrix = None


class Pieces:
    """On flat x. With `absolute`, the entries are followed by their negatives."""

    def __init__(
        self,
        fun: Function,
        jac: Jac,
        args: Any,
        shape: tuple[int, ...],
        box: Constraints,
        absolute: bool,
        max_evals: float,
        replay: Replay,
    ) -> None:
        self._args, self._shape, self._absolute = as_arguments(args), shape, absolute
        self._fun, self._jac = replay.wrap("fun", *resolve(fun, jac, False), shape, self._args)
        self.differences = self._jac if isinstance(self._jac, str) else None
        self._quotients = Differences(self.differences or "2-point", box.lower, box.upper)
        self._last: tuple[Array, Any] = box.lower, None
        self.nfev = self.njev = self.count = 0
        self._max_evals, self._kept = max_evals, OrderedDict[bytes, _Answer]()
        # For every point so far: the largest piece, and its value.
        self.tops: dict[bytes, tuple[int, float]] = {}

    def entries(self, x: Array) -> Array:
        """The user's vector, even if the budget is spent."""
        return self._answer(x, math.inf).entries

    def values(self, x: Array) -> Array:
        return self._signed(self._budgeted(x))

    def jacobian(self, x: Array) -> Matrix:
        stack = sparse.vstack if sparse.issparse(rows := self._rows(x)) else np.vstack
        return stack([rows, -rows]) if self._absolute else rows

    def lower_than(self, x: Array) -> list[Array]:
        """The points so far with a lower maximum, the lowest first."""
        level = self.tops[x.tobytes()][1]
        lower = [(value, key) for key, (_, value) in self.tops.items() if value < level]
        return [np.frombuffer(key).copy() for _, key in sorted(lower)]

    def maximum(self, x: Array) -> float:
        return float(self.values(x).max())

    def gradient(self, x: Array, piece: int | None = None) -> Array:
        """By default, of the largest piece."""
        piece = self._top(self._budgeted(x)) if piece is None else piece
        is_negated, row = divmod(piece, self.count)
        return (-1.0 if is_negated else 1.0) * dense_row(self._rows(x), row)

    def _rows(self, x: Array) -> Matrix:
        if (answer := self._answer(x, self._max_evals)).jacobian is None:
            if not callable(self._jac):
                return self._differenced(x, answer.entries)
            answer.jacobian = self._checked(self._jac(x.reshape(self._shape).copy(), *self._args))
        return answer.jacobian

    def _differenced(self, x: Array, entries: Array) -> Array:
        """The pieces are smooth, so one Jacobian serves all points within a few of its steps."""
        place, rows = self._last
        if rows is not None and np.all(np.abs(x - place) <= _NEAR * self._quotients.steps):
            return rows
        sizes = np.where(x == 0, 1.0, np.abs(x))
        if rows is not None:  # the step at which a variable would change the terms by their size
            terms = np.max(np.abs(entries) + np.abs(rows) @ np.abs(x))
            slopes = np.maximum(np.abs(rows).max(axis=0), 1e-300)
            sizes = np.minimum(terms / slopes, np.maximum(sizes, 1.0))
        rows = self._quotients(self._budgeted, x, entries, sizes + 1e-100)
        self._last = x.copy(), self._checked(rows)
        return rows

    def _budgeted(self, x: Array) -> Array:
        return self._answer(x, self._max_evals).entries

    def _answer(self, x: Array, max_evals: float) -> _Answer:
        if (key := x.tobytes()) not in self._kept:
            if self.nfev >= max_evals:
                raise Stop(Status.MAX_EVALS)
            self.nfev += 1
            given = self._fun(x.reshape(self._shape).copy(), *self._args)
            entries, rows = split_pair(given) if self._jac is None else (given, None)
            entries = as_floats(entries, "the value of fun").flatten()
            if not len(entries) or self.count not in (0, len(entries)):
                raise ValueError(f"fun returned {len(entries)} entries, after {self.count}")
            self.count, values = len(entries), self._signed(entries)
            self._kept[key] = _Answer(entries, None if rows is None else self._checked(rows))
            self.tops[key] = self._top(entries), float(values.max())
            if len(self._kept) > _KEPT:
                self._kept.popitem(last=False)
        self._kept.move_to_end(key)
        return self._kept[key]

    def _checked(self, rows: Any) -> Matrix:
        self.njev += 1
        return checked_jacobian(rows, self.count, math.prod(self._shape), "fun").copy()

    def _top(self, entries: Array) -> int:
        """Of pieces that tie, the one that a user's own argmax would pick."""
        row = int((np.abs(entries) if self._absolute else entries).argmax())
        return row + len(entries) * bool(self._absolute and entries[row] < 0)

    def _signed(self, entries: Array) -> Array:
        return np.append(entries, -entries) if self._absolute else entries
