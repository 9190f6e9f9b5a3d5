"""A SIMD vector type for numba, which spans two of the processor's vector registers.

The compiler does not vectorise nested recurrences by itself. LLVM maps these operations to AVX-512, AVX, SSE
or NEON, as available. Loads and stores check no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from ..compiled import intrinsic, vector_width

LANES = 2 * vector_width()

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


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, at: int = 0) -> Any:
    data = context.make_array(signature.args[at])(context, builder, arguments[at]).data
    return builder.bitcast(builder.gep(data, [arguments[at + 1]]), _VECTOR.as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(
        ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined), value, _INDEX(0)
    )
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, LANES), [0] * LANES))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def load(context: Any, array: Any, index: Any) -> Any:
    """LANES consecutive values of a contiguous array, from a flat index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return _lanes(array, types.intp), generate


@intrinsic
def store(context: Any, array: Any, index: Any, value: Any) -> Any:
    """Write LANES consecutive values to a contiguous array, from a flat index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), generate


@intrinsic
def copy(context: Any, source: Any, start: Any, target: Any, to: Any, count: Any) -> Any:
    """Copy up to LANES values from one flat index to another. Nothing past ``count`` is read or written."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = ir.Constant(ir.VectorType(ir.IntType(64), LANES), list(range(LANES)))
        mask, aligned = builder.icmp_signed("<", lanes, _splat(builder, arguments[4])), _INDEX(8)
        source, target = (_pointer(context, builder, signature, arguments, at) for at in (0, 2))
        zeros, suffix = ir.Constant(_VECTOR, None), f"v{LANES}f64.p0v{LANES}f64"
        values = _call(builder, f"llvm.masked.load.{suffix}", _VECTOR, source, aligned, mask, zeros)
        _call(builder, f"llvm.masked.store.{suffix}", ir.VoidType(), values, target, aligned, mask)
        return context.get_dummy_value()

    return types.none(source, types.intp, target, types.intp, types.int64), generate


@intrinsic
def splat(context: Any, value: Any) -> Any:
    """One float in every lane."""
    return _lanes(types.float64), lambda _, builder, __, arguments: _splat(builder, arguments[0])


@intrinsic
def multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, fused where the processor can."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.v{LANES}f64", _VECTOR, *arguments)

    return _lanes(_lanes, _lanes, _lanes), generate


@intrinsic
def to_bits(context: Any, value: Any) -> Any:
    """A float's bits, as an integer."""
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def from_bits(context: Any, bits: Any) -> Any:
    """The float whose bits are this integer's."""
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())
