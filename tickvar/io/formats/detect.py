"""Which format a file has, by its content."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

import pyarrow as pa

from tickvar.errors import InputError
from tickvar.io.formats.columnar import arrow_table, parquet_table
from tickvar.io.formats.delimited import HEAD_ROWS, text_table
from tickvar.io.formats.encoding import Lines, LongLine, long_line
from tickvar.io.formats.header import Header
from tickvar.io.formats.json_lines import json_table
from tickvar.io.formats.sources import Source
from tickvar.io.formats.table import Batch, Table, Wanted
from tickvar.io.formats.workbook import workbook_table
from tickvar.io.options import ReadOptions
from tickvar.io.parsing.aliases import meaning

MARKS = {
    b"PAR1": "parquet",
    b"ARROW1": "arrow file",
    b"\xff\xff\xff\xff": "arrow stream",
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
}


def open_table(source: Source, choices: ReadOptions) -> Table:
    kind = format_of(source, choices)
    if kind == "parquet":
        table = parquet_table(source)
    elif kind in ("arrow file", "arrow stream"):
        table = arrow_table(source, kind == "arrow file")
    elif kind == "workbook":
        table = workbook_table(source, choices)
    else:
        lines = Lines(source, choices.encoding)
        head = _head(source.name, lines)
        table = json_table(source, lines) if kind == "json" else text_table(source.name, lines, head, choices)
    return _with_partitions(table, source.partitions) if source.partitions else table


def format_of(source: Source, choices: ReadOptions) -> str:
    """One of those in MARKS, or json or text."""
    start = source.file.read(8)
    source.file.seek(0)
    if kind := next((kind for mark, kind in MARKS.items() if start.startswith(mark)), None):
        return kind
    head = _head(source.name, Lines(source, choices.encoding))
    source.file.seek(0)
    if re.match(rb"(?i)\s*<(!doctype|html|\?xml)", head):
        raise InputError(f"{source.name} is a web page or XML, not a table. Download or export it again.")
    return "json" if re.match(rb'\s*(\{\s*"|\[\s*[\[{])', head) else "text"


def _head(name: str, lines: Lines) -> bytes:
    """Enough whole lines to hold the header and some data."""
    head = b""
    try:
        for block, _ in islice(lines.blocks(128 << 10), 64):
            if (head := head + block).count(b"\n") >= HEAD_ROWS:
                break
    except LongLine:
        raise long_line(name, head.count(b"\n") + 1) from None
    return head


def _with_partitions(table: Table, partitions: dict[str, str]) -> Table:
    names, symbols = table.header
    own = {meaning(name)[0] for name in names}
    lacking = {"symbol", "date"} if "time" in own and "date" not in own else {"symbol"}
    partitions = {key: value for key, value in partitions.items() if key not in names}
    extra = dict(enumerate((key for key in partitions if meaning(key)[0] in lacking), len(names)))

    def widened(batch: Batch, wanted: Iterable[int]) -> Batch:
        more = {k: pa.repeat(partitions[extra[k]], len(batch.places)) for k in wanted if k in extra}
        return batch._replace(columns=batch.columns | more)

    def batches(wanted: Wanted, decimal: str) -> Iterator[Batch]:
        for batch in table.batches(
            {k: kind for k, kind in wanted.items() if k not in extra} or {0: pa.string()}, decimal
        ):
            yield widened(batch, wanted)

    header = Header([*names, *extra.values()], symbols + [""] * len(extra) if symbols else [])
    return Table(table.name, header, widened(table.sample, extra), batches, table.notes, table.separator)
