"""What others wrap round a value or a key: the schema registry's prefix, and Connect's and Binance's envelopes."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

import msgspec

from tickvar.errors import InputError
from tickvar.stream.kafka.messages import UNREADABLE

PREFIX = 5  # bytes: a zero, and the number of a schema
ENVELOPES = {"payload": {"schema", "payload"}, "data": {"stream", "data"}}


def has_prefix(value: bytes) -> bool:
    return len(value) > PREFIX and value[0] == 0


def without_prefix(value: bytes) -> bytes:
    if not has_prefix(value):
        return value
    with suppress(*UNREADABLE):
        if bytes(msgspec.json.decode(value[PREFIX:], type=msgspec.Raw)).startswith((b"{", b"[")):
            return value[PREFIX:]
    raise InputError(
        f"the value has a schema registry's prefix (schema {int.from_bytes(value[1:PREFIX])}) and then no JSON."
        " Avro and Protobuf are not read; write the topic with the JSON Schema serializer"
    )


def content_key(record: Any, wanted: Collection[str] = ()) -> str | None:
    """If it is an envelope, the key of its content. One with a key that a path starts from is left as it is."""
    keys = record.keys() if isinstance(record, dict) else None
    return next((key for key, each in ENVELOPES.items() if keys == each and each.isdisjoint(wanted)), None)


def key_text(key: bytes) -> str:
    r"""
    >>> key_text(b'\0\0\0\0\7"SPY"'), key_text(b"\0\0\0\0\7\6SPY"), key_text(b'{"schema": null, "payload": "SPY"}')
    ('SPY', 'SPY', 'SPY')
    """
    if key.startswith(b"{"):
        with suppress(*UNREADABLE):
            if content_key(record := msgspec.json.decode(key)) and isinstance(text := record.get("payload"), str):
                return text
    if not has_prefix(key):
        return key.decode()
    body = key[PREFIX:]
    with suppress(*UNREADABLE):
        return msgspec.json.decode(body, type=str)
    is_avro_string = body[0] == 2 * (len(body) - 1) < 128  # it starts with twice its length
    with suppress(UnicodeError):
        if (text := body[is_avro_string:].decode()).isprintable() and not text.startswith(("{", "[")):
            return text
    raise InputError("the key has a schema registry's prefix and is no string; put the symbol in the value")
