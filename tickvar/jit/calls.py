"""Calls by address.

numba cannot cache a function that takes another as an argument, but it can cache one that takes an address.
So the engine's loop is compiled once, and each model's step once, rather than once for every combination.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, Concatenate, ParamSpec, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import infer_global, make_concrete_template
from numba.extending import lower_builtin

from tickvar.arrays import Floats
from tickvar.jit.compiler import cached
from tickvar.jit.records import Handle, Records
from tickvar.jit.slots import SCALARS, Slots, SlotsType

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_TYPES = SCALARS | {Handle: types.int64, Floats: types.float64[::1], type(None): types.void}
_compiled: list[Any] = []  # two threads may each compile the same kernel, and both handles must stay good


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is Records:
        return types.Array(_numba_type(get_args(hint)[0]), 1, "C")
    if hint in _TYPES:
        return _TYPES[hint]
    if issubclass(hint, tuple):
        return types.BaseTuple.from_types([_numba_type(each) for each in get_type_hints(hint).values()], hint)
    return SlotsType(hint) if issubclass(hint, Slots) else from_dtype(hint.dtype)


def _signature(function: Any) -> Any:
    *arguments, result = map(_numba_type, get_type_hints(function).values())
    return result(*arguments)


@cache
def function_handle(kernel: Callable[..., Any]) -> Handle:
    """Compile a kernel for the types that it is annotated with, so that an `indirect` call can reach it."""
    _compiled.append(compiled := cached(function := cast(Any, kernel).py_func, numba.cfunc, _signature(function)))
    return Handle(compiled.address)


def indirect(prototype: Callable[Arguments, Result]) -> Callable[Concatenate[Handle, Arguments], Result]:
    """Make `call(handle, *arguments)`, for compiled code to call kernels that are annotated like `prototype`.

    Where the prototype has `Slots`, a kernel may have any subclass.
    """
    signature = _signature(prototype)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        result, *arguments = map(context.get_value_type, (signature.return_type, *signature.args))
        return builder.call(builder.inttoptr(values[0], ir.FunctionType(result, arguments).as_pointer()), values[1:])

    with_handle = signature.return_type(types.int64, *signature.args)
    infer_global(prototype, types.Function(make_concrete_template(prototype.__name__, prototype, [with_handle])))
    lower_builtin(prototype, types.VarArg(types.Any))(emit)
    return cast(Any, prototype)  # type: ignore[no-any-return]


def without_dispatch(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """An `entry`, less the look at its arguments' types: it converts each itself, as `int` and `float` would."""
    entry: Any = function
    return cast(Callable[Arguments, Result], entry.compile(_signature(entry.py_func).args))
