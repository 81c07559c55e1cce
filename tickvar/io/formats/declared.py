"""The sizes that Parquet pages and Arrow messages declare. pyarrow allocates them unasked, and shows neither."""

import struct
from collections.abc import Iterator
from typing import IO, Any

from tickvar.io.formats.limits import CELL_BYTES
from tickvar.io.formats.sources import size_of

DICTIONARY_BATCH, RECORD_BATCH = 2, 3
VERSION_5 = 4  # before it, a message named its codec in its custom metadata


def parquet_chunks(file: IO[bytes]) -> list[list[dict[int, Any]]]:
    """Each row group's column chunks, by Thrift field. pyarrow aborts when it is asked for one that is damaged."""
    file.seek(-8, 2)
    file.seek(-8 - int.from_bytes(file.read(4), "little"), 2)
    return [[chunk[3] for chunk in group[1]] for group in _thrift(file, 12)[4]]


def parquet_pages(file: IO[bytes], chunk: dict[int, Any]) -> Iterator[tuple[int, int, int]]:
    """The inflated size, count of values and encoding of each page in a column chunk."""
    left, place, dictionary = chunk[5], chunk[9], chunk.get(11, 0)
    place = dictionary if 0 < dictionary < place else place
    while left > 0:
        file.seek(place)
        header = _thrift(file, 12)
        data = header.get(5) or header.get(8) or {}
        size, stored, values = header[2], header[3], data.get(1, 0)
        if min(size, stored, values) < 0:
            raise ValueError("a page has a negative size")
        place, left = file.tell() + stored, left - values
        yield size, values, data.get(2 if 5 in header else 4, 0)


def _thrift(file: IO[bytes], kind: int) -> Any:
    """A value in Thrift's compact protocol, of the kinds that Parquet uses."""
    if kind in (4, 5, 6):
        number = _varint(file)
        return (number >> 1) ^ -(number & 1)
    if kind == 8:
        file.seek(_varint(file), 1)
    elif kind in (3, 7):
        return file.read(1 if kind == 3 else 8)[0]
    elif kind in (9, 10):
        count, inner = divmod(file.read(1)[0], 16)
        count = _varint(file) if count == 15 else count
        return [_thrift(file, max(inner, 3)) for _ in range(count)]
    elif kind == 12:
        fields, key = {}, 0
        while byte := file.read(1)[0]:
            key = key + (byte >> 4) if byte >> 4 else _thrift(file, 4)
            fields[key] = _thrift(file, byte & 15)
        return fields
    elif kind not in (1, 2):
        raise ValueError("no such kind")
    return None


def _varint(file: IO[bytes]) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = file.read(1)[0]
        number |= (byte & 127) << shift
        if byte < 128:
            break
    return number


def arrow_sizes(file: IO[bytes], indexed: bool) -> Iterator[int]:
    """What each batch of rows or of dictionary values will take."""
    size = size_of(file)

    def read(place: int, form: str) -> Any:
        file.seek(place)
        return struct.unpack(f"<{form}", file.read(struct.calcsize(f"<{form}")))[0]

    def field(table: int, number: int) -> int:
        """Where a field of a FlatBuffers table lies; 0 if it is absent."""
        slots, slot = table - read(table, "i"), 4 + 2 * number
        offset: int = read(slots + slot, "H") if slot < read(slots, "H") else 0
        return offset and table + offset

    def follow(place: int) -> int:
        return place and place + int(read(place, "I"))

    def items(table: int, number: int, form: str) -> list[tuple[int, ...]]:
        vector = follow(field(table, number))
        length = read(vector, "I") * struct.calcsize(f"<{form}") if vector else 0
        return list(struct.iter_unpack(f"<{form}", file.read(min(length, size))))

    def message(place: int) -> tuple[int, int]:
        """What it will take, and where the next begins."""
        place += 4 * (read(place, "i") == -1)
        if not (length := read(place, "I")):
            return 0, size
        root, body = follow(place + 4), place + 4 + length
        end = body + (read(at, "Q") if (at := field(root, 3)) else 0)
        if end > size:
            raise ValueError("a message ends past the file")
        if (kind := read(field(root, 1), "B")) not in (DICTIONARY_BATCH, RECORD_BATCH):
            return 0, end
        batch = follow(field(root, 2))
        batch = follow(field(batch, 1)) if kind == DICTIONARY_BATCH else batch
        packed = field(batch, 3) or (field(root, 4) and read(field(root, 0), "h") < VERSION_5)
        buffers = [(body + start, stored) for start, stored in items(batch, 2, "QQ") if stored]
        inflated = sum(max(read(start, "q") if packed else 0, stored) for start, stored in buffers)
        return max(inflated, CELL_BYTES * sum(count for count, _ in items(batch, 1, "QQ"))), end

    if indexed:
        footer = follow(size - 10 - read(size - 10, "I"))
        yield from (message(place)[0] for number in (2, 3) for place, _, _ in items(footer, number, "QQQ"))
        return
    place = 0
    while place < size:
        taken, place = message(place)
        yield taken
