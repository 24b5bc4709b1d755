"""Bounds and constraints in SciPy's forms, as lower <= x <= upper and low <= rows(x) <= high."""

import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import cutplane
from cutplane._support.checks import Array, as_arguments, as_floats, finite_array
from cutplane._support.labels import Axis
from goldstein._autodiff.checks import Repeatable
from goldstein._autodiff.libraries import LIBRARIES, with_derivative
from goldstein._evaluation.bounds import bounds_for, checked_limits
from goldstein._evaluation.derivatives import Function, in_row_order
from goldstein._evaluation.differences import DIFFERENCE_STEPS, Differences
from goldstein._evaluation.jacobians import Matrix, dense, entries, is_banded, sparse_stack
from goldstein._evaluation.point import STORE_FLOATS, Point
from goldstein._evaluation.replay import Replay
from goldstein._evaluation.row_failures import Answer, Screen

# The limit on a Jacobian that is held dense.
MAX_JACOBIAN_ENTRIES = 50_000_000
# Above these dimensions, bounds and sparse rows are met by projection. A plane for each is exact
# among kinks, but costs O(d^2) a call.
_DIM_FOR_BOUNDS, _DIM_FOR_ROWS = 500, 1000
# Rows count as sparse with up to this many entries for each row and variable.
_SPARSE = 30
# An equality is met within this many standard deviations of its noise.
_NOISY_EQUALITY = 3.0


@dataclass
class _Block:
    """One of the user's constraints: a matrix, or a function with its `jac`."""

    name: str
    low: Array
    high: Array
    matrix: Matrix = None
    fun: Function | None = None  # returns the Jacobian too, if there is no `jac`
    jac: Function | str | None = None
    args: tuple[Any, ...] = ()
    screen: Screen | None = None


