"""Compiled code and Python must see the same memory under the same names."""

import numba
import numpy as np
import pytest

from tickvar.arrays import Floats
from tickvar.jit import Part, Record, Slots, field, function_handle, handle_of, indirect, kernel, new_block, view


class Inner(Slots):
    count: int
    rest: Floats


class Outer(Slots):
    level: float
    pair: Floats = field(2)
    inner: Inner


class Head(Record):
    total: float = field(start=0.5)
    values: Part[Floats]


@indirect
def call_scaled(slots: Slots, factor: float) -> float:
    raise NotImplementedError


@kernel
def scaled(slots: Outer, factor: float) -> float:
    slots.inner.count += 1
    return factor * (slots.level + slots.pair[1] + slots.inner.rest[slots.inner.count])


@kernel
def add_scaled_values(function, handle):
    head = Head(handle)
    head.total += call_scaled(function, Slots(view(head, head.values)), 2.0)


def test_a_call_by_handle_reaches_named_slots_in_a_block():
    block = new_block(np.dtype([("head", Head.dtype), ("values", "f8", 7)]))
    head, block["values"] = Head(block["head"]), Outer.pack(level=1, pair=[2, 3], inner=Inner.pack(rest=[10, 20, 30]))
    head.values.locate(block.dtype, "values")
    add_scaled_values(function_handle(scaled), handle_of(block))
    assert (head.total, Outer(block["values"]).inner.count) == (0.5 + 2 * (1 + 3 + 20), 1)
    assert block["values"].ctypes.data % 64 == 0


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="`make bounds` runs it")
@pytest.mark.parametrize("size", [2, 3, 5])
def test_bounds_checking_reaches_slots(size):
    memory = np.zeros(8)
    with pytest.raises(IndexError):
        kernel(lambda array: scaled(Outer(array), 1.0))(memory[:size])
    assert not memory[size:].any()
