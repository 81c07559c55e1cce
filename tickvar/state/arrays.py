"""Arrays and records as saved content: by name, and checked before compiled code, which checks no index, sees them."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from tickvar.arrays import Bools
from tickvar.jit import Field, leaves


class Array(msgspec.Struct, array_like=True):
    dtype: str
    shape: tuple[int, ...]
    data: bytes

    @classmethod
    def of(cls, values: Any) -> "Array":
        return cls(values.dtype.str, values.shape, values.tobytes())

    def values(self, name: str, dtype: Any, shape: tuple[int, ...]) -> Any:
        """A read-only view, if it has this type and shape."""
        if (self.dtype, self.shape) != (np.dtype(dtype).str, shape):
            raise ValueError(f"its field {name} is {self.dtype} {self.shape}, not {np.dtype(dtype).str} {shape}")
        return np.frombuffer(self.data, dtype).reshape(shape)


Arrays = dict[str, Array]


@lru_cache(16)
def _places(dtype: np.dtype[Any]) -> list[tuple[str, tuple[Any, ...], Field]]:
    """Where each field of one record lies. A symbol has hundreds, and finding them costs more than copying them."""
    record = np.zeros((), dtype)
    return [
        (name, (each.shape, each.dtype, each.ctypes.data - record.ctypes.data, each.strides), about)
        for name, each, about in leaves(record)
    ]


def _by_name(arrays: Any) -> Iterator[tuple[str, Any, Field]]:
    if isinstance(arrays, np.ndarray) and not arrays.ndim:
        memory = arrays.reshape(1).view(np.uint8)
        for name, (shape, dtype, offset, strides), about in _places(arrays.dtype):
            yield name, np.ndarray(shape, dtype, memory, offset, strides), about
    elif not isinstance(arrays, Mapping):
        yield from leaves(arrays)
    for name, array in arrays.items() if isinstance(arrays, Mapping) else ():
        yield from leaves(array, f"{name}.") if array.dtype.names else [(name, array, Field())]


def saved_arrays(arrays: Any) -> Arrays:
    """Every field of an array of records, or of a mapping of arrays, under a dotted name."""
    return {name: Array.of(values) for name, values, about in _by_name(arrays) if values.size and about.is_saved}


def load_arrays(arrays: Any, saved: Arrays) -> None:
    """The inverse, into new arrays. A field that was not saved keeps the value that it starts with."""
    known = {name: (values, declared) for name, values, declared in _by_name(arrays) if declared.is_saved}
    for name, array in saved.items():
        if name not in known:
            raise ValueError(f"its field {name} is unknown to this release")
        target, declared = known[name]
        values = array.values(name, target.dtype, target.shape)
        low, high = (0, 1) if declared.kind in (bool, Bools) else (declared.low, declared.high)
        if values.size and (low, high) != (-np.inf, np.inf):
            require(low <= values.min() and values.max() <= high and np.isfinite(values.max()), name)
        target[...] = values


def require(condition: Any, name: str) -> None:
    """For a bound that depends on another field."""
    if not np.all(condition):
        raise ValueError(f"its field {name} is out of range")