class Constraints:
    """The feasible set, on flat vectors. Rows are numbered through the constraints in order.

    The functions are called once, at `x` clipped to the bounds, to count their rows.
    """

    def __init__(
        self,
        bounds: Any,
        constraints: Any,
        x: Array,
        autodiff: str | None = None,
        call: Callable[..., Any] = lambda function, *args: function(*args),
        replay: Replay | None = None,
    ) -> None:
        self._shape, self._call = x.shape, call
        self.lower, self.upper = bounds_for(bounds, x)
        self._blocks: list[Any] = []
        self.asks_to_keep_feasible = False
        for index, given in enumerate(listed(constraints)):
            self.asks_to_keep_feasible |= bool(np.any(getattr(given, "keep_feasible", False)))
            self._blocks += _blocks(given, f"constraint {index}", x.size, autodiff)
        if replay is not None:
            for each in (block for block in self._blocks if block.fun is not None):
                each.fun, each.jac = replay.wrap(each.name, each.fun, each.jac, x.shape, each.args)
            replay.check_bounds(self.lower, self.upper)
        self.bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        self.fixed = self.lower == self.upper
        self._last: tuple[bytes, list[Answer]] = b"", []
        self._names: list[str] = []
        start = self.clip(x.ravel())
        for block, (values, *_) in zip(self._blocks, self._answers(start), strict=True):
            block.low, block.high = checked_limits(block.low, block.high, values.shape, block.name)
            self._names += [block.name] * len(values)
        self.low = np.concatenate([[], *(block.low for block in self._blocks)])
        self.high = np.concatenate([[], *(block.high for block in self._blocks)])
        is_linear = [block.matrix is not None for block in self._blocks for _ in block.low]
        self.linear: Array = np.array(is_linear, dtype=bool)
        schemes = {k: each.jac for k, each in enumerate(self._blocks) if isinstance(each.jac, str)}
        self.differences = {k: Differences(schemes[k], self.lower, self.upper) for k in schemes}
        self.inexact = bool(self.differences)
        self._first_rows = np.cumsum([0, *(len(block.low) for block in self._blocks)])
        self.noise = np.zeros(len(self))  # of each row, where differences have measured it
        self._choose_storage(start)

    def _choose_storage(self, x: Array) -> None:
        """Where steps are `projected`, Jacobians are sparse. Otherwise they are dense."""
        dim, curved = len(x), int(np.count_nonzero(~self.linear))
        self.projected = self.bounded and not len(self) and dim > _DIM_FOR_BOUNDS
        self.varying_entries = dim * curved  # in the Jacobian at each point
        is_worth_it = len(self) * dim > (STORE_FLOATS if curved else 0)
        if is_worth_it and dim > _DIM_FOR_ROWS and not self.inexact:
            count = int(sum(np.count_nonzero(entries(part)) for part in self._parts(x, 1.0)))
            if count <= _SPARSE * (dim + len(self)):
                self.projected, self.varying_entries = True, 2 * count if curved else 0
        if not self.projected:
            check_dense(len(self), dim)
        for block in self._blocks:
            if block.matrix is not None:
                block.matrix = (sparse.csr_array if self.projected else dense)(block.matrix)
        self._constant = None if curved else self._stacked(self._parts(x, 1.0))
        self.is_banded = self.projected and len(self) > 0 and is_banded(self.jacobian(x))

    def __len__(self) -> int:
        return len(self._names)

    @property
    def absent(self) -> bool:
        return not (self.bounded or self._names)

    def name(self, row: int) -> str:
        return self._names[row]

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.bounded else x

    def reflect(self, x: Array) -> Array:
        """Mirror x in the bounds that it crosses. A random shift then always leaves a bound."""
        return self.clip(2 * self.clip(x) - x)

    def excess(self, values: Array) -> Array:
        """How far each row is beyond its nearer limit; negative within the limits."""
        return np.maximum(values - self.high, self.low - values)

    def allowed_excess(self) -> Array:
        """A noisy equality cannot be met more closely than its noise."""
        return _NOISY_EQUALITY * self.noise * (self.low == self.high)

    def values(self, x: Array) -> Array:
        return np.concatenate([[], *(each.values for each in self._answers(x))])

    @contextmanager
    def screened(self, x0: Array) -> Iterator[None]:
        """Meanwhile the functions' isolated failures are outvoted, and a call may raise Misled."""
        bounds = self.lower, self.upper
        for block, first in zip(self._blocks, self._answers(x0), strict=True):
            if block.fun is not None:
                block.screen = Screen(partial(self._evaluate, block), bounds, x0, first)
        try:
            yield
        finally:
            for block in self._blocks:
                block.screen = None

    def confirm(self, point: Point, witness: Point) -> None:
        """Raises Misled if the point's rows were a failure that has gone unnoticed."""
        for block, (start, end) in zip(self._blocks, pairwise(self._first_rows), strict=True):
            if block.screen is not None:
                answer, other = (Answer(each.rows[start:end], None) for each in (point, witness))
                block.screen.confirm(point.x, answer, (witness.x, other))

    @property
    def is_unreliable(self) -> bool:
        return any(block.screen.is_unreliable for block in self._blocks if block.screen is not None)

    def has_failed_at(self, x: Array) -> bool:
        """If so, the values and the Jacobian there are those of a neighbour."""
        return any(each.is_a_neighbours for each in self._answers(x))

    def forget(self) -> None:
        self._last, self.noise[:] = (b"", []), 0.0

    def jacobian(self, x: Array, sizes: Array | float = 1.0) -> Matrix:
        """One gradient a row. `sizes` are the variables' units, for differences."""
        return self._stacked(self._parts(x, sizes)) if self._constant is None else self._constant

    def _stacked(self, parts: list[Matrix]) -> Matrix:
        if self.projected:
            return sparse_stack(parts, len(self.lower))
        return np.vstack([np.empty((0, len(self.lower))), *map(dense, parts)])

    def _parts(self, x: Array, sizes: Array | float) -> list[Matrix]:
        return [self._part(index, x, sizes) for index in range(len(self._blocks))]

    def _part(self, index: int, x: Array, sizes: Array | float) -> Matrix:
        if (block := self._blocks[index]).matrix is not None:
            return block.matrix
        if callable(block.jac):
            rows = self._at(block.jac, x, block)
        else:
            values, rows, _ = self._answers(x)[index]
            if differences := self.differences.get(index):
                rows = differences(lambda y: self._answer(block, y).values, x, values, sizes)
                self.noise[self._first_rows[index] : self._first_rows[index + 1]] = (
                    differences.noise.scatter
                )
        jacobian = checked_jacobian(rows, len(block.low), len(x), block.name)
        if block.screen is not None:
            block.screen.note_jacobian(jacobian)
        return jacobian

    def linear_matrix(self) -> sparse.csr_array:
        """The rows that are linear."""
        parts = [block.matrix for block in self._blocks if block.matrix is not None]
        return sparse_stack(parts, len(self.lower))

    def _answers(self, x: Array) -> list[Answer]:
        if self._last[0] != x.tobytes():
            self._last = x.tobytes(), [self._answer(block, x) for block in self._blocks]
        return self._last[1]

    def _answer(self, block: _Block, x: Array) -> Answer:
        return self._evaluate(block, x) if block.screen is None else block.screen(x)

    def _evaluate(self, block: _Block, x: Array) -> Answer:
        if block.fun is None:
            return Answer(block.matrix @ x, None)
        answer = self._at(block.fun, x, block)
        values, rows = answer if block.jac is None else (answer, None)
        values = as_floats(values, f"the value of {block.name}").ravel()
        is_counted = bool(self._names)
        if is_counted and values.shape != block.low.shape:
            raise ValueError(
                f"{block.name} returned {len(block.low)} values, and now {len(values)}"
            )
        return Answer(values, rows)

    def _at(self, function: Function, x: Array, block: _Block) -> Any:
        return self._call(function, x.reshape(self._shape).copy(), *block.args)


