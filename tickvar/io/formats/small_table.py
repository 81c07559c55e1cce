"""A small table that must be read whole. Unlike in a file of prices, its footers and remarks are kept as rows."""

import re
from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path

import pyarrow as pa

from tickvar.errors import InputError
from tickvar.io.formats.delimited import HEAD_ROWS, SEPARATORS, rows_of
from tickvar.io.formats.detect import format_of, open_table
from tickvar.io.formats.encoding import Lines, LongLine, long_line
from tickvar.io.formats.header import Header, Row
from tickvar.io.formats.sources import Source, readable, sources_of
from tickvar.io.formats.table import Batch, Table, batch_of
from tickvar.io.formats.workbook import sheets_of
from tickvar.io.options import ReadOptions
from tickvar.io.parsing.aliases import NUMBER, words_of

Fit = Callable[[Sequence[str]], int]  # how much a row is like the header: 0, 1 if partly, or WHOLE
WHOLE = 2
OF_TRADES = {"trade", "transaction", "settlement"}


def read_small_table(path: Path, fit: Fit) -> Table:
    """The file's one table, with every row in its `sample`, its titles in `heads`, and what was left in `notes`."""
    tables = []
    for source in sources_of(path):
        with readable(source.name):
            tables.append(_table(source, fit))
    if len(tables) != 1:
        raise InputError(f"{path} holds {len(tables)} tables. Give one.")
    return tables[0]


def is_prose(text: str) -> bool:
    """
    >>> [is_prose(each) for each in ("Not an offer to sell", "Source: a broker", "BRK B US Equity")]
    [True, True, False]
    """
    is_remark = re.search(r"(?i)^[a-z ]+: |^[*†]+ ?[a-z]|©|\b(as of|downloaded|generated|copyright|disclaimer)\b", text)
    return bool(is_remark) or len(re.findall(r"\b[a-z]{2,}\b", text)) > 3 or len(text.split()) > 9


def _table(source: Source, fit: Fit) -> Table:
    kind = format_of(source, ReadOptions())
    if kind == "workbook":
        sheets = [list(rows()) for rows in sheets_of(source, None).values()]
        fits = [max((fit(cells) for _, cells in rows[:HEAD_ROWS]), default=0) for rows in sheets]
        fitting = [rows for rows, own in zip(sheets, fits, strict=True) if own and own == max(fits)]
        if len(fitting) > 1:
            raise InputError(f"{source.name} has {len(fitting)} sheets that would do. Keep one.")
        return _of_rows(source.name, "row", (fitting or sheets)[0], fit, "")
    if kind == "text":
        lines = Lines(source, None)
        try:
            text = b"".join(block for block, _ in lines.blocks()).decode()
        except LongLine:
            raise long_line(source.name, 1) from None
        head = [line[:2000].replace("\r", "") for line in text.split("\n", HEAD_ROWS)[:HEAD_ROWS]]
        fitted = [(fit(row), mark) for line in head for mark in SEPARATORS for _, row in rows_of("", line, mark, 1)]
        best, separator = max(fitted, key=lambda each: each[0], default=(0, ","))
        if not best:
            separator = max(",\t;|", key=lambda mark: sum(mark in line for line in head))
        table = _of_rows(source.name, "line", list(rows_of(source.name, text, separator, 1)), fit, separator)
        table.guessed_encoding = lines.encoding if lines.guessed else None
        return table
    return whole(open_table(source, ReadOptions()))


def whole(table: Table) -> Table:
    """With every row in its `sample`."""
    everything = dict.fromkeys(range(len(table.header.names)), pa.string())
    if len(batches := list(table.batches(everything, "."))) > 0:
        columns = {k: _joined([each.columns[k] for each in batches]) for k in everything}
        table.sample = Batch(columns, batches[0].where, list(chain(*(each.places for each in batches))))
    table.batches, table.notes = lambda *_: iter(()), []
    return table


def _joined(parts: list[pa.Array]) -> pa.Array:
    is_mixed = len({each.type for each in parts}) > 1
    return pa.concat_arrays([each.cast(pa.string()) if is_mixed else each for each in parts])


def _of_rows(name: str, unit: str, rows: list[Row], fit: Fit, separator: str) -> Table:
    rows = [(line, cells) for line, cells in rows if any(cells)]
    if not rows:
        raise InputError(f"{name} is empty. Give a table with a header and at least one row.")
    start = max(range(len(rows[:HEAD_ROWS])), key=lambda k: (fit(rows[k][1]), sum(map(bool, rows[k][1])) > 1))
    names, data, notes = rows[start][1], [], []
    width = max(index + 1 for index, cell in enumerate(names) if cell)
    for line, cells in rows[start + 1 :]:
        if cells == names or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        is_wordy = not any(map(NUMBER.fullmatch, cells))
        if is_wordy and fit(cells) == WHOLE:
            if not OF_TRADES & (words_of(" ".join(cells)) - words_of(" ".join(names))):
                raise InputError(f"{name}, {unit} {line}: another table starts here. Give one table.")
            notes.append(f"{unit} {line} and after (a table of trades)")
            break
        if any(cells[width:]) and is_wordy and is_prose(whole := ", ".join(filter(None, cells))):
            data.append((line, [whole] + [""] * (width - 1)))
        elif any(cells[width:]):
            cure = "Mend it; a number or a name that holds the separator needs quotes"
            raise InputError(f"{name}, {unit} {line}: {len(cells)} fields, not {width}. {cure}.")
        else:
            data.append((line, (cells + [""] * width)[:width]))
    sample, heads = batch_of(data, range(width), f"{name}, {unit}"), [cells for _, cells in rows[:start]]
    return Table(name, Header(names[:width], []), sample, lambda *_: iter(()), notes, separator, heads=heads)
