"""Calls and views by address.

numba cannot cache a function that takes another as an argument, but it can cache one that takes an address.
So the engine's loop is compiled once, and each model's step once, rather than once for every combination.
"""

from typing import Any

from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from tickvar.arrays import Floats
from tickvar.jit.compiler import kernel


def caller(signature: Any) -> Any:
    """Make `call(address, (arguments...))` for compiled functions of one signature."""

    def call(_context: Any, address: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            result, *parameters = (context.get_value_type(kind) for kind in (signature.return_type, *signature.args))
            function = builder.inttoptr(values[0], ir.FunctionType(result, parameters).as_pointer())
            passed = [builder.extract_value(values[1], i) for i in range(len(parameters))]
            return builder.call(function, passed)

        return signature.return_type(types.int64, types.Tuple(signature.args)), emit

    return intrinsic(call)


def reader(kind: Any) -> Any:
    """Make `read(address)`, which gives the memory there as a record or a pointer of this numba type."""

    def read(_context: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], context.get_value_type(kind))

        return kind(types.int64), emit

    return intrinsic(read)


pointer = reader(types.voidptr)


@kernel
def floats_at(address: int, size: int) -> Floats:
    """View memory that a Python array owns and keeps alive."""
    view: Floats = carray(pointer(address), size, types.float64)
    return view
