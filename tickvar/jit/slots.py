"""Slots: names for the places of a float array whose length depends on a model's settings."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_builtin, models, register_model, type_callable

from tickvar.arrays import Floats
from tickvar.jit.memory import array_at
from tickvar.jit.records import declared_fields

SCALARS = {float: types.float64, int: types.int64}


class _Slot(NamedTuple):
    kind: Any
    start: int
    end: int | None  # None for the last, which takes what is left


class Slots:
    """`Kind(array)` names the slots, in Python and in compiled code. A subclass's come after its parent's.

    A field is a float, an int, or `Floats` of a given length. The last may be any `Floats` or `Slots`.

    >>> class Ring(Slots):
    ...     head: int
    ...     values: Floats
    >>> array = Ring.pack(head=1, values=[0.5, 0.25])
    >>> array, Ring(array).head
    (array([1.  , 0.5 , 0.25]), 1)
    """

    slots: ClassVar[dict[str, _Slot]] = {}
    fixed_size: ClassVar[int] = 0

    def __init__(self, array: Floats) -> None:
        self.array = array

    def __init_subclass__(cls) -> None:
        cls.slots = dict(cls.slots)
        for name, each in declared_fields(cls).items():
            size = 1 if each.kind in SCALARS else each.shape or 0
            cls.slots[name] = _Slot(each.kind, cls.fixed_size, cls.fixed_size + size if size else None)
            cls.fixed_size += size
            setattr(cls, name, _accessor(cls.slots[name]))
        _register(cls)

    @classmethod
    def place(cls, name: str) -> int:
        return cls.slots[name].start

    @classmethod
    def pack(cls, **values: Any) -> Floats:
        """A new array with these values, and zeros elsewhere."""
        rest = sum(len(value) for name, value in values.items() if cls.slots[name].end is None)
        array = np.zeros(cls.fixed_size + rest)
        for name, value in values.items():
            array[cls.slots[name].start : cls.slots[name].end] = value
        return array


def _accessor(slot: _Slot) -> property:
    def get(self: Slots) -> Any:
        if slot.kind in SCALARS:
            return slot.kind(self.array[slot.start])
        return (np.asarray if slot.kind == Floats else slot.kind)(self.array[slot.start : slot.end])

    return property(get, lambda self, new: self.array.__setitem__(slice(slot.start, slot.end), new))


class SlotsType(types.Type):  # type: ignore[misc]
    """To numba, slots are a pointer and a length, which cross a call in two registers."""

    def __init__(self, kind: type[Slots]) -> None:
        self.kind = kind
        super().__init__(f"{kind.__module__}.{kind.__qualname__}")

    def of_field(self, name: str) -> Any:
        kind = self.kind.slots[name].kind
        return types.float64[::1] if kind == Floats else SCALARS.get(kind) or SlotsType(kind)


class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = SlotsType

    def generic_resolve(self, owner: SlotsType, name: str) -> Any:
        return owner.of_field(name) if name in owner.kind.slots else None


def _emit(context: Any, builder: Any, kind: type[Slots], data: Any, size: Any) -> Any:
    if context.enable_boundscheck and kind.fixed_size:
        cgutils.do_boundscheck(context, builder, size.type(kind.fixed_size - 1), size)
    return cgutils.make_anonymous_struct(builder, [data, size])


def _register(kind: type[Slots]) -> None:
    def wrap(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        return _emit(context, builder, kind, array.data, array.nitems)

    type_callable(kind)(lambda _: lambda array: SlotsType(kind) if array.layout == "C" else None)
    lower_builtin(kind, types.Array)(wrap)


def _get(context: Any, builder: Any, owner: SlotsType, value: Any, name: str) -> Any:
    slot, result, (data, size) = owner.kind.slots[name], owner.of_field(name), cgutils.unpack_tuple(builder, value, 2)
    data = cgutils.gep_inbounds(builder, data, slot.start)
    if slot.kind in SCALARS:
        return context.cast(builder, builder.load(data), types.float64, result)
    size = size.type(slot.end - slot.start) if slot.end else builder.sub(size, size.type(slot.start))
    if slot.kind == Floats:
        return array_at(context, builder, result, data, size)
    return _emit(context, builder, slot.kind, data, size)


def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    place = cgutils.gep_inbounds(builder, builder.extract_value(values[0], 0), signature.args[0].kind.slots[name].start)
    builder.store(context.cast(builder, values[1], signature.args[1], types.float64), place)


_MEMBERS = [("data", types.CPointer(types.float64)), ("size", types.intp)]
register_model(SlotsType)(lambda manager, kind: models.StructModel(manager, kind, _MEMBERS))
infer_getattr(_Attributes)
lower_getattr_generic(SlotsType)(_get)
lower_setattr_generic(SlotsType)(_set)
_register(Slots)
