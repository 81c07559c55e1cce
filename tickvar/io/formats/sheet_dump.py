"""A script that writes out a workbook's sheets as rows of text.

calamine fills the whole rectangle around a sheet's cells and copies a shared string into each cell that uses it, and it
aborts when memory runs out. So it runs here, in a process of its own with a cap. This imports nothing from tickvar, to
start quickly.
"""

import json
import sys
from contextlib import suppress
from datetime import date, time
from itertools import islice
from typing import Any

CHUNK_CELLS = 50_000
TOO_LARGE = 3  # an exit status


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else str(value)
    return value.isoformat() if isinstance(value, date | time) else str(value).strip()


def _send(kind: str, value: Any) -> None:
    print(kind, json.dumps(value), flush=True)


def _dump(sheet: Any, room: int) -> int:
    """Write the rows that are not empty, and return the room that is left."""
    if (room := room - int((sheet.total_height + 1) * (sheet.width + 8))) < 0:
        raise MemoryError
    rows = (row for row in enumerate(sheet.iter_rows() if sheet.height else (), 1) if row[1].count("") < len(row[1]))
    while part := list(islice(rows, 1 + CHUNK_CELLS // (sheet.width + 1))):
        texts = [(number, list(map(cell_text, row))) for number, row in part]
        if (room := room - sum(len("".join(row)) for _, row in texts)) < 0:
            raise MemoryError
        _send("rows", texts)
    return room


def _main(memory: int, room: int, first: int, chosen: list[str]) -> None:
    from python_calamine import CalamineWorkbook

    with suppress(ImportError, ValueError, OSError):  # the system has no such caps, or a lower one already
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    try:
        book = CalamineWorkbook.from_filelike(sys.stdin.buffer)
        _send("names", book.sheet_names)
        for name in [name for name in book.sheet_names if not chosen or name in chosen][first:]:
            room = _dump(book.get_sheet_by_name(name), room)
            _send("end", name)
    except MemoryError:
        sys.exit(TOO_LARGE)
    except BaseException as error:  # a panic in Rust is no Exception
        if any(words in str(error) for words in ("limit exceeded", "pointer is null")):
            sys.exit(TOO_LARGE)
        _send("error", str(error)[:200])


if __name__ == "__main__":
    _main(int(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), sys.argv[4:])
