"""Blocks: a record followed by arrays, in one allocation, so that compiled code reaches all of it from one handle."""

from collections.abc import Callable
from functools import cache
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype
from numba.np.unsafe.ndarray import to_fixed_tuple

from tickvar.arrays import Floats, Singles
from tickvar.jit.records import Handle, Record, field, leaves, set_starts

Viewed = TypeVar("Viewed")

CACHE_LINE = 64
MIN_TABLE_BYTES = 500  # of a smaller field, a bar uses the start; of a table, one row


def new_block(dtype: np.dtype[Any]) -> Any:
    """The array after the leading record starts a cache line: loads that straddle two slow a long sum by a quarter."""
    memory = np.zeros(dtype.itemsize + CACHE_LINE, np.uint8)
    return set_starts(np.ndarray((), dtype, memory, -(memory.ctypes.data + dtype[0].itemsize) % CACHE_LINE))


def block_of(head: type[Record], **arrays: Any) -> Any:
    """A block with copies of these arrays, each in the `Part` of its name."""
    parts = [(name, array.dtype, array.shape) for name, array in arrays.items()]
    block = new_block(np.dtype([("head", head.dtype), *parts]))
    for name, array in arrays.items():
        block[name] = array
        getattr(head(block["head"]), name).locate(block.dtype, name)
    return block


def handle_of(block: Any) -> Handle:
    """It is good for as long as the block lives."""
    return Handle(block.ctypes.data)


class Part(Record, Generic[Viewed]):
    """Where an array lies in a block. Its `item` holds no data, and only tells `view` the type of the elements."""

    _offset: int
    _size: int

    def __class_getitem__(cls, kind: Any) -> Any:
        return _part_of(kind)

    def locate(self, block: np.dtype[Any], *path: str) -> None:
        """Point to the field of a block that these names lead to."""
        self._offset = 0
        for name in path:
            assert block.fields
            block, offset = block.fields[name][:2]
            self._offset += offset
        self._size = block.itemsize // self.dtype["item"].base.itemsize


@cache
def _part_of(kind: Any) -> type:
    item = field(0, dtype="f4" if kind == Singles else None)
    return type("Part", (Part,), {"__annotations__": {"item": kind}, "item": item})


def array_at(context: Any, builder: Any, kind: Any, data: Any, size: Any) -> Any:
    """Emit a one-dimensional array that does not own its memory."""
    array, step = context.make_array(kind)(context, builder), context.get_abi_sizeof(context.get_data_type(kind.dtype))
    populate_array(array, builder.bitcast(data, array.data.type), [size], [size.type(step)], step, None)
    return array._getvalue()


def _view(_typing: Any, owner: Any, part: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        offset, size = (context.get_getattr(part, n)(context, builder, part, values[1], n) for n in Part.fields)
        data = builder.gep(builder.bitcast(values[0], cgutils.voidptr_t), [offset])
        return array_at(context, builder, signature.return_type, data, size)

    return types.Array(part.typeof("item").dtype, 1, "C")(owner, part), emit


def _hint(builder: Any, data: Any, offset: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    to_read, to_keep, as_data = map(cgutils.int32_t, (0, 3, 1))
    address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [offset])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [address, to_read, to_keep, as_data])


def _prefetch(_typing: Any, array: Any, _row: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        given = context.make_array(array)(context, builder, values[0])
        _hint(builder, given.data, builder.mul(values[1], builder.extract_value(given.strides, 0)))

    return types.void(array, types.int64), emit


def _prefetch_record(_typing: Any, record: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        block = np.zeros((), as_dtype(record))
        fields = [(handle_of(each) - handle_of(block), each.nbytes) for _, each, _ in leaves(block)]
        ends = (at + end for at, size in fields if size < MIN_TABLE_BYTES for end in (0, min(size, 48) - 1))
        for line in sorted({end // CACHE_LINE for end in ends}):
            _hint(builder, values[0], cgutils.intp_t(line * CACHE_LINE))

    return types.void(record), emit


class _View(Protocol):
    def __call__(self, owner: Record, part: "Part[Viewed]") -> Viewed: ...


# For compiled code only. `view(record, part)` is an array of the block that the record leads.
view: _View = intrinsic(_view)
as_tuple: Callable[[Floats, int], tuple[float, ...]] = to_fixed_tuple
# Hints to the processor's cache, for a row of an array and for a record's small fields. They change no number.
prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)
prefetch_record: Callable[[Record], None] = intrinsic(_prefetch_record)
