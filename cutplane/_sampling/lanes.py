"""Vectors of floats for Numba kernels, held in SIMD registers: one float for each chain.

Written as plain loops, the same kernels ran over ten times slower: LLVM cannot prove that the
rows do not overlap, so it keeps the running minima in memory. LLVM splits these vectors to fit
whatever registers the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from cutplane._support.checks import Array

LANES = 32
# The barrier walk keeps a sparse factor for each chain, and those must stay in the cache.
FEW_LANES = 8


class _LanesType(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"cutplane.lanes{width}")
        self.width = width


def _vector(width: int) -> Any:
    return ir.VectorType(ir.DoubleType(), width)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _vector(numba_type.width))


def _broadcast(builder: Any, value: Any, width: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(_vector(width)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))


def _operation(arity: int, emit: Callable[..., Any], width: int | None = None) -> Any:
    """An intrinsic on vectors. A float among its arguments is broadcast."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = signature.return_type.width
        return emit(builder, *(_broadcast(builder, value, width) for value in values))

    def typed(*arguments: Any) -> Any:
        kinds = [a if isinstance(a, _LanesType) else types.float64 for a in arguments]
        widths = [kind.width for kind in kinds if isinstance(kind, _LanesType)]
        return (_LanesType(width or widths[0])(*kinds), generate) if width or widths else None

    by_arity: dict[int, Any] = {
        1: lambda context, a: typed(a),
        2: lambda context, a, b: typed(a, b),
        3: lambda context, a, b, c: typed(a, b, c),
    }
    return intrinsic(by_arity[arity])


def _choose(builder: Any, comparison: str, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), yes, no)


def _square_root(builder: Any, a: Any) -> Any:
    signature, name = ir.FunctionType(a.type, [a.type]), f"llvm.sqrt.v{a.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [a])


full = _operation(1, lambda builder, a: a, LANES)
full_few = _operation(1, lambda builder, a: a, FEW_LANES)
sqrt = _operation(1, _square_root)
minimum = _operation(2, lambda builder, a, b: _choose(builder, "<", a, b, a, b))
maximum = _operation(2, lambda builder, a, b: _choose(builder, ">", a, b, a, b))
if_positive = _operation(3, lambda builder, a, b, c: _choose(builder, ">", a, a.type(None), b, c))


def _define_operator(python_operator: Any, instruction: str) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        # The barrier walk learns from NaN that a step has failed. The others never make one.
        finite = ("nnan", "ninf") if a.type.count == LANES else ()
        return getattr(builder, instruction)(a, b, flags=(*finite, "nsz", "contract"))

    def implementation(a, b):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        if isinstance(a, _LanesType) or isinstance(b, _LanesType):
            return lambda a, b: apply(a, b)
        return None

    apply = _operation(2, emit)
    overload(python_operator)(implementation)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, values: Any, width: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    start = builder.gep(data, [builder.mul(values[1], values[1].type(width))])
    return builder.bitcast(start, _vector(width).as_pointer())


def _loader(width: int) -> Any:
    """Reads a row of a C-ordered float64 array, seen as having shape (-1, width)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, width), align=8)

    def typed(context: Any, array: Any, row: Any) -> Any:
        return (_LanesType(width)(array, types.intp), generate) if array.layout == "C" else None

    return intrinsic(typed)


load, load_few = _loader(LANES), _loader(FEW_LANES)


@intrinsic
def store(context: Any, array: Any, row: Any, value: Any) -> Any:
    """The inverse of `load` and of `load_few`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(
            values[2], _address(context, builder, signature, values, value.width), align=8
        )
        return context.get_dummy_value()

    return (types.void(array, types.intp, value), generate) if array.layout == "C" else None


def aligned(*shape: int) -> Array:
    """An empty array, placed so that no vector load straddles two cache lines."""
    buffer = np.empty(math.prod(shape) + 8)
    skip = -buffer.__array_interface__["data"][0] % 64 // 8
    return buffer[skip : skip + math.prod(shape)].reshape(shape)
