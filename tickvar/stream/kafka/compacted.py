"""Compacted topics: reading one to its end, and values that are larger than a message."""

import math
import time
from collections.abc import Iterator, Sequence

from tickvar.stream.kafka.interface import CALL_TIMEOUT, Fetched, Outgoing, Partition, Reader, RetriableKafkaError

CHUNK_BYTES = 2**19  # well under Kafka's default limit of 1 MB

Update = tuple[bytes, bytes | None]  # a key, and its value or None to delete it


def read_until(reader: Reader, partition: Partition, end: int) -> Iterator[Fetched]:
    """The messages of the reader's one partition, from where it stands to the offset `end`, and perhaps beyond."""
    reached, moved = -1, time.monotonic()
    while (position := reader.positions()[partition]) < end:
        if position > reached:
            reached, moved = position, time.monotonic()
        elif time.monotonic() - moved > CALL_TIMEOUT:
            raise RetriableKafkaError(f"Kafka did not answer while reading {partition.topic}.")
        yield from reader.poll(0.02)


def latest_records(reader: Reader, partition: Partition, start: int, end: int) -> dict[bytes, bytes]:
    """The latest value of each key in a partition."""
    records: dict[bytes, bytes] = {}
    if start >= end:
        return records
    reader.assign({partition: start})
    for batch in read_until(reader, partition, end):
        for key, value in zip(batch.keys, batch.values, strict=True):
            if value is None:
                records.pop(key or b"", None)
            else:
                records[key or b""] = value
    reader.assign({})
    return records


def outgoing(partition: Partition, updates: Sequence[Update]) -> Outgoing:
    keys, values = [key for key, _ in updates], [value for _, value in updates]
    return Outgoing(partition.topic, [partition.number] * len(updates), keys, values)


def deletions(kind: bytes, name: str, size: int, kept: int = 0) -> Iterator[Update]:
    """Of the chunks of a value of this size, but for those that one of the size `kept` takes."""
    for index in range(math.ceil(kept / CHUNK_BYTES), math.ceil(size / CHUNK_BYTES)):
        yield b"%s/%d/%s" % (kind, index, name.encode()), None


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
