"""Four floats in one register, for numba.

The series kernel is vectorised across terms and then across points, with a transpose in between. The
compiler does not find that by itself. LLVM maps these operations to AVX, SSE or NEON, as available.
Loads and stores check no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from ..compiled import intrinsic

LANES = 4

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lenstronomy_gauss.Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, LANES), order))


@intrinsic
def load(context: Any, array: Any, index: Any) -> Any:
    """Four consecutive values of a contiguous array, from a flat index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return _lanes(array, types.intp), generate


@intrinsic
def store(context: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), generate


@intrinsic
def splat(context: Any, value: Any) -> Any:
    """One float in all four lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), arguments[0], _INDEX(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _lanes(types.float64), generate


@intrinsic
def multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, fused where the processor can."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v4f64"), arguments
        )

    return _lanes(_lanes, _lanes, _lanes), generate


@intrinsic
def transpose(context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The columns of the matrix with rows a, b, c and d."""

    def generate(context: Any, builder: Any, signature: Any, rows: Any) -> Any:
        even, odd = (
            [_shuffle(builder, rows[i], rows[i + 1], order) for i in (0, 2)]
            for order in ([0, 4, 2, 6], [1, 5, 3, 7])
        )
        columns = [
            _shuffle(builder, pair[0], pair[1], order)
            for order in ([0, 1, 4, 5], [2, 3, 6, 7])
            for pair in (even, odd)
        ]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_lanes, LANES)(_lanes, _lanes, _lanes, _lanes), generate


@intrinsic
def to_bits(context: Any, value: Any) -> Any:
    """A float's bits, as an integer."""
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def from_bits(context: Any, bits: Any) -> Any:
    """The reverse of `to_bits`."""
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())
