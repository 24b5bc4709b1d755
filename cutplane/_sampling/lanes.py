"""A vector of LANES floats for Numba kernels, held in SIMD registers.

Written as plain loops, the same kernels ran over ten times slower: LLVM cannot prove that the
rows do not overlap, so it keeps the running minima in memory. LLVM splits these vectors to fit
whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 32

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ("nnan", "ninf", "nsz", "contract")


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("cutplane.lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()


def _broadcast(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _operation(arity: int, emit: Callable[..., Any]) -> Any:
    """An intrinsic on vectors. A float among its arguments is broadcast."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_broadcast(builder, value) for value in values))

    def typed(*arguments: Any) -> Any:
        return _lanes(*(a if a == _lanes else types.float64 for a in arguments)), generate

    by_arity: dict[int, Any] = {
        1: lambda context, a: typed(a),
        2: lambda context, a, b: typed(a, b),
        3: lambda context, a, b, c: typed(a, b, c),
    }
    return intrinsic(by_arity[arity])


def _choose(builder: Any, comparison: str, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), yes, no)


def _square_root(builder: Any, a: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    root = cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{LANES}f64")
    return builder.call(root, [a])


full = _operation(1, lambda builder, a: a)
sqrt = _operation(1, _square_root)
minimum = _operation(2, lambda builder, a, b: _choose(builder, "<", a, b, a, b))
maximum = _operation(2, lambda builder, a, b: _choose(builder, ">", a, b, a, b))
if_positive = _operation(3, lambda builder, a, b, c: _choose(builder, ">", a, _VECTOR(None), b, c))


def _define_operator(python_operator: Any, instruction: str) -> None:
    apply = _operation(2, lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS))

    overload(python_operator)(lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    start = builder.gep(data, [builder.mul(values[1], values[1].type(LANES))])
    return builder.bitcast(start, _VECTOR.as_pointer())


@intrinsic
def load(context: Any, array: Any, row: Any) -> Any:
    """Row `row` of a C-ordered float64 array, seen as having shape (-1, LANES)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_lanes(array, types.intp), generate) if array.layout == "C" else None


@intrinsic
def store(context: Any, array: Any, row: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.intp, _lanes), generate) if array.layout == "C" else None
