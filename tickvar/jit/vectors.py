"""Bytes, a vector at a time. An array must have VECTOR bytes from the place that is given."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

VECTOR = 32
_BYTES = ir.VectorType(ir.IntType(8), VECTOR)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    given = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, builder.add(place, place.type(VECTOR - 1)), given.nitems)
    return builder.bitcast(builder.gep(given.data, [place]), _BYTES.as_pointer())


def _copy_vector(_typing: Any, source: Any, _start: Any, target: Any, _at: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        vector = builder.load(_pointer(context, builder, source, *values[:2]), align=1)
        builder.store(vector, _pointer(context, builder, target, *values[2:]), align=1)

    return types.void(source, types.int64, target, types.int64), emit


def _bytes_before(_typing: Any, source: Any, _start: Any, _byte: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vector = builder.load(_pointer(context, builder, source, *values[:2]), align=1)
        first = builder.insert_element(_BYTES(None), values[2], cgutils.int32_t(0))
        everywhere = builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, VECTOR)(None))
        matches = builder.bitcast(builder.icmp_unsigned("==", vector, everywhere), ir.IntType(VECTOR))
        return builder.zext(builder.cttz(matches, cgutils.false_bit), ir.IntType(64))

    return types.int64(source, types.int64, types.uint8), emit


# For compiled code only. `copy_vector(source, start, target, at)` copies VECTOR bytes.
copy_vector: Callable[[Any, int, Any, int], None] = intrinsic(_copy_vector)
# `bytes_before(source, start, byte)` counts up to the first such byte, or gives VECTOR.
bytes_before: Callable[[Any, int, int], int] = intrinsic(_bytes_before)
