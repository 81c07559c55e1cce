"""Saved state that is wrong in ways that a checksum cannot show: that of version 1, and that with a new checksum."""

import struct
import zlib

import msgspec
import numpy as np
import pyarrow as pa

from tickvar.state.format import MAGIC, decode, encode


def pack(content):
    """As version 1 did."""
    plain = msgspec.msgpack.encode(content)
    return len(plain).to_bytes(8, "little") + pa.compress(plain, "zstd", asbytes=True)


def unpack(data):
    return msgspec.msgpack.decode(pa.decompress(data[8:], int.from_bytes(data[:8], "little"), "zstd", asbytes=True))


def changed(array, change):
    values = np.asarray(change(np.frombuffer(array[2], array[0]).reshape(array[1])))
    return [values.dtype.str, values.shape, values.tobytes()]


def of_version(version):
    rest = struct.pack("<IQ", version, 0) + b"anything at all"
    return MAGIC + struct.pack("<I", zlib.crc32(rest)) + rest


def edited(data, kind, edit):
    """With its content changed in place by `edit`, and a checksum to match."""
    envelope = decode(data, kind)
    edit(content := envelope.read(dict))
    return encode(kind, envelope.settings, content)
