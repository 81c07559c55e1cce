"""Delimited text. pyarrow reads each block that is regular, and Python's csv module any that is not."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tickvar.errors import InputError
from tickvar.io.formats.encoding import Lines, LongLine, long_line
from tickvar.io.formats.header import Grid, Row
from tickvar.io.formats.limits import CELL_BYTES, FREE_CELL_BYTES, MAX_COLUMNS, check_width
from tickvar.io.formats.table import SAMPLE_ROWS, Batch, Table, Wanted, batch_of
from tickvar.io.options import ReadOptions
from tickvar.io.parsing.aliases import is_value, meaning

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
LONGEST_FIELD = 128 << 10
HEAD_ROWS = 200  # the header lies within these
TAIL_LINES = 20  # a footer that has the shape of data lies within these


def text_table(name: str, lines: Lines, head: bytes, choices: ReadOptions) -> Table:
    text = head.decode()
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    separator = choices.delimiter or (declared[1] if declared else _separator(text))
    rows = list(islice(rows_of(name, text, separator, 1), SAMPLE_ROWS))[bool(declared) :]
    grid = Grid(name, "line", rows[:HEAD_ROWS], choices.header_line)
    where, everything = f"{name}, line", range(len(grid.header.names))
    sample = batch_of(grid.data((row for row in rows if row[0] >= grid.start), []), everything, where)
    notes = [f"text with {SEPARATORS.get(separator, repr(separator))}", *grid.notes]

    def batches(wanted: Wanted, decimal: str) -> Iterator[Batch]:
        line, footer = 1, list[Row]()
        try:
            for block, last in lines.blocks():
                start, end = 0, len(block)
                while line < grid.start and start < end:
                    start, line = block.index(b"\n", start) + 1, line + 1
                if last:
                    end = max(start, _before_tail(block))
                fast = None if footer else _regular(block, start, end, separator, grid, wanted, decimal)
                if fast is not None:
                    columns = {k: fast[str(k)].combine_chunks() for k in wanted}
                    yield Batch(columns, where, range(line, line + len(fast)))
                    start, line = end, line + len(fast)
                if start < len(block):
                    data = grid.data(rows_of(name, block[start:].decode(), separator, line), footer)
                    yield batch_of(_bounded(data, len(block), where), wanted, where)
                    line += block.count(b"\n", start)
        except LongLine:
            raise long_line(name, line) from None
        notes.extend([f"a footer from line {footer[0][0]}"] if footer else [])
        notes.extend([f"encoded in {lines.encoding}"] if lines.encoding else [])
        table.guessed_encoding = lines.encoding if lines.guessed else None

    table = Table(name, grid.header, sample, batches, notes, separator, heads=grid.above)
    return table


def _bounded(rows: Iterator[Row], size: int, where: str) -> Iterator[Row]:
    """Short rows are filled out to the table's width, so `size` bytes may come to far more cells."""
    room = size + FREE_CELL_BYTES // CELL_BYTES
    for line, row in rows:
        if (room := room - len(row)) < 0:
            raise InputError(f"{where} {line}: far fewer fields than the {len(row):,} above. Remove the empty columns.")
        yield line, row


def _before_tail(block: bytes) -> int:
    """Where the last lines begin, outside any quoted cell."""
    end, quotes, count = len(block), 0, 0
    while end and (count < TAIL_LINES or quotes % 2):
        start = block.rfind(b"\n", 0, end - 1) + 1
        end, quotes, count = start, quotes + block.count(b'"', start, end), count + 1
    return end


def _regular(block: bytes, start: int, end: int, separator: str, grid: Grid, wanted: Wanted, decimal: str) -> pa.Table:
    """The lines between `start` and `end` if each is one row whose cells have the wanted types; else None."""
    half = LONGEST_FIELD // 2
    if separator == " " or grid.width != len(grid.header.names) or start == end:
        return None
    if any(block.find(b"\n", k, k + half) < 0 for k in range(start, end, half)):
        return None
    point = "," if decimal == "," else "."
    types = {str(k): kind for k, kind in wanted.items()}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(memoryview(block)[start:end]),
            pyarrow.csv.ReadOptions(column_names=[str(k) for k in range(grid.width)], block_size=2 * LONGEST_FIELD),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=b'"' in block),
            pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types), decimal_point=point),
        )
    except pa.ArrowInvalid:
        return None
    return None if b'"' in block and len(table) != _line_count(block, start, end) else table


def _line_count(block: bytes, start: int, end: int) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8)[start:end] == ord("\n")))


def rows_of(name: str, text: str, separator: str, line: int) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    first = line
    try:
        for row in reader:
            if len(row) > MAX_COLUMNS:
                check_width(f"{name}, line {line}", len(row))
            yield line, [cell.strip() for cell in row]
            line = first + reader.line_num
    except csv.Error:
        cause = f"a field of over {LONGEST_FIELD:,} characters, or a quote that is not closed"
        raise InputError(f"{name}, line {line}: {cause}. Mend or remove it.") from None


def _separator(text: str) -> str:
    """The separator that leaves the most cells that are numbers, dates or known names."""
    lines = [line[:2000] for line in text.split("\n", HEAD_ROWS)[:HEAD_ROWS] if line.strip()]
    lines = lines[:20] + lines[20:][-20:]
    scores: dict[str, int] = {}
    for separator in filter(text.__contains__, SEPARATORS):
        rows = [
            next(csv.reader([line.replace("\r", "")], delimiter=separator, skipinitialspace=True)) for line in lines
        ]
        split = [row for row in rows if len(row) > 1]
        score = sum(is_value(cell.strip()) or bool(meaning(cell)[0]) for row in split for cell in row)
        if split and (
            separator != " " or (2 * len(split) > len(rows) and 2 * max(scores.values(), default=0) < len(rows))
        ):
            scores[separator] = score
    return max(scores, key=scores.__getitem__, default=",")
