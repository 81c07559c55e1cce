"""A small table that must be read whole. Unlike a file of prices, it has no footer or remark that may be dropped."""

from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path

import pyarrow as pa

from tickvar.errors import InputError
from tickvar.io.formats.delimited import HEAD_ROWS, SEPARATORS, rows_of
from tickvar.io.formats.detect import format_of, open_table, sheets_of
from tickvar.io.formats.encoding import Lines, LongLine, long_line
from tickvar.io.formats.header import Header, Row
from tickvar.io.formats.sources import Source, readable, sources_of
from tickvar.io.formats.table import Batch, Table, batch_of
from tickvar.io.options import ReadOptions

IsHeader = Callable[[Sequence[str]], bool]


def read_small_table(path: Path, is_header: IsHeader) -> Table:
    """The file's one table, with every row in its `sample`."""
    tables = []
    for source in sources_of(path):
        with readable(source.name):
            tables.append(_table(source, is_header))
    if len(tables) != 1:
        raise InputError(f"{path} holds {len(tables)} tables. Give one.")
    return tables[0]


def _table(source: Source, is_header: IsHeader) -> Table:
    kind = format_of(source, ReadOptions())
    if kind == "workbook":
        sheets = [list(rows()) for rows in sheets_of(source, None).values()]
        fitting = [rows for rows in sheets if any(is_header(cells) for _, cells in rows[:HEAD_ROWS])]
        if len(fitting) > 1:
            raise InputError(f"{source.name} has {len(fitting)} sheets that would do. Keep one.")
        return _of_rows(source.name, "row", (fitting or sheets)[0], is_header, "")
    if kind == "text":
        lines = Lines(source, None)
        try:
            text = b"".join(block for block, _ in lines.blocks()).decode()
        except LongLine:
            raise long_line(source.name, 1) from None
        head = [line[:2000].replace("\r", "") for line in text.split("\n", HEAD_ROWS)[:HEAD_ROWS]]
        marks = (
            mark for line in head for mark in SEPARATORS for _, row in rows_of("", line, mark, 1) if is_header(row)
        )
        separator = next(marks, ",")
        table = _of_rows(source.name, "line", list(rows_of(source.name, text, separator, 1)), is_header, separator)
        table.guessed_encoding = lines.encoding if lines.guessed else None
        return table
    table = open_table(source, ReadOptions())
    everything = dict.fromkeys(range(len(table.header.names)), pa.string())
    if len(batches := list(table.batches(everything, "."))) > 0:
        columns = {k: _joined([each.columns[k] for each in batches]) for k in everything}
        table.sample = Batch(columns, batches[0].where, list(chain(*(each.places for each in batches))))
    table.batches = lambda *_: iter(())
    return table


def _joined(parts: list[pa.Array]) -> pa.Array:
    is_mixed = len({each.type for each in parts}) > 1
    return pa.concat_arrays([each.cast(pa.string()) if is_mixed else each for each in parts])


def _of_rows(name: str, unit: str, rows: list[Row], is_header: IsHeader, separator: str) -> Table:
    rows = [(line, cells) for line, cells in rows if any(cells)]
    if not rows:
        raise InputError(f"{name} is empty. Give a table with a header and at least one row.")
    start = next((index for index, (_, cells) in enumerate(rows[:HEAD_ROWS]) if is_header(cells)), 0)
    names, data = rows[start][1], []
    width = max(index + 1 for index, cell in enumerate(names) if cell)
    for line, cells in rows[start + 1 :]:
        if cells != names and not (cells[0].startswith("#") and not any(cells[1:])):
            if any(cells[width:]) and is_header(names):
                cure = "Mend it; a number or a name that holds the separator needs quotes"
                raise InputError(f"{name}, {unit} {line}: {len(cells)} fields, not {width}. {cure}.")
            data.append((line, (cells + [""] * width)[:width]))
    sample = batch_of(data, range(width), f"{name}, {unit}")
    return Table(name, Header(names[:width], []), sample, lambda *_: iter(()), [], separator)
