"""JSON Lines."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from tickvar.errors import InputError
from tickvar.io.formats.columnar import array_of, plain
from tickvar.io.formats.encoding import Lines, LongLine, long_line
from tickvar.io.formats.header import Header
from tickvar.io.formats.limits import CELL_BYTES, Room, check_width
from tickvar.io.formats.sources import Source
from tickvar.io.formats.table import Batch, Table

MIN_KEYS = 16  # a row costs as much as this many cells, however few it has


def json_table(source: Source, lines: Lines) -> Table:
    """JSON Lines of objects or arrays. An array of objects or arrays on a line is that many rows.

    So is one array that has a row on each line, as `tickvar realized --json` writes it.
    """
    name = source.name

    def records() -> Iterator[list[tuple[int, dict[str, Any]]]]:
        number = 0
        try:
            for block, _ in lines.blocks(1 << 20):
                found = []
                for line in block.split(b"\n")[:-1]:
                    number += 1
                    if (row := line.strip().removesuffix(b",")) not in (b"", b"[", b"]"):
                        found += [(number, each) for each in _objects(row)]
                yield found
        except LongLine:
            raise long_line(name, number + 1) from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name}, line {number}: {error}. Give JSON Lines: one whole object a line.") from None

    seen: dict[str, None] = {}  # a key such as `adjustment` may first appear on the last line
    rows = 0
    for found in records():
        seen |= {key: None for _, each in found for key in each}
        rows += len(found)
        check_width(name, len(seen))
        Room(source).take(CELL_BYTES * rows * max(len(seen), MIN_KEYS), f": {rows:,} rows of {len(seen):,} keys")
    keys = list(seen)

    def batches(wanted: Iterable[int], decimal: str = ".") -> Iterator[Batch]:
        for found in records():
            columns = {k: plain(array_of([each.get(keys[k]) for _, each in found])) for k in wanted}
            yield Batch(columns, f"{name}, line", [line for line, _ in found])

    names = [key if isinstance(key, str) else "" for key in keys]
    return Table(name, Header(names, []), next(batches(range(len(keys)))), batches, ["JSON Lines"])


def _objects(line: bytes) -> list[dict[Any, Any]]:
    try:
        value = msgspec.json.decode(line)
    except msgspec.DecodeError:
        value = json.loads(line)  # which takes NaN, as Python's own writer gives it
        if re.search(rb"(?i)\\ud[89a-f]", line) and re.search("[\ud800-\udfff]", json.dumps(value, ensure_ascii=False)):
            raise ValueError("an escape such as \\ud800 is half of a character") from None
    rows = value if isinstance(value, list) and all(isinstance(each, dict | list) for each in value) else [value]
    if not isinstance(value, dict | list):
        raise ValueError("it is not an object")
    return [each if isinstance(each, dict) else dict(enumerate(each)) for each in rows]
