"""Compacted topics: reading one to its end, and values that are larger than a message."""

import math
from collections.abc import Iterator
from typing import Any

from tickvar.stream.kafka.clients import CALL_TIMEOUT, Clients

CHUNK_BYTES = 2**19  # well under Kafka's default limit of 1 MB

Update = tuple[bytes, bytes | None]  # a key, and its value or None to delete it


def read_until(clients: Clients, reader: Any, partition: Any, end: int) -> Iterator[Any]:
    """The messages of the reader's one partition, from where it stands to the offset `end`."""

    def more() -> list[Any] | None:
        start = reader.position(partition, CALL_TIMEOUT * 1000)
        while start < end:
            messages: list[Any] = reader.poll(10).get(partition, [])
            if messages or reader.position(partition, CALL_TIMEOUT * 1000) > start:
                return messages
        return None

    while (messages := clients.call(f"reading {partition.topic}", more)) is not None:
        yield from messages


def latest_records(clients: Clients, reader: Any, partition: Any, end: int) -> dict[bytes, bytes]:
    """The latest value of each key in a partition."""
    records: dict[bytes, bytes] = {}
    reader.assign([partition])
    reader.seek_to_beginning(partition)
    for message in read_until(clients, reader, partition, end):
        if message.value is None:
            records.pop(message.key, None)
        else:
            records[message.key or b""] = message.value
    return records


def to_chunks(kind: bytes, name: str, whole: bytes) -> Iterator[Update]:
    """Each starts with their number, so that chunks left over from a longer value do no harm."""
    count = math.ceil(len(whole) / CHUNK_BYTES)
    for index in range(count):
        chunk = whole[index * CHUNK_BYTES : (index + 1) * CHUNK_BYTES]
        yield b"%s/%d/%s" % (kind, index, name.encode()), count.to_bytes(4, "little") + chunk


def from_chunks(kind: bytes, records: dict[bytes, bytes]) -> Iterator[tuple[str, bytes]]:
    for key, first in records.items():
        if key.startswith(kind + b"/0/"):
            name, count = key.removeprefix(kind + b"/0/"), int.from_bytes(first[:4], "little")
            yield name.decode(), b"".join(records[b"%s/%d/%s" % (kind, index, name)][4:] for index in range(count))