def listed(constraints: Any) -> list[Any]:
    if isinstance(constraints, Iterable) and not isinstance(constraints, Mapping):
        return list(constraints)
    return [] if constraints is None else [constraints]


def _blocks(given: Any, name: str, dim: int, autodiff: str | None) -> Iterator[_Block]:
    if isinstance(given, LinearConstraint):
        yield _Block(name, given.lb, given.ub, _matrix(given.A, dim, name))
    elif isinstance(given, cutplane.Polytope):
        check_dense(np.isfinite(given.b).sum() + len(given.b_eq), dim)
        yield _Block(name, np.array(-np.inf), given.b, _matrix(given.A, dim, name))
        yield _Block(name, given.b_eq, given.b_eq, _matrix(given.A_eq, dim, name))
    elif isinstance(given, NonlinearConstraint):
        rows = Axis()
        low, high = (rows.aligned(ends, f"the limits of {name}") for ends in (given.lb, given.ub))
        functions = in_row_order(*_resolved(given.fun, given.jac, autodiff, name), name, rows)
        yield _Block(name, low, high, None, *functions)
    elif isinstance(given, Mapping):
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq"):
            raise ValueError(f'{name} needs the type "eq" or "ineq", not {given.get("type")!r}')
        functions = _resolved(given.get("fun"), given.get("jac"), autodiff, name)
        functions = in_row_order(*functions, name, Axis())
        args = given.get("args", ())
        args = tuple(args) if isinstance(args, list) else as_arguments(args)  # SciPy unpacks both
        high = np.array(0.0 if kind == "eq" else np.inf)
        yield _Block(name, np.array(0.0), high, None, *functions, args)
    else:
        raise TypeError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint, a dict or a "
            f"cutplane.Polytope, not {reprlib.repr(given)}"
        )


def _resolved(
    fun: Any, jac: Any, autodiff: str | None, name: str
) -> tuple[Function, Function | str | None]:
    if not callable(fun):
        raise TypeError(f"the fun of {name} must be callable, not {reprlib.repr(fun)}")
    if callable(jac):
        return fun, jac
    if jac is True:
        return fun, None
    # "2-point" is NonlinearConstraint's default, so it yields to the objective's autodiff.
    scheme = autodiff or "2-point" if jac in (None, "2-point") else jac
    if scheme in LIBRARIES:
        return Repeatable(with_derivative(fun, scheme, scalar=False)), None
    if scheme not in DIFFERENCE_STEPS:
        raise ValueError(
            f'the jac of {name} must be a callable, True, "torch", "jax", "2-point" or "3-point", '
            f"not {jac!r}"
        )
    return fun, scheme


def check_dense(rows: int, dim: int, what: str = "constraint rows") -> None:
    if rows * dim > MAX_JACOBIAN_ENTRIES:
        raise ValueError(
            f"{rows:,} {what} in {dim:,} variables exceed the limit of "
            f"{MAX_JACOBIAN_ENTRIES:,} dense entries; give a sparse LinearConstraint or jac"
        )


def _matrix(given: Any, dim: int, name: str) -> Matrix:
    is_sparse = sparse.issparse(given)
    matrix = sparse.csr_array(given, dtype=float) if is_sparse else np.atleast_2d(given)
    if matrix.shape[1:] != (dim,):
        raise ValueError(f"the matrix of {name} has shape {matrix.shape}, but x has {dim} entries")
    checked = finite_array(entries(matrix), f"the matrix of {name}") if matrix.size else matrix
    return matrix if is_sparse else checked


def checked_jacobian(given: Any, rows: int, dim: int, name: str) -> Matrix:
    if sparse.issparse(given) and given.shape == (rows, dim):
        return sparse.csr_array(given, dtype=float)
    matrix = as_floats(dense(given), f"the jac of {name}")
    if matrix.size != rows * dim or (min(rows, dim) > 1 and len(matrix) != rows):
        raise ValueError(f"the jac of {name} has shape {matrix.shape}, not {(rows, dim)}")
    return matrix.reshape(rows, dim)
