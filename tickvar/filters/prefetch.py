"""Asking for a symbol's state a little before its bar.

Among thousands of symbols none is in the processor's cache, and a bar would otherwise wait for some fifty loads from
memory, one after another. These are hints: a wrong address costs time, and changes no number.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tickvar.arrays import CACHE_LINE, Record
from tickvar.calendars.sessions import DAY_MINUTES, MINUTE, WEEK_MINUTES
from tickvar.filters.records import SYMBOL
from tickvar.filters.seasonality import NARROW, WIDE
from tickvar.jit.compiler import kernel

LEAST_TABLE = 500  # bytes. A bar uses the start of a smaller field, and one row of a table.
MOST_ARRAY = 32  # floats; the processor follows a longer run by itself


def _fields(dtype: Any, start: int = 0, prefix: str = "") -> Iterator[tuple[str, int, int]]:
    for name in dtype.names:
        kind, at = dtype.fields[name]
        if kind.names:
            yield from _fields(kind, start + at, f"{prefix}{name}.")
        else:
            yield prefix + name, start + at, kind.itemsize


_AT = {name: at for name, at, _ in _fields(SYMBOL)}
_SMALL = [(at, size) for _, at, size in _fields(SYMBOL) if size < LEAST_TABLE]
LINES = CACHE_LINE * np.unique([(at + end) // CACHE_LINE for at, size in _SMALL for end in (0, min(size, 48) - 1)])
BY_HOUR, BY_WIDE, BY_NARROW, BY_MINUTE = (_AT[f"clock.{name}"] for name in ("by_hour", "wide", "narrow", "minutes"))
BY_BUCKET, WEEK, DAY = _AT["calibration.by_bucket"], _AT["sessions.week"], _AT["sessions.day"]


def _prefetch(_context: Any, _address: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, to_keep, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(hint, [builder.inttoptr(values[0], cgutils.voidptr_t), to_read, to_keep, as_data])

    return types.void(types.int64), emit


_fetch = intrinsic(_prefetch)


@kernel
def fixed_parts(plan: Record, address: int) -> None:
    """What every bar uses."""
    for line in LINES:
        _fetch(address + line)
    for span in (plan.constants, plan.mean, plan.state):
        for offset in range(0, 8 * min(span.size, MOST_ARRAY) + CACHE_LINE, CACHE_LINE):
            _fetch(address + span.at + offset)
    _fetch(address + plan.law.at)


@kernel
def moving_parts(plan: Record, address: int, symbol: Record) -> None:
    """The rows of tables that the coming bar uses. Finding them needs the fixed parts."""
    minute, place = symbol.next_local // MINUTE, symbol.steps % plan.window.size
    of_day = minute % DAY_MINUTES
    for at, row in (
        (BY_HOUR, of_day % 60),
        (BY_WIDE, of_day // WIDE),
        (BY_NARROW, of_day // NARROW),
        (BY_MINUTE, of_day),
    ):
        _fetch(address + at + 16 * row)
        _fetch(address + at + 16 * row + 47)
    _fetch(address + BY_BUCKET + 24 * symbol.calibration.bucket)
    _fetch(address + WEEK + minute % WEEK_MINUTES)
    _fetch(address + DAY + of_day)
    _fetch(address + plan.window.at + 8 * place)
    _fetch(address + plan.window_inputs.at + 4 * plan.inputs * place)
