"""Which format a file has, by its content, and the readers of those that are not delimited text."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import date, time
from functools import partial
from itertools import islice
from typing import Any

import msgspec
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tickvar.errors import InputError
from tickvar.io.formats.delimited import HEAD_ROWS, text_table
from tickvar.io.formats.encoding import Lines, LongLine, long_line
from tickvar.io.formats.header import Grid, Header, Row, header_of
from tickvar.io.formats.sources import Source
from tickvar.io.formats.table import BATCH_ROWS, SAMPLE_ROWS, Batch, Table, Wanted, batch_of
from tickvar.io.options import ReadOptions
from tickvar.io.parsing.aliases import is_dated, meaning

Pieces = Callable[[list[int]], Iterator[list[pa.Array]]]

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
        table = _parquet(source)
    elif kind in ("arrow file", "arrow stream"):
        table = _arrow(source, kind == "arrow file")
    elif kind == "workbook":
        table = _workbook(source, choices)
    else:
        lines = Lines(source, choices.encoding)
        head = _head(source.name, lines)
        table = _json(source.name, lines) if kind == "json" else text_table(source.name, lines, head, choices)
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


def frame_table(frame: pd.DataFrame) -> Table:
    if frame.empty:
        raise InputError("The DataFrame holds no bars. Give one with at least one row.")
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True, names=[name or "" for name in frame.index.names])
    levels = [[str(cell) for cell in frame.columns.get_level_values(k)] for k in range(frame.columns.nlevels)]
    if isinstance(frame.columns, pd.RangeIndex):
        levels = [[""] * frame.shape[1]]

    def pieces(wanted: list[int]) -> Iterator[list[pa.Array]]:
        for first in range(0, len(frame), BATCH_ROWS):
            part = frame.iloc[first : first + BATCH_ROWS]
            yield [_array(part.iloc[:, k]) for k in wanted]

    return _typed("The DataFrame", "a DataFrame", _levelled(levels), pieces)


def _levelled(levels: list[list[str]]) -> Header:
    """Names in several levels, one of which may be the symbol even where there is but one."""
    header = header_of(levels)
    if len(levels) == 2 and not header.symbols:
        other = min(levels, key=lambda level: sum(bool(meaning(name)[0]) for name in level))
        return Header(header.names, other)
    return header


def _array(values: Any) -> pa.Array:
    if isinstance(getattr(values, "dtype", None), pd.PeriodDtype):
        values = values.dt.start_time
    try:
        if not (getattr(values, "dtype", None) == "O" and any(isinstance(each, date) for each in values)):
            return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array([_cell(each) for each in values], pa.string())


def _cell(value: Any) -> str:
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def _plain(column: pa.Array) -> pa.Array:
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    texts = (pa.string_view(), pa.binary(), pa.large_binary(), pa.null())
    try:
        return column.cast(pa.string()) if column.type in texts else column
    except pa.ArrowInvalid:  # bytes that are no text
        return pa.array([each and each.decode(errors="backslashreplace") for each in column.to_pylist()], pa.string())


def _typed(name: str, kind: str, header: Header, pieces: Pieces) -> Table:
    def batches(wanted: Iterable[int], decimal: str = ".") -> Iterator[Batch]:
        row = 1
        for arrays in pieces(list(wanted)):
            if count := len(arrays[0]) if arrays else 0:
                columns = dict(zip(wanted, map(_plain, arrays), strict=True))
                yield Batch(columns, f"{name}, row", range(row, row + count))
            row += count

    everything = range(len(header.names))
    first = next(batches(everything), batch_of([], everything, name))
    columns = {k: column[:SAMPLE_ROWS] for k, column in first.columns.items()}
    return Table(name, header, first._replace(columns=columns, places=first.places[:SAMPLE_ROWS]), batches, [kind])


def _stored_header(names: list[str]) -> Header:
    """pandas stores a name of two levels as the text of a tuple, and an index with no name under one of its own."""
    names = ["" if name.startswith("__index_level_") else name for name in names]
    pairs = [re.fullmatch(r"\('(.*)', '(.*)'\)", name) for name in names]
    if not any(pairs):
        return Header(names, [])
    cells = [pair.groups() if pair else (name, "") for name, pair in zip(names, pairs, strict=True)]
    return _levelled([list(level) for level in zip(*cells, strict=True)])


def _parquet(source: Source) -> Table:
    file = pq.ParquetFile(source.file, buffer_size=1 << 20, pre_buffer=False)
    names = file.schema_arrow.names

    def pieces(wanted: list[int]) -> Iterator[list[pa.Array]]:
        chosen = [names[k] for k in wanted] if len(set(names)) == len(names) else None
        for batch in file.iter_batches(BATCH_ROWS, columns=chosen):
            yield [batch.column(key) for key in chosen or wanted]

    return _typed(source.name, "Parquet", _stored_header(names), pieces)


def _arrow(source: Source, indexed: bool) -> Table:
    def opened() -> Any:
        source.file.seek(0)
        return (pa.ipc.open_file if indexed else pa.ipc.open_stream)(source.file)

    def pieces(wanted: list[int]) -> Iterator[list[pa.Array]]:
        reader = opened()
        for batch in map(reader.get_batch, range(reader.num_record_batches)) if indexed else reader:
            place = source.file.tell()  # another pass may move it meanwhile
            for first in range(0, len(batch), BATCH_ROWS):
                yield [batch.column(k)[first : first + BATCH_ROWS] for k in wanted]
            source.file.seek(place)

    return _typed(source.name, "Arrow", _stored_header(opened().schema.names), pieces)


def _json(name: str, lines: Lines) -> Table:
    """JSON Lines of objects or arrays. An array of objects or arrays on a line is that many rows.

    So is one array that has a row on each line, as `tickvar realized --json` writes it.
    """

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

    # A key such as `adjustment` may first appear on the last line.
    keys = list({key: None for found in records() for _, each in found for key in each})

    def batches(wanted: Iterable[int], decimal: str = ".") -> Iterator[Batch]:
        for found in records():
            columns = {k: _plain(_array([each.get(keys[k]) for _, each in found])) for k in wanted}
            yield Batch(columns, f"{name}, line", [line for line, _ in found])

    names = [key if isinstance(key, str) else "" for key in keys]
    return Table(name, Header(names, []), next(batches(range(len(keys)))), batches, ["JSON Lines"])


def _objects(line: bytes) -> list[dict[Any, Any]]:
    try:
        value = msgspec.json.decode(line)
    except msgspec.DecodeError:
        value = json.loads(line)  # which takes NaN, as Python's own writer gives it
    rows = value if isinstance(value, list) and all(isinstance(each, dict | list) for each in value) else [value]
    if not isinstance(value, dict | list):
        raise ValueError("it is not an object")
    return [each if isinstance(each, dict) else dict(enumerate(each)) for each in rows]


def sheets_of(source: Source, chosen: str | None) -> dict[str, Callable[[], Iterator[Row]]]:
    """A workbook's sheets, or the `chosen` one, each as a function that gives its rows."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(source.file)
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names if chosen in (None, name)}
    except CalamineError as error:
        raise InputError(f"{source.name} cannot be read: {error}. Save it again as xlsx or CSV.") from None

    def rows(name: str) -> Iterator[Row]:
        if sheets[name].height:
            for number, row in enumerate(sheets[name].iter_rows(), 1):
                yield number, [_cell(value) for value in row]

    if not sheets:
        raise InputError(f"{source.name} has the sheets {book.sheet_names}. Choose one with --sheet.")
    return {name: partial(rows, name) for name in sheets}


