"""The envelope of all saved state.

    "tickvar\\0" | CRC-32 of all that follows | version | size | Zstandard of MessagePack of {kind, settings, content}

Every later version keeps the first three, so that damage can be told from a newer release's state.
"""

import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import msgspec
import pyarrow as pa

from tickvar.errors import InputError
from tickvar.state.version1 import is_version_1, upgrade

Content = TypeVar("Content")

MAGIC, VERSION = b"tickvar\0", 2
_FRONT, _REST = struct.Struct("<8sI"), struct.Struct("<IQ")


class Saved(msgspec.Struct, forbid_unknown_fields=True):
    """The base of all content. Give a new field a default: state that lacks it then loads, and that part starts afresh.

    A field that this release does not know is refused, since dropping it would lose something.
    """


class Envelope(Saved):
    kind: str
    settings: dict[str, Any]
    content: msgspec.Raw

    def read(self, shape: type[Content]) -> Content:
        return msgspec.msgpack.decode(self.content, type=shape)


class OtherSettingsError(ValueError):
    """The state is sound, but belongs to other settings."""


class NewerVersionError(ValueError):
    def __init__(self, version: int) -> None:
        super().__init__(f"has version {version}, and this release reads up to {VERSION}. Upgrade tickvar.")


def encode(kind: str, settings: Mapping[str, Any], content: object) -> bytes:
    plain = msgspec.msgpack.encode({"kind": kind, "settings": settings, "content": content})
    rest = _REST.pack(VERSION, len(plain)) + pa.compress(plain, "zstd", asbytes=True)
    return _FRONT.pack(MAGIC, zlib.crc32(rest)) + bytes(rest)


def decode(data: bytes, kind: str | tuple[str, ...], settings: Mapping[str, Any] | None = None) -> Envelope:
    """Open state of this `kind`, or of one of these, from any version so far. It must have any `settings` given."""
    kinds = (kind,) if isinstance(kind, str) else kind
    kind = kinds[0]
    if is_version_1(data) and settings is not None:
        theirs, content = upgrade(data, kind, settings)
        envelope = Envelope(kind, theirs, msgspec.Raw(msgspec.msgpack.encode(content)))
    else:
        envelope = _opened(data)
    if envelope.kind not in kinds:
        raise ValueError(f"it holds the state of {envelope.kind}, not of {kind}")
    if settings is not None:
        check_settings(envelope.settings, settings)
    return envelope


def _opened(data: bytes) -> Envelope:
    if not data.startswith(MAGIC) or len(data) < _FRONT.size + _REST.size:
        raise ValueError("it is not saved state, or its start is damaged")
    rest = memoryview(data)[_FRONT.size :]
    if zlib.crc32(rest) != _FRONT.unpack_from(data)[1]:
        raise ValueError("it is damaged or cut short, since its checksum is wrong")
    version, size = _REST.unpack_from(rest)
    if version > VERSION:
        raise NewerVersionError(version)
    return msgspec.msgpack.decode(pa.decompress(rest[_REST.size :], size, "zstd", asbytes=True), type=Envelope)


def check_settings(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> None:
    """A setting that is absent is None. So leave a new one out while it is off, and older state still fits."""
    for name in {**theirs, **ours}:
        if theirs.get(name) != ours.get(name):
            raise OtherSettingsError(f"was made with {name} {theirs.get(name)}, not {ours.get(name)}.")


@contextmanager
def loading(source: str, if_damaged: str, if_other: str, afresh: str = "") -> Iterator[None]:
    """Turn whatever goes wrong in the block into an error that names the `source` and a cure."""
    try:
        yield
    except (NewerVersionError, OtherSettingsError) as error:
        cure = f" {if_other}" if isinstance(error, OtherSettingsError) else ""
        raise InputError(f"{source} {error}{cure} {afresh}".strip()) from None
    except (ValueError, LookupError, TypeError, ArithmeticError, OSError, MemoryError, msgspec.DecodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise InputError(f"{source} cannot be read: {cause}. {if_damaged} {afresh}".strip()) from None
