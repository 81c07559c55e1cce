"""A symbol's whole state as bytes. Fields go by name, so a later release may add some and still read these."""

from collections.abc import Iterator
from typing import Any, TypeVar

import msgspec
import numpy as np
import pyarrow as pa

from tickvar.arrays import Record
from tickvar.stream.symbol import SymbolState

Content = TypeVar("Content")


class Array(msgspec.Struct, array_like=True):
    dtype: str
    shape: tuple[int, ...]
    data: bytes

    @classmethod
    def of(cls, values: Any) -> "Array":
        return cls(values.dtype.str, values.shape, values.tobytes())

    def values(self) -> Any:
        return np.frombuffer(self.data, self.dtype).reshape(self.shape)


def pack(content: object) -> bytes:
    """MessagePack under Zstandard, after eight bytes that give its size."""
    plain = msgspec.msgpack.encode(content)
    return len(plain).to_bytes(8, "little") + bytes(pa.compress(plain, "zstd", asbytes=True))


def unpack(packed: bytes, kind: type[Content]) -> Content:
    plain = pa.decompress(packed[8:], int.from_bytes(packed[:8], "little"), "zstd", asbytes=True)
    return msgspec.msgpack.decode(plain, type=kind)


def _fields(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name in record.dtype.names:
        if record[name].dtype.names:
            yield from _fields(record[name], f"{prefix}{name}.")
        elif record[name].size:
            yield prefix + name, record[name]


def snapshot(symbol: SymbolState) -> bytes:
    return pack({name: Array.of(values) for name, values in _fields(symbol.block)})


def restore(symbol: SymbolState, saved: bytes) -> None:
    """Fill a new symbol's state. A field that the snapshot lacks keeps the value that a new symbol has."""
    fields = dict(_fields(symbol.block))
    arrays = {name: array.values() for name, array in unpack(saved, dict[str, Array]).items()}
    if "window" in arrays and arrays["window"].shape[1:] > (1,):  # once, the inputs stood beside the returns
        arrays["window"], arrays["window_inputs"] = np.hsplit(arrays["window"], [1])
    for name, array in arrays.items():
        if name not in fields or fields[name].shape != array.shape:
            raise ValueError(f"its field {name} is unknown to this release, or has another size")
        fields[name][...] = array
