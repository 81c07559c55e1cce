"""Records: memory with named fields, declared once for numpy, for compiled code and for mypy."""

from collections.abc import Iterator
from functools import cache, reduce
from operator import getitem
from typing import Any, ClassVar, NamedTuple, NewType, Protocol, Self, TypeVar, get_args, get_origin, overload

import numpy as np
from numba import from_dtype, types
from numba.extending import lower_builtin, type_callable

from tickvar.arrays import Bools, Floats, Ints

Item = TypeVar("Item", covariant=True)
Handle = NewType("Handle", int)  # stands for a record or a function; only this package looks inside


class Field(NamedTuple):
    shape: Any = ()
    start: float = 0
    low: float = -np.inf
    high: float = np.inf
    dtype: str | None = None
    kind: Any = None  # the annotation
    is_saved: bool = True  # a handle is not


def field(shape: Any = (), **about: Any) -> Any:
    """A field's shape, its `start`, and the bounds `low` and `high` that saved state must keep. Bound every index."""
    return Field(shape, **about)


def declared_fields(kind: type) -> dict[str, Field]:
    """Those of a class's own body, in order."""
    own = vars(kind)
    return {name: own.get(name, Field())._replace(kind=hint) for name, hint in own.get("__annotations__", {}).items()}


class Records(Protocol[Item]):
    """A numpy array of records. Compiled code names an element's fields directly; Python code wraps it first."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice | Ints | Bools) -> Self: ...
    @overload
    def __getitem__(self, index: str) -> Any: ...
    def __setitem__(self, index: Any, value: Any) -> None: ...
    def __iter__(self) -> Iterator[Item]: ...
    def __len__(self) -> int: ...


class Record:
    """`Kind(element)` names the fields of a numpy record. In compiled code, `Kind(handle)` does.

    >>> class Counts(Record):
    ...     seen: int
    ...     by_side: Floats = field(2, start=0.5)
    >>> array = Counts.blank(3)
    >>> Counts(array[1]).seen += 1
    >>> array["seen"], Counts(array[1]).by_side
    (array([0, 1, 0]), array([0.5, 0.5]))
    """

    dtype: ClassVar[np.dtype[Any]]
    fields: ClassVar[dict[str, Field]] = {}
    by_dtype: ClassVar[dict[np.dtype[Any], type["Record"]]] = {}

    def __init__(self, element: Any) -> None:
        self._element = element

    def __init_subclass__(cls) -> None:
        cls.fields = cls.fields | declared_fields(cls)
        columns = [(name, each.dtype or dtype_of(each.kind), each.shape) for name, each in cls.fields.items()]
        cls.dtype = np.dtype(columns, align=True)
        Record.by_dtype[cls.dtype] = cls
        for name, each in cls.fields.items():
            setattr(cls, name, _accessor(name, each.kind))
        type_callable(cls)(lambda _: lambda handle: from_dtype(cls.dtype))
        lower_builtin(cls, types.Integer)(_from_handle)

    @classmethod
    def blank(cls, *shape: int) -> Any:
        """An array of new records."""
        return set_starts(np.zeros(shape, cls.dtype))


def dtype_of(kind: Any) -> np.dtype[Any]:
    """Of an annotation's elements. A truth value takes eight bytes, like every other number."""
    if get_origin(kind) is Records:
        return dtype_of(get_args(kind)[0])
    return kind.dtype if hasattr(kind, "fields") else np.dtype("f8" if kind in (float, Floats) else "i8")


def leaves(array: Any, prefix: str = "") -> Iterator[tuple[str, Any, Field]]:
    """The plain arrays within an array of records: each one's dotted name, a view of it, and its declaration."""
    declared = Record.by_dtype.get(array.dtype, Record).fields
    for name in array.dtype.names:
        if array.dtype[name].base.names:
            yield from leaves(array[name], f"{prefix}{name}.")
        else:
            yield prefix + name, array[name], declared.get(name, Field())


def set_starts(zeros: Any) -> Any:
    for path, start in _starts(zeros.dtype):
        reduce(getitem, path, zeros)[...] = start
    return zeros


@cache
def _starts(dtype: np.dtype[Any]) -> list[tuple[list[str], float]]:
    return [(name.split("."), each.start) for name, _, each in leaves(np.zeros(0, dtype)) if each.start]


def _accessor(name: str, kind: Any) -> property:
    convert = kind if isinstance(kind, type) else np.asarray if get_origin(kind) else int
    return property(lambda self: convert(self._element[name]), lambda self, new: self._element.__setitem__(name, new))


def _from_handle(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.inttoptr(values[0], context.get_value_type(signature.return_type))