def _workbook(source: Source, choices: ReadOptions) -> Table:
    sheets = sheets_of(source, choices.sheet)
    heads = {name: list(islice(rows(), HEAD_ROWS)) for name, rows in sheets.items()}
    dated = [name for name, head in heads.items() if 2 * sum(any(map(is_dated, row)) for _, row in head) > len(head)]
    if len(likely := dated or [name for name in heads if heads[name]] or list(heads)[:1]) != 1:
        raise InputError(f"{source.name} has the sheets {list(sheets)}. Choose one with --sheet.")
    grid, where = Grid(source.name, "row", heads[likely[0]], choices.header_line), f"{source.name}, row"
    notes = [f"the sheet {likely[0]!r}", *grid.notes]

    def batches(wanted: Iterable[int], decimal: str = ".", size: int = BATCH_ROWS) -> Iterator[Batch]:
        footer: list[Row] = []
        data = grid.data((row for row in sheets[likely[0]]() if row[0] >= grid.start), footer)
        while part := list(islice(data, size)):
            yield batch_of(part, wanted, where)
        notes.extend([f"a footer from row {footer[0][0]}"] if footer else [])

    everything = range(len(grid.header.names))
    sample = next(batches(everything, size=SAMPLE_ROWS), batch_of([], everything, where))
    return Table(source.name, grid.header, sample, batches, notes, heads=grid.above)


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
